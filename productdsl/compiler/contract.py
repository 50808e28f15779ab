"""Compiles clauses to a contract: a list of terms, each a scale times one expected-value sum."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from productdsl.checker.product import Clauses
from productdsl.compiler.algebra import add, choose, multiply, negative
from productdsl.compiler.amounts import (
    RESERVE,
    changes_with_time,
    doubtful_parts,
    is_share_of_reserve,
    pieces_of,
    uses_reserve,
)
from productdsl.compiler.cashflows import Cashflow, cashflows, state_model, tests_settling
from productdsl.compiler.nodes import GuaranteedReserve, OwnReserve, Paid, depends_on
from productdsl.compiler.states import StateModel, States
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.expressions import (
    ONE,
    ZERO,
    Call,
    Expression,
    call,
    contains,
    names_in,
    rewrite,
    walk,
)
from productdsl.language.laws import LAST_AGE


class Term(NamedTuple):
    """`scale` × Σ `profile` × discount × probability, over the dates and states of one flow."""

    flow: int
    scale: Expression
    profile: Expression


@dataclass(frozen=True, eq=False)
class Contract:
    clauses: Clauses
    model: StateModel
    flows: tuple[Cashflow, ...]
    terms: tuple[Term, ...]
    ends_by_test: tuple[tuple[int, int, Expression], ...]
    """Premiums whose dates must end by a status test, for the `premiums_paid` given to be known."""

    def __repr__(self) -> str:
        return f"Contract({[flow.label for flow in self.flows]})"

    @cached_property
    def live(self) -> States:
        """The states from which some payment can still come."""
        return self.model.before(state for flow in self.flows for state in flow.states)

    @cached_property
    def interest_names(self) -> frozenset[str]:
        return depends_on(self.clauses.interest.rate)

    @cached_property
    def structure_names(self) -> frozenset[str]:
        """The inputs that decide the dates and probabilities."""
        return _structure_names(self.clauses, self.flows, self.model)

    @cached_property
    def shape_names(self) -> frozenset[str]:
        """Those, and the inputs in the profiles. Policies that are equal in them share their sums."""
        names = self.structure_names | depends_on(*(term.profile for term in self.terms))
        return names | self.interest_names if self.interest_shapes else names

    @cached_property
    def reserve_terms(self) -> list[int]:
        """Those whose amounts depend on the contract's own reserve."""
        return [index for index, term in enumerate(self.terms) if contains(term.profile, OwnReserve)]

    @property
    def settles_reserve(self) -> bool:
        return bool(self.reserve_terms)

    @cached_property
    def uses_reserve(self) -> bool:
        """Its own, or on another basis the one that pricing fixed."""
        return any(uses_reserve(flow.statement.amount) for flow in self.flows)

    @cached_property
    def has_own_force(self) -> bool:
        return any(contains(each.rates, r.Force) for each in self.clauses.transitions)

    @cached_property
    def has_tail(self) -> bool:
        """Whether some rates come from a formula. Tables may leave lives with no end too, which the engine finds."""
        return not all(_is_table(transition.rates) for transition in self.clauses.transitions)

    @cached_property
    def interest_shapes(self) -> bool:
        """Whether interest does more than discount, so that nothing is shared across rates."""
        endless = [flow for flow in self.flows if flow.end is None]
        outlasts_lives = any(not self.model.movers[state] for flow in endless for state in flow.states)
        return (
            (bool(endless) and (self.has_tail or outlasts_lives))
            or self.settles_reserve
            or self.clauses.fractional == "woolhouse3"
            or changes_with_time(self.clauses.interest.rate)
        )


def _is_table(rates: r.Rates) -> bool:
    """Or what ends as a table does: a law with a last age, in a mixture."""
    laws = (node.law for node in walk(rates) if isinstance(node, r.OnLaw))
    endless = any(law.place_of(LAST_AGE) is None for law in laws) or contains(rates, r.YearlyRate, r.Force)
    return not (endless or r.is_force(rates))


def _structure_names(clauses: Clauses, flows: tuple[Cashflow, ...], model: StateModel) -> frozenset[str]:
    return depends_on(
        *(life.age for life in clauses.lives),
        *(transition.rates for transition in clauses.transitions),
        *(test.time for test in model.tests),
        *(time for flow in flows for time in (flow.start, flow.end, flow.period)),
    )


def compile_contract(
    clauses: Clauses, whole: bool = False, guaranteed: GuaranteedReserve | None = None
) -> Contract:
    """With `whole`, each flow is one term with its full amount inside the sum, as the loss needs it.

    `guaranteed` stands for `reserve` in the amounts, on a basis other than the one that fixes it.
    """
    model = state_model(clauses)
    flows = cashflows(clauses, model)
    shaping = _structure_names(clauses, flows, model)
    ends_by_test: list[tuple[int, int, Expression]] = []

    def amount_of(flow: Cashflow) -> Expression:
        def change(node: Expression) -> Expression | None:
            if node == RESERVE:
                return guaranteed
            if not (isinstance(node, Call) and node.function == "premiums_paid"):
                return None
            rate = node.arguments[0] if node.arguments else ZERO
            paid = []
            for index, premium in enumerate(flows):
                if premium.sign < 0 and (tests := tests_settling(premium, flow, model, node)) is not None:
                    ends_by_test.extend((index, test, node) for test in tests)
                    for scale, profile in pieces_of(_if_ever_due(premium), shaping):
                        paid.append(multiply(scale, Paid(index, profile, rate, span=node.span)))
            return add(*paid)

        return rewrite(_if_ever_due(flow), change)

    amounts = [amount_of(flow) for flow in flows]
    terms = None if whole else _split_terms(amounts, flows, shaping)
    if terms is None:
        reserve = OwnReserve(tuple((index, flow.sign) for index, flow in enumerate(flows)))
        terms = [Term(index, ONE, _with_reserve(amount, reserve)) for index, amount in enumerate(amounts)]
    return Contract(clauses, model, flows, tuple(terms), tuple(ends_by_test))


def _if_ever_due(flow: Cashflow) -> Expression:
    """Its amount. A window guards it as an `if` does: `cost / n` for n years needs no value when n is 0."""
    amount, end = flow.statement.amount, flow.end
    if (
        end is None
        or isinstance(flow.when, s.Single)
        or not names_in(*doubtful_parts(amount)) & names_in(flow.start, end)
    ):
        return amount
    return choose(call(">", end, flow.start), amount, ZERO)


def _with_reserve(amount: Expression, reserve: OwnReserve) -> Expression:
    return rewrite(amount, lambda node: reserve if node == RESERVE else None)


def _split_terms(
    amounts: list[Expression], flows: tuple[Cashflow, ...], shaping: frozenset[str]
) -> list[Term] | None:
    """None when an amount is not linear in the reserve, so that no scale can leave the sums.

    A share of the reserve is a share of each other term's value. So each of those brings about
    a term of its own in the flow that pays the share, and the whole stays linear in the scales.
    """
    pieces = [
        Term(index, *piece) for index, amount in enumerate(amounts) for piece in pieces_of(amount, shaping)
    ]
    shares = [piece for piece in pieces if uses_reserve(piece.profile)]
    plain = [piece for piece in pieces if not uses_reserve(piece.profile)]
    if shares and not (plain and all(is_share_of_reserve(share.profile) for share in shares)):
        return None
    terms = list(plain)
    for index, term in enumerate(plain):
        brought = [(len(terms) + offset, 1) for offset in range(len(shares))]
        reserve = OwnReserve(((index, 1), *brought))
        scale = term.scale if flows[term.flow].sign > 0 else negative(term.scale)
        terms += [
            Term(each.flow, scale, multiply(each.scale, _with_reserve(each.profile, reserve)))
            for each in shares
        ]
    return terms
