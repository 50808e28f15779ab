"""The checks that every scale of improvement passes, whatever its file's format."""

from collections.abc import Mapping

import numpy as np

from productdsl import limits
from productdsl.diagnostics import error
from productdsl.messages import Message
from productdsl.rate_tables.rate_table import ImprovementScale


def checked_scale(
    figures: Mapping[tuple[float, int | None], float], name: str, source: str, notes: tuple[str, ...]
) -> ImprovementScale:
    """From rates by age and calendar year. A scale by age alone has None for the year."""
    if not figures:
        raise error(Message("tables.improvement.empty", name=name))
    for (age, year), rate in figures.items():
        if age % 1 or not 0 <= age <= limits.TABLE_AGE:
            raise error(Message("tables.improvement.not_an_age", name=name, age=age, limit=limits.TABLE_AGE))
        if not -1 < rate < 1:
            raise error(
                Message("tables.improvement.out_of_range", name=name, place=_place(age, year), rate=rate)
            )
    given_ages, given_years = (
        {int(age) for age, _ in figures},
        {year for _, year in figures if year is not None},
    )
    ages = range(min(given_ages), max(given_ages) + 1)
    years = range(min(given_years), max(given_years) + 1) if given_years else [None]
    for age in ages:
        for year in years:
            if (age, year) not in figures:
                raise error(Message("tables.improvement.gap", name=name, place=_place(age, year)))
    rates = np.array([[figures[age, year] for year in years] for age in ages])
    rates.flags.writeable = False
    return ImprovementScale(
        name,
        source,
        ages[0],
        rates[:, -1],
        notes=notes,
        by_year=rates if given_years else None,
        first_year=min(given_years, default=0),
    )


def _place(age: float, year: int | None) -> Message:
    if year is None:
        return Message("tables.improvement.age", age=age)
    return Message("tables.improvement.age_and_year", age=age, year=year)
