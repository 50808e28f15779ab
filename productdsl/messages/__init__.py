"""The catalogue of all that the program says: a folder for each language, with a TOML file for each area.

Code holds a `Message`, which is a key and the values of its fields, and only the edge puts it into words.
`Message("names.no_life", name="x")` is the entry `no_life` of `en/names.toml`, with `{name}` filled in.

A field takes Python's formats, as in `{years:g}`. A field that is a list takes a style from `common.toml`, as in
`{names:or}`. A field may itself be a message. An entry with the forms `one` and `other` goes by its field `count`. An
entry `KEY_help` is the advice that goes under the error `KEY`.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Any

FOLDER = Path(__file__).parent
ENGLISH = "en"


@cache
def catalogue(area: str, language: str = ENGLISH) -> dict[str, str]:
    """One file's entries, by dotted key."""
    import tomllib

    def flattened(table: dict[str, Any], prefix: str) -> dict[str, str]:
        found: dict[str, str] = {}
        for key, value in table.items():
            found |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        return found

    return flattened(tomllib.loads((FOLDER / language / f"{area}.toml").read_text("utf-8")), "")


class Message:
    def __init__(self, key: str, /, **fields: object) -> None:
        self.key, self.fields = key, {name: _plain(value) for name, value in fields.items()}

    def words(
        self, language: str = ENGLISH, translated: Mapping[str, str] = {}, number: Callable[[str], str] = str
    ) -> str:
        """`translated` has other words for some keys, and `number` respells each number."""
        area, _, key = self.key.partition(".")
        entries = catalogue(area, language)
        if f"{key}.one" in entries:
            key += ".one" if self.fields["count"] == 1 else ".other"
        return _Filler(language, translated, number).vformat(
            translated.get(self.key, entries[key]), (), self.fields
        )

    @property
    def help(self) -> "Message | None":
        area, _, key = self.key.partition(".")
        return Message(f"{self.key}_help", **self.fields) if f"{key}_help" in catalogue(area) else None

    def with_fields(self, **fields: object) -> "Message":
        return Message(self.key, **self.fields | fields)

    def with_texts(self, change: Callable[[str], str]) -> "Message":
        """With each text among its fields changed, however deep."""

        def changed(value: object) -> object:
            if isinstance(value, tuple):
                return map(changed, value)
            if isinstance(value, Message):
                return value.with_texts(change)
            return change(value) if isinstance(value, str) else value

        return Message(self.key, **{name: changed(value) for name, value in self.fields.items()})

    def __str__(self) -> str:
        return self.words()

    def __repr__(self) -> str:
        return f"Message({self.key!r}, **{self.fields!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Message) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))


def _plain(value: object) -> object:
    """A message may travel to another machine, so it keeps no path, array or exception."""
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, str | int | float | Message):
        return value
    return tuple(map(_plain, value)) if isinstance(value, Iterable) else str(value)


class _Filler(Formatter):
    def __init__(self, language: str, translated: Mapping[str, str], number: Callable[[str], str]) -> None:
        self._language, self._translated, self._number = language, translated, number

    def format_field(self, value: object, spec: str) -> str:
        if isinstance(value, Message):
            return value.words(self._language, self._translated, self._number)
        if not isinstance(value, tuple):
            return (
                self._number(format(value, spec)) if isinstance(value, int | float) else format(value, spec)
            )
        styles = catalogue("common", self._language)
        keys = (f"lists.{spec or 'commas'}.{part}" for part in ("item", "between", "last"))
        item, between, last = (self._translated.get("common." + key, styles[key]) for key in keys)
        items = [
            self.format_field(each, "") if isinstance(each, Message) else item.format(each) for each in value
        ]
        return last.join([between.join(items[:-1]), items[-1]]) if items[1:] else "".join(items)


def say(key: str, /, **fields: object) -> str:
    """A message in words at once, for a line of the terminal or a note."""
    return Message(key, **fields).words()


def counted(noun: str, count: int) -> Message:
    """`3 files`, for a sentence that counts several things."""
    return Message(f"common.counts.{noun}", count=count)


def listed(words: Iterable[object], style: str = "or") -> Message:
    return Message(f"common.listed.{style}", items=words)


def headings(key: str) -> tuple[str, ...]:
    """Of a table's columns, which one entry holds with bars between them."""
    return tuple(say(key).split("|"))
