"""The words after a file's name that settle how it is read, as in `table("t.csv", "per mille")`."""

import re
from collections.abc import Iterable
from decimal import Decimal

from productdsl.diagnostics import ProductError, did_you_mean, error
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
    "ages across",
    "ages down",
    "keys across",
    "keys down",
    "decimal comma",
    "decimal point",
    "select by issue age",
    "select by attained age",
)
RANGE = r"\$?([A-Z]{1,3})\$?([1-9]\d{0,6}) ?: ?\$?([A-Z]{1,3})\$?([1-9]\d{0,6})"
_KEYWORD = "|".join((*_PHRASES, RANGE, r"per \d+", r"(from|to) age \d+", "(ages|keys) in .+", "one row"))
MOST_CHOICES = 60


class Doubt(ProductError):
    """A refusal that one of `choices` may settle. None is offered until it has been tried."""

    def __init__(self, fault: ProductError, choices: Iterable[str], wording: str = "tables.just_add") -> None:
        super().__init__(*fault.diagnostics)
        self.choices, self.wording = list(choices), wording


class Hints:
    """Each hint is taken by the step that understands it. One that is left over is an error."""

    def __init__(self, hints: Iterable[str], file: str) -> None:
        self.left = [" ".join(hint.split()) for hint in hints]
        self.file = file
        for at, hint in enumerate(self.left):
            # As Excel writes a range with its sheet: `'Male lives'!B7:C118`.
            sheet, _, cells = hint.rpartition("!")
            if sheet and re.fullmatch(RANGE, cells, re.IGNORECASE):
                self.left[at : at + 1] = re.sub("^=?'(.*)'$|^=", r"\1", sheet).replace("''", "'"), cells

    @property
    def has_range(self) -> bool:
        return any(re.fullmatch(RANGE, hint, re.IGNORECASE) for hint in self.left)

    def has(self, start: str) -> bool:
        return any(hint.lower().startswith(start) for hint in self.left)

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
            Message("tables.choices", known=known[:MOST_CHOICES]) if known else Message("tables.remove_hint")
        )
        cause = Message("tables.hint_unknown", hint=brief(hint), file=self.file)
        raise error(cause, help=did_you_mean(hint, [*known, *_PHRASES]) or choices)

    def finish(self) -> None:
        for hint in self.left:
            self.refuse(hint)


def add(*choices: str, more: int = 0) -> Message:
    """The help line that offers hints."""
    quoted = [f'"{choice}"' for choice in choices[:MOST_CHOICES]]
    if more := more + len(choices) - len(quoted):
        return Message("tables.add_one_of_many", hints=quoted, more=more)
    return Message("tables.add", hints=quoted)


_WORDS = {1: "as written", 100: "percent", 1000: "per mille"}


def hinted_scale(hints: Hints) -> int | None:
    match = hints.take(r"as written|percent|per mille|per (10{1,9})")
    if match is None:
        return None
    return int(match[1]) if match[1] else {word: size for size, word in _WORDS.items()}[match[0].lower()]


def scale_hint(scale: int) -> str:
    return _WORDS.get(scale, f"per {scale}")


def has_unit(text: str) -> bool:
    """The cell was already scaled when it was read."""
    return "%" in text or "‰" in text


def divided(value: float, scale: int) -> float:
    """In decimal, so that 2.03 per mille is the very same number as 0.00203."""
    return value if scale == 1 else float(Decimal(repr(value)) / scale)
