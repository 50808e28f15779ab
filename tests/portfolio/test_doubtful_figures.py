import pandas as pd
import pytest
from portfolio.policy_samples import ENDOWMENT, column, premium
from reference import close

import productdsl

VALUE = ("value", "e.product", "p.csv", "-o", "o.csv")


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("rate (%)", "percent"),
        ("Taxa % a.a.", "percent"),
        ("juros em porcentagem", "percent"),
        ("rate ‰", "per mille"),
        ("taxa por mil", "per mille"),
        ("spread (bps)", "basis points"),
        ("valor (R$ mil)", "thousands"),
        ("amount ($'000)", "thousands"),
        ("valor em milhões", "millions"),
    ],
)
def test_a_unit_in_a_header_is_refused_even_when_the_column_is_chosen(run, folder, header, unit):
    (folder / "p.csv").write_text(f"id;{header}\n1;0\n2;0,5\n", "utf-8")
    said = run(*VALUE, "--column", f"rate={header}", "--skip-bad-rows", exits=2).stderr
    assert f"p.csv:3: the header `{header}` says {unit}" in said and "head the column `rate`" in said


def test_cells_with_their_own_unit_are_read(run, folder):
    (folder / "p.csv").write_text("id;age;rate (%)\n1;30;0,5%\n2;30;0\n")
    run(*VALUE)
    assert column("o.csv", "P") == close([premium(30, 10, 1000, 0.005), premium(30, 10, 1000, 0)])


def test_an_input_named_for_the_unit_takes_the_figures_as_written(run, folder):
    (folder / "e.product").write_text(
        ENDOWMENT.replace("input rate = 5%", "input i_pct = 5\nlet rate = i_pct / 100")
    )
    (folder / "p.csv").write_text("id;age;i (%)\n1;30;0,5\n")
    run(*VALUE, "--column", "i_pct=i (%)")
    assert column("o.csv", "P") == close([premium(30, 10, 1000, 0.005)])


def test_a_unit_in_a_frames_header():
    product = productdsl.loads(ENDOWMENT)
    for cells in ([0, 0.5], ["1%", 0.5], ["1%", "0.5"]):
        with pytest.raises(productdsl.ProductError, match=r"row 1: the header .* says percent"):
            product.value(pd.DataFrame({"rate (%)": cells}))
    assert list(product.value(pd.DataFrame({"rate (%)": ["0.5%"]}))["P"]) == close(
        [premium(40, 10, 1000, 0.005)]
    )


@pytest.mark.parametrize(
    "text",
    [
        "id,sum_assured,rate\n1,2.500,0.05\n2,R$ 1.500,0.05\n",
        "id,sum_assured ($),rate\n1,1.500,0.05\n",
        "id;sum_assured;rate\n1;1.500;0.045\n",
        "id;sum_assured;rate\n1;$1,500;0,045\n",
        'id,sum_assured,rate\n1,"1,500","0,045"\n',
    ],
)
def test_likely_thousands_are_not_decimals_on_another_columns_word(run, folder, text):
    (folder / "p.csv").write_text(text)
    said = run(*VALUE, exits=2).stderr
    assert "mean 1.5, but" in said
    assert "warning" not in run(*VALUE, "--decimal", "point" if "1.500" in text else "comma").stderr
    assert column("o.csv", "sum_assured ($)" if "($)" in text else "sum_assured")[-1] == 1.5


def test_other_borrowed_marks_are_warned_of(run, folder):
    (folder / "p.csv").write_text("id,versao,sum_assured\n1,1.2,100.000\n2,1.2,50.000\n")
    said = run(*VALUE).stderr
    assert "`100.000` mean 100" in said and "--decimal point" in said
    (folder / "p.csv").write_text("id,age,rate\n1,40.125,0.045\n")
    run(*VALUE)
    assert column("o.csv", "age") == [40.125]


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("id;sum_assured;rate\n1;R$ 1.500;0,05\n", 1500),
        ("id;sum_assured;rate\n" + "1;1.125;0.05\n" * 99 + "2;1.25;0.05\n", 1.125),
    ],
    ids=["thousands", "shown far below"],
)
def test_a_mark_that_is_not_in_doubt_needs_no_word(run, folder, small_batches, text, first):
    (folder / "p.csv").write_text(text)
    assert run(*VALUE).stderr == ""
    assert column("o.csv", "sum_assured")[0] == first
