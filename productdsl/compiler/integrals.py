"""Which of a contract's sums are integrals, and which monthly series can be summed along with them."""

from collections.abc import Collection
from functools import lru_cache

from productdsl.compiler.contract import Contract, is_share_of, switches, uses_reserve
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.nodes import FromState, GuaranteedReserve, OwnReserve, Paid
from productdsl.compiler.states import StateModel
from productdsl.language import statements as s
from productdsl.language.expressions import Call, Expression, Number, Variable, contains, walk
from productdsl.language.laws import WOOLHOUSE_SHARES


def needs_nodes(model: StateModel) -> bool:
    """Whether transitions compete or follow each other within a step, so that their probabilities are integrals."""
    sources = [(each.life, each.source) for each in model.transitions if each.period is None]
    targets = {(each.life, each.target) for each in model.transitions if each.period is None}
    return len(set(sources)) < len(sources) or bool(targets & set(sources)) or model.linked


def varies_inside(contract: Contract, index: int) -> bool:
    """Whether a flow's value in a step is an integral."""
    flow, model = contract.flows[index], contract.model
    if not flow.is_claim:
        return isinstance(flow.when, s.Continuous)
    if all(model.transitions[move.transition].period for move in flow.moves):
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


@lru_cache(maxsize=64)
def has_integrals(contract: Contract) -> bool:
    flows = range(len(contract.flows))
    return (
        any(varies_inside(contract, index) for index in flows)
        or needs_nodes(contract.model)
        or contract.has_own_force
    )


@lru_cache(maxsize=64)
def pays_reserve_inside(contract: Contract) -> bool:
    """Whether it needs the reserve at every moment of a step."""
    return any(
        flow.period is None and uses_reserve(flow.statement.amount) and varies_inside(contract, index)
        for index, flow in enumerate(contract.flows)
    )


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
    return min([12, *flows, *(_months(each.period) for each in contract.model.transitions)])


def premiums_in(profile: Expression) -> set[Paid]:
    return {node for node in walk(profile) if isinstance(node, Paid)}


def _is_smooth(profile: Expression) -> bool:
    """Within each policy year."""
    return not contains(profile, Paid, OwnReserve, GuaranteedReserve, FromState) and not any(
        isinstance(node, Call) and switches(Call(node.function, ())) and Variable("t") in walk(node)
        for node in walk(profile)
    )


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
        if len(premiums) > 1 or not all(is_share_of(each, profile) for each in premiums):
            series -= {each.flow for each in premiums}
        series -= {each.flow for each in premiums if not _is_smooth(each.profile)}
    step = _months_in_step(contract, series)
    return frozenset(index for index in series if _months_of(contract.flows[index]) < step)


def is_cut_monthly(contract: Contract) -> bool:
    """Whether it has a knot every month, even with those series at the nodes."""
    return _months_in_step(contract, series_at_nodes(contract)) == 1
