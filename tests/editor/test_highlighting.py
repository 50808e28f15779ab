import json
import re
from pathlib import Path

import pytest
from pygments.lexers import get_lexer_for_filename
from pygments.token import Comment, Error, Keyword, Name, Number, String

from productdsl.cli import COMMANDS
from productdsl.language.builtins import BUILT_INS
from productdsl.syntax.grammar import PORTFOLIO_KEYWORDS, parser

ROOT = Path(__file__).parents[2]
EXTENSION = ROOT / "editors" / "vscode"
MANIFEST = json.loads((EXTENSION / "package.json").read_text())
TEXTMATE = json.loads((EXTENSION / MANIFEST["contributes"]["grammars"][0]["path"]).read_text())
WORDS = [
    each.pattern.value for each in parser().terminals if re.fullmatch(r"[a-z][a-z-]*", each.pattern.value)
]
LEXER = get_lexer_for_filename("a.product")


def first_token(text):
    """As each highlighter sees it: the Pygments type, and the TextMate scope."""
    kind, word = next(LEXER.get_tokens(text))
    matches = ((rule, re.match(rule["match"], text)) for rule in TEXTMATE["patterns"])
    rule, match = next(each for each in matches if each[1])
    assert match.group() == word
    return word, kind, rule["name"].split(".")[0]


def test_every_keyword_of_the_grammar_is_highlighted():
    assert {"benefit", "half-yearly", "snapshot"} <= set(WORDS)
    assert [first_token(word) for word in WORDS] == [(word, Keyword, "keyword") for word in WORDS]


def test_every_built_in_is_highlighted():
    assert [first_token(f"{name}(") for name in BUILT_INS] == [
        (name, Name.Builtin, "support") for name in BUILT_INS
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("intérprete", ("intérprete", Name, "variable")),
        ("age = 1", ("age", Name, "variable")),
        ("1_000.5e-3% of", ("1_000.5e-3%", Number, "constant")),
        ('"a # b" c', ('"a # b"', String.Double, "string")),
        ('# a "b"', ('# a "b"', Comment.Single, "comment")),
    ],
)
def test_other_words(text, expected):
    assert first_token(text) == expected


def test_the_library_lexes_without_error():
    text = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "products").rglob("*.product"))
    assert text
    assert Error not in {kind for kind, _ in LEXER.get_tokens(text)}


def test_the_extension_and_the_hooks_name_what_exists():
    assert (EXTENSION / MANIFEST["main"]).is_file()
    assert (EXTENSION / MANIFEST["contributes"]["languages"][0]["configuration"]).is_file()
    assert MANIFEST["contributes"]["grammars"][0]["scopeName"] == TEXTMATE["scopeName"]
    entries = re.findall(r"entry: productdsl (\w+)", (ROOT / ".pre-commit-hooks.yaml").read_text())
    assert set(entries) == {"fmt", "check", "test"} <= set(COMMANDS)


def test_a_portfolios_words_are_keywords_only_in_their_places():
    line = "portfolio\nvalued\ncount\nuse\nshow\nskip where a since b\ntotal by count"
    tokens = [(kind, word) for kind, word in LEXER.get_tokens(line) if word.strip()]
    keywords = {word for kind, word in tokens if kind == Keyword}
    assert keywords == set(PORTFOLIO_KEYWORDS.values()) - set(WORDS)
    assert tokens[-1] == (Name, "count")
    rules = [each["match"] for each in TEXTMATE["patterns"] if each.get("name", "").startswith("keyword.c")]
    assert {each.group() for rule in rules for each in re.finditer(rule, line, re.MULTILINE)} >= keywords
    assert get_lexer_for_filename("a.portfolio").name == LEXER.name
    assert ".portfolio" in MANIFEST["contributes"]["languages"][0]["extensions"]
