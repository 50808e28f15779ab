"""The code and the catalogue agree, so that no rare error fails while it is being put into words."""

import ast
import pickle
import re
from pathlib import Path, PureWindowsPath
from string import Formatter

import numpy as np
import pytest

from productdsl.diagnostics import Diagnostic, Source, Span
from productdsl.language.builtins import BUILT_INS
from productdsl.messages import FOLDER, Message, catalogue, listed, say

OF_REPORTS = ("report", "workbook", "valuation")
AREAS = [path.stem for path in (FOLDER / "en").glob("*.toml") if path.stem not in OF_REPORTS]
NODES = [
    node for path in FOLDER.parent.rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8")))
]
KEY = re.compile(rf"({'|'.join(AREAS)})\.(?!toml|lark)[\w.]+")
ADDED_LATER = {"value", "file", "subject"}
"""Fields that `with_fields` supplies."""


def fields_in(text):
    return {name for _, name, _, _ in Formatter().parse(text) if name}


def entries():
    """The fields of each message, with those of its advice and of its plural forms."""
    found = {}
    for area in AREAS:
        for key, text in catalogue(area).items():
            found.setdefault(re.sub(r"(_help|\.one|\.other)$", "", f"{area}.{key}"), set()).update(
                fields_in(text)
            )
    return {key: fields for key, fields in found.items() if not key.startswith("common.lists.")}


def keys_written():
    """Each as a pattern, since part of a key may be worked out. A report has keys of its own, given to its methods."""
    parts = {id(part) for node in NODES if isinstance(node, ast.JoinedStr) for part in node.values}
    for node in NODES:
        if isinstance(node, ast.Constant) and id(node) not in parts and KEY.fullmatch(str(node.value)):
            yield re.escape(node.value)
        elif isinstance(node, ast.JoinedStr):
            texts = [part.value if isinstance(part, ast.Constant) else None for part in node.values]
            if KEY.fullmatch("".join(text or "x" for text in texts)):
                yield "".join(re.escape(text) if text else ".+" for text in texts)


def test_every_key_in_the_code_has_an_entry():
    known = [
        *entries(),
        *catalogue("report"),
        *(key.removeprefix("workbook.") for key in catalogue("workbook")),
    ]
    assert [key for key in keys_written() if not any(map(re.compile(key).fullmatch, known))] == []


def test_every_entry_is_used():
    used = re.compile("|".join(keys_written()))
    assert [key for key in entries() if not used.fullmatch(key)] == []


def test_every_message_is_given_its_fields_and_no_others():
    known, wrong = entries(), []
    for node in NODES:
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("Message", "say"):
            key, given = getattr(node.args[0], "value", None), {each.arg for each in node.keywords}
            if key in known and None not in given:
                later = ADDED_LATER if key.startswith(("calculation.", "files.cell.")) else set()
                wrong += [key] * bool(known[key] - given - later or given - known[key] - {"count"})
    assert wrong == []


@pytest.mark.parametrize("area", OF_REPORTS)
def test_reports_have_the_same_entries_and_fields_in_both_languages(area):
    english, portuguese = (
        {
            key: fields_in(text)
            for key, text in catalogue(area, language).items()
            if not key.startswith("causes.")
        }
        for language in ("en", "pt")
    )
    assert english == portuguese


def test_every_built_in_has_its_words():
    wanted = {f"{name}.{part}" for name in BUILT_INS for part in ("usage", "meaning")}
    assert wanted - catalogue("builtins").keys() == set()
    rates = {f"mortality.{name}" for name, each in BUILT_INS.items() if each.gives == "mortality"}
    assert rates - catalogue("report").keys() == set()


def test_each_cause_that_a_report_translates_is_a_message():
    causes = {key.removeprefix("causes.") for key in catalogue("report", "pt") if key.startswith("causes.")}
    assert causes and causes <= entries().keys()


def test_plurals_and_lists():
    assert [say("common.counts.file", count=count) for count in (0, 1, 1200)] == [
        "0 files",
        "1 file",
        "1,200 files",
    ]
    assert [str(listed(words)) for words in ([], ["a"], ["a", "b", "c"])] == ["", "`a`", "`a`, `b` or `c`"]


def test_a_message_travels_as_plain_data():
    message = Message("files.too_large", path=PureWindowsPath("a/b.csv"), limit=np.int64(1000))
    assert message.fields == {"path": "a\\b.csv", "limit": 1000}
    assert pickle.loads(pickle.dumps(message)) == message


def test_a_field_is_never_read_as_a_format():
    assert say("files.missing", path=Path("{path!r}")) == "there is no file `{path!r}`"


def test_a_diagnostic_has_an_end():
    span = Span(Source("a.product", "let a =\n  1 + b"), 4, 15)
    data = Diagnostic(Message("calculation.too_large"), span).as_json()
    assert (data["place"], data["end"]) == ("a.product:1:5", "a.product:2:8")
