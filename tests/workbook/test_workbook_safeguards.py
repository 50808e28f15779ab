"""What a user sees after an edit that the formulas cannot follow, and what the file promises."""

import io
import re

import openpyxl
import pytest
from reference import annuity_due, insurance, rates
from workbook.awkward import ENDOWMENT, ONE
from workbook.spreadsheets import Workbook, recalculated

from productdsl.checker.check_product import check_product
from productdsl.diagnostics import Source
from productdsl.messages import catalogue
from productdsl.pricing.run import quote
from productdsl.reports.build_report import build_report
from productdsl.workbook.export import workbook_bytes
from productdsl.workbook.write_file import ROLES
from productdsl.workbook.xlsx import book

TERM = """
input age = 50
input term = 5
input cover = 1000
require cover <= 5000
life x aged age on table("AT-49 M")
interest 5%
premium P yearly in advance for term years while x is alive
benefit cover on death of x within term years paid at end of year
solve P
"""
ENDLESS = """
life x aged 40 on exponential(0.3)
interest 5%
premium P at issue
benefit 1 yearly in advance while x is alive
solve P
"""
PASTED_SUMS = ONE + ENDOWMENT + "expense 1% * reserve yearly in advance for 4 years while x is alive\nsolve P"
NOT_LINEAR = ONE + ENDOWMENT + "benefit max(P, 10) at 2 years if x is alive\nsolve P"
PERCENTILE = ONE + ENDOWMENT + "solve P so that normal_loss_probability(100) = 5%"
RATIO = (
    ONE
    + """input k = 5
premium P yearly in advance for 4 years while x is alive
benefit 85% * premiums_paid + k on death of x within 4 years paid at end of year
solve P so that epv(benefits) / epv(premiums) = 60%"""
)
SELECT_BY_SHARE = "input w = 1\n" + TERM.replace(
    'table("AT-49 M")', 'select(blended(rates(0.1, 0.2), rates(0.1, 0.2, 0.3), w), table("AT-49 M"))'
)


def written(text, language="en", **settings):
    run = quote(check_product(Source("a.product", text)), settings)
    return workbook_bytes(run, build_report(run, language, only=()))


def q_at(age):
    return "Tables", "B", age + 6


STALE = {
    "a term": (TERM, {"term": 6}),
    "a fractional age": (TERM, {"age": 50.5}),
    "an age past the table": (TERM, {"age": 120}),
    "an amount that the product refuses": (TERM, {"cover": 6000}),
    "text for an amount": (TERM, {"cover": "1.000,00"}),
    "interest of -150%": (TERM, {"interest": -1.5}),
    "a q per mille": (TERM, {q_at(51): 7.28}),
    "the table's last rate": (TERM, {q_at(109): 0.5}),
    "a ratio that becomes 0 / 0": (RATIO, {"k": 0}),
    "what moves the end of select rates": (SELECT_BY_SHARE, {"w": 0}),
    "a tail that now counts": (ENDLESS, {"x_death": 0.01}),
    "interest under pasted sums": (PASTED_SUMS, {"interest": 0.05}),
    "a q under pasted sums": (PASTED_SUMS, {q_at(61): 0.02}),
    "an amount under a sought unknown": (NOT_LINEAR, {"maturity": 801}),
    "an amount under a pasted unknown": (PERCENTILE, {"maturity": 801}),
    "a q under a pasted unknown": (PERCENTILE, {q_at(61): 0.02}),
}


def test_an_edit_is_followed_or_shown_as_an_error(tmp_path):
    workbooks = {text: Workbook(written(text)) for text, _ in STALE.values()}
    edits = {name: (workbooks[text], changes) for name, (text, changes) in STALE.items()}
    edits["followed"] = workbooks[TERM], {"age": 30, "cover": 2500, "interest": 0.02, q_at(32): 0.25}
    results = recalculated(edits, tmp_path)

    q = rates() | {32: 0.25}
    followed = results.pop("followed")
    premium = 2500 * insurance(q, 30, 0.02, 5) / annuity_due(q, 30, 0.02, 5)
    reserve = 2500 * insurance(q, 31, 0.02, 4) - premium * annuity_due(q, 31, 0.02, 4)
    assert followed["P"] == pytest.approx(premium, rel=1e-12)
    assert followed.sheets["Reserves"][6][:3] == pytest.approx([1, reserve, reserve], rel=1e-11)
    for name, result in results.items():
        summary = result.sheets["Summary"]
        assert summary[2][0].startswith("A change has broken a check"), name
        assert next(row[1] for row in summary if row[0] == "P") == "#N/A", name
        assert {row[1] for row in result.sheets["Reserves"][5:]} == {"#N/A"}, name


def test_users_text_stays_text_in_libreoffice(tmp_path):
    text = 'product "=1+1 {0} <b>&"\ninput note = "=2+2"\ninput other = "<r>x</r>"\ninput link = "http://a.example"'
    workbook = Workbook(written(text + TERM, "pt"))
    (result,) = recalculated({"": (workbook, {})}, tmp_path, bare=False).values()
    assert result.errors() == []
    assert result.sheets["Resumo"][0][0] == "=1+1 {0} <b>&"
    assert result.sheets["Reservas"][0][0] == "=1+1 {0} <b>&: Reservas"
    assert [result[name].strip() for name in ("note", "other", "link")] == [
        "=2+2",
        "<r>x</r>",
        "http://a.example",
    ]
    assert result["P"] == pytest.approx(workbook.cached()["P"], rel=1e-12)


def colour(cell):
    fills = {look.get("bg_color"): role for role, look in ROLES.items()}
    return fills.get(f"#{str(cell.fill.fgColor.rgb)[2:]}")


@pytest.mark.parametrize(
    "text", [TERM, PASTED_SUMS, NOT_LINEAR, PERCENTILE], ids=["live", "sums", "sought", "all"]
)
def test_every_number_that_is_not_a_formula_is_marked(text):
    for sheet in openpyxl.load_workbook(io.BytesIO(written(text))):
        for cell in (
            cell for row in sheet.iter_rows() for cell in row if isinstance(cell.value, int | float)
        ):
            assert colour(cell), (sheet.title, cell.coordinate)
            if colour(cell) == "pasted":
                around = [*sheet[cell.row], *sheet[cell.column_letter][: cell.row]]
                assert any("(pasted)" in str(each.value) for each in around), (sheet.title, cell.coordinate)


@pytest.mark.parametrize(
    ("text", "editable"),
    [
        (TERM, {"age", "cover", "interest"}),
        (TERM.replace("within term years", ""), {"cover", "interest"}),
        (TERM.replace("for term years", "until age 55"), {"cover", "interest"}),
        (PASTED_SUMS, {"benefit_1", "maturity"}),
        (PERCENTILE, set()),
    ],
    ids=["term", "whole life", "dates by age", "pasted sums", "pasted unknown"],
)
def test_only_inputs_that_are_followed_look_editable(text, editable):
    summary = openpyxl.load_workbook(io.BytesIO(written(text)))["Summary"]
    assert {row[0].value for row in summary.iter_rows() if colour(row[1]) == "input"} == editable


def test_a_given_unknown_is_an_input():
    q, cached = rates(), Workbook(written(TERM, P=9.0)).cached()
    assert cached["P"] == 9
    assert cached.sheets["Reserves"][5][1] == pytest.approx(
        1000 * insurance(q, 50, 0.05, 5) - 9 * annuity_due(q, 50, 0.05, 5)
    )


def test_the_same_quote_gives_the_same_bytes():
    data = written(TERM)
    assert data == written(TERM)
    assert set(re.findall(r">(\d{4}-\d\d-\d\d)T", Workbook(data).files["docProps/core.xml"])) == {
        "2000-01-01"
    }


def test_a_formula_is_the_same_down_its_column():
    sheet = openpyxl.load_workbook(io.BytesIO(written(TERM)))["Sums"]
    for column in sheet.iter_cols(min_row=6):
        formulas = (cell for cell in column if cell.data_type == "f")
        shapes = {
            re.sub(r"(?<=[A-Z])\d+", lambda row, at=cell.row: str(int(row[0]) - at), cell.value)
            for cell in formulas
        }
        assert len(shapes) <= 1


def test_too_many_cells_are_pasted_instead(monkeypatch):
    monkeypatch.setattr(book, "MOST_CELLS", 20)
    cached, q = Workbook(written(TERM)).cached(), rates()
    assert any("too many or too long" in str(row[0]) for row in cached.sheets["Summary"])
    assert cached["P"] == pytest.approx(1000 * insurance(q, 50, 0.05, 5) / annuity_due(q, 50, 0.05, 5))


@pytest.mark.parametrize("language", ["en", "pt"])
def test_messages_fit_in_excel(language):
    # It limits a text inside a formula, and a message about a refused edit, to 255 characters.
    entries = catalogue("workbook", language).items()
    limited = [
        text for key, text in entries if key.startswith(("workbook.status.", "workbook.fixed.message"))
    ]
    assert 0 < max(map(len, limited)) <= 255


def test_formulas_too_long_for_excel_are_pasted_instead(monkeypatch):
    monkeypatch.setattr(book, "LONGEST_FORMULA", 300)
    text = ONE + "".join(f"benefit {year + 2} at {year} years certain\n" for year in range(30))
    workbook = Workbook(written(text))
    assert (
        max(len(each) for xml in workbook.files.values() for each in re.findall("<f>(.*?)</f>", xml)) <= 300
    )
    heading, _, first = workbook.cached().sheets["Reserves"][3:6]
    assert heading[1].endswith("(pasted)")
    assert first[1] == pytest.approx(sum((year + 2) / 1.04**year for year in range(30)))
