"""Notices text in a column that the product never mentions, and so sends down an `else` unseen."""

from collections import Counter
from collections.abc import Iterable, Mapping

from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import Diagnostic, listed, warning
from productdsl.files.numbers import brief
from productdsl.runs.doubts import known_texts

MOST_TEXTS = 5


class Strangers:
    def __init__(self, product: CheckedProduct, headers: Mapping[str, str]) -> None:
        self._headers = headers
        texts = [name for name in headers if product.types.get(name) == "text"]
        self._known = {name: known for name in texts if (known := known_texts(product, name))}
        self._seen: dict[str, Counter[str]] = {name: Counter() for name in self._known}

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
