import random
import re
from pathlib import Path

import pytest
from workbench import ENDOWMENT, WORKED_EXAMPLE, run, write

from productdsl.diagnostics import Source
from productdsl.resources import data_folder
from productdsl.syntax.formatter import formatted

LIBRARY = sorted(
    file for file in data_folder("products").rglob("*") if file.suffix in (".product", ".basis", ".portfolio")
)


def laid_out(text):
    once = formatted(Source("a", text))
    assert formatted(Source("a", once)) == once
    return once


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (ENDOWMENT + WORKED_EXAMPLE, ENDOWMENT + WORKED_EXAMPLE),
        ("", ""),
        ("\n\n  # alone  ", "# alone\n"),
        ("let\ta=-b- -( 1.50e0 )*min( 5 % ,1_000.0)^-2", "let a = -b - -(1.50e0) * min(5%, 1_000.0) ^ -2\n"),
        ('let  a="  # x "#y\n\n\n\nlet b=\n\n  2\n\n', 'let a = "  # x "  #y\n\nlet b = 2\n'),
        ("let a = 1 + # one\n     # two\n  2 #three", "let a = 1 +  # one\n  # two\n  2  #three\n"),
        (
            'solve P\n# why\ntest "t"with a=1\n# note\nexpect P=-0.50 within(1)\n      # after\n# next\nsolve Q',
            'solve P\n\n# why\ntest "t" with a = 1\n  # note\n  expect P = -0.50 within (1)\n'
            "  # after\n# next\nsolve Q\n",
        ),
        (
            "basis b let a=1 interest 3% # low\n fractional udd",
            "basis b\n  let a = 1\n  interest 3%  # low\n  fractional udd\n",
        ),
        (
            "benefit term :age at age age if not( x is dead )",
            "benefit term: age at age age if not (x is dead)\n",
        ),
    ],
)
def test_one_layout(text, expected):
    assert laid_out(text) == expected


def test_a_long_list_fills_its_lines_and_never_starts_one_with_expect():
    lines = laid_out("let q = rates(" + ", ".join(["0.001234", "expect"] * 40) + ")").splitlines()
    assert all(60 < len(line) <= 88 for line in lines[:-1])


@pytest.mark.parametrize("file", LIBRARY, ids=lambda file: file.name)
def test_the_library_is_laid_out_whatever_its_spaces_and_breaks(file):
    text, chance = file.read_text(encoding="utf-8"), random.Random(0)

    def respaced(match):
        return match.group() if match.group() != " " else chance.choice([" ", "   ", "\t", "\n  "])

    assert formatted(Source(file.name, re.sub(r'"[^"]*"| *#.*|(?<=\S) ', respaced, text))) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_keeps_its_encoding_and_line_ends(encoding):
    file = Path("a.basis")
    file.write_bytes("let prêmio=1\r\ninterest  5%\r\n".encode(encoding))
    before = file.read_bytes()
    run("fmt", "--check", ".", exits=1)
    assert file.read_bytes() == before
    run("fmt", ".")
    assert file.read_bytes() == "let prêmio = 1\r\ninterest 5%\r\n".encode(encoding)
    run("fmt", "--check", ".")


@pytest.mark.parametrize("text", ["let  a=1\nbenefit 1 yearly", "let  a=by_year(1,5)"])
def test_a_file_with_an_error_or_a_doubtful_comma_is_left_alone(text):
    write("a.product", text)
    write("b.product", "let  b=1")
    assert "a.product:" in run("fmt", ".", exits=2).stderr
    assert (Path("a.product").read_text(), Path("b.product").read_text()) == (text, "let b = 1\n")
