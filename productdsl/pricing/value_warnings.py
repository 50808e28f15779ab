"""Warnings about values that are valid, but probably not what was meant."""

from collections.abc import Iterable, Iterator

import numpy as np

from productdsl.checker.checked_product import CheckedProduct
from productdsl.compiler.program import Program
from productdsl.diagnostics import Diagnostic, warning
from productdsl.engine.inputs import Inputs, Moment
from productdsl.engine.numerics.arrays import Numbers, Truths, anywhere, item
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.builtins import LOOK_UPS, query
from productdsl.language.expressions import Call, Expression, Name, Number, Text, calls_any, names_in, walk
from productdsl.language.laws import GROWTH
from productdsl.messages import Message

RARE_AGE, OLDEST = 85, 120


def value_warnings(program: Program, inputs: Inputs) -> list[Diagnostic]:
    """`inputs` have the unknown set."""
    first_year = Moment(inputs, {"t": 1.0, "year": 1.0, "attained_age": 50.0})
    found = [
        *_slips(program.product, first_year),
        *_years_for_ages(program, inputs),
        *_negative_solution(program, inputs),
        *_stray_texts(program.product, inputs),
    ]
    return list(dict.fromkeys(found))


def _first(values: Numbers, bad: Truths) -> float | None:
    return float(item(values, int(np.argmax(bad)))) if anywhere(bad) else None


def _slips(product: CheckedProduct, at: Moment) -> Iterator[Diagnostic]:
    """Mostly rates that were written without their `%`. Each goes with the size from which that is likely."""
    rates = [(each.interest.rate, "interest", 1.0) for each in (product.clauses, *product.bases.values())]
    rates += [(product.profit_test.discount_rate, "interest", 1.0)] if product.profit_test else []
    target = product.solve and product.solve.target
    if target and isinstance(target.right, Number) and target.left in (query("irr"), query("margin")):
        rates.append((target.right, "target", 1.0))
    for node in product.calls:
        match node:
            case Call("premiums_paid", (rate,)):
                rates.append((rate, "interest", 1))
            case r.Improved(scale=r.YearlyRate(rate)):
                rates.append((rate, "improvement", 0.5))
            case r.Scaled(factor=rate):
                rates.append((rate, "factor", 20))
            case r.OnLaw() if (place := node.law.place_of(GROWTH)) is not None:
                growth = at.value(node.arguments[place], False)
                if (low := _first(growth, growth < 0.5)) is not None:
                    cause = Message("calculation.falling_force", growth=low)
                    yield warning("falling-force", cause, node.span)
            case _:
                continue
    for rate, kind, size in rates:
        values = at.value(rate, False)
        if (high := _first(values, values >= size)) is not None:
            code = "high-interest" if kind == "interest" else "missing-percent"
            message = Message(f"calculation.no_percent.{kind}", value=high, percent=high * 100)
            mend = "calculation.hint_percent" if calls_any(rate, *LOOK_UPS) else "calculation.write_percent"
            yield warning(code, message, rate.span, Message(mend, value=high))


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
                    cause = Message(
                        "calculation.years_for_age",
                        text=time.span.text,
                        life=life.name.name,
                        age=_first(age + years, doubtful),
                        written=written + whose,
                    )
                    yield warning("years-for-age", cause, time.span)
                    break


def _negative_solution(program: Program, inputs: Inputs) -> Iterator[Diagnostic]:
    name = program.unknown
    pays = [flow for flow in program.contract().flows if name in names_in(flow.statement.amount)]
    if name and program.solve and pays:
        values = inputs.column(name)
        if (negative := _first(values, values < 0)) is not None:
            kind = "premium" if any(flow.sign < 0 for flow in pays) else pays[0].statement.kind
            cause = Message(
                "calculation.negative_solution",
                kind=Message(f"common.kinds.{kind}"),
                name=name,
                value=negative,
            )
            yield warning("negative-solution", cause, program.solve.span, Message("calculation.check_signs"))


def known_texts(product: CheckedProduct, name: str) -> set[str]:
    """Those that a text input is compared with or set to in the file; none if it is never compared.

    Nor has it any if it names a file or a key, since those are checked when they are read.
    """
    if any(each.word in ("table", "key", *LOOK_UPS) and Name(name) in each.parts for each in product.calls):
        return set()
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
                cause = Message("calculation.unknown_text", name=name, text=text, known=sorted(known))
                yield warning("unknown-text", cause, product.inputs[name].span)
