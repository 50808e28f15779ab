"""Each row of a book gets the value, or the refusal, that it gets alone."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from reference import close
from verification.generated_books import disagreements
from workbench import write

import productdsl

LIFE = 'life x aged 40 on table("AT-49 M")\n'


@pytest.mark.parametrize("first", range(0, 24, 6))
def test_generated_products_and_mixed_books(first):
    counts = Counter()
    assert [each for seed in range(first, first + 6) for each in disagreements(seed, counts)] == []
    assert counts["valued"] and counts["refused"]


def rejected(text, query, **columns):
    """The rows left out, once the others are seen to have their values alone."""
    product, frame = productdsl.loads(text), pd.DataFrame(columns)
    with warnings.catch_warnings(action="ignore"):
        result = product.value(frame, query, skip_bad_rows=True)
    for row in result.index:
        assert result[query][row] == close(product.value(frame[row : row + 1], query)[query][row])
    return list(result.attrs["rejected"])


def test_a_time_past_the_rates_refuses_only_its_own_row():
    text = "life x aged 40 on rates(0.01, 0.02, 0.03)\ninterest 5%\nbenefit 1 at 1 year if x is alive"
    assert rejected(text, "probability(x is alive, T)", T=[1, 2, 3, 5, 4]) == [3, 4]


def test_woolhouse_applies_only_to_the_rows_with_payments_within_the_year():
    text = f"input m = 12\n{LIFE}interest 5%\nfractional woolhouse\n"
    text += "benefit 1 every m months in advance for 10 years while x is alive"
    assert rejected(text, "loss_variance", m=[12, 1, 24]) == [1]


@pytest.mark.parametrize(
    "model",
    [
        "life x aged 40 on blended(uniform(300), uniform(400), 50%)\n",
        f'{LIFE}transition sickness of x from active to sick on scaled(table("AT-49 M"), 0.5) at end of year\n'
        'transition recovery of x from sick to active on table("AT-49 F") at end of year\ndecrements independent\n',
    ],
)
def test_many_rates_of_interest_where_tables_end_no_life(model):
    text = f"input i = 5%\n{model}interest i\nbenefit 1 yearly in advance while x is active"
    assert rejected(text, "epv(benefits)", i=np.linspace(0.02, 0.05, 17)) == []


def test_a_default_is_needed_only_by_the_rows_that_use_it():
    text = "input n = 1\ninput share = 6 / n\ninterest 0\nbenefit if n > 0 then share else 0 at issue"
    assert rejected(text, "epv(benefits)", n=[0, 2, 3]) == []
    assert rejected(text, "if n < 3 then share else 0", n=[0, 2, 3]) == [0]


def test_a_missing_file_refuses_the_rows_that_read_it():
    write("a.csv", "key,v\n1,5\n")
    text = 'input file = "a.csv"\ninterest 0\nbenefit lookup(file, 1) at issue'
    assert rejected(text, "epv(benefits)", file=["a.csv", "b.csv", "a.csv"]) == [1]


def test_each_row_closes_at_the_end_of_its_own_column():
    write("q.csv", "age,m,f\n40,0.1,0.1\n41,0.2,0.2\n42,,0.3\n")
    text = 'input sex = "m"\nlife x aged 40 on closed(lookup("q.csv", attained_age, sex))\ninterest 0\n'
    assert (
        rejected(text + "benefit 1 yearly in advance while x is alive", "epv(benefits)", sex=["m", "f"]) == []
    )


def test_two_columns_of_text_that_differ_by_case():
    text = 'input a = "M"\ninput b = "M"\ninterest 0\nbenefit if a == b then 1 else 2 at issue'
    assert rejected(text, "epv(benefits)", a=["M", "F", "M"], b=["M", "M", "m"]) == [2]


def test_each_row_that_cannot_be_solved_gets_its_own_cause():
    text = 'input age = 40\nlife x aged age on table("AT-49 M")\ninterest i\npremium 1 at issue\n'
    product = productdsl.loads(text + "benefit 2 at 9 years if x is alive\nsolve i between 0 and 20%")
    with pytest.warns(UserWarning, match="left out 2 rows"):
        causes = product.value(pd.DataFrame({"age": [40, 130, -5]}), skip_bad_rows=True).attrs["rejected"]
    assert "age 130" in causes[1] and "aged -5" in causes[2]
