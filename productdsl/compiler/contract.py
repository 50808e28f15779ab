"""Compiles clauses to a contract: a list of summands, each a scale times one expected-value sum.

An amount is split as scale × profile. The scale is fixed at issue and stands outside the sum; the profile changes with
time and stays inside. `P * 1.03 ^ (year - 1) + 50` gives the summands P × Σ 1.03^(year - 1)·v·p and 50 × Σ v·p. So
policies that differ only in their scales share their sums, and an unknown in a scale can be isolated.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

from productdsl.checker.checked_product import Clauses
from productdsl.checker.places import built_in
from productdsl.compiler.algebra import add, by_scale, choose, divide, multiply, negative
from productdsl.compiler.flows import (
    Cashflow,
    Spell,
    cashflows,
    duration_in_years,
    state_model,
    tests_settling,
    transition_window,
)
from productdsl.compiler.nodes import (
    ENTERED,
    FromState,
    GuaranteedReserve,
    LeadsTo,
    OfContract,
    OwnReserve,
    Paid,
    SpellValue,
    T,
    Valued,
    depends_on,
)
from productdsl.compiler.spells import contract_clauses, with_spells
from productdsl.compiler.states import AT_ISSUE, StateModel, States
from productdsl.diagnostics import Span, error
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.builtins import Query
from productdsl.language.expressions import (
    ONE,
    ZERO,
    Balance,
    Call,
    Expression,
    Number,
    Text,
    Variable,
    call,
    contains,
    names_in,
    rewrite,
    walk,
)
from productdsl.language.laws import LAST_AGE
from productdsl.messages import Message

RESERVE = Variable("reserve")
Figure = Balance | Query | r.RateAt
"""What an amount reads that is more than arithmetic."""
MOST_SUMMANDS = 32
STEADY = ("+", "-", "*", "/", "^", "negative", "exp", "ln", "sqrt", "by_year")


class Factored(NamedTuple):
    scale: Expression
    profile: Expression


def changes_with_time(expression: Expression) -> bool:
    return any(
        built_in(node) not in (None, "query", "dated_balance")
        or isinstance(node, Paid | GuaranteedReserve | LeadsTo)
        for node in _outside_rates(expression)
    )


def _outside_rates(expression: Expression) -> Iterator[Expression]:
    """The rates of a `rate_at` have their own `year`."""
    return walk(expression, lambda node: node.parts[isinstance(node, r.RateAt) :])


def curve_start(interest: s.Interest) -> Expression | None:
    """From which its rates count, unless that is issue or it has only one."""
    return duration_in_years(interest.start) if interest.start and changes_with_time(interest.rate) else None


def changing_figures(expression: Expression) -> list[Expression]:
    """The balances, values and rates that it reads anew at each payment."""
    figures = (node for node in walk(expression) if isinstance(node, Figure))
    return [node for node in figures if changes_with_time(node)]


def uses_reserve(expression: Expression) -> bool:
    return RESERVE in walk(expression)


def switches(*expressions: Expression) -> bool:
    """Whether a value may change course at any time, as against growing smoothly after its first few years."""
    nodes = (node for each in expressions for node in walk(each))
    return any(
        isinstance(node, Figure) or (isinstance(node, Call) and node.function not in STEADY) for node in nodes
    )


def factored(amount: Expression, shaping: frozenset[str]) -> list[Factored]:
    """`shaping` names the inputs that shape the sums anyway, which it is no gain to take out."""
    by_profile: dict[Expression, list[Expression]] = {}
    for scale, profile in _expand(amount, shaping, guarded=False):
        if scale != ZERO:
            by_profile.setdefault(profile, []).append(scale)
    return [Factored(add(*scales), profile) for profile, scales in by_profile.items()] or [
        Factored(ZERO, ONE)
    ]


def doubtful_parts(expression: Expression) -> Iterator[Expression]:
    """The operands for some of whose values it has no value, such as a divisor."""
    for node in walk(expression):
        match node:
            case Call("/" | "ln" | "sqrt", (*_, Number(value))) if value > 0:
                continue
            case Call("^", (_, Number(value))) if value >= 0 and value.is_integer():
                continue
            case Call("/" | "ln" | "sqrt", (*_, operand)):
                yield operand
            case Call("^" | "lookup" | "interpolate" | "band", operands):
                yield from operands
            case Balance() | Query() | r.RateAt():
                yield node
            case _:
                continue


def _expand(amount: Expression, shaping: frozenset[str], guarded: bool) -> list[Factored]:
    """A `guarded` amount is needed only at some times, perhaps at none. So what may have no value stays inside."""
    if not changes_with_time(amount) and not (guarded and any(doubtful_parts(amount))):
        return [Factored(amount, ONE)]
    whole = [Factored(ONE, amount)]
    stands_apart = any(isinstance(node, Paid) or node == RESERVE for node in walk(amount))
    if not isinstance(amount, Call) or (depends_on(amount) <= shaping and not stands_apart):
        return whole
    first, *others = amount.arguments
    if guarded and amount.function == "^" and depends_on(first):
        return whole
    guards = amount.function == "by_year" or (amount.function == "if" and changes_with_time(first))
    parts = [
        _expand(first, shaping, guarded),
        *(_expand(each, shaping, guarded or guards) for each in others),
    ]
    if guarded and amount.function == "/" and not isinstance(others[0], Number):
        parts[1] = [Factored(ONE, others[0])]
    pieces = _distribute(amount, parts)
    return pieces if pieces and len(pieces) <= MOST_SUMMANDS else whole


def _distribute(amount: Call, parts: list[list[Factored]]) -> list[Factored] | None:
    match amount.function:
        case "+":
            return parts[0] + parts[1]
        case "-" | "negative":
            kept = parts[0] if amount.function == "-" else []
            return kept + [Factored(negative(scale), profile) for scale, profile in parts[-1]]
        case "*":
            return [
                Factored(multiply(a.scale, b.scale), multiply(a.profile, b.profile))
                for a in parts[0]
                for b in parts[1]
            ]
        case "/" if len(parts[1]) == 1:
            bottom, span = parts[1][0], amount.span
            return [
                Factored(divide(a, bottom.scale, span), divide(b, bottom.profile, span)) for a, b in parts[0]
            ]
        case "^" if _is_growth(amount.arguments[0]):
            # `1.03 ^ (t - duration)` is the same for all, but for a factor.
            fixed = add(*(scale for scale, profile in parts[1] if profile == ONE))
            power = add(*(multiply(*each) for each in parts[1] if each.profile != ONE))
            scale, profile = (amount.with_parts((amount.arguments[0], each)) for each in (fixed, power))
            return [Factored(scale, profile)] if depends_on(fixed) - depends_on(profile) else None
        case "if":
            return _branches(amount.arguments[0], parts[1], parts[2])
        case "by_year":
            years = range(len(parts))
            return [
                Factored(scale, call("by_year", *(profile if year == index else ZERO for year in years)))
                for index in years
                for scale, profile in parts[index]
            ]
        case _:
            return None


def _is_growth(base: Expression) -> bool:
    """Whether it is a fixed factor such as 1.03 or `1 + inflation`."""
    match base:
        case Number(value):
            return 0.5 < value < 2
        case Call("+", (Number(1), rate)):
            return not changes_with_time(rate)
        case _:
            return False


def _branches(condition: Expression, first: list[Factored], second: list[Factored]) -> list[Factored]:
    fixed = not changes_with_time(condition)

    def guarded(piece: Factored, taken: bool) -> Factored:
        # The branch not taken may hold the very division by zero that the condition avoids.
        def only(part: Expression) -> Expression:
            return choose(condition, part, ZERO) if taken else choose(condition, ZERO, part)

        scale = only(piece.scale) if fixed else piece.scale
        return Factored(scale, ONE if fixed and piece.profile == ONE else only(piece.profile))

    return [guarded(piece, True) for piece in first] + [guarded(piece, False) for piece in second]


def is_share_of(whole: Expression, profile: Expression) -> bool:
    """Whether the profile is `whole` times something that does not depend on it."""
    match profile:
        case Call("*", (left, right)) if (whole in walk(left)) != (whole in walk(right)):
            return is_share_of(whole, left if whole in walk(left) else right)
        case Call("/", (top, bottom)) if whole not in walk(bottom):
            return is_share_of(whole, top)
        case Call("if", (condition, *branches)) if whole not in walk(condition):
            return all(is_share_of(whole, each) for each in branches)
        case Call("by_year", years):
            return all(is_share_of(whole, each) for each in years)
        case _:
            return profile in (whole, ZERO)


class Summand(NamedTuple):
    """`scale` × Σ `profile` × discount × probability, over the dates and states of one flow."""

    flow: int
    scale: Expression
    profile: Expression


@dataclass(frozen=True, eq=False)
class Contract:
    clauses: Clauses
    model: StateModel
    flows: tuple[Cashflow, ...]
    summands: tuple[Summand, ...]
    ends_by_test: tuple[tuple[int, int, Expression], ...]
    """Premiums whose dates must end by a status test, for the `premiums_paid` given to be known."""
    is_spell: bool = False
    """Whether its lives may begin at any time that is asked for, even after a rate of 1."""

    def __repr__(self) -> str:
        return f"Contract({[flow.label for flow in self.flows]})"

    @cached_property
    def live(self) -> States:
        """The states from which some payment can still come."""
        return self.model.before(state for flow in self.flows for state in flow.states)

    @cached_property
    def paying(self) -> States:
        """Those, and the states in which only a spell that is running can still pay."""
        return self.live.union(*(filter(each.runs_in, each.states) for each in self.spells))

    @cached_property
    def interest_names(self) -> frozenset[str]:
        return depends_on(self.clauses.interest.rate, curve_start(self.clauses.interest))

    @cached_property
    def structure_names(self) -> frozenset[str]:
        """The inputs that decide the dates and probabilities."""
        return _structure_names(self.clauses, self.flows, self.model)

    @cached_property
    def model_point_names(self) -> frozenset[str]:
        """Those, and the inputs in the profiles. Policies that are equal in them share their sums."""
        names = self.structure_names | depends_on(*(summand.profile for summand in self.summands))
        return names | self.interest_names if self.interest_affects_payments else names

    @property
    def names(self) -> frozenset[str]:
        """All the inputs that its sums rest on."""
        return self.model_point_names | self.interest_names

    @cached_property
    def reserve_summands(self) -> list[int]:
        """Those whose amounts depend on the contract's own reserve."""
        return [index for index, summand in enumerate(self.summands) if contains(summand.profile, OwnReserve)]

    @property
    def pays_own_reserve(self) -> bool:
        return bool(self.reserve_summands)

    @cached_property
    def needs_every_life(self) -> bool:
        """Whether each flow needs the rates of all lives, as where the reserve is paid or a unit stands in for it."""
        return self.pays_own_reserve or any(isinstance(each.profile, FromState) for each in self.summands)

    @cached_property
    def uses_reserve(self) -> bool:
        """Its own, or on another basis the one that pricing fixed."""
        return any(uses_reserve(flow.statement.amount) for flow in self.flows)

    @cached_property
    def has_unbounded_amounts(self) -> bool:
        """Whether nothing short of working them out tells how large some amounts get."""
        return self.uses_reserve or any(changing_figures(each.profile) for each in self.summands)

    @cached_property
    def spells(self) -> list[Spell]:
        return [each.spell for each in self.flows if each.spell]

    @cached_property
    def has_shortcuts(self) -> bool:
        """None of them follows cohorts, or tells apart the states that a claim leads to."""
        return not (self.model.clocks or any(contains(each.profile, LeadsTo) for each in self.summands))

    def check_no_claim_at_issue(self, span: Span | None) -> None:
        """For what cannot take it for granted that no series runs in the state at issue."""
        for each in self.spells:
            if AT_ISSUE in each.states:
                each.check_known(AT_ISSUE, span)

    def has_clock(self, state: int) -> bool:
        """Whether a value in that state rests on the time since it was entered."""
        state = self.model.of_lives(state)
        return any(each.runs_in(state) for each in self.spells) or any(
            state in each for each in self.model.clocks
        )

    def is_shown_newly_entered(self, state: int) -> bool:
        return state != AT_ISSUE and self.has_clock(state)

    def clock_in(self, state: int, span: Span | None) -> States | None:
        """The status whose `time_in` a value in that state needs, if any."""
        model, state = self.model, self.model.of_lives(state)
        running = [each for each in self.spells if each.runs_in(state)]
        for each in running:
            each.check_known(state, span)
        clocks = [*(each for each in model.clocks if state in each), *(each.states for each in running)]
        starts = {model.ways_into(each, state) for each in clocks}
        if len(starts) > 1:
            raise error(Message("product.spells.two_clocks"), span)
        # What has held since issue, and cannot be entered again, has held for the whole time.
        return clocks[0] if any(starts) else None

    @cached_property
    def without_interest(self) -> "Contract":
        interest = s.Interest(ZERO, "effective", span=self.clauses.interest.span)
        return replace(self, clauses=replace(self.clauses, interest=interest))

    @cached_property
    def has_own_force(self) -> bool:
        return any(contains(each.rates, r.Force) for each in self.clauses.transitions)

    @cached_property
    def has_tail(self) -> bool:
        """Whether some rates come from a formula. Tables may leave lives with no end too, which the engine finds."""
        return not all(_is_table(transition.rates) for transition in self.clauses.transitions)

    @cached_property
    def interest_affects_payments(self) -> bool:
        """Whether interest does more than discount, so that nothing is shared across rates."""
        endless = [flow for flow in self.flows if flow.end is None]
        outlasts_lives = any(not self.model.movers[state] for flow in endless for state in flow.states)
        return (
            (bool(endless) and (self.has_tail or outlasts_lives))
            or self.pays_own_reserve
            or self.clauses.fractional == "woolhouse3"
            or changes_with_time(self.clauses.interest.rate)
        )


MeasureKind = Literal[
    "future",
    "year",
    "past",
    "variance",
    "probability",
    "force",
    "discount",
    "horizon",
    "end",
    "exceeding",
    "quantile",
]


@dataclass(frozen=True)
class Measure(OfContract):
    """A number that the engine works out from a contract.

    future: the value at `time`, in `state`, of one summand's payments from then on.
    year: the same for the payments of the policy year that starts at `time`.
    past: what that summand's earlier payments have cost each policy that is in `state` at `time`.
    variance: of the loss after `time`, in `state`.
    probability: of being in `status` at `time`, from `state` at the time `argument`.
    force: with which `status` fails at `time`.
    discount: the value of 1 due at `time`, at issue or at the time `argument`.
    horizon: the whole years that the contract can last, or for which an endless one is followed.
    end: the same with nothing cut short, which for an endless one is past every limit.
    exceeding, quantile: Pr(L > `argument`), and the `argument`-quantile, of the loss at issue.
    """

    contract: Contract
    kind: MeasureKind
    time: Expression = ZERO
    summand: int = 0
    state: int = AT_ISSUE
    knows_flags: bool = False
    """Otherwise the outcomes of earlier status tests are deduced from the lives' states."""
    status: States = frozenset()
    argument: Expression = ZERO
    supposed: bool = False
    """Whether the state may be one that the table rules out, as in "had the contract stayed in force"."""
    entered: Expression = ZERO
    """When the policy last entered the status whose `time_in` the rates in `state` read."""

    @property
    def origin(self) -> Expression:
        """The time at which the policy is in `state`."""
        return self.argument if self.kind == "probability" else ZERO if self.kind == "force" else self.time

    @property
    def parts(self) -> tuple[Expression, ...]:
        return self.time, self.argument, self.entered

    @property
    def contract_names(self) -> frozenset[str]:
        return self.contract.names


def _is_table(rates: r.Rates) -> bool:
    """Or what ends as a table does: a law with a last age, in a mixture."""
    laws = (node.law for node in walk(rates) if isinstance(node, r.OnLaw))
    endless = any(law.place_of(LAST_AGE) is None for law in laws) or contains(
        rates, r.YearlyRate, r.ReadAtEachMove, r.Force
    )
    return not (endless or r.is_force(rates))


def _structure_names(clauses: Clauses, flows: tuple[Cashflow, ...], model: StateModel) -> frozenset[str]:
    return depends_on(
        *(life.age for life in clauses.lives),
        *(transition.rates for transition in clauses.transitions),
        *(time for each in clauses.transitions for time in transition_window(each, clauses)),
        *(test.time for test in model.tests),
        *(time for flow in flows for time in (flow.start, flow.end, flow.period)),
    )


def compile_contract(
    clauses: Clauses, whole: bool = False, guaranteed: GuaranteedReserve | None = None
) -> Contract:
    """With `whole`, each flow is one summand with its full amount inside the sum, as the loss needs it.

    `guaranteed` stands for `reserve` in the amounts, on a basis other than the one that fixes it.
    """
    model = state_model(clauses)
    flows = tuple(each for flow in cashflows(clauses, model) for each in with_spells(flow, clauses, model))
    _check_reserves(flows, model)
    shaping = _structure_names(clauses, flows, model)
    ends_by_test: list[tuple[int, int, Expression]] = []

    def amount_of(flow: Cashflow) -> Expression:
        def change(node: Expression) -> Expression | None:
            if node == RESERVE:
                return guaranteed
            if isinstance(node, Valued) and not whole:
                return _with_scales_out(
                    node.with_parts(tuple(rewrite(each, change) for each in node.arguments))
                )
            if not (isinstance(node, Call) and node.function == "premiums_paid"):
                return None
            rate = node.arguments[0] if node.arguments else ZERO
            paid = []
            for index, premium in enumerate(flows):
                if (
                    premium.sign < 0
                    and (tests := tests_settling(premium, flow.states, model, node)) is not None
                ):
                    ends_by_test.extend((index, test, node) for test in tests)
                    for scale, profile in factored(_if_ever_due(premium), shaping):
                        paid.append(multiply(scale, Paid(index, profile, rate, span=node.span)))
            return add(*paid)

        return _value_of(flow.spell) if flow.spell else rewrite(_if_ever_due(flow), change)

    amounts = [amount_of(flow) for flow in flows]
    summands = None if whole else _split_summands(amounts, flows, shaping)
    if summands is None:
        reserve = OwnReserve(tuple((index, flow.sign) for index, flow in enumerate(flows)))
        summands = [
            Summand(index, ONE, _with_reserve(amount, reserve)) for index, amount in enumerate(amounts)
        ]
    return Contract(clauses, model, flows, tuple(summands), tuple(ends_by_test))


@lru_cache(maxsize=256)
def spell_contract(spell: Spell, state: int) -> Contract:
    """Its first flow is all that it pays once it has begun."""
    return replace(compile_contract(contract_clauses(spell, state)), is_spell=True)


def _value_of(spell: Spell) -> Expression:
    """At the moment of a move that begins it."""

    def from_state(state: int) -> Expression:
        contract = spell_contract(spell, state)
        return add(
            *(
                multiply(
                    rewrite(each.scale, lambda node: T if node == ENTERED else None),
                    SpellValue(
                        "epv",
                        (name(state, index), T),
                        basis="",
                        body=Measure(contract, "future", ENTERED, index, supposed=True, span=span),
                        span=span,
                    ),
                )
                for index, each in enumerate(contract.summands)
            )
        )

    def name(state: int, summand: int) -> Text:
        """For the formulas of a report."""
        place = summand + sum(
            len(spell_contract(spell, each).summands) for each in spell.targets if each < state
        )
        return Text(f"{spell.written.label} {place + 1}" if place else spell.written.label)

    span = spell.written.when.span
    first, *others = spell.targets
    if not others or spell.is_certain:
        return from_state(first)
    return add(*(choose(LeadsTo(state), from_state(state), ZERO) for state in spell.targets))


def _check_reserves(flows: tuple[Cashflow, ...], model: StateModel) -> None:
    """One in an amount is known by state, and not by the time in it."""
    for flow in (each for each in flows if uses_reserve(each.statement.amount)):
        states = map(model.of_lives, flow.states)
        if model.clocks or any(
            each.spell and each.spell.runs_in(state) for state in states for each in flows
        ):
            raise error(Message("product.spells.with_history", word="reserve"), flow.statement.amount.span)


def _with_scales_out(node: Valued) -> Expression:
    """So that policies share the value whatever their sums assured, and the unknown stays linear."""
    if len(node.parameters) != 1:
        return node if node.parameters else node.body
    measures = (each for each in walk(node.body) if isinstance(each, OfContract))
    shaping = frozenset().union(*(each.contract_names for each in measures))
    parts = by_scale(node.body, next(iter(node.parameters)), shaping)
    return add(*(multiply(scale, replace(node, body=part)) for scale, part in parts.items()))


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


def _split_summands(
    amounts: list[Expression], flows: tuple[Cashflow, ...], shaping: frozenset[str]
) -> list[Summand] | None:
    """None when an amount is not linear in the reserve, so that no scale can leave the sums.

    A share of the reserve is a share of each other summand's value. So each of those brings about
    a summand of its own in the flow that pays the share, and the whole stays linear in the scales.
    """
    pieces = [
        Summand(index, *piece) for index, amount in enumerate(amounts) for piece in factored(amount, shaping)
    ]
    shares = [piece for piece in pieces if uses_reserve(piece.profile)]
    plain = [piece for piece in pieces if not uses_reserve(piece.profile)]
    if shares and not (plain and all(is_share_of(RESERVE, share.profile) for share in shares)):
        return None
    summands = list(plain)
    for index, summand in enumerate(plain):
        brought = [(len(summands) + offset, 1) for offset in range(len(shares))]
        reserve = OwnReserve(((index, 1), *brought))
        scale = summand.scale if flows[summand.flow].sign > 0 else negative(summand.scale)
        summands += [
            Summand(each.flow, scale, multiply(each.scale, _with_reserve(each.profile, reserve)))
            for each in shares
        ]
    return summands
