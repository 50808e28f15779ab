"""What a real tariff adds to the net premium: loadings, guaranteed values and a profit test."""

import math
from collections.abc import Iterator
from typing import get_args

from productdsl.compiler.amounts import RESERVE, changes_with_time
from productdsl.compiler.cashflows import Cashflow
from productdsl.compiler.nodes import TIME
from productdsl.language import statements as s
from productdsl.language.builtins import PremiumPart, QueryName, query
from productdsl.language.expressions import Call, Expression, Number, Variable, call, calls_any, rewrite
from productdsl.notation import formula as f
from productdsl.reports.catalogue import Piece
from productdsl.reports.figures import Column, column
from productdsl.reports.model import Block, Chart, Code, Series
from productdsl.reports.sections.reserves import known_points
from productdsl.reports.subject import LONG_TABLE, ByTime, Subject, table
from productdsl.syntax.printer import expression_text


def _premiums_end(subject: Subject) -> float:
    """0 unless premiums recur."""
    windows = [
        window
        for flow, window in subject.scene.windows.items()
        if flow.sign < 0 and not isinstance(flow.when, s.Single)
    ]
    return max((math.inf if window.end is None else window.end for window in windows), default=0.0)


def premiums(subject: Subject) -> Iterator[Block]:
    words, figures, style = subject.words, subject.figures, subject.style
    if not subject.scene.ages or not {"premium", "benefit"} <= figures.kinds:
        return
    share, is_loaded = figures.net_share, figures.net_share is not None
    if share is not None:
        yield subject.say("premiums.net", share=style.percent(share, 6))
    if figures.net_premium is not None:
        yield subject.say(
            "premiums.net_value",
            unknown=f.Unknown(subject.scene.unknown or ""),
            value=style.number(figures.net_premium),
        )
    years = [time + 1 for time in figures.in_force[:-1] if time < _premiums_end(subject)]
    if years:
        parts: tuple[PremiumPart, ...] = get_args(PremiumPart)[: 2 + is_loaded]
        split = [
            (
                words(f"premiums.{part.removesuffix('_premium')}"),
                column(subject.run, query(part, TIME), years),
            )
            for part in parts
        ]
        yield subject.say("premiums.split")
        yield from subject.by_time(ByTime(words("premiums.split_table"), split, years, words("year")))
    if not is_loaded:
        return
    columns = [
        (words("premiums.gross_reserve"), figures.prospective),
        (words("premiums.net_reserve"), figures.by_duration("net_reserve")),
    ]
    cost = sum(
        each.value
        for each in subject.derivation.flows
        if each.flow.statement.kind == "expense" and subject.scene.windows[each.flow].end == 0
    )
    if years and cost:
        yield subject.say("premiums.zillmer_means", cost=style.number(cost))
        columns.append((words("premiums.zillmer"), figures.by_duration("zillmer_reserve", Number(cost))))
    if len(years) > 1:
        columns.append((words("premiums.preliminary"), figures.by_duration("preliminary_term_reserve")))
    yield from subject.by_time(ByTime(words("premiums.reserves"), columns, figures.in_force))


def _is_surrender(subject: Subject, flow: Cashflow) -> bool:
    """A benefit that builds up, paid to those who leave alive."""
    model = subject.contract.model
    moves = [(model.life_of[move.transition], move.target) for move in flow.moves]
    leaves = all(
        life not in model.movers[target] and model.state_name(target, life) != "dead"
        for life, target in moves
    )
    return (
        bool(moves)
        and leaves
        and flow.statement.kind == "benefit"
        and changes_with_time(flow.statement.amount)
    )


def _at_year_end(node: Expression) -> Expression | None:
    match node:
        case Variable():
            return query("reserve", TIME) if node == RESERVE else TIME
        case Call("by_year", (*earlier, last)):
            chosen = rewrite(last, _at_year_end)
            for year, each in reversed(list(enumerate(earlier, 1))):
                chosen = call("if", call("<=", TIME, Number(year)), rewrite(each, _at_year_end), chosen)
            return chosen
        case _:
            return None


def _surrender_values(subject: Subject, flow: Cashflow, times: list[float]) -> Column:
    amount, (start, end, _) = flow.statement.amount, subject.scene.windows[flow]
    if calls_any(amount, "premiums_paid"):
        whole = subject.run.program.contract(whole=True)
        paid = {row.end: row.amount for row in subject.run.sums(whole)[subject.contract.flows.index(flow)]}
        found = Column([paid.get(time, math.nan) for time in times])
    else:
        found = column(subject.run, rewrite(amount, _at_year_end), times)
    inside = (start < time <= (math.inf if end is None else end) for time in times)
    return found._replace(
        values=[value if due else 0.0 for value, due in zip(found.values, inside, strict=True)]
    )


def guarantees(subject: Subject) -> Iterator[Block]:
    words, figures = subject.words, subject.figures
    times = [time for time in figures.in_force[1:] if time.is_integer()]
    surrenders: list[tuple[Piece, Column]] = [
        (subject.wording.label(flow), _surrender_values(subject, flow, times))
        for flow in subject.contract.flows
        if times and _is_surrender(subject, flow)
    ]
    if surrenders:
        yield subject.say("guarantees.surrender")
        yield from subject.by_time(ByTime(words("guarantees.surrender_table"), surrenders, times))
    paying = [time for time in times if time < min(_premiums_end(subject), figures.in_force[-1])]
    if paying and (surrenders or (len(subject.scene.ages) == 1 and len(subject.contract.live) == 1)):
        source, cash = (
            surrenders[0]
            if surrenders
            else (words("premiums.net_reserve"), figures.by_duration("net_reserve"))
        )
        by_time = dict(zip(times if surrenders else figures.in_force, cash.values, strict=True))
        spent = {time: by_time[time] for time in paying if not math.isnan(by_time[time])}
        if max(spent.values(), default=0) > 0:
            yield from _options(subject, source, spent, bool(surrenders))


def _options(subject: Subject, source: Piece, cash: dict[float, float], is_promised: bool) -> Iterator[Block]:
    """What the cash value buys. Extended term needs a search at each time, so a long table is thinned."""
    words, flows, times = subject.words, subject.contract.flows, list(cash)
    if len(times) > LONG_TABLE and subject.contract.has_tail:
        times = [time for time in times if time <= 5 or (time % 5 == 0 and time <= 50)]
    covers = [
        flow.is_claim
        for flow in flows
        if flow.statement.kind == "benefit" and not _is_surrender(subject, flow)
    ]
    can_extend = any(covers) and len(subject.contract.live) == 1
    offered: dict[QueryName, bool] = {
        "paid_up": True,
        "extended_term": can_extend,
        "extended_endowment": can_extend and not all(covers),
    }
    options = [name for name, applies in offered.items() if applies]
    spent = [cash[time] for time in times]
    columns = [
        (words(f"guarantees.{each}"), column(subject.run, query(each, TIME, _listed(times, spent)), times))
        for each in options
    ]
    if not any(each.has_figures for _, each in columns):
        cause = columns[0][1].cause
        yield subject.note("guarantees.none", cause=subject.cause(cause) if cause else "")
        return
    yield subject.say("guarantees.options" if is_promised else "guarantees.indicative", cash=source)
    yield from subject.by_time(
        ByTime(words("guarantees.table"), [(source, Column(spent)), *columns], times, alike=False)
    )


def _listed(times: list[float], values: list[float]) -> Expression:
    """An expression in `TIME` that takes each value at its time."""
    if len(times) == 1:
        return Number(values[0])
    half = len(times) // 2
    return call(
        "if",
        call("<", TIME, Number(times[half])),
        _listed(times[:half], values[:half]),
        _listed(times[half:], values[half:]),
    )


def profit(subject: Subject) -> Iterator[Block]:
    test, words, figures, style = (
        subject.run.program.profit_test,
        subject.words,
        subject.figures,
        subject.style,
    )
    if test is None:
        return
    holding = Code(text=expression_text(test.holding) if test.holding else "reserve(t)")
    yield subject.say(
        "profit.introduction",
        basis=test.basis.name,
        rate=style.percent(subject.scene.number(test.discount_rate)),
        holding=holding,
    )
    rows = (
        [
            words(f"profit.{name}"),
            style.number(each.values[0]) if name == "npv" else style.percent(each.values[0], 6),
        ]
        for name, each in figures.profit_measures.items()
    )
    yield table("wr", (), rows)
    for name, each in figures.profit_measures.items():
        yield from (
            [subject.note("gap", column=words(f"profit.{name}"), cause=subject.cause(each.cause))]
            if each.cause
            else []
        )
    vector, signature = figures.by_profit_year("profit"), figures.by_profit_year("signature")
    if signature.has_figures:
        series = Series(
            label=words("profit.signature"),
            tone=0,
            shape="bars",
            points=known_points(figures.profit_years, signature.values),
        )
        yield Chart(
            caption=words("profit.chart"),
            x_label=words("policy_year"),
            y_label=words("profit.axis"),
            series=(series,),
        )
    columns = [(words("profit.vector"), vector), (words("profit.signature"), signature)]
    yield from subject.by_time(ByTime(words("profit.table"), columns, figures.profit_years, words("year")))
