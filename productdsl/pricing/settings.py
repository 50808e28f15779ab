"""What a caller asks of a product: values for its inputs, and which one to solve for."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Number as AnyNumber
from typing import Any

from productdsl.checker import places
from productdsl.checker.check_product import not_solvable
from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import Source, Span, did_you_mean, error
from productdsl.engine.figures import PolicyInputs
from productdsl.language import statements as s
from productdsl.language.builtins import Type
from productdsl.language.dates import Date, as_date
from productdsl.language.expressions import Expression, Name, Number, Text
from productdsl.messages import Message
from productdsl.pricing.errors import explained
from productdsl.pricing.solve_unknown import as_setting, default_values
from productdsl.syntax.parser import parse_expression

Setting = float | str


def input_type(product: CheckedProduct, name: str, span: Span | None = None) -> Type:
    if name in product.types:
        return product.types[name]
    if name in product.resolver.lets:
        raise error(Message("product.let_replaced", name=name), span)
    known = Message("product.inputs", names=product.types) if product.types else Message("product.no_inputs")
    cause = Message("product.no_input", source=product.source.name, name=name)
    raise error(cause, span, did_you_mean(name, product.types) or known)


def from_python(product: CheckedProduct, values: Mapping[str, Any]) -> dict[str, Setting]:
    settings: dict[str, Setting] = {}
    for name, value in values.items():
        if (kind := input_type(product, name)) == "date":
            settings[name] = date_given(name, value)
        elif kind == "text":
            if not isinstance(value, str):
                raise error(Message("product.not_text", name=name, value=repr(value)))
            settings[name] = value
        else:
            settings[name] = _finite(name, value)
    return settings


def date_given(name: str, value: object, span: Span | None = None) -> Date:
    if date := as_date(value):
        return date
    raise error(Message("product.not_a_date", name=name, value=repr(value)), span)


def _finite(name: str, value: Any) -> float:
    try:
        number = float(value) if isinstance(value, AnyNumber) else math.nan  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise error(Message("product.not_finite", name=name, value=repr(value)))
    return number


def from_expressions(product: CheckedProduct, values: Iterable[tuple[str, Expression]]) -> dict[str, Setting]:
    """Checked expressions, each of which sees the values set before it and the defaults of the rest."""
    return worked_out(values, product.types, default_values(product))


def worked_out(
    values: Iterable[tuple[str, Expression]], types: Mapping[str, Type], defaults: Mapping[str, Expression]
) -> dict[str, Setting]:
    settings: dict[str, Setting] = {}
    for name, expression in values:
        inputs = PolicyInputs(1, settings, defaults)
        with explained():
            kind = types[name]
            value = inputs.value(expression) if kind == "text" else inputs.number(expression)
            settings[name] = as_setting(value, kind)
    return settings


def from_command_line(product: CheckedProduct, assignments: Iterable[str]) -> dict[str, Setting]:
    """Each is `NAME=VALUE`. A number may be any expression; text needs no quotes."""
    values: dict[str, Expression] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        whole = Span(Source("--set", assignment), 0, len(assignment))
        if not (equals and name and text):
            raise error(Message("product.setting_form"), whole)
        if name in values:
            raise error(Message("product.set_twice", name=name), whole)
        kind = input_type(product, name, whole._replace(end=assignment.index("=")))
        if kind == "date" and not text.endswith(")"):
            values[name] = Number(date_given(name, text, whole).days)
        elif kind == "text":
            quoted = len(text) > 1 and text[0] == text[-1] == '"'
            values[name] = Text(text[1:-1] if quoted else text)
        else:
            values[name] = product.resolve(
                parse_expression(Source(f"--set {name}", text)), kind, places.FIXED
            )
    return from_expressions(product, values.items())


def shared_settings(
    products: Sequence[CheckedProduct], given: Iterable[str] | Mapping[str, Any]
) -> dict[str, Setting]:
    """For whichever of the products have each input. They come from the command line, or else from Python."""
    settings: dict[str, Setting] = {}
    for each in given:
        name = each.partition("=")[0].strip()
        for product in [product for product in products if name in product.types] or products[:1]:
            own = (
                from_python(product, {name: given[name]})
                if isinstance(given, Mapping)
                else from_command_line(product, [each])
            )
            if settings.setdefault(name, own[name]) != own[name]:
                raise error(Message("product.set_twice", name=name))
    return settings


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
        if (kind := input_type(product, asked.name.name, span)) != "number":
            raise error(not_solvable(asked.name.name, kind), span)
    name = asked.name.name
    if name in given:
        raise error(Message("product.given_and_unknown", name=name), asked.span)
    if declared is None:
        return asked
    if name == declared.name.name:
        return replace(declared, between=asked.between or declared.between)
    if declared.name.name not in given and declared.name.name not in product.inputs:
        cause = Message("product.usual_unknown_unset", name=name, declared=declared.name.name)
        raise error(cause, asked.span)
    return replace(asked, target=declared.target)
