"""The registry of all that a product can call: functions, laws, other rates and queries.

An entry gives the types of its arguments, separated by spaces. `?` marks an optional one, and `*` any number more.
How each is written and what it means is in the catalogue, in `builtins.toml`.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple, get_args

from productdsl.diagnostics import Span
from productdsl.language import rates as r
from productdsl.language.expressions import (
    ONE,
    Applied,
    Call,
    Compound,
    Expression,
    Function,
    Text,
    TimeIn,
    Variable,
    VariableName,
    call,
)
from productdsl.language.laws import LAWS
from productdsl.messages import Message

Type = Literal["number", "text", "date", "condition", "status", "mortality", "unknown"]

BasisQuery = Literal["under", "on_experience"]
ProfitQuery = Literal["profit", "signature", "npv", "irr", "margin"]
BasisAlone = Literal["discount", "probability", "force_of_mortality", "life_expectancy", "curtate_expectancy"]
PremiumPart = Literal["risk_premium", "savings_premium", "expense_premium"]
QueryName = Literal[
    BasisQuery, ProfitQuery, PremiumPart, BasisAlone, "epv", "reserve", "retrospective",
    "loss_variance", "loss_probability", "loss_quantile", "normal_loss_probability", "normal_loss_quantile",
    "net_premium", "net_reserve", "zillmer_premium", "zillmer_reserve", "preliminary_term_reserve",
    "paid_up", "extended_term", "extended_endowment",
]  # fmt: skip


class Query(Applied[QueryName]):
    """A figure that is worked out from the whole contract."""


def query(name: QueryName, *arguments: Expression, span: Span | None = None) -> Query:
    return Query(name, arguments, span=span)


FUNCTIONS: dict[Function, str] = {
    "min": "number number number*",
    "max": "number number number*",
    "abs": "number",
    "exp": "number",
    "ln": "number",
    "sqrt": "number",
    "normal_cdf": "number",
    "floor": "number",
    "round": "number number?",
    "by_year": "number number*",
    "premiums_paid": "number?",
    "lookup": "text number number? text*",
    "interpolate": "text number text*",
    "band": "text number text*",
    "years_between": "date date",
    "days_between": "date date",
    "year_of": "date",
}
QUERIES: dict[QueryName, str] = {
    "epv": "text number? status? number?",
    "reserve": "number status? number?",
    "retrospective": "number",
    "discount": "number",
    "under": "text number",
    "on_experience": "text number",
    "probability": "status number",
    "force_of_mortality": "status number",
    "life_expectancy": "status",
    "curtate_expectancy": "status",
    "loss_variance": "number? status?",
    "loss_probability": "number?",
    "loss_quantile": "number",
    "normal_loss_probability": "number number?",
    "normal_loss_quantile": "number number",
    "net_premium": "number",
    "net_reserve": "number status? number?",
    "zillmer_premium": "number number",
    "zillmer_reserve": "number number status? number?",
    "preliminary_term_reserve": "number status? number?",
    "risk_premium": "number",
    "savings_premium": "number",
    "expense_premium": "number",
    "paid_up": "number number?",
    "extended_term": "number number?",
    "extended_endowment": "number number?",
    "profit": "number status? number?",
    "signature": "number",
    "npv": "number?",
    "irr": "",
    "margin": "",
}
RATES: tuple[type[r.RatesNode], ...] = (
    r.Force, r.Table, r.SoaTable, r.ListByYear, r.ListByAge,
    r.Closed, r.AsYearlyRates, r.Scaled, r.Shifted, r.Blended, r.Select, r.Ultimate, r.Improved,
)  # fmt: skip


class BuiltIn(NamedTuple):
    takes: str
    gives: Type
    node: Callable[[tuple[Expression, ...]], Compound]

    @property
    def needs_no_arguments(self) -> bool:
        return all(kind[-1] in "?*" for kind in self.takes.split())


def _rate_at(arguments: tuple[Expression, ...]) -> r.RateAt:
    """An age that is fixed at issue is taken as that of a new entrant."""
    rates, age = arguments
    year = Variable("year") if r.changes_by_year(age) else ONE
    return r.RateAt("rate_at", (rates, call("floor", age, span=age.span), year))


BUILT_INS: dict[str, BuiltIn] = {
    **{name: BuiltIn(takes, "number", partial(Call, name)) for name, takes in FUNCTIONS.items()},
    **{
        name: BuiltIn("number " * len(law.parameters), "mortality", partial(r.OnLaw, name))
        for name, law in LAWS.items()
    },
    **{each.function: BuiltIn(each.takes, "mortality", each.of) for each in RATES},
    "date": BuiltIn("number number number", "date", partial(Call, "date")),
    "time_in": BuiltIn("status", "number", lambda parts: TimeIn(*parts)),
    "rate_at": BuiltIn("mortality number", "number", _rate_at),
    **{name: BuiltIn(takes, "number", partial(Query, name)) for name, takes in QUERIES.items()},
}


def usage(name: str) -> Message:
    return Message(f"builtins.{name}.usage")


VARIABLES: dict[str, VariableName] = {name: name for name in get_args(VariableName)}

PROFIT_QUERIES, ON_A_BASIS = get_args(ProfitQuery), get_args(BasisQuery)
NEED_A_PROFIT_TEST = (*PROFIT_QUERIES, "on_experience")
LABELLED = ("epv", *ON_A_BASIS)
"""Their first argument names a flow or a basis, whatever input shares that name."""
LOOK_UPS = ("lookup", "interpolate", "band")
KEYS_IN, ONE_ROW = "keys in ", "one row"
"""The hints that the checker gives a `lookup` whose keys are all named: with a number among them, and with none."""


def as_written(node: Call) -> Call:
    """A `lookup` without the hint that the checker gave it. It is for showing only."""
    match node:
        case Call("lookup", (file, number, Text(hint), *others)) if hint == ONE_ROW or hint.startswith(
            KEYS_IN
        ):
            key = [] if hint == ONE_ROW else [call("key", Text(hint.removeprefix(KEYS_IN)), number)]
            return node.with_parts((file, *others, *key))
        case _:
            return node


def key_hint(column: str, value: str | float) -> str:
    return f"{column}={value if isinstance(value, str) else format(value + 0.0, '.12g')}"


FLOW_GROUPS = {"premiums": "premium", "benefits": "benefit", "expenses": "expense"}
Fractional = Literal["udd", "constant_force", "woolhouse", "woolhouse3"]
METHODS = {"fractional": get_args(Fractional), "decrements": ("independent", "dependent")}
