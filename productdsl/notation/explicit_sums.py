"""Writes one summand of a contract as an explicit sum or integral of amount × discount × probability."""

import math
from dataclasses import replace
from typing import assert_never

from productdsl.compiler.contract import uses_reserve
from productdsl.compiler.flows import Cashflow, in_years
from productdsl.compiler.nodes import OwnReserve, Paid
from productdsl.compiler.spells import after_move, targets_in
from productdsl.compiler.states import Move, States
from productdsl.display.numbers import is_whole
from productdsl.language import expressions as e
from productdsl.language import statements as s
from productdsl.language.expressions import Balance, Call, Expression, Variable, unhandled, walk
from productdsl.notation import formula as f
from productdsl.notation.expression_formulas import Amounts, is_fixed, slopes
from productdsl.notation.formula import Formula, Letter, Number, Summation, Symbol, operation
from productdsl.notation.probabilities import Probabilities
from productdsl.notation.quote_context import Linear, Payment, QuoteContext, Window, written, years

_GRIDS = (1, 2, 3, 4, 6, 12)
"""The parts of a year by which a sum over claims may go."""


class Sums:
    def __init__(self, quote: QuoteContext, probabilities: Probabilities) -> None:
        self._quote, self._probabilities = quote, probabilities
        self._time, self._count = quote.letter("t", "u"), quote.letter("k", "h")

    def of(self, flow: Cashflow, profile: Expression) -> Formula:
        states = self._probabilities.of_lives(flow.states)
        write = self._claims if flow.is_claim else self._payments
        if uses_reserve(flow.statement.amount) and self._probabilities.by_state:
            return f.plus(*(write(flow, profile, frozenset([state]), state) for state in sorted(states)))
        return write(flow, profile, states, None)

    def _payments(self, flow: Cashflow, profile: Expression, states: States, state: int | None) -> Formula:
        window = self._quote.window(flow)
        payment, limits = self._dates(flow, self._time if window.period in (None, 1) else self._count)
        body = f.times(self._amount(profile, flow, payment, state), self._worth(flow, states, payment.moment))
        return _summed(payment.moment, limits, body)

    def _dates(self, flow: Cashflow, variable: Letter) -> tuple[Payment, tuple[float, float | None] | None]:
        """The payment that `variable` stands for, and the limits of `variable`."""
        start, end, period = self._quote.window(flow)
        match when := flow.when:
            case s.Single():
                return Payment(Linear(start), Linear(max(1, math.ceil(start - 1e-9))), Linear(start)), None
            case s.Continuous():
                time = Linear(0, 1, variable, counted=False)
                return Payment(time, time.rounded("ceiling"), time), (start, end)
            case s.InAdvance() | s.InArrears():
                late = when.lag
            case s.Claim():
                raise unhandled(when)
            case _:
                assert_never(when)
        assert period is not None
        origin = 0.0 if is_whole(start / period) else start
        time = Linear(origin, period, variable)
        last = None if end is None else round((end - origin) / period) - 1 + late
        year = time.shifted(-period * late).rounded("floor", 1)
        return Payment(time, year, time), (round((start - origin) / period) + late, last)

    def _worth(self, flow: Cashflow, states: States, time: Linear) -> Formula:
        """Discount × probability."""
        quote, probabilities = self._quote, self._probabilities
        everywhere = frozenset(probabilities.states)

        def worth(among: States, then: Linear) -> Formula:
            if flow.test is None:
                return f.times(quote.discount(then.formula), probabilities.holding(among, then.formula))
            test = quote.model.tests[flow.test]
            passing = probabilities.of_lives(quote.model.where(test.status))
            return f.times(
                quote.discount(then.formula),
                probabilities.after_test(passing, quote.number(test.time), among, then),
            )

        if not quote.is_approximated(flow):
            return worth(everywhere if flow.when.status is None and flow.test is None else states, time)
        # What is paid whoever lives is an annuity certain, and exact.
        is_certain = (
            sum(quote.model.changed(0, life, "dead") for life in probabilities.everyone.lives) in states
        )
        inner = Linear(0, 1, quote.letter("s", "r"), counted=False)
        rule = Symbol(Letter("W"), operation("=", inner.variable, time.formula))
        between = operation("apply", rule, worth(everywhere - states if is_certain else states, inner))
        return f.minus(worth(everywhere, time), between) if is_certain else between

    def _claims(self, flow: Cashflow, profile: Expression, states: States, state: int | None) -> Formula:
        quote, probabilities = self._quote, self._probabilities
        if targets := targets_in(profile):
            leading = (
                tuple(move for move in flow.moves if quote.model.of_lives(move.target) == each)
                for each in targets
            )
            return f.plus(
                *(
                    self._claims(replace(flow, moves=own), after_move(profile, target), states, state)
                    for own, target in zip(leading, targets, strict=True)
                )
            )
        window = quote.window(flow)
        moves = frozenset(move for move in probabilities.moves_of(flow) if move.source in states)
        if not moves:
            return f.ZERO
        source = state if len(probabilities.of_lives(flow.states)) > 1 else None
        jumps = self._jumps(moves)
        grid = self._grid(flow, profile, jumps)
        if grid is None:
            moment = Linear(0, 1, self._time, counted=False)
            payment = Payment(self._paid_at(flow, moment), moment.rounded("ceiling"), moment)
            worth = f.times(
                self._amount(profile, flow, payment, state), quote.discount(written(payment.time))
            )
            limits = self._time, years(window.start), years(window.end)
            if jumps == {None}:
                return Summation("∫", *limits, f.times(worth, probabilities.density(moves, self._time)))
            return Summation("∫", *limits, worth, probabilities.event(flow, self._time, source))
        opening = Linear(0, 1 / grid, self._time if grid == 1 else self._count)
        closing = opening.shifted(1 / grid)
        payment = Payment(self._paid_at(flow, closing), opening.rounded("floor", 1), closing)
        body = f.times(
            self._amount(profile, flow, payment, state),
            quote.discount(written(payment.time)),
            probabilities.event_in(flow, opening.formula, 1 / grid, source),
        )
        return _summed(
            opening, (window.start * grid, None if window.end is None else window.end * grid - 1), body
        )

    def _jumps(self, moves: frozenset[Move]) -> set[float | None]:
        """The years between each move's dates, or None for one that is continuous."""
        transitions = (self._quote.model.transitions[move.transition] for move in moves)
        periods = (each.period or each.date for each in transitions)
        return {
            self._quote.number(in_years(each, self._quote.contract.clauses)) if each else None
            for each in periods
        }

    def _grid(self, flow: Cashflow, profile: Expression, jumps: set[float | None]) -> int | None:
        """The fewest parts of a year within each of which every claim is worth the same."""
        window = self._quote.window(flow)
        premiums = [self._quote.contract.flows[node.flow] for node in walk(profile) if isinstance(node, Paid)]
        periods = {window.period} if window.period else jumps
        if None in periods or any(isinstance(premium.when, s.Continuous) for premium in premiums):
            return None
        windows = [window, *(self._quote.windows[premium] for premium in premiums)]
        lengths = [each for each in (*periods, *(each.period for each in windows)) if each]
        for grid in _GRIDS:
            if all(each.fits(grid) for each in windows) and all(is_whole(each * grid) for each in lengths):
                return grid
        return None

    def _paid_at(self, flow: Cashflow, moment: Linear) -> Linear | Formula:
        assert isinstance(flow.when, s.Claim)
        per_year = self._quote.window(flow).per_year or 1
        match flow.when.paid:
            case "immediately":
                return moment
            case "start" | "end":
                periods = moment.scaled(per_year).rounded("ceiling", -float(flow.when.paid == "start"))
            case _:
                assert_never(flow.when.paid)
        return (
            periods.scaled(1 / per_year) if isinstance(periods, Linear) else f.over(periods, years(per_year))
        )

    def _amount(
        self, profile: Expression, flow: Cashflow, payment: Payment, state: int | None = None
    ) -> Formula:
        def leaf(node: Expression) -> Formula | None:
            match node:
                case Variable(name):
                    return written(payment.time if name == "t" else payment.year)
                case Paid():
                    return self._premiums(node, flow, payment)
                case Balance(_, None):
                    is_opened = isinstance(flow.when, s.InAdvance | s.Single) or s.is_paid_at_start(flow.when)
                    symbol = Amounts(self._quote)(node)
                    return operation(
                        "apply",
                        Symbol(symbol, above=f.Sign("+")) if is_opened else symbol,
                        written(payment.time),
                    )
                case OwnReserve():
                    number = None if state is None else Number(float(self._probabilities.states.index(state)))
                    above = number and operation("brackets", number)
                    return Symbol(Letter("V"), above=above, before=written(payment.time))
                case Call("+" | "-") if not is_fixed(node, self._quote):
                    return self._straight(node, payment)
                case _:
                    return None

        return Amounts(self._quote, leaf)(profile)

    def _straight(self, node: Expression, payment: Payment) -> Formula | None:
        """So that `year - 1` reads t, and not t + 1 − 1."""
        found = slopes(node, self._quote)
        if found is None:
            return None
        constant, slope = found[0], 0.0
        for weight, time in zip(found[1:], (payment.time, payment.year), strict=True):
            if weight and not isinstance(time, Linear):
                return None
            if isinstance(time, Linear):
                constant, slope = constant + weight * time.constant, slope + weight * time.slope
        return payment.moment._replace(constant=constant, slope=slope).formula

    def _premiums(self, node: Paid, flow: Cashflow, payment: Payment) -> Formula:
        """One premium's payments before this payment, with interest."""
        quote, premium = self._quote, self._quote.contract.flows[node.flow]
        own, limits = self._dates(premium, quote.letter("j", "r"))
        growth = Amounts(quote)(e.call("+", e.ONE, node.rate))
        each = f.times(
            self._amount(node.profile, premium, own),
            f.power(growth, f.minus(written(payment.time), written(own.time))),
        )
        paying, window = quote.windows[premium], quote.window(flow)
        if limits is None:
            is_sure = paying.start < window.start or (
                paying.start == window.start and not isinstance(flow.when, s.InAdvance | s.Single)
            )
            later = operation("indicator", operation(">", payment.moment.formula, years(paying.start)))
            return each if is_sure else f.times(each, later)
        first, last = limits
        is_level = f.is_number(each, 1)
        if paying.period is None:
            shift = -first if is_level else 0
            end = None if last is None else last + shift
            reached = _within(payment.moment.shifted(shift), first + shift, paying, window, end)
            return reached if is_level else Summation("∫", own.moment.variable, years(first), reached, each)
        place = payment.moment.shifted(-own.moment.constant).scaled(1 / paying.period)
        is_due = isinstance(premium.when, s.InArrears) and isinstance(flow.when, s.Series | s.Single)
        shift = 1 - first if is_level else 0
        index = place.rounded("floor", shift) if is_due else place.rounded("ceiling", shift - 1)
        reached = _within(
            index, 0 if is_level else None, paying, window, None if last is None else last + shift
        )
        return reached if is_level else Summation("∑", own.moment.variable, years(first), reached, each)


def _within(
    value: Linear | Formula, low: float | None, paying: Window, window: Window, high: float | None
) -> Formula:
    """Bounds a count of premiums, where the flow's window reaches outside theirs."""
    bounded = written(value)
    if high is not None and paying.end is not None and (window.end is None or window.end > paying.end):
        bounded = operation("min", bounded, years(high))
    if low is not None and window.start < paying.start:
        bounded = operation("max", bounded, years(low))
    if isinstance(value, Linear) and not value.slope:
        return years(
            max(min(value.constant, math.inf if high is None else high), -math.inf if low is None else low)
        )
    return bounded


def _summed(index: Linear, limits: tuple[float, float | None] | None, body: Formula) -> Formula:
    if limits is None:
        return body
    return Summation("∑" if index.counted else "∫", index.variable, years(limits[0]), years(limits[1]), body)
