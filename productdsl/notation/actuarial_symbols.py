"""Finds the standard symbol of a summand, where one says exactly what its sum does."""

from typing import Literal, NamedTuple, assert_never

from productdsl.compiler.flows import Cashflow
from productdsl.compiler.nodes import Paid
from productdsl.compiler.states import AT_ISSUE
from productdsl.language import expressions as e
from productdsl.language import statements as s
from productdsl.language.expressions import Expression, Variable, call, rewrite
from productdsl.notation import formula as f
from productdsl.notation.expression_formulas import is_fixed, slopes
from productdsl.notation.formula import Formula, Letter, Marked, Sign, Symbol, operation, row
from productdsl.notation.probabilities import Probabilities, Status
from productdsl.notation.quote_context import QuoteContext, Window, years

Growth = Literal["level", "increasing", "decreasing", "continuous"]
Timing = Literal["single", "advance", "arrears", "continuous", "event"]
"""Those that have a standard symbol."""
_YEAR = Variable("year")


class Pattern(NamedTuple):
    """A summand's amounts are `factor` × `profile`, which runs 1, 1, 1…, or 1, 2, 3…, or …3, 2, 1, or t."""

    growth: Growth
    factor: float
    profile: Expression


class Standard(NamedTuple):
    """A textbook annuity, insurance or pure endowment."""

    timing: Timing
    window: Window
    growth: Growth
    status: Status | None
    """None for a contingent insurance, or in a model of numbered states."""
    lives: Formula | None
    states: Formula | None = None

    @property
    def symbol(self) -> Formula:
        start, end, _ = self.window
        if self.timing == "single":
            return Symbol(Letter("E"), self.lives, self.states, years(start)) if start else f.ONE
        per_year = self.window.per_year
        base: Formula = Letter("A" if self.timing == "event" else "a")
        if per_year is None or self.timing == "advance":
            base = Marked(base, "dots" if per_year else "bar")
        if self.growth != "level":
            letter = Letter("D" if self.growth == "decreasing" else "I")
            base = operation(
                "brackets", row(Marked(letter, "bar") if self.growth == "continuous" else letter, base)
            )
        term = Marked(years(self.window.length), "angle")
        below = (
            term
            if self.lives is None
            else self.lives
            if end is None
            else row(self._temporary, Sign(":"), term)
        )
        frequency = [operation("brackets", years(per_year))] if per_year and per_year > 1 else []
        above = [*frequency, *([self.states] if self.states else [])]
        return Symbol(
            base, below, row(*above) if above else None, row(years(start), Sign("|")) if start else None
        )

    @property
    def _temporary(self) -> Formula:
        """The lives, marked to fail before the term does if that is when it pays."""
        assert self.lives is not None
        if self.timing != "event" or self.status is None:
            return self.lives
        is_joint = len(self.status.lives) > 1 and not self.status.last
        return Marked(operation("brackets", self.lives) if is_joint else self.lives, "1")


class Found(NamedTuple):
    symbol: Formula
    pattern: Pattern
    standard: Standard | None = None
    """What the symbol is, if it is one textbook value."""
    expansion: Formula | None = None


def _timing_of(when: s.When) -> Timing | None:
    match when:
        case s.Single():
            return "single"
        case s.InAdvance():
            return "advance"
        case s.InArrears():
            return "arrears"
        case s.Continuous():
            return "continuous"
        case s.Claim():
            return "event" if when.paid in ("immediately", "end") else None
    assert_never(when)


class Symbols:
    def __init__(self, quote: QuoteContext, probabilities: Probabilities) -> None:
        self._quote, self._probabilities = quote, probabilities

    def of(self, flow: Cashflow, profile: Expression) -> Found | None:
        quote, window, timing = self._quote, self._quote.windows[flow], _timing_of(flow.when)
        if timing is None or not quote.is_flat or (window.period and not window.per_year):
            return None
        if quote.is_approximated(flow) and not window.fits(1):
            return None
        pattern = self._pattern(flow, profile)
        if pattern is None:
            return None
        certain = Standard(timing, window, pattern.growth, Status(()), None)
        if flow.is_claim:
            return self._insurance(flow, certain, pattern)
        if flow.test is not None:
            return None if flow.when.status else self._guaranteed(flow.test, certain, pattern)
        states = self._probabilities.of_lives(flow.states)
        if flow.when.status is None or not states:
            return None if timing == "single" or not states else Found(certain.symbol, pattern, certain)
        standard = self._on(certain, states)
        if standard is None:
            return self._reversion(certain, states, pattern)
        return (
            None
            if timing == "single" and not (standard.lives and window.start)
            else Found(standard.symbol, pattern, standard)
        )

    def _pattern(self, flow: Cashflow, profile: Expression) -> Pattern | None:
        window, timing = self._quote.windows[flow], _timing_of(flow.when)
        found = slopes(rewrite(profile, lambda node: self._count_of_premiums(node, flow)), self._quote)
        if found is None or not any(found):
            return None
        constant, by_time, by_year = found
        if not (by_time or by_year):
            return Pattern("level", constant, e.ONE)
        if timing == "single" or not window.fits(1):
            return None
        if window.period == 1:
            constant, by_time, by_year = constant - by_time * (timing == "advance"), 0.0, by_year + by_time
        if window.period is None and not (by_year or constant or window.start):
            return Pattern("continuous", by_time, Variable("t"))
        if by_time or not by_year:
            return None
        if abs(constant / by_year + window.start) < 1e-12:
            return Pattern("increasing", by_year, call("-", _YEAR, e.Number(window.start)))
        if window.end is not None and abs(constant / by_year + window.end + 1) < 1e-12:
            return Pattern("decreasing", -by_year, call("-", e.Number(window.end + 1), _YEAR))
        return None

    def _count_of_premiums(self, node: Expression, flow: Cashflow) -> Expression | None:
        """By a claim in year k, k level yearly premiums have been paid."""
        quote = self._quote
        if not (isinstance(node, Paid) and flow.is_claim and node.profile == e.ONE):
            return None
        premium = quote.contract.flows[node.flow]
        paying, end = quote.windows[premium], quote.windows[flow].end
        outlasts = paying.end is None or (end is not None and end <= paying.end)
        is_yearly = isinstance(premium.when, s.InAdvance) and paying.period == 1 and not paying.start
        return (
            _YEAR
            if is_yearly and outlasts and is_fixed(node.rate, quote) and not quote.number(node.rate)
            else None
        )

    def _with(self, standard: Standard, status: Status) -> Standard:
        return standard._replace(
            status=status, lives=self._probabilities.subscript(status) if status.lives else None
        )

    def _on(self, certain: Standard, states: frozenset[int]) -> Standard | None:
        probabilities = self._probabilities
        if status := probabilities.status(states):
            return self._with(certain, status)
        if not probabilities.by_state or not states:
            return None
        lives = probabilities.subscript(probabilities.everyone)
        return certain._replace(status=None, lives=lives, states=probabilities.numbered(AT_ISSUE, states))

    def _insurance(self, flow: Cashflow, certain: Standard, pattern: Pattern) -> Found | None:
        probabilities, window = self._probabilities, certain.window
        if window.per_year and not window.fits(window.per_year):
            return None
        moves = probabilities.moves_of(flow)
        targets = {move.target for move in moves}
        if status := probabilities.failing(flow):
            standard = self._with(certain, status)
        elif lives := probabilities.contingent(flow):
            standard = certain._replace(status=None, lives=lives)
        elif (
            probabilities.by_state
            and len(targets) == 1
            and moves
            == {
                each
                for each in self._quote.model.moves
                if each.target in targets and each.source in probabilities.states
            }
        ):
            lives, states = (
                probabilities.subscript(probabilities.everyone),
                probabilities.numbered(AT_ISSUE, frozenset(targets)),
            )
            standard = certain._replace(status=None, lives=lives, states=states)
        else:
            return None
        return Found(standard.symbol, pattern, standard)

    def _guaranteed(self, index: int, certain: Standard, pattern: Pattern) -> Found | None:
        """An annuity certain, bought by a pure endowment at the date of the test."""
        test, (start, end, period) = self._quote.model.tests[index], certain.window
        time = self._quote.number(test.time)
        bought = Standard("single", Window(time, time, None), "level", None, None)
        endowment = self._on(bought, self._probabilities.of_lives(self._quote.model.where(test.status)))
        if (
            endowment is None
            or endowment.lives is None
            or not 0 < time <= start
            or pattern.growth == "continuous"
        ):
            return None
        annuity = certain._replace(window=Window(start - time, None if end is None else end - time, period))
        return Found(f.times(endowment.symbol, annuity.symbol), pattern)

    def _reversion(self, certain: Standard, states: frozenset[int], pattern: Pattern) -> Found | None:
        """Paid while one status holds and once another has failed."""
        pair = self._probabilities.difference(states)
        if pair is None or certain.timing == "single":
            return None
        living, both = pair
        difference = f.minus(self._with(certain, living).symbol, self._with(certain, both).symbol)
        if not living.lives or certain.window.end is not None or certain.window.start:
            return Found(difference, pattern)
        first = Status(tuple(life for life in both.lives if life not in living.lives))
        lives = row(self._probabilities.subscript(first), Sign("|"), self._probabilities.subscript(living))
        return Found(certain._replace(status=None, lives=lives).symbol, pattern, expansion=difference)


def is_yearly(standard: Standard) -> bool:
    return standard.window.fits(1) and (standard.timing == "single" or standard.window.period == 1)
