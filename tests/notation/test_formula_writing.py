"""Which symbol is chosen, and how formulas and numbers are written."""

import random

import pytest
from notation.formula_cases import ONE, TWO
from reports.report_helpers import run_of

from productdsl.display.numbers import Style
from productdsl.notation import formula as f
from productdsl.notation.commutation_forms import Commutation
from productdsl.notation.derivation import Derivation
from productdsl.notation.render.latex import latex
from productdsl.notation.render.text import TERMINAL, plain, shape_text
from productdsl.notation.render.typeset import Layout, line, lines, width

PORTUGUESE = Style(",", ".", ";")
MONTHLY = "1 / 12 monthly in advance for 10 years while a is alive"


@pytest.mark.parametrize(
    ("flow", "symbol"),
    [
        ("1 on death of a within 10 years paid at end of year", "A(x¹:10|)"),
        ("year on death of a paid immediately", "(IĀ)(x)"),
        ("11 - year on death of a within 10 years paid at end of year", "(DA)(x¹:10|)"),
        ("1 at 10 years if a is alive", "10E(x)"),
        ("1 yearly in arrears from 5 years for 10 years while a is alive", "5|a(x:10|)"),
        (MONTHLY, "ä^(12)(x:10|)"),
        ("1 continuously while a is alive and b is alive", "ā(xy)"),
        ("1 yearly in advance while a is alive or b is alive", "ä(last(xy))"),
        ("1 yearly in arrears while a is dead and b is alive", "a(x|y)"),
        ("1 on death of b if a is alive paid immediately", "Ā(xy¹)"),
        ("1 yearly in advance from 5 years for 3 years if a is alive at 5 years", "5E(x) · ä(3|)"),
        ("1.02 ^ t yearly in advance while a is alive", "E(Z1)"),
        ("t monthly in advance for 10 years while a is alive", "E(Z1)"),
        ("1 on death of a within 30 months paid at end of year", "E(Z1)"),
    ],
)
def test_the_standard_symbol_is_used_where_one_fits(flow, symbol):
    assert plain(Derivation(run_of(f"{TWO}interest 4%\nbenefit {flow}\n")).flows[0].symbolic) == symbol


@pytest.mark.parametrize(
    ("basis", "form"),
    [
        (ONE, "α(12) · (N(40) - N(50))/D(40) - β(12) · (1 - D(50)/D(40))"),
        (ONE + "fractional woolhouse\n", "(N(40) - N(50))/D(40) - (11/24) · (1 - D(50)/D(40))"),
        (ONE + "fractional constant_force\n", None),
        (ONE + "fractional woolhouse3\n", None),
        (ONE.replace("40", "40.5"), None),
        ("life a aged 40 on exponential(0.01)\n", None),
    ],
)
def test_a_commutation_form_is_given_only_where_it_is_exact(basis, form):
    derivation = Derivation(run_of(f"{basis}interest 4%\nbenefit {MONTHLY}\n"))
    approximated = derivation.quote.is_approximated(derivation.flows[0].flow)
    forms = Commutation(derivation.quote, derivation.probabilities).forms(
        derivation.parts[0].found.standard, approximated
    )
    assert (plain(forms[-2]) if forms else None) == form


def arithmetic(choose, depth):
    """A random formula and its value."""
    if not depth:
        value = choose([-3.0, -0.5, 1.5, 2.0, 7.0, 12.0])
        return f.Number(value), value
    (left, a), (right, b) = (arithmetic(choose, choose([0, depth - 1, depth - 1])) for _ in range(2))
    choices = [(f.plus(left, right), a + b), (f.minus(left, right), a - b), (f.times(left, right), a * b)]
    choices += [(f.negative(left), -a), (f.power(left, f.Number(2.0)), a * a)]
    return choose(choices + [(f.over(left, right), a / b)] * 2 if abs(b) > 1e-6 else choices)


def test_brackets_keep_the_meaning_on_one_line_and_over_several():
    choose = random.Random(1).choice
    for _ in range(400):
        formula, value = arithmetic(choose, 4)
        pieces = [piece for row in lines(Layout(TERMINAL)(formula), 12) for piece in row]
        stacked = shape_text(line(pieces))
        for text in (plain(formula), stacked):
            python = text.translate(str.maketrans({"·": "*", "^": "**", "[": "(", "]": ")"}))
            assert eval(python) == pytest.approx(value, abs=1e-9), text


def test_a_wide_fraction_is_cut_to_fit():
    top = f.plus(*(f.times(f.Number(1000.0 + each), f.Letter("a")) for each in range(20)))
    rows = lines(Layout(Style())(f.equal(f.Unknown("P"), f.over(top, f.Letter("b")))), 30)
    assert max(width(piece) for row in rows for piece in row) <= 30


def test_a_comma_means_one_thing_in_a_formula():
    formula = f.times(f.Number(2500.5), f.operation("max", f.Number(1000.0), f.Number(0.5)))
    assert latex(Layout(Style())(formula)) == r"2{,}500.50\cdot \text{max}(1000,0.5)"
    assert latex(Layout(PORTUGUESE)(formula)) == r"2.500{,}50\cdot \text{max}(1.000;0{,}5)"


@pytest.mark.parametrize(
    ("value", "english", "portuguese"),
    [
        (0.0418776305, "0.04187763", "0,04187763"),
        (1234567.891, "1,234,567.89", "1.234.567,89"),
        (-0.0, "0", "0"),
        (100.0, "100", "100"),
        (-2.5e-9, "−2.5e−9", "−2,5e−9"),
        (float("nan"), "–", "–"),
    ],
)
def test_numbers(value, english, portuguese):
    assert (Style().number(value, 7), PORTUGUESE.number(value, 7)) == (english, portuguese)
