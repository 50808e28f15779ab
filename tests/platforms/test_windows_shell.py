"""A Windows shell is imitated: it expands no wildcard, and a redirected stream has a legacy code page."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from workbench import ENDOWMENT, WORKED_EXAMPLE, run, write

AS_ON_WINDOWS = """
import os, types, click.core
click.core.os = types.SimpleNamespace(**{**vars(os), "name": "nt"})
from productdsl.cli import main
main()
"""


def process(*arguments, **environment):
    # The flags make an error of any text file that our own code opens in the locale's encoding.
    flags = ["-X", "warn_default_encoding", "-W", "error::EncodingWarning"]
    command = [sys.executable, *flags, "-c", AS_ON_WINDOWS, *arguments]
    done = subprocess.run(command, capture_output=True, env=os.environ | environment)
    return done.stdout.decode(), done.stderr.decode()


@pytest.mark.parametrize("code_page", ["cp1252", "cp850", "cp932", "ascii"])
def test_redirected_output_keeps_its_symbols(code_page):
    text = ENDOWMENT.replace("Endowment", "Pensão Ω").replace("at end of year", "immediately")
    write("a.product", text + "benefit 1 on death of insured paid immediately\ninput μ = 1.500\n")
    shown, said = process("price", "a.product", PYTHONIOENCODING=code_page)
    assert ["Pensão Ω" in shown, "Ā" in shown, "?" in shown + said] == [True, True, False]
    assert "input μ = 1.500" in said


def test_a_query_or_a_setting_is_never_a_pattern():
    write("a.product", ENDOWMENT + 'input b = 2\ninput w = 3\ninput plan = "A"\n')
    write("below", "")
    write("b=25", "")
    arguments = ["b*w", 'if plan == "$PLAN" then 1 else 0', "--set", "b=2*5", "--set", "plan=$PLAN"]
    assert process("eval", "a.product", *arguments, PLAN="B") == ("30.0\n1.0\n", "")


def test_paths_may_be_patterns(monkeypatch):
    for name in ("a.product", "b.product", "sub [1]/c.product"):
        write(name, ENDOWMENT + WORKED_EXAMPLE)
    assert "2 files checked" in process("check", "*.product")[0]
    assert "3 passed" in run("test", "**/?.product").stdout
    assert "1 already laid out" in run("fmt", "sub [1]/*.product").stdout
    assert "no file or folder `*.basis`" in run("check", "*.basis", exits=2).stderr
    assert run("eval", "a*", "age").stdout == "50.0\n"
    for name in ("*.product", "[a].product"):
        assert f"no file `{name}`" in run("eval", name, "age", exits=2).stderr
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(Path("sub [1]").resolve()))
    run("grid", "~/c.product", "--over", "age=40", "-o", "~/grid.csv")
    assert Path("sub [1]/grid.csv").exists()
