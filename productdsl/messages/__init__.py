"""The catalogue of all that the program says: a folder for each language, with a TOML file for each area.

Code holds a `Message`, which is a key and the values of its fields, and only the edge puts it into words.
`Message("names.no_life", name="x")` is the entry `no_life` of `en/names.toml`, with `{name}` filled in.

A field takes Python's formats, as in `{years:g}`; or `{names:or}` and `{names:and}`, which list some names. An entry
that is a table with `one` and `other` goes by its field `count`. A field may itself be a message.
"""

from collections.abc import Iterable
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
        self.key, self.fields = key, fields

    def words(self, language: str = ENGLISH) -> str:
        area, _, key = self.key.partition(".")
        entries = catalogue(area, language)
        if key not in entries and "count" in self.fields:
            key += ".one" if self.fields["count"] == 1 else ".other"
        return _Filler(language).vformat(entries[key], (), self.fields)

    def __str__(self) -> str:
        return self.words()

    def __repr__(self) -> str:
        return f"Message({self.key!r}, **{self.fields!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Message) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(self.key)


class _Filler(Formatter):
    def __init__(self, language: str) -> None:
        self._language = language

    def format_field(self, value: object, spec: str) -> str:
        if isinstance(value, Message):
            return value.words(self._language)
        if spec in ("or", "and") and isinstance(value, Iterable):
            *others, last = [self._item(each) for each in value] or [""]
            joined = Message(f"lists.{spec}", others=", ".join(others), last=last)
            return joined.words(self._language) if others else last
        return format(value, spec)

    def _item(self, item: object) -> str:
        return item.words(self._language) if isinstance(item, Message) else f"`{item}`"


def say(key: str, /, **fields: object) -> str:
    """For text that goes straight to the terminal."""
    return Message(key, **fields).words()
