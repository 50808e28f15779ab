from pathlib import Path

import pytest
from workbench import premium, run, write

from productdsl.cli.new import library

READING_FILES = [
    name for name, file in library().items() if b".csv" in file.read_bytes() or b".basis" in file.read_bytes()
]


def test_it_starts_from_the_endowment():
    run("new", "mine")
    assert float(run("eval", "mine.product", "P").stdout) == pytest.approx(premium())


@pytest.mark.parametrize("name", READING_FILES)
def test_a_copy_has_the_files_that_it_reads(name):
    run("new", "mine.product", "--from", name)
    run("eval", "mine.product", "reserve(0)")


@pytest.mark.parametrize("name", ["endowment_refund", "term", "altam_27_profit_test"])
def test_a_fresh_copy_passes_its_tests(name):
    run("new", name)
    assert Path(f"{name}.product").read_bytes() == library()[name].read_bytes()
    run("test", ".")


def test_nothing_is_overwritten():
    write("mine.product", "mine")
    write("brazil_life.basis", "mine")
    assert "already exists" in run("new", "mine", exits=2).stderr
    assert "brazil_life.basis" in run("new", "prestamista", exits=2).stderr
    assert {file.read_text() for file in Path().iterdir()} == {"mine"}


def test_the_list_and_a_wrong_name():
    assert "Endowment with return of premiums" in run("new", "--list").stdout
    assert "did you mean `whole_life`" in run("new", "a", "--from", "wholelife", exits=2).stderr
