import pytest

from productdsl.basis.lookup import read_lookup
from productdsl.basis.tables import find_table
from productdsl.diagnostics import ProductError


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
