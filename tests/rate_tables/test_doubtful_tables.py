import pytest

from productdsl.diagnostics import ProductError
from productdsl.rate_tables.find import find_table
from productdsl.rate_tables.readers.lookup_file import read_lookup


@pytest.fixture
def read(tmp_path):
    def read(text, *hints, reader=find_table):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return reader("t.csv", tmp_path, hints)

    return read


def test_money_is_not_decimals_on_another_columns_word(read):
    text = "term,fee,rate\n1,R$ 1.500,0.05\n"
    with pytest.raises(ProductError, match='"decimal point"'):
        read(text, reader=read_lookup)
    assert read(text, "decimal point", reader=read_lookup).values.tolist() == [[1.5, 0.05]]
    assert read("age,qx\n60,0.02\n61,1.000\n").rates.tolist() == [0.02, 1]


@pytest.mark.parametrize(
    ("title", "footnote"),
    [("Taxas em %", ""), ("", "Nota: valores em porcentagem"), ("Juros 6%, rates in per cent", "")],
)
def test_percent_in_a_title_or_a_footnote_needs_a_hint(read, title, footnote):
    text = f"{title}\nIdade;qx\n18;0,058\n19;0,728\n{footnote}\n"
    for reader in (find_table, read_lookup):
        with pytest.raises(ProductError, match='add `"percent"` or `"as written"`'):
            read(text, reader=reader)
    assert read(text, "percent").rates.tolist() == [0.00058, 0.00728]
    assert read(text, "as written").rates.tolist() == [0.058, 0.728]


@pytest.mark.parametrize("title", ["Juros de 6%", "At 5 per cent", "Taxa de juros (%)", "Renda mensal"])
def test_a_title_about_something_else_needs_none(read, title):
    assert read(f"{title}\nIdade;qx\n18;0,058\n19;0,728\n").rates.tolist() == [0.058, 0.728]


@pytest.mark.parametrize("top", ["Idade;qx mensal", "age;monthly_q", "Probabilidades mensais\nIdade;qx"])
def test_monthly_rates_are_not_taken_as_yearly(read, top):
    text = f"{top}\n18;0,001\n19;0,002\n"
    with pytest.raises(ProductError, match='"per year"'):
        read(text)
    assert read(text, "per year").rates.tolist() == [0.001, 0.002]
