"""What users stored with an earlier release still opens, and what they wrote against it still works."""

import json
import shutil
from pathlib import Path

import pytest
from release.use import USES
from workbench import run

RELEASES = [path.parent for path in sorted(Path(__file__).parent.glob("*/results.json"))]


@pytest.fixture(params=RELEASES, ids=lambda path: path.name, autouse=True)
def in_a_copy_of_the_stored_files(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "files"))


def assert_kept(old, new, place):
    """A later release may add keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{place} has lost `{key}`"
            assert_kept(value, new[key], f"{place}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for index, pair in enumerate(zip(old, new, strict=True)):
            assert_kept(*pair, f"{place}[{index}]")
    else:
        assert new == (pytest.approx(old, rel=1e-9, abs=1e-9) if isinstance(old, float) else old), place


@pytest.mark.parametrize("use", USES, ids=lambda use: use.__name__)
def test_a_program_gets_what_it_got(use):
    recorded = json.loads(Path("results.json").read_text(encoding="utf-8"))
    assert_kept(recorded[use.__name__], use(), use.__name__)


def test_products_pass_their_tests_and_snapshots_with_no_note():
    output = run("test", ".").output
    assert output.count(": snapshot") == len(list(Path().glob("*.product"))) and "note" not in output
