"""Warnings about values that are valid, but probably not what was meant."""

from collections.abc import Iterable, Iterator

import numpy as np

from productdsl.checker.product import CheckedProduct
from productdsl.compiler.program import Program
from productdsl.diagnostics import Diagnostic, listed, warning
from productdsl.engine.arrays import Value, anywhere, item
from productdsl.engine.inputs import Inputs, Moment
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.builtins import query
from productdsl.language.expressions import Call, Expression, Name, Number, Text, names_in, walk
from productdsl.language.laws import GROWTH

RARE_AGE, OLDEST = 85, 120


def doubts(program: Program, inputs: Inputs) -> list[Diagnostic]:
    """`inputs` have the unknown set."""
    first_year = Moment(inputs, {"t": 1.0, "year": 1.0, "attained_age": 50.0})
    found = [
        *_slips(program.product, first_year),
        *_years_for_ages(program, inputs),
        *_negative_solution(program, inputs),
        *_stray_texts(program.product, inputs),
    ]
    return list(dict.fromkeys(found))


def _first(values: Value, bad: Value) -> float | None:
    return float(item(values, int(np.argmax(bad)))) if anywhere(bad) else None


def _slips(product: CheckedProduct, at: Moment) -> Iterator[Diagnostic]:
    """Mostly rates that were written without their `%`. Each goes with the size from which that is likely."""
    rates = [(each.interest.rate, "interest", 1.0) for each in (product.clauses, *product.bases.values())]
    rates += [(product.profit_test.discount_rate, "interest", 1.0)] if product.profit_test else []
    target = product.solve and product.solve.target
    if target and isinstance(target.right, Number) and target.left in (query("irr"), query("margin")):
        rates.append((target.right, "a target", 1.0))
    for node in product.calls:
        match node:
            case Call("premiums_paid", (rate,)):
                rates.append((rate, "interest", 1))
            case r.Improved(scale=r.YearlyRate(rate)):
                rates.append((rate, "an improvement", 0.5))
            case r.Scaled(factor=rate):
                rates.append((rate, "a factor", 20))
            case r.OnLaw() if (place := node.law.place_of(GROWTH)) is not None:
                growth = at.value(node.arguments[place], False)
                if (low := _first(growth, growth < 0.5)) is not None:
                    message = f"this force is multiplied by {low:g} with each year of age"
                    yield warning(
                        "falling-force", message, node.span, "the yearly growth, such as 1.1, comes last"
                    )
            case _:
                continue
    for rate, words, size in rates:
        values = at.value(rate, False)
        if (high := _first(values, values >= size)) is not None:
            code, yearly = ("high-interest", " a year") if words == "interest" else ("missing-percent", "")
            message = f"{words} of {high:g} means {high * 100:g}%{yearly}"
            yield warning(code, message, rate.span, f"for {high:g} percent, write `{high:g}%`")


def _years_for_ages(program: Program, inputs: Inputs) -> Iterator[Diagnostic]:
    """`from 65 years` counts from issue. It is doubted where it would make sense as an age, and few last that long."""
    contract = program.contract()
    for flow in contract.flows:
        when, proviso = flow.when, s.proviso_of(flow.when)
        dates = (when.date,) if isinstance(when, s.Single) else (when.start, when.until)
        for time in (*dates, proviso and proviso.time):
            if (
                not time
                or time.unit != "years"
                or time.is_length
                or not isinstance(time.amount, Number | Name)
            ):
                continue
            years = inputs.value(time.amount, False)
            for life in (contract.clauses.lives[index] for index in sorted(flow.lives)):
                age = inputs.value(life.age, False)
                doubtful = (
                    (age >= 1)
                    & (years >= np.maximum(age, 50))
                    & (years <= OLDEST)
                    & (age + years >= RARE_AGE)
                )
                # In a column of terms, a few long ones are no sign of a slip.
                if np.all(doubtful) if np.ndim(years) else anywhere(doubtful):
                    written = time.span.text.rsplit(maxsplit=1)[0]
                    whose = f" of {life.name.name}" * (len(contract.clauses.lives) > 1)
                    yield warning(
                        "years-for-age",
                        f"`{time.span.text}` counts from issue, so it falls when `{life.name.name}` is aged "
                        f"{_first(age + years, doubtful):g}",
                        time.span,
                        f"for the age, write `age {written}{whose}`",
                    )
                    break


def _negative_solution(program: Program, inputs: Inputs) -> Iterator[Diagnostic]:
    name = program.unknown
    pays = [flow for flow in program.contract().flows if name in names_in(flow.statement.amount)]
    if name and program.solve and pays:
        values = inputs.column(name)
        if (negative := _first(values, values < 0)) is not None:
            kind = "premium" if any(flow.sign < 0 for flow in pays) else pays[0].statement.kind
            help = "no positive value meets the equation; check the amounts and their signs"
            yield warning(
                "negative-solution",
                f"the {kind} is negative: `{name}` = {negative:.10g}",
                program.solve.span,
                help,
            )


def known_texts(product: CheckedProduct, name: str) -> set[str]:
    """Those that a text input is compared with or set to in the file; none if it is never compared."""
    compared = _literals(
        each for each in product.calls if each.word in ("==", "!=") and Name(name) in each.parts
    )
    settings = [*product.inputs.values(), *(each for test in product.tests for each in test.settings)]
    values = [each.value for each in settings if each.name.name == name]
    values += [value for each in product.snapshots if each.name.name == name for value in each.values]
    return compared and compared | _literals(values)


def _literals(expressions: Iterable[Expression]) -> set[str]:
    return {node.value for each in expressions for node in walk(each) if isinstance(node, Text)}


def _stray_texts(product: CheckedProduct, inputs: Inputs) -> Iterator[Diagnostic]:
    """A file that mentions only one text leaves its `else` unnamed, so any other may be meant."""
    for name, text in inputs.columns.items():
        if isinstance(text, str) and name in product.inputs:
            known = known_texts(product, name)
            if len(known) > 1 and text not in known:
                help = f"it knows {listed(sorted(known), 'and')}; any other `{name}` matches no comparison"
                yield warning(
                    "unknown-text",
                    f'the product never mentions {name} = "{text}"',
                    product.inputs[name].span,
                    help,
                )
