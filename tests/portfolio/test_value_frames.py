from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from portfolio.policy_samples import ENDOWMENT, cover, policies, premium, reserve
from reference import close, rates, survival

import productdsl
from productdsl.portfolio.column_mapping import resembles

PRODUCT = productdsl.loads(ENDOWMENT)


def refusal(*arguments, **options):
    with pytest.raises(productdsl.ProductError) as caught:
        PRODUCT.value(*arguments, **options)
    return str(caught.value)


def test_own_columns_then_queries_with_the_callers_index():
    frame = policies(12).set_axis([3, 3, *"abcdefghij"])
    before = frame.copy()
    result = PRODUCT.value(frame, show=["P", "reserve(duration)"])
    assert list(result.columns) == [*frame.columns, "P", "reserve(duration)"]
    assert list(result.index) == list(frame.index)
    rows = list(frame.itertuples())
    assert list(result["P"]) == close([premium(r.age, r.term, r.sum_assured) for r in rows])
    expected = [reserve(r.age, r.term, r.duration, r.sum_assured) for r in rows]
    assert list(result["reserve(duration)"]) == pytest.approx(expected, abs=1e-7)
    assert result.attrs["defaults"] == {"sex": '"M"', "rate": "5%"}
    assert list(result.attrs["columns"]) == ["age", "term", "sum_assured", "duration"]
    pd.testing.assert_frame_equal(frame, before)
    assert frame.attrs == {}


def test_each_answer_is_a_column_of_its_own():
    frame = pd.DataFrame({"sum_assured": [1.0, 2.0]})
    result = PRODUCT.value(frame, show=["(sum_assured)", "P", "(P)", "7"])
    result.iloc[0, [1, 2, 4]] = -1.0
    assert frame.iloc[0, 0] == 1
    assert list(result.iloc[1]) == close([2, 2, premium(40, 10, 2), premium(40, 10, 2), 7])
    assert result["(P)"][0] == close(premium(40, 10, 1))


def test_a_column_gives_the_unknown():
    result = PRODUCT.value(pd.DataFrame({"P": [0.0]}))
    assert result["reserve(0)"][0] == close(1000 * cover(40, 10))
    assert list(PRODUCT.value(pd.DataFrame({"P": [3.0]}), show=["P"]).columns) == ["P"]


def test_an_older_column_gives_way_to_the_query():
    result = PRODUCT.value(pd.DataFrame({"reserve(10)": [5.0]}), show=["reserve(10)"])
    assert result.iloc[0].to_dict() == close({"reserve(10) (given)": 5, "reserve(10)": 1000})


def test_solving_for_another_input():
    result = PRODUCT.value(pd.DataFrame({"age": [30], "P": [premium(30, 10, 777)]}), solve="sum_assured")
    assert result["sum_assured"][0] == close(777)


def test_headers_match_whatever_their_case_and_spacing():
    result = PRODUCT.value(pd.DataFrame({"Sum Assured": [5], " ÁGE": [30]}))
    assert result["P"][0] == close(premium(30, 10, 5))
    assert result.attrs["columns"] == {"age": " ÁGE", "sum_assured": "Sum Assured"}


@pytest.mark.parametrize(
    "header", ["issue_age", "Idade", "aeg", "sum_asured", "TermYears", "Loading", "gender"]
)
def test_a_near_miss_warns_at_the_callers_line(header):
    with pytest.warns(UserWarning, match=header) as caught:
        PRODUCT.value(pd.DataFrame({header: [30]}))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "pair", ["date rate", "name age", "agent age", "id i", "state rate", "duration term"]
)
def test_unlike_names(pair):
    assert not resembles(*pair.split())


def test_a_setting_and_a_column_clash():
    assert "`age` is given a value, but the column `age`" in refusal(policies(2), age=30)


@pytest.mark.parametrize("kind", ["int8", "uint64", "Int64", "Float64", "float32", object, "category", str])
def test_any_type_of_number_column(kind):
    frame = pd.DataFrame({"age": [30, 100], "term": [40, 5]}).astype(kind)
    assert list(PRODUCT.value(frame)["P"]) == close([premium(30, 40), premium(100, 5)])


@pytest.mark.parametrize("rate", [np.float32([0.03]), [Decimal("0.03")], ["3%"]])
def test_rates_keep_their_digits(rate):
    assert PRODUCT.value(pd.DataFrame({"rate": rate}))["P"][0] == close(premium(40, 10, rate=0.03))


def faulty():
    return pd.DataFrame(
        {
            "policy": ["A", "B", "C", "D", "E", "F", "G"],
            "age": [30, np.nan, 200, 30, 30, 30, 50],
            "sum_assured": [1, 1, 1, "lots", 1, 1, 1],
            "sex": ["F", "M", "M", "M", None, "M", "M"],
            "duration": [1, 1, 1, 1, 1, -1, 1],
        },
        index=range(10, 17),
    )


def test_every_bad_row_is_named():
    message = refusal(faulty(), show=["reserve(duration)"])
    for part in (
        "5 of 7 rows",
        "row 11 (policy B): `age` is empty",
        "row 12 (policy C): nobody on this mortality lives to age 200",
        "row 13 (policy D): `sum_assured` is `lots`",
        "row 14 (policy E): `sex` is empty",
        "row 15 (policy F): this asks about the time -1",
    ):
        assert part in message


@pytest.mark.parametrize("batch", [2, 100])
def test_skipping_bad_rows(batch, monkeypatch):
    monkeypatch.setattr("productdsl.portfolio.value_frame.BATCH_ROWS", batch)
    with pytest.warns(UserWarning, match="left out 5 rows of 7"):
        result = PRODUCT.value(faulty(), show=["P", "reserve(duration)"], skip_bad_rows=True)
    assert result["P"].to_dict() == close({10: premium(30, 10, 1, sex="F"), 16: premium(50, 10, 1)})
    assert list(result.attrs["rejected"]) == [1, 2, 3, 4, 5]


def test_many_bad_rows_are_all_counted():
    message = refusal(pd.DataFrame({"age": [np.inf, 300, 40] * 100}))
    assert "200 of 300 rows" in message
    assert "and 180 more" in message


def test_text_that_could_be_two_numbers():
    assert "could be 1.5 or 1500" in refusal(pd.DataFrame({"sum_assured": ["1.500"]}))


def test_text_that_the_product_never_mentions():
    with pytest.warns(UserWarning, match="never mentions: `X` in 2 rows\n"):
        PRODUCT.value(pd.DataFrame({"sex": ["M", "F", "X", "X"]}))


def test_another_column_as_text():
    result = PRODUCT.value(pd.DataFrame({"plan": ["a", "b"]}), show='if plan == "a" then 1 else 2')
    assert list(result.iloc[:, 1]) == [1, 2]


def test_no_policies():
    assert list(PRODUCT.value(policies(3)[:0]).columns)[-1] == "P"


def test_yearly_cashflows_from_each_duration():
    frame, q = policies(6), rates()
    flows = PRODUCT.cashflows(frame, start="duration")
    expected = pd.DataFrame(0.0, flows.index, ["premium", "maturity", "death"])
    for r in frame.itertuples():
        age, left = r.age + r.duration, r.term - r.duration
        expected.loc[left, "maturity"] += r.sum_assured * survival(q, age, left)
        for k in range(left):
            expected.loc[k + 1, "premium"] += premium(r.age, r.term, r.sum_assured) * survival(q, age, k)
            expected.loc[k + 1, "death"] += r.sum_assured * survival(q, age, k) * q[age + k]
    expected["net"] = expected.premium - expected.maturity - expected.death
    pd.testing.assert_frame_equal(flows, expected, rtol=1e-10)


def test_editing_the_result_leaves_the_callers_frame_alone(monkeypatch):
    product = productdsl.loads(ENDOWMENT)
    frame = pd.DataFrame({"age": [30.0, 40.0]})
    frame.attrs["notes"] = ["first"]
    result = product.value(frame)
    result.loc[0, "age"] = 99
    result.attrs["notes"].append("second")
    assert (frame["age"].tolist(), frame.attrs) == ([30, 40], {"notes": ["first"]})
    # pandas 2 does not copy on writing, so there the two may share no memory.
    monkeypatch.setattr(pd, "__version__", "2.2.0")
    assert not np.shares_memory(product.value(frame)["age"].to_numpy(), frame["age"].to_numpy())
