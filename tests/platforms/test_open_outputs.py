"""Windows is imitated: `os.access` calls a file writable, and then writing to it or renaming it is refused."""

import errno
import io
import os
from pathlib import Path

import pytest
from workbench import ENDOWMENT, WORKED_EXAMPLE, run, write

VALUE = "value a.product p.csv -o v.xlsx --cashflows c.csv --rejected r.csv"
COMMANDS = [
    (VALUE, "v.xlsx"),
    (VALUE, "c.csv"),
    (VALUE, "r.csv"),
    ("grid a.product --over age=40,50 -o v.xlsx", "v.xlsx"),
    ("report a.product -o v.xlsx", "v.xlsx"),
    ("report a.product", "a.html"),
    ("diff a.product b.product -o a.html", "a.html"),
    ("test . --update --junit j.xml", "j.xml"),
    ("test . --update --junit j.xml", "b.snapshot.json"),
    ("fmt .", "b.product"),
]


@pytest.fixture(autouse=True)
def before():
    for name in ("a.product", "b.product"):
        write(name, ENDOWMENT.replace("interest 5%", "interest   5%") + WORKED_EXAMPLE)
    write("p.csv", "age,term\n30,10\n")
    for name in ("v.xlsx", "c.csv", "a.html", "j.xml", "b.snapshot.json"):
        write(name, "old")
    return contents()


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def refuse(monkeypatch, module, function, when):
    real = getattr(module, function)

    def refusing(*arguments, **named):
        if when(*(Path(str(each)).name for each in arguments)):
            raise PermissionError(errno.EACCES, "Access is denied")
        return real(*arguments, **named)

    monkeypatch.setattr(module, function, refusing)


@pytest.mark.parametrize("refused", ["renaming onto", "renaming away", "writing"])
@pytest.mark.parametrize(("command", "name"), COMMANDS)
def test_an_open_output_fails_before_the_work(command, name, refused, monkeypatch):
    Path(name).touch()
    before = contents()
    if refused == "writing":
        refuse(monkeypatch, io, "open", lambda file, mode="r", *_: file == name and mode not in ("r", "rb"))
    else:
        refuse(monkeypatch, os, "replace", lambda *both: both[refused == "renaming onto"] == name)
    monkeypatch.setattr("productdsl.pricing.run.Run.__init__", lambda *_: pytest.fail("the work was started"))
    result = run(*command.split(), exits=2)
    assert f"cannot write `{name}`: it seems to be open" in result.stderr
    assert "close the file" in result.stderr
    assert (result.stdout, contents()) == ("", before)


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize(("command", "name"), COMMANDS)
def test_a_late_refusal_puts_back_what_was_replaced(command, name, links, before, monkeypatch):
    refuse(monkeypatch, os, "replace", lambda source, target: source != target == name)
    refuse(monkeypatch, os, "link", lambda *_: not links)
    assert f"cannot write `{name}`" in run(*command.split(), exits=2).stderr
    assert contents() == before


def test_old_content_that_cannot_be_put_back_is_kept(monkeypatch):
    def once_replaced(source, target):
        return source != target and Path("v.xlsx").read_bytes() != b"old"

    refuse(monkeypatch, os, "replace", once_replaced)
    said = run(*VALUE.split(), exits=2).stderr
    assert "`v.xlsx` is new, and its old content is in" in said
    assert Path(said.split("`")[3]).read_bytes() == b"old"


def test_success_leaves_only_the_outputs(before):
    run(*VALUE.split())
    assert {name for name, data in contents().items() if before.get(name) != data} == {
        "v.xlsx",
        "c.csv",
        "r.csv",
    }
