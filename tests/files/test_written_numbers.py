import math
import random

import pyarrow as pa
import pytest

from productdsl.files.cell_values import MARKS, parse
from productdsl.portfolio.read.arrow_columns import parse_column

# The text, then its value with a decimal point and with a decimal comma.
CASES = [
    ("12", 12, 12),
    ("0.125", 0.125, None),
    ("0,125", None, 0.125),
    ("1.234", 1.234, 1234),
    ("1,234.5", 1234.5, None),
    ("R$ 1.234.567,89", None, 1234567.89),
    ("-R$\u00a01.000,50", None, -1000.5),
    ("R$ -5", -5, -5),
    ("(1,000.00)", -1000, None),
    ("1 000,5", None, 1000.5),
    ("1.1%", 0.011, None),
    ("2,03 ‰", None, 0.00203),
    ("1e+05", 100000, 100000),
    ("2,5E-3", None, 0.0025),
    ("−3", -3, -3),
    *[
        (text, None, None)
        for text in ("", "nan", "inf", "1e999", "1_0", "0x10", "1.2.3", "4 0", "--1", "(1", "١")
    ],
]


@pytest.mark.parametrize(("text", "point", "comma"), CASES)
def test_a_number_as_written(text, point, comma):
    assert (parse(text, "point"), parse(text, "comma")) == (point, comma)


@pytest.mark.parametrize("mark", MARKS)
def test_a_column_reads_as_its_cells_do(mark):
    chance = random.Random(1)
    pieces = [*"0123456789", "000", *".,-+ %()e", "R$", "‰"]
    texts = ["".join(chance.choices(pieces, k=chance.randint(0, 6))) for _ in range(20_000)]
    texts += [text for text, _, _ in CASES]
    # One at a time too, since a column of bare digits takes a shorter path.
    for column in [texts, *([text] for text in texts[-1500:])]:
        found = [None if math.isnan(value) else value for value in parse_column(pa.array(column), mark)]
        assert found == [parse(text, mark) for text in column]
