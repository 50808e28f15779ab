"""Which of a contract's sums are integrals, and which monthly series can be summed along with them."""

from collections.abc import Collection
from functools import lru_cache

from productdsl.compiler.accounts import InLedger
from productdsl.compiler.algebra import add, linear_in
from productdsl.compiler.contract import Contract, Measure, changing_figures, is_share_of, uses_reserve
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.nodes import (
    TIME,
    FromState,
    GuaranteedReserve,
    OwnReserve,
    Paid,
    SpellValue,
    T,
    Valued,
    depends_on,
)
from productdsl.compiler.states import StateModel
from productdsl.language import statements as s
from productdsl.language.expressions import Call, Expression, Number, contains, rewrite, walk
from productdsl.language.laws import WOOLHOUSE_SHARES


def needs_nodes(model: StateModel) -> bool:
    """Whether transitions compete or follow each other within a step, so that their probabilities are integrals."""
    sources = [(each.life, each.source) for each in model.transitions if not each.is_jump]
    targets = {(each.life, each.target) for each in model.transitions if not each.is_jump}
    return len(set(sources)) < len(sources) or bool(targets & set(sources)) or model.linked


def varies_inside(contract: Contract, index: int) -> bool:
    """Whether a flow's value in a step is an integral."""
    flow, model = contract.flows[index], contract.model
    if not flow.is_claim:
        return isinstance(flow.when, s.Continuous)
    if all(model.is_jump(move) for move in flow.moves):
        return False
    nodes = [node for summand in contract.summands if summand.flow == index for node in walk(summand.profile)]
    if any(
        isinstance(node, Paid) and isinstance(contract.flows[node.flow].when, s.Continuous) for node in nodes
    ):
        return True
    by_state = (
        any(isinstance(node, OwnReserve | GuaranteedReserve | FromState) for node in nodes)
        and len(flow.states) > 1
    )
    return flow.period is None or by_state or model.entered_by(flow.moves) is None


def pays_integrals(contract: Contract) -> bool:
    return any(varies_inside(contract, index) for index in range(len(contract.flows)))


@lru_cache(maxsize=64)
def has_integrals(contract: Contract) -> bool:
    return pays_integrals(contract) or needs_nodes(contract.model) or contract.has_own_force


@lru_cache(maxsize=64)
def pays_reserve_inside(contract: Contract) -> bool:
    """Whether it needs the reserve at every moment of a step."""
    return any(
        flow.period is None and uses_reserve(flow.statement.amount) and varies_inside(contract, index)
        for index, flow in enumerate(contract.flows)
    )


def spell_measures(profile: Expression) -> list[Measure]:
    return [
        node.body for node in walk(profile) if isinstance(node, SpellValue) and isinstance(node.body, Measure)
    ]


def flows_behind(figure: Expression) -> list[Cashflow]:
    """Those on whose dates a balance or a value jumps."""
    if isinstance(figure, InLedger):
        return [flow for _, flow in figure.ledger.movements]
    parts = walk(figure.body) if isinstance(figure, Valued) else ()
    return [flow for each in parts if isinstance(each, Measure) for flow in each.contract.flows]


@lru_cache(maxsize=64)
def flows_read_inside(contract: Contract) -> list[Cashflow]:
    """Those behind the balances and values that an integral reads."""
    found: list[Cashflow] = []
    for index, _, profile in contract.summands:
        if varies_inside(contract, index):
            spells = (each.contract for each in spell_measures(profile))
            for figure in changing_figures(
                add(profile, *(part.profile for each in spells for part in each.summands))
            ):
                found += flows_behind(figure)
    return [
        each
        for each in dict.fromkeys(found)
        if depends_on(each.start, each.end, each.period) <= contract.names
    ]


def _months(period: s.Time | None) -> int:
    """12 unless it is written as a whole part of a year."""
    match period:
        case s.Time(Number(months), "months") if months in (1, 2, 3, 4, 6):
            return int(months)
        case _:
            return 12


def _months_of(flow: Cashflow) -> int:
    return _months(flow.when.period if isinstance(flow.when, s.Series | s.Claim) else None)


def _months_in_step(contract: Contract, without: Collection[int]) -> int:
    flows = (_months_of(flow) for index, flow in enumerate(contract.flows) if index not in without)
    return min(
        [
            12,
            *flows,
            *(_months(each.period) for each in contract.model.transitions),
            *map(_months_of, flows_read_inside(contract)),
        ]
    )


def premiums_in(profile: Expression) -> set[Paid]:
    return {node for node in walk(profile) if isinstance(node, Paid)}


def _is_smooth(profile: Expression) -> bool:
    """Whether it is made of straight lines in `t` and of growth at a steady rate, within each policy year."""
    if contains(profile, Paid, OwnReserve, GuaranteedReserve, FromState) or changing_figures(profile):
        return False
    match profile:
        case _ if T not in walk(profile):
            return True
        case Call("+" | "-" | "*" | "negative" | "by_year", operands):
            return all(map(_is_smooth, operands))
        case Call("/", (first, fixed)) if T not in walk(fixed):
            return _is_smooth(first)
        case Call("if", (fixed, *branches)) if T not in walk(fixed):
            return all(map(_is_smooth, branches))
        case Call("^" | "exp", (*base, power)) if not any(T in walk(each) for each in base):
            return linear_in(TIME.name, rewrite(power, lambda node: TIME if node == T else None)) is not None
        case _:
            return profile == T


@lru_cache(maxsize=64)
def series_at_nodes(contract: Contract) -> frozenset[int]:
    """The series that need no knots, since the nodes of a longer step tell what each of their payments is worth."""
    if (
        not has_integrals(contract)
        or pays_reserve_inside(contract)
        or contract.clauses.fractional in WOOLHOUSE_SHARES
    ):
        return frozenset()
    series = {index for index, flow in enumerate(contract.flows) if isinstance(flow.when, s.Series)}
    for index, _, profile in contract.summands:
        if not _is_smooth(profile):
            series.discard(index)
        premiums = premiums_in(profile)
        is_plain = len(premiums) == 1 and not uses_reserve(contract.flows[index].statement.amount)
        if not (is_plain and is_share_of(next(iter(premiums)), profile)):
            series -= {each.flow for each in premiums}
        series -= {each.flow for each in premiums if not _is_smooth(each.profile)}
    step = _months_in_step(contract, series)
    return frozenset(index for index in series if _months_of(contract.flows[index]) < step)


def is_cut_monthly(contract: Contract) -> bool:
    """Whether it has a knot every month, even with those series at the nodes."""
    return _months_in_step(contract, series_at_nodes(contract)) == 1
