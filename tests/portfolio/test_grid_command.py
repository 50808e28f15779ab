import openpyxl
import pytest
from portfolio.policy_samples import column, premium, rows_of
from reference import close

GRID = ("grid", "e.product")


def test_ages_by_terms(run):
    options = ("--over", "age=20..45:10", "--over", "term=10,20")
    lines = [line.split() for line in run(*GRID, *options).stdout.splitlines()]
    assert lines[-4] == ["age", "term=10", "term=20"]
    assert lines[-1] == ["40", f"{premium(40, 10):.4f}", f"{premium(40, 20):.4f}"]
    run(*GRID, *options, "-o", "g.xlsx")
    rows = list(openpyxl.load_workbook("g.xlsx").active.values)
    assert rows[1:] == [close((age, premium(age, 10), premium(age, 20))) for age in (20, 30, 40)]


def test_long_form_over_text_and_rates(run):
    run(*GRID, "--over", "sex=M,F", "--over", "rate=1%..3%:1%", "--set", "age=30", "--long", "-o", "g.csv")
    assert [row["rate"] for row in rows_of("g.csv")] == ["0.01", "0.02", "0.03"] * 2
    expected = [premium(30, 10, rate=rate, sex=sex) for sex in "MF" for rate in (0.01, 0.02, 0.03)]
    assert column("g.csv", "P") == close(expected)


def test_over_a_name_that_only_a_query_uses(run):
    run(*GRID, "--over", "k=0,10", "--show", "reserve(k)", "-o", "g.csv")
    assert column("g.csv", "reserve(k)") == close([0, 1000])


def test_cells_with_no_value(run):
    options = ("--over", "age=40,200", "--over", "term=5,10", "--show", "P", "--show", "1 / (term - 5)")
    shown = run(*GRID, *options).stdout
    assert shown.count("n/a") == 5
    assert "at age=40, term=5: this divides by zero" in shown
    run(*GRID, *options, "-o", "g.csv")
    young, old = rows_of("g.csv")
    assert float(young["P term=5"]) == close(premium(40, 5))
    assert young["1 / (term - 5) term=5"] == old["P term=10"] == ""
    assert "P term=10: nobody on this mortality lives to age 200" in old["no value because"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("age=200,300", "no cell of this table has a value"),
        ("age=60..20", "runs upwards"),
        ("age=20..60:0", "runs upwards"),
        ("age=20...60", "two dots"),
        ("age=20-60", "not a number"),
        ("age", "not a name and its values"),
        ("age=20,20", "comes twice"),
        ("aeg=20", "no input `aeg`"),
        ("rate=0,05", "commas separate"),
        ("rate=2,5%", "commas separate"),
        ("sum_assured=10,000", "commas separate"),
        ("rate=2%..5%", "needs a step"),
        ("age=0..1e300", "limit of 1,000,000 cells"),
        ("age=1..2000 --over term=1..2000", "limit of 1,000,000 cells"),
        ("age=20 --set age=30", "both by --set and by --over"),
    ],
)
def test_refusals(run, options, cause):
    assert cause in run(*GRID, "--over", *options.split(), exits=2).stderr


@pytest.mark.parametrize(
    "values", ["1.000,2.000", "500,1.500", "1000..5.000:1000", "1000..3000:1.000", "R$ 1.000"]
)
def test_points_between_thousands_are_refused(run, values):
    assert "could be" in run(*GRID, "--over", f"sum_assured={values}", exits=2).stderr


def test_three_true_decimals_are_not(run):
    run(*GRID, "--over", "sum_assured=1.125,1_000", "--over", "rate=2.500%", "--long", "-o", "g.csv")
    assert column("g.csv", "P") == close([premium(40, 10, amount, 0.025) for amount in (1.125, 1000)])
