"""Turns one column of figures into yearly rates, be they qx, per mille, px or lx."""

from decimal import Decimal
from itertools import pairwise

from productdsl.basis.ages import Ages
from productdsl.basis.figures import Figures
from productdsl.basis.headings import kind_of, rates_in_percent, shorter_period
from productdsl.basis.hints import add
from productdsl.basis.scale import divided, has_unit, scale_hint
from productdsl.basis.series import check_gaps, check_range
from productdsl.diagnostics import ProductError
from productdsl.files.units import stated_scale
from productdsl.messages import Message, say


class Column:
    def __init__(self, figures: Figures, index: int, ages: Ages) -> None:
        self.figures = figures
        self.index = index
        self.ages = ages
        self.name = figures.names[index]
        read = {age: figures.number(row, index) for age, row in ages.rows.items()}
        self.values = {age: value for age, value in read.items() if value is not None}
        if not self.values.keys() - {ages.open_group}:
            raise figures.grid.error(figures.rows[0], index, Message("tables.no_rates", name=self.name))
        if min(self.values) > min(read):
            figures.notes.append(say("tables.notes.starts_late", name=self.name, age=min(self.values)))

    def fault(self, age: int, message: Message, help: Message | None = None) -> ProductError:
        return self.figures.grid.error(self.ages.rows[age], self.index, message, help)

    def rates(self, scale: int | None) -> dict[int, float]:
        kind = self._kind(scale)
        if kind == "lx":
            if scale is not None:
                raise self.fault(min(self.values), Message("tables.scale_on_lx", scale=scale_hint(scale)))
            self.figures.notes.append(say("tables.notes.survivors"))
            return self._from_survivors()
        rates = self.probabilities(scale)
        if kind == "px":
            self.figures.notes.append(say("tables.notes.survival"))
            return {age: float(1 - Decimal(repr(rate))) for age, rate in rates.items()}
        return rates

    def probabilities(self, scale: int | None) -> dict[int, float]:
        if (period := shorter_period(self.name, self.figures.asides)) and not self.figures.said_yearly:
            raise self.fault(
                min(self.values), (Message("tables.not_yearly", period=period, add=add("per year")))
            )
        values = {age: value for age, value in self.values.items() if age != self.ages.open_group}
        bare = {age for age in values if not has_unit(self.figures.text(self.ages.rows[age], self.index))}
        if scale is None:
            scale = self._stated_scale([values[age] for age in bare])
        note = say("tables.notes.divided", scale=scale)
        if scale > 1 and bare and note not in self.figures.notes:
            self.figures.notes.append(note)
        rates = {age: divided(value, scale if age in bare else 1) for age, value in values.items()}
        fitting = [scale_hint(size) for size in (1000, 100) if scale == 1 < max(rates.values()) <= size]
        for age, rate in rates.items():
            check_range(
                age, rate, self.fault, Message("tables.if_scaled", add=add(*fitting)) if fitting else None
            )
        return rates

    def _kind(self, scale: int | None) -> str:
        if hinted := self.figures.hints.take("as (qx|px|lx)"):
            return hinted[1].lower()
        kind, first = kind_of(self.name), min(self.values)
        figures = list(self.values.values())
        if kind == "other":
            raise self.fault(first, (Message("tables.not_qx", name=self.name, add=add("as qx"))))
        if kind == "lx" and "L" in self.name and "l" not in self.name and first == 0 and figures[0] % 100:
            raise self.fault(first, Message("tables.years_lived", name=self.name), add("as lx"))
        if kind in ("lx", "px"):
            return kind
        falls = figures[-1] < figures[0]
        steadily = falls and kind is None and all(a >= b for a, b in pairwise(figures) if b)
        if steadily and figures[0] >= 1000 and scale is None:
            return "lx"
        if falls and figures[0] > 0.5 * (scale or 1) and (steadily or figures[0] <= (scale or 1)):
            raise self.fault(
                first, (Message("tables.may_be_survival", name=self.name)), add("as lx", "as px", "as qx")
            )
        return "qx"

    def _stated_scale(self, values: list[float]) -> int:
        """What the heading or a note says, if the figures bear it out."""
        asides = self.figures.asides
        # In a title, 100,000 is more likely to be the number born.
        in_notes = (scale for scale in map(stated_scale, asides) if scale == 1000)
        scale = stated_scale(self.name) or next(in_notes, None)
        if scale is None and values and any(map(rates_in_percent, asides)):
            raise self.fault(
                min(self.values),
                (Message("tables.percent_in_note", name=self.name)),
                add("percent", "as written"),
            )
        if scale is None or not values:
            return 1
        if max(values) <= 1:
            # Excel keeps 0.002 in a cell that shows 0.2%, under a heading that says %.
            raise self.fault(
                min(self.values),
                (Message("tables.scale_unlikely", scale=scale_hint(scale), name=self.name)),
                add(scale_hint(scale), "as written"),
            )
        return scale

    def _from_survivors(self) -> dict[int, float]:
        alive = self.values
        check_gaps(alive, self.fault)
        for age, count in alive.items():
            if count < 0:
                raise self.fault(age, Message("tables.negative_survivors", age=age))
            if count > alive.get(age - 1, count):
                raise self.fault(age, Message("tables.survivors_rise", age=age))
        rates = {
            age: (count - alive[age + 1]) / count
            for age, count in alive.items()
            if count and age + 1 in alive
        }
        if not rates:
            raise self.fault(min(alive), Message("tables.too_few_survivors"))
        return rates
