"""Tells a `year` that only counts a life's age, in a scale of improvement, from one that counts calendar years."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from productdsl import limits
from productdsl.checker.resolver import Resolver
from productdsl.language import rates as r
from productdsl.language.expressions import Call, Expression, Number, Variable, rewrite
from productdsl.messages import Message

YOUNGEST = 10


def with_ages_told_apart(scale: r.RatesNode, ages: Collection[Expression], resolver: Resolver) -> Expression:
    """`ages` are the lives' ages at issue. `attained_age of LIFE` is by now one of them plus the years."""
    certain: list[bool] = []

    def without_age(node: Expression) -> Expression | None:
        terms = _terms(node)
        years = terms.pop(Variable("year"), 0) + terms.pop(Variable("t"), 0)
        added = [age for age in ages if _terms(age).keys() <= terms.keys() and terms[age] >= 0]
        figures = [term.value * times for term, times in terms.items() if isinstance(term, Number)]
        is_figure = len(figures) == len(terms) and YOUNGEST <= sum(figures) < limits.TABLE_AGE
        if years != 1 or not (added or is_figure):
            return None
        # Such a figure is no calendar year, but it is sure to be an age only if it is a life's.
        is_age = is_figure and any(Number(sum(figures) + each) in ages for each in (0, 1))
        spans = [term.span for term in terms]
        certain.append(is_age or any(not isinstance(age, Number) or age.span in spans for age in added))
        return Call("+", tuple(terms))

    rest = [rewrite(part, without_age) for part in scale.parts if r.reads_year(part)]
    if not certain:
        return scale
    if not all(certain) or any(map(r.reads_year, rest)):
        resolver.fault(
            Message("product.scale_age_or_year"), scale.span, Message("product.scale_use_attained_age")
        )
    return replace(scale, year_counts_age=True)


def _terms(node: Expression) -> Counter[Expression]:
    """How many times a sum adds each of its terms."""
    match node:
        case Call("+" | "-" as sign, (left, right)):
            terms = _terms(left)
            (terms.update if sign == "+" else terms.subtract)(_terms(right))
            return terms
        case _:
            return Counter([node])
