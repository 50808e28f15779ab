"""Reads a displayed formula as an actuary would, by the textbook meaning of its symbols, and works it out."""

import math
import operator
from functools import reduce
from statistics import NormalDist

import numpy as np
from notation.formula_lives import NODES, WEIGHTS, Chain, Rate, quadrature

from productdsl.checker.declarations import MAIN
from productdsl.compiler.measures import Values
from productdsl.compiler.nodes import ENTERED, TIME, SpellValue
from productdsl.language.builtins import QUERIES, query
from productdsl.language.expressions import Balance, walk
from productdsl.notation import formula as f
from productdsl.notation.formula import Letter, Marked, Number, Operation, Row, Sign, Summation, Symbol, Words
from productdsl.notation.quote_context import decrements_of
from productdsl.pricing.run import parse_query
from productdsl.rate_tables.readers.lookup_file import read_lookup
from productdsl.verification.simulation.expressions import OPENED, T
from productdsl.verification.simulation.figures import formulas_by_basis

BAR = Sign("|")
ARITHMETIC = {
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: math.prod(factors),
    "/": operator.truediv,
    "^": lambda base, exponent: np.power(base + 0.0, exponent),
    "negative": operator.neg,
    "min": lambda *each: reduce(np.minimum, each),
    "max": lambda *each: reduce(np.maximum, each),
    "floor": lambda value: np.floor(value + 1e-10),
    "ceiling": lambda value: np.ceil(value - 1e-10),
    "round": lambda value, decimals=0: np.floor(value * 10**decimals + 0.5 + 1e-9) / 10**decimals,
    "indicator": lambda condition: condition * 1.0,
    "brackets": lambda inner: inner,
    "if": np.where,
    "abs": np.abs,
    "exp": np.exp,
    "ln": np.log,
    "normal_cdf": np.vectorize(NormalDist().cdf),
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
COMPARISONS = {"==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater}
COMPARISONS[">="] = np.greater_equal


def parts_of(formula):
    return () if formula is None else formula.parts if isinstance(formula, Row) else (formula,)


def row_of(parts):
    return f.row(*parts) if parts else None


def name_of(function):
    """Without its subscript and superscript, where it is a word."""
    if isinstance(function, Symbol):
        return name_of(function.base)
    return function.text if isinstance(function, Words) else None


def is_plain_age(below):
    """Whether a subscript begins with the sum's variable, where a life's begins with its age at issue."""
    while isinstance(below, Operation) and below.operator != "list":
        below = below.operands[0]
    return isinstance(below, Letter) and below.text not in "xyz"


class Reader:
    def __init__(self, run, years):
        """Endless sums are taken to so many `years`."""
        self.run, self.years, self.contract = run, years, run.program.contract()
        model, clauses = self.contract.model, self.contract.clauses
        self.decrements = decrements_of(run, self.contract)
        with np.errstate(all="ignore"):
            self.rates = [Rate(each, years) for each in self.decrements]
        self.ages = [run.number(life.age) for life in clauses.lives]
        self.states = sorted({state % model.life_state_count for state in model.after([0])})
        product, settings = run.product, {name: run.inputs[name] for name in run.given} | run.solved
        bases = {MAIN: product.clauses, **product.bases}
        self.formulas = formulas_by_basis(bases, product.inputs, settings, self._asked)
        """The simulation's arithmetic, which rolls the accounts forward."""
        self.chain = Chain(
            self.contract, self.decrements, self.rates, self.states, years + 2, self.formulas[MAIN]
        )
        self.rate = 1 / run.number("discount(1)") - 1
        self.labels, self._answers = {}, {}
        self.is_rough = False
        """Whether the chain's grid was used, which gives fewer digits."""

    def __call__(self, formula, at=None):
        at = at or {}
        match formula:
            case Number(value, digits, _):
                return float(f"{value:.{max(digits, len(f'{value:.2f}') - 1)}g}")
            case Sign("∞"):
                return math.inf
            case f.Unknown(name):
                return self.run.solved[name]
            case Letter(name):
                return at.get(
                    name, {"v": 1 / (1 + self.rate), "i": self.rate, "δ": math.log1p(self.rate)}.get(name)
                )
            case Summation():
                return self._summed(formula, at)
            case Operation("apply", (function, *arguments)) if name_of(function) not in (None, "E"):
                return self._named(function, arguments, at)
            case Operation("apply", (function, argument)):
                return self._applied(function, argument, at)
            case Operation("lookup" | "interpolate", (Words(name), *keys)):
                return self._looked_up(name, keys, at)
            case Operation(name, (left, right)) if name in COMPARISONS:
                return COMPARISONS[name](np.round(self(left, at), 10), np.round(self(right, at), 10))
            case Operation(name, operands):
                return ARITHMETIC[name](*(self(each, at) for each in operands))
            case Symbol():
                return self._symbol(formula, at)
        raise AssertionError(f"cannot read {formula}")

    def _looked_up(self, name, arguments, at):
        hints = tuple(each.text for each in arguments if isinstance(each, Words))
        key, *heading = (self(each, at) for each in arguments if not isinstance(each, Words))
        table = read_lookup(name, self.run.product.source.folder, hints)
        column = list(map(float, table.columns)).index(heading[0]) if heading else 0
        return np.interp(key, table.keys, table.values[:, column])

    def _summed(self, formula, at):
        sign, variable, low, high, body, measure = formula
        low, high = self(low, at), self(high, at)
        deeper = {name: np.asarray(value)[..., None] for name, value in at.items()}
        if sign == "∑":
            if np.any(np.isinf(high)):
                slashes = [
                    each.operands[1]
                    for each in f.walk(body)
                    if isinstance(each, Operation) and each.operator == "/"
                ]
                often = max(
                    [1, *(each.value for each in slashes if isinstance(each, Number) and each.value <= 365)]
                )
                high = self.years * (often if variable.text != "t" else 1) - 1
            index = np.arange(round(low), round(np.max(high)) + 1) * 1.0
            within = index <= np.asarray(high)[..., None] + 1e-9
            return np.where(within, self(body, {**deeper, variable.text: index}), 0).sum(axis=-1)
        if np.ndim(high):
            # Premiums paid up to each moment: the integrand is smooth.
            span = np.asarray(high - low)[..., None]
            cells = (np.arange(8)[:, None] + NODES).ravel() / 8
            return (
                self(body, {**deeper, variable.text: low + span * cells}) * span * np.tile(WEIGHTS, 8) / 8
            ).sum(axis=-1)
        high = min(high, self.years)
        if measure is None:
            # A reserve is costly at each new time of the year.
            count = 2 if Letter("V") in f.walk(body) else 4
            times, weights = quadrature(low, high, {each.offset for each in self.rates}, count)
            return (self(body, {variable.text: times}) * weights).sum()
        return self._by_count(variable, low, high, body, measure)

    def _by_count(self, variable, low, high, body, measure):
        self.is_rough, grid = True, self.chain.grid
        before, after = (each[:, self._counters(measure)].sum(axis=1) for each in self.chain.path())
        inside = np.flatnonzero((grid > low + 1e-9) & (grid <= high + 1e-9))
        middles, jumps = (grid[inside] + grid[inside - 1]) / 2, inside[after[inside] > before[inside]]
        smooth = self(body, {variable.text: middles}) * (before[inside] - after[inside - 1])
        return smooth.sum() + (self(body, {variable.text: grid[jumps]}) * (after - before)[jumps]).sum()

    def _applied(self, function, argument, at):
        match function:
            case Words("E"):
                return self.labels[argument]
            case Letter("v"):
                return self._over_time(query("discount", TIME), self(argument, at))
            case Letter("α" | "β" as name):
                interest, discount = self._nominal(self(argument))
                top = self.rate**2 / (1 + self.rate) if name == "α" else self.rate - interest
                return top / (interest * discount)
            case Symbol(Letter("W"), Operation("=", (Letter(name), time))):
                return self._woolhouse(lambda then: self(argument, {name: then}), self(time, at))
        raise AssertionError(f"cannot read {function}")

    def _named(self, function, arguments, at):
        """A balance or a value. The subscript is its basis, and ⁺ is after the movements in advance."""
        name, basis = name_of(function), MAIN
        if is_opened := isinstance(function, Symbol) and function.above == Sign("+"):
            function = function.base
        if isinstance(function, Symbol):
            basis = function.below.text
        if name in ("epv", "claim_value") and basis == MAIN and (bodies := self._series(arguments[0])):
            assert len(bodies) == 1, f"{name}({arguments[0].text}, T) stands for {len(bodies)} values"
            times = np.asarray(self(arguments[1], at), float)
            each = self.run.evaluator.take(np.zeros(times.size, int)).bound(ENTERED.name, times.ravel())
            return (each.evaluate(*bodies) + np.zeros(times.size)).reshape(times.shape)
        if name not in QUERIES:
            (time,) = arguments
            return self.formulas[basis].value(Balance(name, None), {T: self(time, at), OPENED: is_opened})
        text = ", ".join(each.text if isinstance(each, Words) else "0" for each in arguments)
        asked = parse_query(self.run.product, f"{name}({text})")
        places = [place for place, each in enumerate(arguments) if not isinstance(each, Words)]
        assert len(places) <= 1, f"cannot read {name}({text})"
        if not places:
            return self._asked(basis, asked, None, 0.0)
        return self._asked(basis, asked, places[0], self(arguments[places[0]], at))

    def _series(self, label):
        """The values of the series that an event begins, for a claim that is paid as one."""
        return {
            node.body
            for summand in self.contract.summands
            for node in walk(summand.profile)
            if isinstance(node, SpellValue) and Words(node.arguments[0].value) == label
        }

    def _asked(self, basis, asked, place, figures):
        arguments = tuple(TIME if index == place else each for index, each in enumerate(asked.arguments))
        return self._over_time(self.run.program.bases.in_amount(basis, asked.with_parts(arguments)), figures)

    def _nominal(self, count):
        if math.isinf(count):
            return (math.log1p(self.rate),) * 2
        return count * ((1 + self.rate) ** (1 / count) - 1), count * (1 - (1 + self.rate) ** (-1 / count))

    def _woolhouse(self, function, time):
        start = np.floor(time + 1e-10)
        part, first, last = time - start, function(start), function(start + 1)
        if self.contract.clauses.fractional == "woolhouse":
            return first + part * (last - first)
        opening, closing = (
            (4 * function(each + 1e-5) - 3 * function(each) - function(each + 2e-5)) / 2e-5
            for each in (start, start + 1)
        )
        rise = part**2 * (3 - 2 * part)
        return first + rise * (last - first) + part * (1 - part) * ((1 - part) * opening - part * closing)

    def _over_time(self, query, times):
        distinct, places = np.unique(np.round(times, 12), return_inverse=True)
        key = query, distinct.tobytes()
        if key not in self._answers:
            self._answers[key] = np.nan_to_num(self.run.over_time(query, distinct))
        return self._answers[key][places].reshape(np.shape(times))

    def _lives(self, below, at):
        """Which lives a subscript names, and how long after issue."""
        lives, since = [], 0.0
        for part in parts_of(below):
            if isinstance(part, Sign):
                continue
            if isinstance(part, Marked) or (
                isinstance(part, Operation) and part.operator in ("brackets", "list")
            ):
                inner, since = self._lives(part.body if isinstance(part, Marked) else part.operands[0], at)
                lives += inner
            elif isinstance(part, Operation):
                lives += self._lives(part.operands[0], at)[0]
                since = self(f.plus(*part.operands[1:]), at)
            elif isinstance(part, Number):
                lives, since = [0], part.value - self.ages[0]
            else:
                lives.append(
                    int(part.below.value) - 1 if isinstance(part, Symbol) else "xyz".index(part.text)
                )
        return lives, since

    def _numbers(self, above):
        first, *others = (each for each in f.walk(above) if isinstance(each, Number))
        return int(first.value), [int(each.value) for each in others]

    def _holding(self, below, above, time, at):
        lives, since = self._lives(below, at)
        if above:
            self.is_rough = True
            origin, targets = self._numbers(above)
            return self.chain.at(targets, since + time, origin, float(since))
        alive = [
            np.nan_to_num(self.rates[life].survival(since + time) / self.rates[life].survival(since))
            for life in lives
        ]
        is_last = any(isinstance(each, Marked) and each.mark == "overline" for each in f.walk(below))
        return 1 - math.prod(1 - each for each in alive) if is_last else math.prod(alive)

    def _counters(self, symbol):
        model, (*source, name) = self.contract.model, parts_of(symbol.above) or [None]
        if name is None:
            return self.chain.counters(self._ordered_moves(symbol.below))
        if isinstance(name, Operation) and isinstance(label := name.operands[0], Words):
            flows = [each for each in self.contract.flows if each.label == label.text]
            if len(model.lives) > 1 or (flows and flows[0].when.status):
                moves = flows[0].moves
            else:
                moves = [
                    move
                    for move in model.moves
                    if label.text
                    in (
                        model.transitions[move.transition].name.name,
                        "death" * (model.transitions[move.transition].target.name == "dead"),
                    )
                ]
            return self.chain.counters(
                [move for move in moves if not source or move.source == self.states[int(source[0].value)]]
            )
        target = self.states[self._numbers(symbol.above)[1][0]]
        return self.chain.counters([move for move in model.moves if move.target == target])

    def _order(self, below):
        """The life that is marked to die first or second among others, if there is one."""
        marks = [each for each in parts_of(below) if isinstance(each, Marked) and each.mark in "12"]
        return (
            (self._lives(marks[0], {})[0][0], marks[0].mark) if marks and len(parts_of(below)) > 1 else None
        )

    def _ordered_moves(self, below):
        model, (life, order) = self.contract.model, self._order(below)
        others = set(self._lives(below, {})[0]) - {life}
        return [
            move
            for move in model.moves
            if move.transition == life
            and all((model.state_name(move.source, each) == "dead") == (order == "2") for each in others)
        ]

    def _failed_by(self, below, above, time, at):
        if above or self._order(below):
            self.is_rough = True
            return self.chain.at(self._counters(Symbol(None, below, above)), time)
        return 1 - self._holding(below, None, time, at)

    def _symbol(self, symbol, at):
        base, below, above, before = symbol
        match base:
            case Operation("list", items):
                place = np.minimum(self(below, at), len(items))
                return sum(
                    np.where(np.round(place) == index, self(each, at), 0)
                    for index, each in enumerate(items, 1)
                )
            case Letter("p"):
                return self._holding(below, above, self(before, at), at)
            case Letter("q") if BAR in parts_of(before):
                start, _, *length = parts_of(before)
                start = self(start, at)
                end = start + (self(length[0]) if length else 1)
                return self._failed_by(below, above, end, at) - self._failed_by(below, above, start, at)
            case Letter("q") if is_plain_age(below):
                # From `rate_at`. It names no table, so it can only be read as the life's own.
                (rate,), age = self.rates[: len(self.ages)], np.floor(self(below, at) + 1e-10)
                return rate.rates(np.ravel(age - math.floor(self.ages[0])).astype(int)).reshape(np.shape(age))
            case Letter("q"):
                return self._failed_by(below, above, self(before, at) if before else 1.0, at)
            case Letter("μ"):
                return self._force(below, above, at)
            case Letter("V"):
                state = self.states[int(self(above))] if above else 0
                return self._over_time(Values(self.contract, TIME, state).reserve(), self(before, at))
            case Letter("E"):
                return self._holding(below, above, self(before), at) * (1 + self.rate) ** -self(before)
            case Letter("i"):
                return self._nominal(self(above))[0]
            case Letter("D" | "N" | "S" | "M" | "R" as column):
                return self._commutation(column, below)
        return self._standard(symbol)

    def _force(self, below, above, at):
        (life,), time = self._lives(below, at)
        if not above:
            return self.rates[life].force(time)
        source, (target,) = self._numbers(above)
        names = [each.text for each in f.walk(above) if isinstance(each, Words)]
        return sum(
            self.chain.force(move, time)
            for move in self.chain.moves
            if move[:2] == (self.states[source], self.states[target])
            and (not names or self.contract.model.transitions[move.transition].name.name == names[0])
        )

    def _commutation(self, column, below):
        (life,), since = self._lives(below, {})
        at_issue = round(self.ages[life])
        is_select = any(isinstance(each, Operation) and each.operator == "list" for each in f.walk(below))
        ages = np.arange(at_issue if is_select else 0, 200)
        rates = self.rates[life].rates(ages - at_issue)
        ages, rates = ages[~np.isnan(rates)], rates[~np.isnan(rates)]
        values = 100_000 * np.cumprod([1, *(1 - rates[:-1])]) * (1 + self.rate) ** -ages
        values = values * rates / (1 + self.rate) if column in "MR" else values
        for _ in range({"D": 0, "N": 1, "M": 1, "S": 2, "R": 2}[column]):
            values = np.cumsum(values[::-1])[::-1]
        return values[ages == at_issue + round(since)].item()

    def _standard(self, symbol):
        """An annuity or an insurance."""
        base, below, above, before = symbol
        growth, letter = parts_of(base.operands[0]) if isinstance(base, Operation) else (None, base)
        letter, mark = (letter.body.text, letter.mark) if isinstance(letter, Marked) else (letter.text, None)
        lives, states = list(parts_of(below)), list(parts_of(above))
        length = (
            self(lives.pop().body)
            if isinstance(lives[-1], Marked) and lives[-1].mark == "angle"
            else math.inf
        )
        count = (
            self(states.pop(0))
            if states and isinstance(states[0], Operation) and states[0].operator == "brackets"
            else 1
        )
        lives, states = row_of([each for each in lives if each != Sign(":")]), row_of(states)
        start = self(before.parts[0]) if before else 0.0
        end = min(start + length, self.years)

        def amount(time):
            year = np.floor(time - start + 1e-10) + 1
            return (
                1
                if growth is None
                else time
                if isinstance(growth, Marked)
                else year
                if growth.text == "I"
                else length + 1 - year
            )

        def discount(time):
            return (1 + self.rate) ** -time

        dates = start + np.arange(round((end - start) * count)) / count
        if letter == "A":
            if mark != "bar":
                chances = self._failed_by(lives, states, dates + 1 / count, {}) - self._failed_by(
                    lives, states, dates, {}
                )
                return (amount(dates) * discount(dates + 1 / count) * chances).sum()
            # By parts, so that no density is needed.
            times, weights = quadrature(start, end, {each.offset for each in self.rates})
            years = np.unique([*np.arange(start, end), end])
            failed = self._failed_by(lives, states, years, {}) * discount(years)
            is_linear = isinstance(growth, Marked)
            edges = failed[1:] * amount(years[1:] if is_linear else years[:-1]) - failed[:-1] * amount(
                years[:-1]
            )
            slope = math.log1p(self.rate) * amount(times) - is_linear
            return (
                edges.sum()
                + (slope * discount(times) * self._failed_by(lives, states, times, {}) * weights).sum()
            )

        def worth(time):
            if BAR in parts_of(lives):
                first, _, second = parts_of(lives)
                return (
                    discount(time)
                    * (1 - self._holding(first, None, time, {}))
                    * self._holding(second, None, time, {})
                )
            return discount(time) * (self._holding(lives, states, time, {}) if lives else 1)

        def value(time):
            is_approximated = lives and (self.contract.clauses.fractional or "").startswith("woolhouse")
            return self._woolhouse(worth, time) if is_approximated else worth(time)

        if mark == "bar":
            times, weights = quadrature(start, end, {each.offset for each in self.rates})
            return (amount(times) * value(times) * weights).sum()
        return (amount(dates) * value(dates + (mark != "dots") / count)).sum() / count
