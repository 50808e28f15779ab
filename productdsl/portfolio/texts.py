"""Notices text in a column that the product never mentions, and so sends down an `else` unseen."""

from collections import Counter
from collections.abc import Iterable, Mapping

from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import Diagnostic, listed, warning
from productdsl.files.numbers import brief
from productdsl.syntax.expressions import Expression, Name, Text, walk

MOST_TEXTS = 5


def _literals(expressions: Iterable[Expression]) -> set[str]:
    return {node.value for each in expressions for node in walk(each) if isinstance(node, Text)}


class Strangers:
    def __init__(self, product: CheckedProduct, headers: Mapping[str, str]) -> None:
        self._headers = headers
        self._known: dict[str, set[str]] = {}
        self._seen: dict[str, Counter[str]] = {}
        texts = [name for name in headers if product.types.get(name) == "text"]
        comparisons = [each for each in product.calls if each.function in ("==", "!=")] if texts else []
        settings = [*product.inputs.values(), *(each for test in product.tests for each in test.settings)]
        for name in texts:
            if known := _literals(each for each in comparisons if Name(name) in each.arguments):
                known |= _literals(each.value for each in settings if each.name.name == name)
                known |= _literals(
                    v for each in product.snapshots if each.name.name == name for v in each.values
                )
                self._known[name], self._seen[name] = known, Counter()

    def see(self, name: str, texts: Iterable[str], counts: Iterable[int]) -> None:
        if name in self._known:
            seen = self._seen[name]
            for text, count in zip(texts, counts, strict=True):
                if count and text not in self._known[name]:
                    seen[text if text in seen or len(seen) < MOST_TEXTS else ""] += int(count)

    def warnings(self) -> list[Diagnostic]:
        found = []
        for name, seen in self._seen.items():
            if seen:
                counted = ", ".join(
                    f"{f'`{brief(text)}`' if text else 'other texts'} in {count:,} row{'s' * (count > 1)}"
                    for text, count in seen.items()
                )
                message = (
                    f"the column `{self._headers[name]}` has text that the product never mentions: {counted}"
                )
                help = f"it knows {listed(sorted(self._known[name]), 'and')}; any other `{name}` matches no comparison"
                found.append(warning("unknown-text", message, help=help))
        return found
