"""The built-in functions, queries and variables: what each takes, gives and means."""

from typing import Literal, NamedTuple

Type = Literal["number", "text", "condition", "status", "mortality", "unknown"]
TYPE_WORDS: dict[str, str] = {
    "number": "a number",
    "text": "text",
    "condition": "a comparison",
    "status": "a status such as `insured is alive`",
    "mortality": "a table or a law",
}


class Signature(NamedTuple):
    usage: str
    takes: str
    """Types separated by spaces. `?` marks an optional one, and `*` any number more."""
    meaning: str


ARITHMETIC = {
    "min": Signature("min(A, B, …)", "number number number*", "The least"),
    "max": Signature("max(A, B, …)", "number number number*", "The greatest"),
    "abs": Signature("abs(X)", "number", "The absolute value"),
    "exp": Signature("exp(X)", "number", "e to the power X"),
    "ln": Signature("ln(X)", "number", "The natural logarithm"),
    "sqrt": Signature("sqrt(X)", "number", "The square root"),
    "floor": Signature("floor(X)", "number", "The whole part, rounding down"),
    "round": Signature("round(X, DECIMALS)", "number number?", "Rounds halves away from zero"),
    "by_year": Signature("by_year(A, B, …)", "number number*", "A in year 1, B in year 2, then the last"),
    "premiums_paid": Signature("premiums_paid(RATE)", "number?", "Premiums paid so far, with interest"),
    "lookup": Signature("lookup(FILE, ROW, COLUMN)", "text number number? text*", "A cell of a file"),
    "interpolate": Signature("interpolate(FILE, X)", "text number text*", "Linear between a file's rows"),
}

LAWS = {
    "exponential": Signature("exponential(MU)", "number", "A constant force"),
    "uniform": Signature("uniform(OMEGA)", "number", "De Moivre's law: ages at death uniform up to OMEGA"),
    "gompertz": Signature("gompertz(B, C)", "number number", "The force B·C^age"),
    "makeham": Signature("makeham(A, B, C)", "number number number", "The force A + B·C^age"),
    "weibull": Signature("weibull(K, N)", "number number", "The force K·age^N"),
    "force": Signature("force(FORMULA)", "number", "Any force, in `attained_age`, `t` and `year`"),
}

MORTALITY = LAWS | {
    "table": Signature("table(NAME, COLUMN)", "text text*", "A bundled table, or one from a file"),
    "soa": Signature("soa(NUMBER)", "number text*", "A table of the Society of Actuaries"),
    "rates": Signature("rates(Q1, Q2, …)", "number number*", "Rates for policy years 1, 2, …"),
    "rates_from_age": Signature("rates_from_age(AGE, Q1, …)", "number number number*", "Rates by age"),
    "closed": Signature("closed(TABLE)", "mortality", "Adds a rate of 1 after the last one"),
    "scaled": Signature("scaled(MORTALITY, FACTOR)", "mortality number", "Multiplies the rates or force"),
    "shifted": Signature("shifted(MORTALITY, YEARS)", "mortality number", "As if YEARS older"),
    "blended": Signature("blended(FIRST, SECOND, SHARE)", "mortality mortality number", "Mixes two tables"),
    "select": Signature("select(EARLY, ULTIMATE)", "mortality mortality", "EARLY while it lasts"),
    "ultimate": Signature("ultimate(TABLE)", "mortality", "A select table without its select rates"),
    "improved": Signature(
        "improved(TABLE, SCALE, TABLE_YEAR, ISSUE_YEAR)",
        "mortality mortality number number",
        "Rates that fall by SCALE each calendar year",
    ),
}

QUERIES = {
    "epv": Signature("epv(FLOW, T, STATUS)", "text number? status?", "Expected present value"),
    "reserve": Signature("reserve(T, STATUS)", "number status?", "The prospective reserve"),
    "retrospective": Signature("retrospective(T)", "number", "The reserve accumulated from the past"),
    "discount": Signature("discount(T)", "number", "The value at issue of 1 due at T"),
    "under": Signature("under(BASIS, QUERY)", "text number", "A query on a named basis"),
    "on_experience": Signature(
        "on_experience(BASIS, QUERY)", "text number", "A query with the profit test run on another basis"
    ),
    "probability": Signature("probability(STATUS, T)", "status number", "The chance that it holds at T"),
    "force_of_mortality": Signature("force_of_mortality(STATUS, T)", "status number", "Its force of failure"),
    "life_expectancy": Signature("life_expectancy(STATUS)", "status", "The expected time that it holds"),
    "curtate_expectancy": Signature("curtate_expectancy(STATUS)", "status", "The same in whole years"),
    "loss_variance": Signature("loss_variance(T, STATUS)", "number? status?", "Variance of the future loss"),
    "loss_probability": Signature("loss_probability(X)", "number?", "Pr(L > X), with X = 0 if left out"),
    "loss_quantile": Signature("loss_quantile(P)", "number", "The P-quantile of the loss at issue"),
    "normal_loss_probability": Signature(
        "normal_loss_probability(N, X)", "number number?", "Pr(loss of N policies > X), normal approximation"
    ),
    "normal_loss_quantile": Signature(
        "normal_loss_quantile(N, P)", "number number", "P-quantile of the loss of N policies, likewise"
    ),
    "net_premium": Signature("net_premium(PREMIUM)", "number", "The part that pays for benefits"),
    "net_reserve": Signature("net_reserve(T, STATUS)", "number status?", "Benefits less net premiums"),
    "zillmer_premium": Signature("zillmer_premium(PREMIUM, COST)", "number number", "Also repays COST"),
    "zillmer_reserve": Signature(
        "zillmer_reserve(T, COST, STATUS)", "number number status?", "Benefits less Zillmer premiums"
    ),
    "preliminary_term_reserve": Signature(
        "preliminary_term_reserve(T, STATUS)", "number status?", "The full preliminary term reserve"
    ),
    "risk_premium": Signature("risk_premium(YEAR)", "number", "The part of a year's premiums for risk"),
    "savings_premium": Signature("savings_premium(YEAR)", "number", "The part that is saved"),
    "expense_premium": Signature("expense_premium(YEAR)", "number", "The part above the net premium"),
    "paid_up": Signature("paid_up(T, CASH)", "number number?", "The share of the benefits that CASH buys"),
    "extended_term": Signature("extended_term(T, CASH)", "number number?", "Years of cover that CASH buys"),
    "extended_endowment": Signature(
        "extended_endowment(T, CASH)", "number number?", "The share of survival benefits that the rest buys"
    ),
    "profit": Signature("profit(YEAR, STATUS)", "number status?", "Profit for each policy in force"),
    "signature": Signature("signature(YEAR)", "number", "Profit for each policy issued"),
    "npv": Signature("npv(RATE)", "number?", "Net present value of the profit signature"),
    "irr": Signature("irr", "", "Its internal rate of return"),
    "margin": Signature("margin", "", "Net present value over the value of the premiums"),
}
PROFIT_QUERIES = ("profit", "signature", "npv", "irr", "margin")
NEED_A_PROFIT_TEST = (*PROFIT_QUERIES, "on_experience")

FUNCTIONS = ARITHMETIC | MORTALITY | QUERIES

VARIABLES = {
    "t": "The time of the payment, in years since issue",
    "year": "The policy year, from 1",
    "reserve": "The reserve at the time of payment, had the contract stayed in force",
    "attained_age": "The life's age at the time, in a rate or a force",
}

FLOW_GROUPS = {"premiums": "premium", "benefits": "benefit", "expenses": "expense"}
METHODS = {
    "fractional": ("udd", "constant_force", "woolhouse", "woolhouse3"),
    "decrements": ("independent", "dependent"),
}

ON_A_BASIS = ("under", "on_experience")
LABELLED = ("epv", *ON_A_BASIS)
"""Their first argument names a flow or a basis, whatever input shares that name."""
FILE_READERS = ("table", "lookup", "interpolate")
FORMULA_RATES = ("force", "yearly_rate")
"""Calls whose argument changes with time on its own. The checker wraps a plain number in the second."""


def needs_no_arguments(function: str) -> bool:
    return all(kind[-1] in "?*" for kind in FUNCTIONS[function].takes.split())
