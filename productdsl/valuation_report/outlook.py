"""The sections from the survey: the book's ages and sums assured, and its cashflows and reserves to come."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from productdsl.engine.numerics.calendar import months_after
from productdsl.portfolio.survey import AGE_BAND, KINDS, SUM_BANDS, Figures, Survey, Topic, months_to_year_end
from productdsl.reports.model import Block, Chart, Code, Heading, Series
from productdsl.reports.section_context import LONG_TABLE, table
from productdsl.reports.translations import Piece, codes
from productdsl.valuation_report.valuation import Share, Valuation

MOST_PRODUCTS = 3
"""Whose reserves fit beside the total."""
CENT = 0.005


def _together(shares: Iterable[Share], topic: Topic) -> Figures:
    whole = Survey()
    for each in shares:
        whole.add(each.survey)
    return dict(sorted(whole.figures.get(topic, {}).items()))


def _named(shares: Iterable[Share]) -> str:
    return ", ".join(each.label for each in shares)


def _gaps(run: Valuation, topic: Topic) -> list[Block]:
    """Why a topic cannot be shown. A total that lacked some policies would mislead."""
    subject, gaps = run.words(f"gaps.{topic}"), list[Block]()
    undated = [each for each in run.shares if not each.surveyor.is_dated]
    if undated and topic in ("cashflows", "reserves"):
        gaps.append(run.say("gaps.no_duration", subject=subject, products=_named(undated)))
    for each in run.shares:
        if cause := each.survey.refusals.get(topic):
            gaps.append(
                run.say("gaps.refused", subject=subject, product=each.label, cause=run.words.cause(cause))
            )
    return gaps


def profile(run: Valuation) -> Iterator[Block]:
    yield Heading(text=run.words("profile.ages"))
    yield from _gaps(run, "ages") or _ages(run)
    yield Heading(text=run.words("profile.sums"))
    yield from _gaps(run, "sums") or _sums(run)


def _ages(run: Valuation) -> Iterator[Block]:
    words, kinds = run.words, dict[str, list[Share]]()
    for each in run.shares:
        has_life = each.survey.figures["ages"]
        kinds.setdefault(
            "no_life" if not has_life else "now" if each.surveyor.is_dated else "at_issue", []
        ).append(each)
    for key, shares in kinds.items():
        yield run.say(f"profile.{key}", products=_named(shares))
    bands = _together(run.shares, "ages")
    if not bands:
        return
    policies, years = np.sum([*bands.values()], axis=0).tolist()
    if policies:
        yield run.say("profile.mean_age", age=run.figure(years / policies, 1))
    counts = {
        low: bands[low][0] if low in bands else 0.0
        for low in range(int(min(bands)), int(max(bands)) + 1, AGE_BAND)
    }
    labels = tuple(words("profile.band", low=low, high=low + AGE_BAND - 1) for low in counts)
    age, count, _ = header = run.headings("profile.age_headings")
    points = tuple((low + AGE_BAND / 2, each) for low, each in counts.items())
    yield Chart(
        caption=words("profile.chart"),
        x_label=age,
        y_label=count,
        series=(Series(label=count, points=points, tone=0, shape="bars"),),
        bar_width=AGE_BAND,
        categories=labels,
    )
    *body, footer = (
        (label, run.policies(each), run.percent(each, policies))
        for label, each in (*zip(labels, counts.values(), strict=True), (words("totals.total"), policies))
    )
    yield table("lrr", header, body, footer=footer)


def _sums(run: Valuation) -> Iterator[Block]:
    words, kinds = run.words, dict[tuple[str, tuple[str, ...]], list[Share]]()
    for each in run.shares:
        is_input, names, _ = each.surveyor.sum_assured
        kinds.setdefault(("by_input" if is_input else "by_benefit" if names else "no_sum", names), []).append(
            each
        )
    for (key, names), shares in kinds.items():
        yield run.say(f"profile.{key}", products=_named(shares), names=codes(names))
    bands = _together(run.shares, "sums")
    if not bands:
        return
    whole = np.sum([*bands.values()], axis=0)

    def label(low: float) -> str:
        high = SUM_BANDS[low < SUM_BANDS][:1].tolist() or [np.inf]
        return words("profile.sum_band", low=words.style.fixed(low, 0), high=words.style.fixed(high[0], 0))

    *body, footer = (
        (
            name,
            run.policies(count),
            run.percent(count, whole[0]),
            run.figure(total),
            run.percent(total, whole[1]),
        )
        for name, (count, total) in (
            *((label(low), each) for low, each in bands.items()),
            (words("totals.total"), whole),
        )
    )
    yield table("lrrrr", run.headings("profile.sum_headings"), body, footer=footer)


def _months(run: Valuation, year: float) -> int:
    """From the valuation to one of its year ends."""
    return max(months_to_year_end(run.book.date) + 12 * (int(year) - 1), 0) * bool(year)


def _year_end(run: Valuation, year: float) -> Piece:
    if not (date := run.book.date):
        return run.figure(year, 0)
    return run.day(months_after(date.days, np.array([_months(run, year)])).astype("M8[D]")[0])


def _counting(figures: Sequence[Sequence[float]]) -> int:
    """How many of the first rows hold all that is not nil."""
    return max((at + 1 for at, each in enumerate(figures) if max(map(abs, each)) >= CENT), default=0)


def cashflows(run: Valuation) -> Iterator[Block]:
    if gaps := _gaps(run, "cashflows"):
        yield from gaps
        return
    words, by_year = run.words, _together(run.shares, "cashflows")
    figures = [[income, *outgo, income - sum(outgo)] for income, *outgo in by_year.values()]
    if not (count := _counting(figures)):
        yield run.say("run_off.no_cashflows")
        return
    yield run.say("run_off.cashflows")
    if (months := _months(run, 1)) < 12:
        yield run.note("run_off.short_year", months=str(months))
    years, whole = list(by_year)[:count], np.sum(figures, axis=0)
    names = [*(words(f"kinds.{kind}") for kind in KINDS), words("run_off.net")]
    net = len(KINDS)
    shown = [at for at in range(net) if any(each[at] for each in figures)] + [net]
    yield Chart(
        caption=words("run_off.cashflow_chart"),
        x_label=words("run_off.year_axis"),
        y_label=words("run_off.amount"),
        series=tuple(
            Series(
                label=names[at],
                points=tuple(
                    (year, each[at] * (-1 if 0 < at < net else 1))
                    for year, each in zip(years, figures, strict=False)
                ),
                tone=at,
                shape="line" if at == net else "bars",
            )
            for at in shown
        ),
    )
    dated = [words("run_off.year_end")] * bool(run.book.date)
    body = (
        [run.figure(year, 0), *[_year_end(run, year)] * len(dated), *(run.figure(each[at]) for at in shown)]
        for year, each in zip(years, figures, strict=False)
    )
    header = [words("year"), *dated, *(names[at] for at in shown)]
    footer: list[Piece] = [
        words("totals.total"),
        *[""] * len(dated),
        *(run.figure(whole[at]) for at in shown),
    ]
    yield table("r" * len(header), header, body, words("run_off.by_year"), footer, count > 2 * LONG_TABLE)


def reserves(run: Valuation) -> Iterator[Block]:
    yield from (gaps := _gaps(run, "reserves"))
    shown = [each for each in run.shares if each.surveyor.is_dated and "reserves" not in each.survey.refusals]
    if not shown:
        return
    words, apart = run.words, shown if 1 < len(shown) <= MOST_PRODUCTS else []
    columns = [
        *(each.survey.figures["reserves"] for each in apart),
        whole := _together(shown, "reserves"),
    ]
    names = [*(each.label for each in apart), words("run_off.the_others" if gaps else "totals.total")]
    figures = [[float(each[year][0]) for each in columns] for year in whole]
    lines = list(zip(whole, figures[: max(_counting(figures), 1) + 1], strict=False))
    yield run.say("run_off.reserves", query=Code(text="reserve(duration)"))
    yield Chart(
        caption=words("run_off.reserve_chart"),
        x_label=words("run_off.years"),
        y_label=words("run_off.reserve"),
        series=tuple(
            Series(
                label=name,
                points=tuple((_months(run, year) / 12, each[at]) for year, each in lines),
                tone=(at + 1) % len(names),
                shape="line",
            )
            for at, name in enumerate(names)
        ),
    )
    body = ([_year_end(run, year), *map(run.figure, each)] for year, each in lines)
    header = [words("run_off.date" if run.book.date else "run_off.years"), *names]
    yield table("l" + "r" * len(names), header, body)
