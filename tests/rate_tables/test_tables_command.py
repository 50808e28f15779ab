import csv

import pytest
from click.testing import CliRunner

from productdsl.cli.tables import command as tables
from productdsl.diagnostics import ProductError


def run(*arguments):
    return CliRunner().invoke(tables, [str(argument) for argument in arguments], catch_exceptions=False)


def test_the_list():
    assert run().stdout == run("list").stdout
    assert "5-115  Annuity 2000 Basic Table, male; Society of Actuaries table 885" in run().stdout


def test_commutation_columns_by_hand(tmp_path):
    (tmp_path / "t.csv").write_text("age,qx\n1,0.25\n2,1\n")
    rows = list(
        csv.reader(run("show", tmp_path / "t.csv", "--rate", "25%", "--format", "csv").stdout.split())
    )
    # v = 0.8 and l = 100000, 75000.
    assert rows[0] == ["age", "qx", "lx", "Dx", "Nx", "Sx", "Cx", "Mx", "Rx"]
    expected = [1, 0.25, 100000, 80000, 128000, 176000, 16000, 54400, 92800]
    assert list(map(float, rows[1])) == pytest.approx(expected)


def test_an_open_table_has_no_sums(tmp_path):
    (tmp_path / "t.csv").write_text("idade;A;B\n0;0,1;0,2\n")
    output = run("show", tmp_path / "t.csv", "--column", "B", "--rate", "0,03").stdout
    assert "semicolons" in output and "need a closed table" in output
    assert output.splitlines()[-2].split() == ["age", "qx", "lx", "Dx", "Cx"]


def test_select_rates_are_shown(tmp_path):
    (tmp_path / "t.csv").write_text("age,1,ultimate\n40,0.1,1\n")
    output = run("show", tmp_path / "t.csv", "select by issue age", "--format", "csv").stdout
    assert output.split() == ["age,qx,lx,q[x]", "40,,,0.1", "41,1,100000,"]


@pytest.mark.parametrize(
    ("rate", "message"), [("3", "300%"), ("x", "not a number"), ("-100%", "above -100%")]
)
def test_bad_rates(rate, message):
    with pytest.raises(ProductError, match=message):
        run("show", "AT-49 M", "--rate", rate)
