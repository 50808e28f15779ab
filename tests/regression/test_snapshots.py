import json
import shutil
from pathlib import Path

import pytest
from reference import annuity_due, close, pure_endowment, rates
from workbench import ENDOWMENT, WORKED_EXAMPLE, edit, premium, run, table_text, write

GRID = "snapshot over age = 30, 50\nsnapshot over term = 10, 20\n"
STORED = Path("a.snapshot.json")


def recorded(text=ENDOWMENT + GRID):
    write("a.product", text)
    run("test", "--update", "a.product")
    return json.loads(STORED.read_text(encoding="utf-8"))


def drift(*options):
    before = STORED.read_bytes()
    result = run("test", "a.product", *options, exits=1)
    assert STORED.read_bytes() == before
    return result.stderr


def test_it_records_the_unknown_each_flow_and_the_reserves():
    defaults, *grid = recorded()["cells"]
    income = premium() * annuity_due(rates(), 50, 0.05, 15)
    maturity = pure_endowment(rates(), 50, 0.05, 15)
    flows = {"epv(premium)": income, "epv(maturity)": maturity, "epv(refund)": income - maturity}
    assert defaults["flows"] == close(flows)
    assert list(defaults["reserves"]) == [f"reserve({year})" for year in range(16)]
    assert (defaults["reserves"]["reserve(0)"], defaults["reserves"]["reserve(15)"]) == (0, 1)
    expected = [premium(age=age, term=term) for age in (30, 50) for term in (10, 20)]
    assert [cell["solved"]["P"] for cell in grid] == close(expected)
    assert "1 passed" in run("test", "a.product").stdout


def test_layout_is_no_change_and_recording_again_writes_the_same_bytes():
    recorded()
    before = STORED.read_bytes()
    edit("a.product", "85% * premiums_paid\n ", "(0.850)*premiums_paid")
    edit("a.product", "premium P yearly", "# level\npremium P every 12 months")
    edit("a.product", "within term years", "from issue for term years")
    assert "0 snapshots recorded" in run("test", "--update", "a.product").stdout
    assert STORED.read_bytes() == before


def test_a_changed_clause_is_named_with_the_largest_moves():
    recorded()
    edit("a.product", "85%", "90%")
    said = drift()
    assert f"{premium(0.9, term=20):.10g}" in said.splitlines()[2]
    assert "source:  changed `benefit refund`\ntables:  none changed\npackage: still" in said
    run("test", "--update", "a.product")
    run("test", "a.product")


def test_a_table_counts_by_its_rates_and_not_by_its_bytes():
    write("q.csv", table_text(rates()))
    recorded(ENDOWMENT.replace("AT-49 M", "q.csv"))
    write("q.csv", table_text(rates()).replace("\n", "\r\n"))
    assert "0 snapshots recorded" in run("test", "--update", "a.product").stdout
    write("q.csv", table_text(rates() | {55: 0.02}))
    assert "source:  no clause changed\ntables:  changed `q.csv`" in drift()


def test_a_lookup_file_named_by_an_input_is_fingerprinted():
    write("spot.csv", "t,rate\n0,0.04\n100,0.05\n")
    recorded(
        ENDOWMENT.replace("interest 5%", 'input curve = "spot.csv"\ninterest spot interpolate(curve, t)')
    )
    edit("spot.csv", "0.05", "0.06")
    assert "tables:  changed `spot.csv`" in drift()


def test_a_basis_that_only_values_the_product_is_watched():
    write("other.basis", "interest 3%\n")
    recorded(ENDOWMENT + 'basis statutory "other.basis"\n')
    edit("other.basis", "3%", "2%")
    said = drift()
    assert "under(statutory, reserve(" in said
    assert "changed `basis statutory`" in said


def test_a_reserve_in_another_state_is_watched():
    lives = 'life x aged 60 on table("AT-49 M")\nlife y aged 60 on table("AT-49 F")\ninterest 4%\n'
    recorded(lives + "benefit 1 yearly in arrears while x is dead and y is alive\n")
    edit("a.product", "arrears", "advance")
    assert "x is dead and y is alive)" in drift()


def test_a_drift_with_the_same_source_and_tables_points_at_the_package():
    stored = recorded()
    stored["productdsl"] = "0.0.1"
    STORED.write_text(json.dumps(stored))
    run("test", "a.product")
    stored["cells"][0]["solved"]["P"] *= 1 + 1e-8
    STORED.write_text(json.dumps(stored))
    assert "no clause changed\ntables:  none changed\npackage: changed from 0.0.1" in drift()
    run("test", "a.product", "--tolerance", "1e-7")
    run("test", "a.product", "--tolerance", "nan", exits=2)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("solve P", "solve P\nexpense fee: 0 at issue", "epv(fee) is new"),
        ("benefit maturity:", "benefit survival:", "epv(maturity) is gone"),
        ("solve P", "solve P\nrequire age > 40", "can no longer be priced with age = 30, term = 10"),
        ("solve P", "solve P\nrequire age < 40", "a.product:15"),
        ("30, 50", "30", "the grid no longer has age = 50, term = 10"),
        ("30, 50", "30, 40, 50", "the grid now has age = 40, term = 10"),
    ],
)
def test_what_comes_or_goes_is_never_a_pass(old, new, said):
    recorded()
    edit("a.product", old, new)
    assert said in drift("--tolerance", "0.9")


def test_a_refused_cell_is_recorded_as_such():
    assert "refused" in recorded(ENDOWMENT + GRID + "require age + term < 70\n")["cells"][-1]
    run("test", "a.product")
    edit("a.product", "< 70", "< 80")
    assert "can now be priced with age = 50, term = 20" in drift()


def test_a_grid_that_was_never_recorded_fails():
    write("a.product", ENDOWMENT + GRID + WORKED_EXAMPLE)
    assert "has not been recorded" in run("test", ".", exits=1).stderr
    assert not STORED.exists()


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: "[]",
        lambda text: "[" * 100_000,
        lambda text: text[:500],
        lambda text: "<<<<<<< HEAD\n" + text,
        lambda text: text.replace('"reserve(0)": 0.0', '"reserve(0)": NaN'),
        lambda text: text.replace('"reserve(0)": 0.0', '"reserve(0)": "0"'),
        lambda text: text.replace('"reserve(0)": 0.0', '"reserve(0)": 9, "reserve(0)": 0.0'),
        lambda text: text.replace('"age": 30.0', '"age": 50.0'),
        lambda text: text.replace('"flows"', '"flow"'),
        lambda text: json.dumps(json.loads(text) | {"cells": []}),
    ],
)
def test_a_damaged_snapshot_is_an_error_until_it_is_recorded_again(damage):
    stored = recorded()
    STORED.write_text(damage(STORED.read_text()))
    assert "is damaged" in run("test", "a.product", exits=2).stderr
    assert recorded() == stored


def test_a_newer_format_is_neither_read_nor_overwritten():
    write("a.product", ENDOWMENT)
    STORED.write_text('{"format": 2}')
    for options in ([], ["--update"]):
        assert "upgrade productdsl" in run("test", "a.product", *options, exits=2).stderr
    assert STORED.read_text() == '{"format": 2}'


def test_recording_does_not_hide_a_failing_expectation():
    write("a.product", ENDOWMENT.replace("85%", "90%") + WORKED_EXAMPLE)
    assert "expected 0.041877631" in run("test", "--update", "a.product", exits=1).stderr


def test_a_product_with_no_price_keeps_its_snapshot():
    stored = recorded()
    edit("a.product", "age = 50", "age = 150")
    run("test", "--update", "a.product", exits=2)
    assert json.loads(STORED.read_text()) == stored


def test_the_grid_has_a_limit():
    values = ", ".join(map(str, range(1, 41)))
    write("a.product", f"{ENDOWMENT}snapshot over age = {values}\nsnapshot over term = {values}\n")
    assert "1,600 cells, and a snapshot may have 1,000" in run("test", "--update", ".", exits=2).stderr
    assert "1,600 cells" in run("check", ".", exits=2).stderr


def test_format_1_still_opens_and_its_fingerprints_still_hold():
    """Never record this fixture again: it stands for the files that users already have."""
    shutil.copytree(Path(__file__).parent / "format_1", ".", dirs_exist_ok=True)
    run("test", "a.product")
    edit("a.product", "input age = 50", "input age = 51")
    assert "source:  changed `input age`\ntables:  none changed" in drift()


def test_a_change_that_the_grid_cannot_see_passes_with_a_note():
    by_sex = 'if sex == "F" then table("AT-49 F") else table("AT-49 M")'
    recorded(
        f'input sex = "M"\nlife x aged 40 on {by_sex}\ninterest 5%\nbenefit 1 at 5 years if x is alive\n'
    )
    assert run("test", "a.product").stderr == ""
    edit("a.product", "AT-49 F", "AT-83 F")
    (note,) = run("test", "a.product").stderr.strip().splitlines()
    assert all(words in note for words in ("changed `life x`", "added `AT-83 F`", "widen `snapshot over`"))
    run("test", "--update", "a.product")
    assert run("test", "a.product").stderr == ""
