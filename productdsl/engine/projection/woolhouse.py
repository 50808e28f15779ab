"""Woolhouse's formula, as a rule for v^t·tp between anniversaries.

Two terms take it as a straight line, and three as the cubic with the right slopes at both ends. So each
payment becomes shares of payments at the anniversaries around it, which add up to the textbook formula.
"""

import numpy as np

from productdsl.compiler.contract import Contract
from productdsl.engine.assumptions.decrements import Decrement
from productdsl.engine.assumptions.evaluate_laws import evaluated
from productdsl.engine.assumptions.interest import Interest
from productdsl.engine.assumptions.lives import Lives
from productdsl.engine.numerics import state_matrices
from productdsl.engine.numerics.arrays import Floats, Integers, Numbers, Truths
from productdsl.engine.numerics.state_matrices import Vector, add_to
from productdsl.engine.numerics.ticks import YEAR
from productdsl.engine.projection.payments import ExpectedPayment, Payment
from productdsl.engine.projection.transition_probabilities import TransitionProbabilities
from productdsl.engine.timeline.payment_dates import Stage
from productdsl.language.laws import WOOLHOUSE_SHARES


class Woolhouse:
    def __init__(
        self,
        contract: Contract,
        lives: Lives,
        transitions: TransitionProbabilities,
        size: int,
        interest: Interest | None,
        local: bool,
    ) -> None:
        """`interest` is given for three terms. With `local`, values inside the year are wanted too."""
        self._model, self._lives, self._transitions, self._steps = (
            contract.model,
            lives,
            transitions,
            transitions.steps,
        )
        self._contract, self._interest, self._local = contract, interest, local
        self._shape = (len(transitions.steps), size)

    def expected_payments(self, payment: Payment) -> list[ExpectedPayment]:
        model, steps = self._model, self._steps
        test = self._contract.flows[self._contract.summands[payment.summand].flow].test
        entitled = frozenset(state for state in model.all if test is None or model.has_flag(state, test))
        # What is paid whoever lives is an annuity certain, and exact.
        all_dead = min(entitled) + sum(model.changed(0, life, "dead") for life in range(len(model.lives)))
        certain = all_dead in payment.states
        paid: Vector = (
            dict.fromkeys(entitled - payment.states, -1.0) if certain else dict.fromkeys(payment.states, 1.0)
        )
        amount = payment.amount * steps.node_weight if payment.stage == "inside" else payment.amount
        expected_payments = [
            ExpectedPayment(
                payment.summand, payment.stage, amount, payment.time, dict.fromkeys(entitled, 1.0)
            )
        ] * certain
        part = payment.time - (steps.year - 1)
        for formula, late, is_slope in WOOLHOUSE_SHARES[str(self._contract.clauses.fractional)]:
            share, vector = evaluated(formula, s=part), self._slope(paid, late) if is_slope else paid
            weighted = (amount * share).sum(axis=0) if payment.stage == "inside" else amount * share
            place = self._in_own_step if self._local else self._at_anniversary
            expected_payments += place(payment, np.broadcast_to(weighted, self._shape), vector, late)
        return expected_payments

    def _slope(self, paid: Vector, late: bool) -> Vector:
        """The rate of change of v^t·tp at an anniversary, by the state then."""
        assert self._interest is not None
        year = self._steps.year
        slope: Vector = {state: -self._interest.force_in_year(year) * value for state, value in paid.items()}
        forces = [_force_at(each, year - 1 + late) for each in self._lives.decrements]
        for source, target, transition in self._transitions.moves:
            if change := paid.get(target, 0.0) - paid.get(source, 0.0):
                add_to(slope, source, change * forces[transition])
        return {state: np.nan_to_num(value) for state, value in slope.items()}

    def _at_anniversary(
        self, payment: Payment, amount: Numbers, vector: Vector, late: bool, moved: Truths = True
    ) -> list[ExpectedPayment]:
        steps, columns = self._steps, np.arange(self._shape[1])
        home = (
            steps.position(steps.year * YEAR, columns) - 1
            if late
            else steps.position((steps.year - 1) * YEAR, columns)
        )
        total = np.zeros(self._shape)
        np.add.at(total, (np.broadcast_to(home, self._shape), columns), amount * moved)
        if late:
            return [
                ExpectedPayment(
                    payment.summand,
                    "end",
                    total,
                    steps.end_time,
                    state_matrices.apply(self._transitions.total, vector),
                )
            ]
        return [ExpectedPayment(payment.summand, "start", total, steps.start_time, vector)]

    def _in_own_step(
        self, payment: Payment, amount: Floats, vector: Vector, late: bool
    ) -> list[ExpectedPayment]:
        """The same value at each anniversary, but each share stays with its payment, for reserves in between."""
        steps, states = self._steps, sorted(self._model.all)
        moves = np.moveaxis(
            state_matrices.dense(self._transitions.total, states, self._shape), (0, 1), (2, 3)
        )
        worth = np.stack([np.broadcast_to(vector.get(state, 0.0), self._shape) for state in states], axis=-1)[
            ..., None
        ]
        turns = np.broadcast_to((steps.end if late else steps.start) % YEAR == 0, self._shape)[
            ..., None, None
        ]
        lost = np.zeros(self._shape, bool)
        if late:
            for step in reversed(range(len(steps) - 1)):
                worth[step] = moves[step] @ np.where(turns[step], worth[step], worth[step + 1])
        else:
            for step in range(1, len(steps)):
                # Once a life has left its table, no state is left that could carry the share.
                ended = np.any(np.diagonal(moves[step - 1], axis1=1, axis2=2) == 0, axis=1)
                lost[step] = (lost[step - 1] | ended) & ~turns[step, :, 0, 0]
                undone = np.linalg.solve(
                    np.where(ended[:, None, None], np.eye(len(states)), moves[step - 1]), worth[step - 1]
                )
                worth[step] = np.where(turns[step], worth[step], undone)
        probability: Vector = {state: worth[:, :, state, 0] for state in states if np.any(worth[:, :, state])}
        stage: Stage = "end" if payment.stage == "end" else "start"
        own = ExpectedPayment(
            payment.summand, stage, amount * ~lost, (steps.year - 1 + late).astype(np.float64), probability
        )
        return [own, *(self._at_anniversary(payment, amount, vector, late, lost) if lost.any() else [])]


def _force_at(decrement: Decrement, time: Integers) -> Floats:
    """A law's own force, or the textbook estimate from the two years of a table that meet there."""
    if decrement.mortality.has_force:
        force = decrement.mortality.force(decrement.age, time * 1.0)
        return np.where(np.isfinite(force), force, 0.0)
    before, after = (-np.log1p(-decrement.rate(rate_year)) for rate_year in (time - 1, time))
    before, after = np.where(np.isfinite(before), before, after), np.where(np.isfinite(after), after, before)
    following = -np.log1p(-decrement.rate(time + 1))
    # Between birthdays, the line through the two nearest mid-year forces.
    part = decrement.offset / YEAR
    force = np.where(
        (part > 0.5) & np.isfinite(following),
        after + (part - 0.5) * (following - after),
        after + (part - 0.5) * (after - before),
    )
    return np.where(np.isfinite(force), force, 1.0)
