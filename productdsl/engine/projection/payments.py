"""What each summand pays in each step, and the probability that it does."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import chain, product
from typing import assert_never

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.compiler.integrals import premiums_in, varies_inside
from productdsl.compiler.nodes import FromState, GuaranteedReserve, OwnReserve, Paid
from productdsl.compiler.spells import after_move, targets_in
from productdsl.compiler.states import Move, States
from productdsl.engine.assumptions.interest import force_of
from productdsl.engine.inputs import OPENED, Inputs, Moment
from productdsl.engine.numerics import quadrature, state_matrices
from productdsl.engine.numerics.arrays import Floats, Integers, Numbers, Truths, Whole, a_step_later, anywhere
from productdsl.engine.numerics.quadrature import at_nodes
from productdsl.engine.numerics.state_matrices import Vector, add_to
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.projection.transition_probabilities import TransitionProbabilities
from productdsl.engine.timeline.payment_dates import Dates, Due, SeriesDates, Stage
from productdsl.engine.timeline.time_steps import Steps
from productdsl.language.expressions import ONE, Expression, contains


@dataclass(frozen=True, eq=False)
class Payment:
    summand: int
    stage: Stage
    amount: Floats
    """Times `weight`. 0 where nothing is due. A yearly rate, for a continuous flow."""
    time: Floats
    """Of the payment, in years since issue."""
    states: States = frozenset()
    moves: tuple[Move, ...] = ()
    weight: Numbers = 1.0
    """The rest of it, which is not smooth: how often a series with no knots pays, or what it has paid."""


@dataclass(frozen=True, eq=False)
class ExpectedPayment:
    """One column of a summand's sum: amount × probability, to be discounted from `time`."""

    summand: int
    stage: Stage
    amount: Floats
    time: Floats
    probability: Vector
    """By the state at the step's start. At the nodes it includes their weights."""


ReserveAt = Callable[[Expression, int, Floats, Truths], Numbers]
"""The reserve that a node stands for, from a state at each step's start, at the payment times, where due."""


class Schedule:
    def __init__(
        self,
        contract: Contract,
        inputs: Inputs,
        steps: Steps,
        dates: list[Dates],
        stops: list[Whole],
        nodes: bool,
    ) -> None:
        """`stops` are the last times that count. With `nodes`, every event is placed within its step."""
        self._contract, self._inputs, self._steps = contract, inputs, steps
        self._dates, self._stops, self._nodes = dates, stops, nodes
        self.switch_gaps: list[Floats] = []
        self._frequencies: dict[tuple[bytes, ...], Floats] = {}

    def payments(self, summand: int, reserve_at: ReserveAt | None) -> list[Payment]:
        index, _, profile = self._contract.summands[summand]
        flow = self._contract.flows[index]
        by_state = contains(profile, OwnReserve, GuaranteedReserve)
        groups = [frozenset([state]) for state in sorted(flow.states)] if by_state else [flow.states]
        if isinstance(profile, FromState):
            groups, profile = [frozenset([profile.state])], ONE
        payments = []
        of_lives = self._contract.model.of_lives
        for stage, moves in self._stages(index):
            for states, target in product(groups, [*targets_in(profile)] or (None,)):
                own = tuple(
                    move
                    for move in moves
                    if move.source in states and target in (None, of_lives(move.target))
                )
                if own or not flow.is_claim:
                    amount, time, weight = self._amount(
                        index, after_move(profile, target), stage, min(states, default=0), reserve_at
                    )
                    payments.append(
                        Payment(summand, stage, amount, time, frozenset() if own else states, own, weight)
                    )
        return payments

    def _stages(self, index: int) -> list[tuple[Stage, tuple[Move, ...]]]:
        flow, transitions = self._contract.flows[index], self._contract.model.transitions
        if not flow.is_claim:
            dates = self._dates[index]
            return [(dates.stage, ()), ("inside", ())] if dates.has_no_knots else [(dates.stage, ())]
        jumps = tuple(move for move in flow.moves if transitions[move.transition].is_jump)
        others = tuple(move for move in flow.moves if move not in jumps)
        premiums = (premiums_in(each.profile) for each in self._contract.summands if each.flow == index)
        is_integral = self._nodes or varies_inside(self._contract, index)
        is_integral |= any(self._dates[each.flow].has_no_knots for each in chain(*premiums))
        return [("inside" if is_integral else "across", others), ("jump", jumps)]

    def _frequency(self, index: int) -> Floats:
        """Commission and expenses often have the premium's dates."""
        dates, stop = self._dates[index], self._stops[index]
        assert isinstance(dates, SeriesDates)
        key = dates.first.tobytes(), dates.period.tobytes(), stop.tobytes()
        if key not in self._frequencies:
            self._frequencies[key] = dates.frequency(self._steps, stop)
        return self._frequencies[key]

    def _amount(
        self,
        index: int,
        profile: Expression,
        stage: Stage,
        state: int = 0,
        reserve_at: ReserveAt | None = None,
    ) -> tuple[Floats, Floats, Numbers]:
        """With its time and its weight."""
        dates, steps = self._dates[index], self._steps
        weight: Numbers = 1.0
        if stage == "inside" and dates.has_no_knots:
            weight = self._frequency(index)
            due, fixed, year = Due(np.asarray(weight.any(axis=0)), None, steps.year)
        else:
            due, fixed, year = dates.due(steps, self._stops[index])
        time: Floats = (
            fixed
            if fixed is not None
            else self._steps.node_time
            if stage == "inside"
            else self._steps.end_time
        )

        def accumulated(node: Expression, active: Truths) -> Floats:
            nonlocal weight
            if isinstance(node, Paid):
                force = force_of(self._inputs.number(node.rate, active), self._inputs, node, active)
                paid = self._paid(node, self._seen_from(index, stage, node), force)
                if stage == "inside" and self._dates[node.flow].has_no_knots:
                    paid, weight = np.ones((1, 1)), paid
                return paid * np.exp(force * time) if anywhere(force) else paid
            assert reserve_at is not None
            return np.asarray(reserve_at(node, state, time, active))

        moment = Moment(
            self._inputs,
            {
                "t": time,
                "year": year,
                OPENED: stage == "start"
                or (dates.opens_period and fixed is not None)
                or steps.is_at_nodes(time),
            },
            accumulated,
            self.switch_gaps if stage == "inside" else None,
        )
        amount = np.where(due, moment.number(profile, due), 0.0)
        return amount, time, weight

    def _seen_from(self, index: int, stage: Stage, node: Paid) -> Stage:
        """A jump sees the premium in arrears that is due with it, unless it forestalls that premium."""
        flows = self._contract.flows
        if stage == "jump" and all(move.target in flows[node.flow].states for move in flows[index].moves):
            return "end"
        return stage

    def _paid(self, node: Paid, stage: Stage, force: Floats) -> Floats:
        """Discounted to issue."""
        return reduce(np.add, (self._paid_in(node, own, stage, force) for own, _ in self._stages(node.flow)))

    def _paid_in(self, node: Paid, own_stage: Stage, stage: Stage, force: Floats) -> Floats:
        amount, date, weight = self._amount(node.flow, node.profile, own_stage)
        at_issue = state_matrices.times(amount * np.exp(-force * date) if anywhere(force) else amount, weight)
        in_step = (
            quadrature.total(at_nodes(at_issue)) * self._steps.length if own_stage == "inside" else at_issue
        )
        through = np.cumsum(in_step, axis=0)
        before = a_step_later(through)
        if stage == "start" or (own_stage == "end" and stage != "end"):
            return before
        if own_stage == stage == "inside":
            return before + quadrature.partial(at_nodes(at_issue), self._steps.nodes) * self._steps.length
        return through


def date_paid(time: Floats, steps: Steps) -> Whole:
    """In ticks. What is spread over a step counts as paid at its end."""
    return steps.end if steps.is_at_nodes(time) else np.rint(time * YEAR).astype(np.int64)


def period_of(paid: Whole, payment: Payment, dates: Dates, origin: Integers, period: int) -> Whole:
    """From 0. A payment on a boundary belongs to the period that it closes, unless it is made in advance."""
    opens = dates.opens_period and not (dates.has_no_knots and payment.stage == "inside")
    return np.maximum((paid - (origin + (not opens))) // period, 0)


def expected_payment(
    payment: Payment, contract: Contract, transitions: TransitionProbabilities
) -> ExpectedPayment:
    return ExpectedPayment(
        payment.summand,
        payment.stage,
        payment.amount,
        payment.time,
        {
            state: state_matrices.times(each, payment.weight)
            for state, each in _probability(payment, contract, transitions).items()
        },
    )


def _probability(payment: Payment, contract: Contract, transitions: TransitionProbabilities) -> Vector:
    paid: Vector = dict.fromkeys(payment.states, 1.0)
    match payment.stage:
        case "jump":
            return _probability_of_jumps(payment, transitions)
        case "start":
            return paid
        case "end":
            return state_matrices.apply(transitions.total, paid)
        case "across":
            entered = contract.model.entered_by(contract.flows[contract.summands[payment.summand].flow].moves)
            assert entered is not None
            outside = {
                key: probability for key, probability in transitions.across.items() if key[0] not in entered
            }
            return state_matrices.apply(outside, dict.fromkeys(entered, 1.0))
        case "inside":
            for move in payment.moves:
                add_to(paid, move.source, transitions.forces[move.transition])
            return {
                state: each * transitions.steps.node_weight
                for state, each in state_matrices.apply(transitions.inside, paid).items()
            }
    assert_never(payment.stage)


def _probability_of_jumps(payment: Payment, transitions: TransitionProbabilities) -> Vector:
    probabilities: Vector = {}
    for jump, before in zip(transitions.jumps, transitions.before_jump, strict=False):
        moving: Vector = {}
        for move in filter(jump.probabilities.__contains__, payment.moves):
            add_to(moving, move.source, jump.probabilities[move])
        for state, probability in state_matrices.apply(before, moving).items():
            add_to(probabilities, state, probability)
    return probabilities
