"""Tables and look-ups whose rows are chosen by named keys, and look-ups in bands."""

import pandas as pd
import pytest
from reference import close

import productdsl

START = 'input sex = "F"\ninput class = "A"\ninput term = 10\ninput cover = 1000\ninterest 0%\n'
FILES = {
    "tariff.csv": "Class;Term;Year;Rate;Fee\n"
    + "".join(
        f"{name};{term},0;{year};{place}{term}{year},5;7\n"
        for place, name in enumerate("AB", 1)
        for term in (10, 20)
        for year in (1, 2, 3)
    ),
    "fees.csv": "class,sex,fee\nA,F,3\nA,M,4\nB,F,5\n",
    "mortality.csv": "sex,age,qx\nF,40,0.1\nF,41,1\nM,40,0.2\nM,41,1\n",
    "bands.csv": "class,from,loading\nA,100,0.3\nA,1000,0.2\nA,5000,0.1\nB,0,0.5\n",
}
TARIFF = 'lookup("tariff.csv", "rate", class = class, term = term, year = year)'


@pytest.fixture
def product(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def load(text):
        (tmp_path / "keys.product").write_text(START + text)
        return productdsl.load(tmp_path / "keys.product")

    return load


def benefits(product, **columns):
    return product.value(pd.DataFrame(columns), ["epv(benefits)"])["epv(benefits)"].tolist()


def test_keys_of_text_and_numbers_for_each_policy_and_year(product):
    found = benefits(
        product(f"benefit {TARIFF} yearly in advance for 2 years certain"),
        **{"class": ["A", "B", "a"], "term": [10, 20, 20]},
    )
    assert found == close([1101.5 + 1102.5, 2201.5 + 2202.5, 1201.5 + 1202.5])


def test_keys_of_text_alone(product):
    text = 'benefit lookup("fees.csv", sex = sex, class = class) at issue'
    assert benefits(product(text), sex=["F", "M", "F"], **{"class": ["A", "A", "B"]}) == [3, 4, 5]


def test_a_table_for_each_key(product):
    text = 'life x aged 40 on table("mortality.csv", sex = sex)\nbenefit 1 at 1 year if x is alive'
    assert benefits(product(text), sex=["M", "F"]) == close([0.8, 0.9])


def test_a_band_starts_at_its_key_and_the_last_has_no_end(product):
    text = 'benefit band("bands.csv", cover, class = class) at issue'
    assert benefits(product(text), cover=[100, 999.99, 1000, 1e9]) == [0.3, 0.3, 0.2, 0.1]


def test_a_band_that_changes_within_a_step(product):
    text = 'benefit band("bands.csv", 100 + 700 * t, class = class) continuously for 2 years certain'
    assert product(text).price().eval("epv(benefits)") == close(0.3 * 9 / 7 + 0.2 * 5 / 7, 1e-8)


@pytest.mark.parametrize(
    ("amount", "inputs", "cause"),
    [
        (TARIFF, {"class": "C"}, "class=C"),
        (TARIFF, {"term": 15}, "term=15"),
        (TARIFF.replace("= year", "= year + 3"), {}, "no row with class=A, term=10, year=4"),
        (TARIFF.replace("class =", "clas ="), {}, "no column `clas`"),
        (TARIFF.replace("term = term, ", ""), {}, "on line 2"),
        (TARIFF.replace('"rate", ', ""), {}, "several columns"),
        ('lookup("fees.csv", class = class)', {}, "same keys"),
        ('lookup("fees.csv", class = class, sex = sex)', {"class": "B", "sex": "M"}, "sex=M"),
        ('band("bands.csv", cover, class = class)', {"cover": 99}, "starts at 100"),
        ("max(cover = 1, 2)", {}, "named key"),
    ],
)
def test_a_key_that_finds_no_single_figure_is_refused(product, amount, inputs, cause):
    with pytest.raises(productdsl.ProductError, match=cause):
        product(f"benefit {amount} at issue").price(**inputs).eval("epv(benefits)")
