import pytest
from reference import close, price, refusal

from productdsl import limits

BASE = "interest 0\nbenefit 1 at issue\n"


def lines(count, line):
    return "".join(line.format(n=n, next=n + 1) + "\n" for n in range(count))


LIVES = lines(limits.LIVES, "life x{n} aged 1 on 1%")
PAST_A_LIMIT = {
    "longer than 1,000,000": BASE + "#" * limits.PRODUCT_FILE_BYTES,
    "at most 2,000 statements": BASE + lines(limits.STATEMENTS, "let a{n} = 1"),
    "nested more than": BASE + "let a = " + "abs(" * 3000 + "1" + ")" * 3000,
    "more than 20,000 words": BASE + "let a = " + "(" * 100_000,
    "more than 20,000 parts": BASE + "let a0 = 1\n" + lines(60, "let a{next} = a{n} + a{n}"),
    "chain of more than": BASE + lines(1500, "let a{n} = a{next}") + "let a1500 = 1",
    "follow the unknown": BASE + "solve a0\n" + lines(60, "input a{next} = a{n} + a{n}"),
    "at most 6 lives": BASE + LIVES + "life y aged 1 on 1%",
    "the limit is 256": BASE
    + LIVES
    + lines(3, "benefit 1 yearly in advance from 9 years if x{n} is alive at 1 year"),
    "at most 20 bases": BASE + lines(21, "basis b{n}\n  interest 1%"),
    "the limit is 20,000": BASE + "benefit 1 at 1e9 years certain",
    "250,000 dates": BASE + "benefit 1 every 0.0001 years in advance for 100 years certain",
    "too many dates and flows": BASE
    + lines(1900, "benefit t ^ {n} every 0.001 years in advance for 200 years certain"),
}


@pytest.mark.parametrize("words", PAST_A_LIMIT)
def test_past_a_limit_comes_a_refusal(words):
    assert words in refusal(PAST_A_LIMIT[words])


@pytest.mark.parametrize(
    "shape", ["abs({})", "({} * b)", "({} + 0 * t)", "(if t < 9 then {} else b)", "by_year({})"]
)
def test_the_deepest_expression_allowed_is_calculated(shape):
    amount = "P"
    for _ in range(limits.NESTING - 5):
        amount = shape.format(amount)
    quote = price(
        f"input b = 1\ninterest 0\npremium {amount} at issue\nbenefit 2 at issue\nsolve P between 0 and 9"
    )
    assert quote.solved["P"] == close(2)


def test_a_long_chain_of_inputs_is_calculated():
    count = 1500
    assert (
        price(BASE + "input a0 = 1\n" + lines(count, "input a{next} = a{n} + 1")).eval(f"a{count}")
        == count + 1
    )


def test_many_flows():
    assert (
        price("interest 0\n" + lines(500, "benefit {n} at {n} months certain")).eval("reserve(0)")
        == 499 * 250
    )


def test_a_basis_file_cannot_include_another(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.basis").write_text('basis "a.basis"')
    assert "does not belong in a basis file" in refusal(BASE + 'basis "a.basis"')
