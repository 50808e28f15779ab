"""Notices text in a column that the product never mentions, and so sends down an `else` unseen."""

from collections import Counter
from collections.abc import Iterable, Mapping

from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import Diagnostic, warning
from productdsl.files.numbers import brief
from productdsl.messages import Message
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
                texts = [
                    Message(
                        "portfolio.text_in_rows" if text else "portfolio.others_in_rows",
                        text=brief(text),
                        count=count,
                    )
                    for text, count in seen.items()
                ]
                found.append(
                    warning(
                        "unknown-text",
                        (
                            Message(
                                "portfolio.unknown_texts",
                                header=self._headers[name],
                                texts=texts,
                                known=sorted(self._known[name]),
                                name=name,
                            )
                        ),
                    )
                )
        return found
