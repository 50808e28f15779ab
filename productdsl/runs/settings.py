"""What a caller asks of a product: values for its inputs, and which one to solve for."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from numbers import Number as AnyNumber
from typing import Any

from productdsl.checker import places
from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import Source, Span, did_you_mean, error, listed
from productdsl.engine.inputs import Inputs
from productdsl.engine.pricing import default_values
from productdsl.language import statements as s
from productdsl.language.expressions import Expression, Name, Text
from productdsl.runs.errors import explained
from productdsl.syntax.parse import parse_expression

Setting = float | str


def input_type(product: CheckedProduct, name: str, span: Span | None = None) -> str:
    if name in product.types:
        return product.types[name]
    if name in product.resolver.lets:
        raise error(f"`{name}` is a `let`, which nobody may replace", span, "make it an `input`")
    known = f"its inputs are {listed(product.types, 'and')}" if product.types else "it has no inputs"
    raise error(
        f"{product.source.name} has no input `{name}`", span, did_you_mean(name, product.types) or known
    )


def from_python(product: CheckedProduct, values: Mapping[str, Any]) -> dict[str, Setting]:
    settings: dict[str, Setting] = {}
    for name, value in values.items():
        if input_type(product, name) == "text":
            if not isinstance(value, str):
                raise error(f"`{name}` is text, but it was given {value!r}")
            settings[name] = value
        else:
            settings[name] = _finite(name, value)
    return settings


def _finite(name: str, value: Any) -> float:
    try:
        number = float(value) if isinstance(value, AnyNumber) else math.nan  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise error(f"`{name}` must be a finite number, but it was given {value!r:.60}")
    return number


def from_expressions(product: CheckedProduct, values: Iterable[tuple[str, Expression]]) -> dict[str, Setting]:
    """Checked expressions, each of which sees the values set before it and the defaults of the rest."""
    settings: dict[str, Setting] = {}
    for name, expression in values:
        inputs = Inputs(1, settings, default_values(product))
        with explained():
            is_text = product.types[name] == "text"
            settings[name] = str(inputs.value(expression)) if is_text else float(inputs.number(expression))
    return settings


def from_command_line(product: CheckedProduct, assignments: Iterable[str]) -> dict[str, Setting]:
    """Each is `NAME=VALUE`. A number may be any expression; text needs no quotes."""
    values: dict[str, Expression] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        whole = Span(Source("--set", assignment), 0, len(assignment))
        if not (equals and name and text):
            raise error("a setting is written NAME=VALUE", whole, "for example `--set age=40`")
        if name in values:
            raise error(f"`{name}` is set twice", whole)
        if input_type(product, name, whole._replace(end=assignment.index("="))) == "text":
            quoted = len(text) > 1 and text[0] == text[-1] == '"'
            values[name] = Text(text[1:-1] if quoted else text)
        else:
            values[name] = product.resolve(
                parse_expression(Source(f"--set {name}", text)), "number", places.FIXED
            )
    return from_expressions(product, values.items())


def unknown_of(
    product: CheckedProduct, given: Collection[str], asked: s.Solve | str | None
) -> s.Solve | None:
    """What to solve for. Another unknown keeps the product's equation, but not its range or rounding."""
    declared = product.solve
    if asked is None:
        return None if declared is None or declared.name.name in given else declared
    if isinstance(asked, str):
        span = Span(Source("solve", asked), 0, len(asked))
        asked = s.Solve(Name(asked), span=declared.span if declared else span)
        if input_type(product, asked.name.name, span) == "text":
            raise error(f"`{asked.name.name}` is text, so it cannot be solved for", span)
    name = asked.name.name
    if name in given:
        raise error(f"`{name}` is given a value, so it cannot also be solved for", asked.span)
    if declared is None:
        return asked
    if name == declared.name.name:
        return replace(declared, between=asked.between or declared.between)
    if declared.name.name not in given and declared.name.name not in product.inputs:
        help = f"give it one, as in `--set {declared.name.name}=100` or `with {declared.name.name} = 100`"
        raise error(
            f"to solve for `{name}`, the usual unknown `{declared.name.name}` needs a value", asked.span, help
        )
    return replace(asked, target=declared.target)
