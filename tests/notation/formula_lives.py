"""Probabilities for the formula reader. Only each transition's yearly rate or force comes from the product."""

import math
from functools import cache, cached_property

import numpy as np

from productdsl.language.rates import ReadAtEachMove
from productdsl.verification.simulation.calendar import Calendar
from productdsl.verification.simulation.expressions import ATTAINED_AGE, YEAR

NODES, WEIGHTS = (each / 2 for each in np.polynomial.legendre.leggauss(4))
NODES = NODES + 0.5
STEPS = 48
"""To a year, in a model of several states. A short contract, whose forces may be steep, gets more."""


def exponential(matrices):
    """By a short series for a 4096th of each, squared twelve times."""
    part, one = matrices / 4096, np.eye(matrices.shape[-1])
    result = one + part @ (one + part @ (one + part / 3) / 2)
    for _ in range(12):
        result = result @ result
    return result


class Rate:
    """One transition acting alone."""

    def __init__(self, decrement, years):
        self.method, self._mortality, self._age = decrement.method, decrement.mortality, decrement.age
        by_age = self._mortality.clock == "age" and self.method != "exact"
        self.offset = float(self._age[0] % 1) if by_age else 0.0
        if self.method == "exact":
            self._monthly = np.cumsum([0, *self._hazard(np.arange(12 * years + 24) / 12, 1 / 12)])
        else:
            self.yearly = np.nan_to_num(self.rates(np.arange(years + 3)))
            self._alive = np.cumprod([1, *(1 - self.yearly)])

    def rates(self, pieces):
        return (self._mortality.rate(self._age, pieces[:, None]) + np.zeros((len(pieces), 1)))[:, 0]

    def _hazard(self, start, length):
        ages = self._age[0] + start + length
        if np.isfinite(last := self._mortality.last_age()):
            # A quadrature cannot follow De Moivre's force to its pole.
            scale = self.force(np.zeros(1))[0] * (last - self._age[0])
            return np.where(
                ages < last - 1e-9, scale * np.log((last - ages + length) / (last - ages)), np.inf
            )
        return length * sum(w * self.force(start + length * x) for x, w in zip(NODES, WEIGHTS, strict=True))

    def _piece(self, time):
        piece = np.minimum(np.floor(time + self.offset + 1e-10), len(self.yearly) - 1).astype(int)
        return piece, np.clip(time + self.offset - piece, 0, 1)

    def _survivors(self, time):
        piece, part = self._piece(time)
        rate = self.yearly[piece]
        part = np.where(part < 1e-10, 0, part)
        return self._alive[piece] * (1 - part * rate if self.method == "udd" else (1 - rate) ** part)

    def survival(self, time):
        time = np.asarray(time, float)
        if self.method != "exact":
            return self._survivors(time) / self._survivors(np.zeros(()))
        month = np.minimum(np.floor(time * 12 + 1e-9), len(self._monthly) - 1).astype(int)
        return np.nan_to_num(np.exp(-self._monthly[month] - self._hazard(month / 12, time - month / 12)))

    def force(self, time):
        if self.method == "exact":
            found = self._mortality.force(self._age, np.reshape(time, (-1, 1))) + np.zeros((np.size(time), 1))
            return np.nan_to_num(found.reshape(np.shape(time)), posinf=0)
        piece, part = self._piece(time)
        rate = self.yearly[piece]
        return np.nan_to_num(
            rate / (1 - part * rate) if self.method == "udd" else -np.log(1 - rate), posinf=0
        )


class Chain:
    """Kolmogorov's equations on a fine grid, with a counter for each move."""

    def __init__(self, contract, decrements, rates, states, years, formulas):
        self._contract, self._decrements, self._rates, self.states = contract, decrements, rates, states
        self._formulas, self._calendar = formulas, Calendar(contract.clauses, formulas)
        self.moves = [move for move in contract.model.moves if move.source in states]
        self._count = STEPS * max(1, 16 // years)
        self.grid = np.arange(years * self._count + 1) / self._count
        self.size = len(states) + len(self.moves)

    def _rivals(self, index, jumping):
        own = self._decrements[index]
        return [
            rate
            for each, rate in zip(self._decrements, self._rates, strict=True)
            if each.source == own.source and (jumping or each.method != "jump")
        ]

    def _acts(self, index, time):
        """A window leaves out its start and takes in its end."""
        window = self._decrements[index].statement.window
        start, end = self._calendar.window(window) if window else (-math.inf, math.inf)
        return (start + 1e-9 < time) & (time <= end + 1e-9)

    def _hazards(self, index):
        rate, starts = self._rates[index], self.grid[:-1]
        if rate.method == "exact":
            return np.minimum(np.nan_to_num(rate._hazard(starts, 1 / self._count), nan=30), 30)
        piece, part = rate._piece(starts)
        own = total = rate.yearly[piece]
        if self._contract.clauses.dependent_rates:
            total = sum(each.yearly[piece] for each in self._rivals(index, False))
        if rate.method == "udd":
            hazard = np.log((1 - part * total) / np.maximum(1 - (part + 1 / self._count) * total, 1e-14))
        else:
            hazard = np.where(total < 1, -np.log(1 - total) / self._count, 30)
        return np.nan_to_num(hazard * own / total)

    def force(self, move, time):
        rate = self._rates[move.transition]
        if rate.method == "exact" or not self._contract.clauses.dependent_rates:
            return rate.force(time) * self._acts(move.transition, time)
        piece, part = rate._piece(time)
        total = sum(each.yearly[piece] for each in self._rivals(move.transition, False))
        whole = 1 / (1 - part * total) if rate.method == "udd" else np.nan_to_num(-np.log(1 - total) / total)
        return rate.yearly[piece] * whole

    def _generator(self, weights):
        matrix = np.zeros((len(self.grid) - 1, self.size, self.size))
        for move, weight in weights.items():
            source, counter = self.states.index(move.source), len(self.states) + self.moves.index(move)
            matrix[:, source, source] -= weight
            matrix[:, source, self.states.index(move.target)] += weight
            matrix[:, source, counter] += weight
        return matrix

    def _jump_chances(self, index):
        statement, ends, years = self._decrements[index].statement, self.grid[1:], np.floor(self.grid[:-1])
        if isinstance(statement.rates, ReadAtEachMove):
            known = {YEAR: years + 1, ATTAINED_AGE: self._calendar.ages[statement.life.name] + years}
            yearly = np.nan_to_num(self._formulas.along(statement.rates.formula, ends, known))
        else:
            yearly = self._rates[index].yearly[years.astype(int)]
        if statement.date:
            return yearly * (np.abs(ends - self._calendar.date(statement.date)) < 1e-9)
        months = int(statement.period.amount.value)
        due = (np.arange(1, len(self.grid)) % (self._count * months // 12) == 0) & self._acts(index, ends)
        if not self._contract.clauses.dependent_rates:
            return due * (1 - (1 - yearly) ** (months / 12))
        left = 1 - sum(
            each.yearly[np.floor(self.grid[:-1]).astype(int)] for each in self._rivals(index, False)
        )
        return due * np.nan_to_num(yearly / left, posinf=0)

    @cached_property
    def _steps(self):
        smooth = [move for move in self.moves if self._decrements[move.transition].method != "jump"]
        hazards = {
            move: self._hazards(move.transition) * self._acts(move.transition, self.grid[1:])
            for move in smooth
        }
        across = exponential(self._generator(hazards))
        jumping = {move: self._jump_chances(move.transition) for move in self.moves if move not in smooth}
        jumps = np.eye(self.size) + np.zeros_like(across)
        for life in range(len(self._contract.model.lives)):
            # A life moves once at a time. Independent rates take their turns, in the order written.
            own, left = {}, {}
            for move in sorted(jumping, key=lambda move: move.transition):
                if self._decrements[move.transition].life == life:
                    own[move] = jumping[move] * left.get(move.source, 1)
                    if not self._contract.clauses.dependent_rates:
                        left[move.source] = left.get(move.source, 1) - own[move]
            jumps = jumps @ (np.eye(self.size) + self._generator(own))
        return across, jumps

    @cache  # noqa: B019
    def path(self, origin=0, since=0.0):
        """Just before and just after each time of the grid."""
        before, after = np.zeros((2, len(self.grid), self.size))
        first = round(since * self._count)
        before[first, origin] = after[first, origin] = 1
        for step, (across, jump) in enumerate(
            zip(*(each[first:] for each in self._steps), strict=True), first
        ):
            before[step + 1] = after[step] @ across
            after[step + 1] = before[step + 1] @ jump
        return before, after

    def at(self, columns, time, origin=0, since=0.0):
        before, after = (each[:, columns].sum(axis=1) for each in self.path(origin, since))
        place = np.minimum(np.asarray(time) * self._count + 1e-9, len(self.grid) - 1.5)
        step = np.floor(place).astype(int)
        return after[step] + (place - step) * (before[step + 1] - after[step])

    def counters(self, moves):
        return [len(self.states) + index for index, move in enumerate(self.moves) if move in moves]


def quadrature(low, high, offsets, count=4):
    """Nodes and weights, in pieces that end at each month and birthday."""
    months = np.arange(math.ceil(low * 12), high * 12) / 12
    birthdays = [np.arange(math.ceil(high) + 1) - offset for offset in offsets]
    ends = np.unique(np.clip(np.concatenate([[low, high], months, *birthdays]), low, high).round(12))
    lengths = np.diff(ends)[:, None]
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (ends[:-1, None] + lengths * (nodes + 1) / 2).ravel(), (lengths * weights / 2).ravel()
