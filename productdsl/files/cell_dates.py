"""Dates as people and programs write them: `2025-12-31`, `31/12/2025`, `20251231`, `31-Dec-2025`, `31/dez/2025`."""

import datetime
import re
from typing import Literal, NamedTuple

from productdsl.files.cell_values import Mark, brief, fold, sheet_error, why_not
from productdsl.messages import Message

DateOrder = Literal["dmy", "mdy"]
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")
TIME_OF_DAY = r"(?:[ T]+|:)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?"
TIME_OF_DAY += r" ?(?:[AaPp][Mm])? ?(?:Z|UTC|[-+][0-9:]{2,5})?$"
_LATE_DAY, _MONTH = "(?:1[3-9]|2[0-9]|3[01])", "(?:0?[1-9]|1[0-2])"
SHOWS_ORDER: dict[DateOrder, str] = {
    "dmy": rf"^{_LATE_DAY}[-/.]{_MONTH}[-/.][0-9]{{4}}\b",
    "mdy": rf"^{_MONTH}[-/.]{_LATE_DAY}[-/.][0-9]{{4}}\b",
}
_NAMES = (
    "january february march april may june july august september october november december",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
)
_MONTHS = {
    name[:length]: number
    for names in _NAMES
    for number, name in enumerate(names.split(), 1)
    for length in (3, 4, len(name))
}
_WORD, _GAP, _YEAR = r"(?P<month>[^\W\d_]{3,9})\.?", "(?: de |[-/. ]?)", "(?P<year>[0-9]{4}|[0-9]{2})"
_EITHER_ORDER = re.compile(rf"(?P<day>[0-9]{{1,2}})([-/.])(?P<month>[0-9]{{1,2}})\2{_YEAR}")
_FORMS = (
    re.compile(r"(?P<year>[0-9]{4})([-/.])(?P<month>[0-9]{1,2})\2(?P<day>[0-9]{1,2})"),
    re.compile(r"(?P<year>[0-9]{4})(?P<month>[0-9]{2})(?P<day>[0-9]{2})(?:\.0)?"),
    _EITHER_ORDER,
    re.compile(rf"(?P<day>[0-9]{{1,2}}){_GAP}{_WORD}{_GAP}{_YEAR}"),
    re.compile(rf"{_WORD} (?P<day>[0-9]{{1,2}}),? {_YEAR}"),
)
_EPOCH = datetime.date(1970, 1, 1).toordinal()
NO_DATE = float("nan")


class Readings(NamedTuple):
    """In days since 1 January 1970, under each order of day and month."""

    dmy: float = NO_DATE
    mdy: float = NO_DATE


def _match(text: str) -> re.Match[str] | None:
    text = re.sub(TIME_OF_DAY, "", text) if ":" in text else text
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)


def _days(year: int, month: int, day: int) -> float:
    try:
        return datetime.date(year, month, day).toordinal() - _EPOCH if year >= 1000 else NO_DATE
    except ValueError:
        return NO_DATE


def readings(text: str) -> Readings:
    if not (found := _match(text)):
        return Readings()
    year, month, day = int(found["year"]), found["month"], int(found["day"])
    number = int(month) if month.isdecimal() else _MONTHS.get(fold(month), 0)
    days = _days(year, number, day)
    return Readings(days, _days(year, day, number) if found.re is _EITHER_ORDER else days)


def looks_like_date(text: str) -> bool:
    """Whether or not it can be read."""
    found = _match(text)
    return bool(found and (len(found["year"]) == 2 or any(each == each for each in readings(text))))


def why_no_date(subject: str, text: str, order: DateOrder | None) -> Message:
    found, key = _match(text), "not_a_date"
    if found and len(found["year"]) == 2:
        key = "short_year"
    elif any(each == each for each in readings(text)):
        key = f"not_{order}"
    return sheet_error(subject, text) or Message(
        f"files.cell.{key if text else 'empty'}", subject=subject, text=brief(text)
    )


def why_no_number(subject: str, text: str, mark: Mark, in_file: bool = True) -> Message:
    if looks_like_date(text):
        return Message("files.cell.date_for_number", subject=subject, text=brief(text))
    return sheet_error(subject, text) or why_not(subject, text, mark, in_file)
