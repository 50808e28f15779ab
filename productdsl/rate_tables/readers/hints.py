"""The words after a file's name that settle how it is read, as in `table("t.csv", "per mille")`."""

import re
from collections.abc import Iterable
from decimal import Decimal
from itertools import islice

from productdsl.diagnostics import did_you_mean, error
from productdsl.files.cell_values import brief
from productdsl.messages import Message

_PHRASES = (
    "per mille",
    "percent",
    "as written",
    "per year",
    "as qx",
    "as px",
    "as lx",
    "keep zeros",
    "decimal comma",
    "decimal point",
    "select by issue age",
    "select by attained age",
)
_KEYWORD = "|".join((*_PHRASES, r"per \d+", r"(from|to) age \d+", "(ages|keys) in .+", "one row"))
_MOST_CHOICES = 60


class Hints:
    """Each hint is taken by the step that understands it. One that is left over is an error."""

    def __init__(self, hints: Iterable[str], file: str) -> None:
        self.left = [" ".join(hint.split()) for hint in hints]
        self.file = file

    def take(self, pattern: str) -> re.Match[str] | None:
        matches = [match for hint in self.left if (match := re.fullmatch(pattern, hint, re.IGNORECASE))]
        if len(matches) > 1:
            both = [match.string for match in matches]
            raise error(Message("tables.hints_conflict", both=both, file=self.file))
        if matches:
            self.left.remove(matches[0].string)
        return matches[0] if matches else None

    def names(self) -> list[str]:
        """The hints that can only be names from the file."""
        return [hint for hint in self.left if not re.fullmatch(_KEYWORD, hint, re.IGNORECASE)]

    def refuse(self, hint: str, known: Iterable[str] = ()) -> None:
        if hint not in self.names():
            raise error(Message("tables.hint_unused", hint=hint, file=self.file))
        known = list(known)
        choices = (
            Message("tables.choices", known=known[:_MOST_CHOICES]) if known else Message("tables.remove_hint")
        )
        cause = Message("tables.hint_unknown", hint=brief(hint), file=self.file)
        raise error(cause, help=did_you_mean(hint, [*known, *_PHRASES]) or choices)

    def finish(self) -> None:
        for hint in self.left:
            self.refuse(hint)


def add(*choices: str) -> Message:
    """The help line that offers hints."""
    quoted = [f'"{choice}"' for choice in islice(choices, _MOST_CHOICES)]
    if more := len(choices) - len(quoted):
        return Message("tables.add_one_of_many", hints=quoted, more=more)
    return Message("tables.add", hints=quoted)


_WORDS = {1: "as written", 100: "percent", 1000: "per mille"}


def hinted_scale(hints: Hints) -> int | None:
    match = hints.take(r"as written|percent|per mille|per (10{1,9})")
    if match is None:
        return None
    return (
        int(match[1]) if match[1] else next(key for key, word in _WORDS.items() if word == match[0].lower())
    )


def scale_hint(scale: int) -> str:
    return _WORDS.get(scale, f"per {scale}")


def has_unit(text: str) -> bool:
    """The cell was already scaled when it was read."""
    return "%" in text or "‰" in text


def divided(value: float, scale: int) -> float:
    """In decimal, so that 2.03 per mille is the very same number as 0.00203."""
    return value if scale == 1 else float(Decimal(repr(value)) / scale)
