"""Errors and warnings, whole, as a user sees them.

Each `.txt` file here lists commands on the inputs in `broken/`, with all that they print and their exit codes. They
guard against drift and prove nothing more. To add a case, add its input and a `$` line. Then record what is printed,
and read the difference: PRODUCTDSL_UPDATE=1 pytest tests/messages
"""

import os
import re
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import pytest
from click.testing import CliRunner

from productdsl.cli import cli

HERE = Path(__file__).parent
COMMAND = re.compile(r"^\$ (?:cd (\S+) && )?productdsl (.*)$", re.MULTILINE)
TRANSCRIPTS = sorted(HERE.glob("*.txt"))


def printed(command, inputs):
    with chdir(inputs / (command[1] or "")):
        result = CliRunner().invoke(cli, shlex.split(command[2]), catch_exceptions=False)
    lines = "".join(line.rstrip() + "\n" for line in result.output.splitlines())
    return f"{command[0]}\n{lines}[exit {result.exit_code}]\n"


@pytest.mark.parametrize("transcript", TRANSCRIPTS, ids=lambda path: path.stem)
def test_messages_are_as_they_were(transcript, tmp_path):
    inputs, recorded = (
        shutil.copytree(HERE / "broken", tmp_path / "broken"),
        transcript.read_text(encoding="utf-8"),
    )
    now = "\n".join(printed(command, inputs) for command in COMMAND.finditer(recorded))
    if os.environ.get("PRODUCTDSL_UPDATE"):
        transcript.write_text(recorded := now, encoding="utf-8")
    assert now.splitlines() == recorded.splitlines()


def test_every_input_is_used():
    commands = " ".join(
        each[0] for path in TRANSCRIPTS for each in COMMAND.finditer(path.read_text(encoding="utf-8"))
    )
    assert {path.name for path in (HERE / "broken").iterdir()} <= set(commands.split())
