"""Runs the examples in the README and the manual, each page in a folder of its own.

A `product` block must price and pass its tests, and a `portfolio` block must pass its checks and its tests. A block
marked `file=NAME` is saved under that name. In a `console` block each `$` line is run, and the lines under it must
appear in its output, with `...` for any text. A `python` block is run.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from productdsl.checker.check_product import check_product
from productdsl.cli import COMMANDS, cli
from productdsl.diagnostics import Source
from productdsl.language.builtins import BUILT_INS, VARIABLES
from productdsl.lint import review
from productdsl.pricing.run import quote
from productdsl.regression.expectations import run_test
from productdsl.regression.runner import runs_of

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "products" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)(?: file=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def run_console(block):
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        **{f"GIT_{who}_{what}": "test" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")},
    }
    for command, shown in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
        done = subprocess.run(
            ["bash", "-c", command],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=environment,
        )
        failing = re.search(r"# exits (\d)$", command)
        assert done.returncode == (int(failing[1]) if failing else 0), f"{command}\n{done.stdout}"
        position = 0
        for piece in filter(None, map(str.strip, re.split(r"\n|\.\.\.", shown))):
            position = done.stdout.find(piece, position)
            assert position >= 0, f"{command}\ndoes not show {piece!r} in\n{done.stdout}"
            position += len(piece)


def run_product(block, name):
    product = check_product(Source(name, block))
    quote(product, {})
    assert not [each.render() for test in product.tests for each in run_test(product, test).diagnostics]


def run_portfolio(block, name):
    found = review(Source(name, block))
    assert not [each.render() for each in found.diagnostics]
    assert not [result.details for _, run in runs_of(found.portfolio) if (result := run()).status != "passed"]


@every_page
@pytest.mark.slow
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "products", tmp_path / "products")
    monkeypatch.chdir(tmp_path)
    variables = {}
    for kind, name, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert kind, "every block says what it holds"
        if name:
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(block, encoding="utf-8")
        if kind == "product":
            run_product(block, name or page.name)
        elif kind == "portfolio":
            run_portfolio(block, name or f"{page.stem}.portfolio")
        elif kind == "console":
            run_console(block)
        elif kind == "python" and not name:
            exec(block, variables)


@every_page
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_language_page_has_every_built_in():
    text = (ROOT / "docs" / "language.md").read_text(encoding="utf-8")
    assert [name for name in [*BUILT_INS, *VARIABLES] if not re.search(rf"`[^`]*\b{name}\b", text)] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_the_commands_page_has_every_option(name):
    text = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    options = [each.opts for each in cli.get_command(None, name).params if each.param_type_name == "option"]
    assert f"productdsl {name}" in text
    assert [spellings for spellings in options if not any(each in text for each in spellings)] == []
