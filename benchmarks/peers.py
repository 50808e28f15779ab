"""W5 and W6 in heavylight and in gaspatchio, by the baselines' methods. gaspatchio needs Python 3.12."""

from functools import partial
from importlib.util import find_spec

import baselines
import heavylight
import numpy as np
import pandas as pd
from baselines import Floats, Whole, by_year
from real_products import REAL
from timing import OURS, race

MONTHLY_DISCOUNT = 1.03 ** (-1 / 12)
GUARANTEED = sum(MONTHLY_DISCOUNT**month for month in range(1, 121))
MEN, WOMEN, INSURED = "BR-EMSsb 2021 M", "BR-EMSsb 2021 F", "BR-EMSmt 2021 M"


def lapses(year: int) -> float:
    return by_year(year, 0.10, 0.07, 0.05, 0.03)


def kept(year: int) -> float:
    return 1 - by_year(year, 0.40, 0.05)


class Pension(heavylight.LightModel):  # type: ignore[misc]
    def __init__(self, age: Floats, spouse_age: Floats) -> None:
        super().__init__()
        self.age, self.spouse_age = age, spouse_age
        self.men, self.women = baselines.survivors(MEN), baselines.survivors(WOMEN)
        self.his, self.hers = self.men(age), self.women(spouse_age)

    def paid(self, month: int) -> Floats:
        alive = self.men(self.age + month / 12) / self.his
        widowed = (1 - alive) * self.women(self.spouse_age + month / 12) / self.hers
        return MONTHLY_DISCOUNT**month * (alive + 0.6 * widowed)


def pension_by_heavylight(age: Floats, spouse_age: Floats, fund: Floats) -> list[Floats]:
    model, last = Pension(age, spouse_age), int(12 * (119 - min(age.min(), spouse_age.min())))
    return [fund / (GUARANTEED + sum(model.paid(month) for month in range(121, last)))]


class Surrender(heavylight.LightModel):  # type: ignore[misc]
    def __init__(self, age: Whole, paying: Whole, sum_assured: Floats, premium: Floats) -> None:
        super().__init__()
        self.age, self.paying, self.sum_assured, self.premium = age, paying, sum_assured, premium
        self.end, self.rates = 119 - age.min(), baselines.rates(INSURED)

    def dies(self, year: int) -> Floats:
        return self.rates[self.age + year]

    def share(self, year: int) -> Floats:
        return (year < self.paying) * kept(year)

    def onward(self, year: int) -> Floats:
        refunded = lapses(year) * by_year(year, 0, 0, 0.9) * (self.reserve(year + 1) > 0)
        return (1 - self.dies(year)) / 1.03 * (1 - lapses(year) + refunded)

    def reserve(self, year: int) -> Floats:
        if year == self.end:
            return np.zeros(len(self.age))
        own = 60 - self.share(year) * self.premium + self.dies(year) / 1.03 * self.sum_assured
        return own + self.onward(year) * self.reserve(year + 1)

    def slope(self, year: int) -> Floats | float:
        return 0.0 if year == self.end else self.onward(year) * self.slope(year + 1) - self.share(year)


def surrender_by_heavylight(age: Whole, paying: Whole, sum_assured: Floats, held: Whole) -> list[Floats]:
    premium = np.zeros(len(age))
    while True:
        model = Surrender(age, paying, sum_assured, premium)
        step = model.reserve(0) / model.slope(0)
        if np.all(np.abs(step) <= 1e-11 * premium):
            return [premium, np.choose(held, [model.reserve(year) for year in range(20)])]
        premium = premium - step


def with_gaspatchio() -> dict[str, baselines.Baseline]:
    import polars as pl
    from gaspatchio import ActuarialFrame
    from gaspatchio.assumptions import Table
    from loguru import logger

    logger.disable("gaspatchio")

    def table(name: str, values: Floats) -> Table:
        source = pl.DataFrame({"age": np.arange(len(values)), "value": values})
        return Table(name=name, source=source, dimensions={"age": "age"}, value="value")

    living = {name: table(name, baselines.survivors(name)(np.arange(250.0))) for name in (MEN, WOMEN)}
    rates = table(INSURED, baselines.rates(INSURED))

    def pension(age: Floats, spouse_age: Floats, fund: Floats) -> list[Floats]:
        frame = ActuarialFrame(pl.DataFrame({"his": age, "hers": spouse_age}), mode="optimize")
        frame.month = pl.int_ranges(121, (12 * (119 - pl.min_horizontal("his", "hers"))).cast(pl.Int64))

        def survivors(name: str, column: str) -> None:
            frame.whole = frame[column].floor()
            frame.following = frame.whole + 1
            frame.now, frame.then = (living[name].lookup(age=frame[each]) for each in ("whole", "following"))
            frame[column] = frame.now + (frame[column] - frame.whole) * (frame.then - frame.now)

        for name, life in ((MEN, "his"), (WOMEN, "hers")):
            frame.later = frame[life] + frame.month / 12
            survivors(name, "later")
            survivors(name, life)
            frame[life] = frame.later / frame[life]
        frame.discount = MONTHLY_DISCOUNT**frame.month
        frame.annuity = (frame.discount * (frame.his + 0.6 * (1 - frame.his) * frame.hers)).list.sum()
        return [fund / (GUARANTEED + frame.select("annuity").collect()["annuity"].to_numpy())]

    def surrender(age: Whole, paying: Whole, sum_assured: Floats, held: Whole) -> list[Floats]:
        """Its columns over time cannot look ahead to their own later values, so each year is a step of its own."""
        premium = np.zeros(len(age))
        while True:
            given = {"age": age, "paying": paying, "cover": sum_assured, "held": held, "premium": premium}
            frame = ActuarialFrame(pl.DataFrame(given), mode="optimize")
            frame.reserve = frame.slope = frame.then = frame.cover * 0
            for year in range(118 - age.min(), -1, -1):
                frame.attained = frame.age + year
                frame.dies = rates.lookup(age=frame.attained)
                refunded = lapses(year) * by_year(year, 0, 0, 0.9) * (pl.col("reserve") > 0)
                frame.onward = (1 - pl.col("dies")) / 1.03 * (1 - lapses(year) + refunded)
                frame.share = (pl.col("paying") > year) * kept(year)
                frame.reserve = (
                    60
                    - frame.share * frame.premium
                    + frame.dies / 1.03 * frame.cover
                    + frame.onward * frame.reserve
                )
                frame.slope = frame.onward * frame.slope - frame.share
                if year < 20:
                    frame.then = pl.when(pl.col("held") == year).then("reserve").otherwise("then")
            reserve, slope, then = frame.select("reserve", "slope", "then").collect().to_numpy().T
            if np.all(np.abs(reserve / slope) <= 1e-11 * premium):
                return [premium, then]
            premium = premium - reserve / slope

    return {"W5": pension, "W6": surrender}


def peers(count: int = 100_000) -> None:
    rivals = {"heavylight": {"W5": pension_by_heavylight, "W6": surrender_by_heavylight}}
    if find_spec("gaspatchio"):
        rivals["gaspatchio"] = with_gaspatchio()
    for name in ("W5", "W6"):
        policies: pd.DataFrame = REAL[name].policies(count)
        runs = {peer: partial(baselines.in_blocks, models[name], policies) for peer, models in rivals.items()}
        if name == "W6" and "gaspatchio" in runs:
            # Most of its time goes in building the query, so it is spared doing that for each block.
            runs["gaspatchio"] = partial(
                rivals["gaspatchio"][name], *(policies[each].to_numpy() for each in policies)
            )
        race(f"{name}, beside other libraries", {OURS: REAL[name].valuing(policies), **runs}, 2, count)
