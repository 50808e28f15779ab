import codecs

import pytest
from reference import close, price, refusal

import productdsl
from productdsl.diagnostics import Source
from productdsl.syntax.parser import parse_expression
from productdsl.syntax.printer import expression_text

ONE = "interest 0\nbenefit 1 at issue\n"


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-2 ^ 2", -4),
        ("2 ^ 3 ^ 2", 512),
        ("2 ^ -1", 0.5),
        ("10 - 3 - 2", 5),
        ("10 - (3 - 2)", 9),
        ("(-2) ^ 2", 4),
        ("1_000 * 2.5e-3", 2.5),
        ("1.1%", 0.011),
        ("if 0.1 + 0.2 == 0.3 and not 1 > 2 then 1 else 0", 1),
        ("if 1 > 2 or 2 >= 2 then 3 else 1 / 0", 3),
        ("(if 1 != 1 then 1 else 2) + 1", 3),
        ('if "a" == "b" then 1 else if "a" != "b" then 2 else 3', 2),
        ("min(3, 1, 2) + max(1,2) + abs(-1)", 4),
        ("ln(exp(2)) + sqrt(9)", 5),
        ("floor(-0.5) + floor(0.29 * 100)", 28),
        ("round(2.5) + round(-0.5)", 2),
        ("round(2.675, 2)", 2.68),
        ("round(1250, -2)", 1300),
    ],
)
def test_expressions(expression, expected):
    assert price(ONE).eval(expression) == expected
    tree = parse_expression(Source("", expression))
    assert parse_expression(Source("", expression_text(tree))) == tree


@pytest.mark.parametrize(
    "name",
    [
        "age",
        "term",
        "rate",
        "year",
        "years",
        "month",
        "prêmio",
        "premium",
        "life",
        "issue",
        "force",
        "spot",
        "death",
        "t",
    ],
)
def test_keywords_work_as_names(name):
    quote = price(
        f"input {name} = 2\ninterest {name} * 0\nbenefit {name} yearly in advance for {name} years certain\n"
        f"benefit {name}: {name} at {name} + 1 years certain\nbenefit 1 at {name} months certain"
    )
    assert (quote.eval("epv(benefits)"), quote.eval(f"epv({name})"), quote.eval("reserve(3)")) == (7, 2, 2)


def test_a_name_that_hides_a_built_in_is_pointed_out():
    quote = price(
        "input year = 7\ninterest 0\nbenefit year + by_year(1, 2) yearly in advance for 2 years certain"
    )
    assert quote.eval("epv(benefits)") == 17
    assert "hides the built-in `year`" in quote.warnings[0]


def test_an_input_named_spot_is_not_mistaken_for_a_curve():
    assert "two ways" in refusal("input spot = 5%\ninterest spot - 1%\nbenefit 1 at issue")
    assert price("input spot = 25%\ninterest spot  # flat\nbenefit 1 at 1 year certain").eval(
        "epv(benefits)"
    ) == close(0.8)


TEXT = (
    '# Pensão\nproduct "Ação # 1"\ninput prêmio = 2\n\ninterest 0\nbenefit prêmio\n# between\n\n\tat issue\n'
)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("cp1252"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("ê", "e\u0302").replace(" = ", "\u00a0=\u00a0").encode(),
    ],
)
def test_files_as_they_are_saved(data, tmp_path):
    (tmp_path / "a.product").write_bytes(data)
    product = productdsl.load(tmp_path / "a.product")
    assert product.title == "Ação # 1"
    assert product.price(prêmio=3).eval("epv(benefits) + pre\u0302mio") == 6


@pytest.mark.parametrize(
    ("amount", "warning"),
    [("100.000", "is read as 100"), ("1.500", "is read as 1.5"), ("by_year(1,5)", "is read as two numbers")],
)
def test_numbers_that_could_be_read_another_way(amount, warning):
    assert warning in price(f"interest 0\nbenefit {amount} at issue").warnings[0]


def test_interest_of_5_is_pointed_out_wherever_it_comes_from():
    assert "means 500% a year" in price("interest 5\nbenefit 1 at issue").warnings[0]
    assert "means 300% a year" in price("input i = 3%\ninterest i\nbenefit 1 at issue", i=3).warnings[0]
