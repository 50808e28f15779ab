"""What a real tariff adds to the net premium: loadings, guaranteed values and a profit test."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

from productdsl.compiler.contract import RESERVE, changes_with_time
from productdsl.compiler.flows import Cashflow
from productdsl.compiler.nodes import TIME
from productdsl.language import statements as s
from productdsl.language.builtins import PremiumPart, QueryName, query
from productdsl.language.expressions import (
    Balance,
    Call,
    Expression,
    Number,
    Variable,
    call,
    calls_any,
    rewrite,
)
from productdsl.language.rates import RateAt
from productdsl.notation import formula as f
from productdsl.reports.by_duration import Column, column
from productdsl.reports.model import Block, Chart, Code, Series
from productdsl.reports.section_context import LONG_TABLE, ByTime, SectionContext, table
from productdsl.reports.sections.reserves import known_points
from productdsl.reports.translations import Piece
from productdsl.syntax.printer import expression_text


def _premiums_end(context: SectionContext) -> float:
    """0 unless premiums recur."""
    windows = [
        window
        for flow, window in context.quote.windows.items()
        if flow.sign < 0 and not isinstance(flow.when, s.Single)
    ]
    return max((math.inf if window.end is None else window.end for window in windows), default=0.0)


def premiums(context: SectionContext) -> Iterator[Block]:
    words, figures, style = context.words, context.figures, context.style
    if not context.quote.ages or not {"premium", "benefit"} <= figures.kinds:
        return
    share, is_loaded = figures.net_share, figures.net_share is not None
    if share is not None:
        yield context.say("premiums.net", share=style.percent(share, 6))
    if figures.net_premium is not None:
        yield context.say(
            "premiums.net_value",
            unknown=f.Unknown(context.quote.unknown or ""),
            value=style.number(figures.net_premium),
        )
    years = [time + 1 for time in figures.in_force[:-1] if time < _premiums_end(context)]
    if years:
        parts: tuple[PremiumPart, ...] = get_args(PremiumPart)[: 2 + is_loaded]
        split = [
            (
                words(f"premiums.{part.removesuffix('_premium')}"),
                column(context.run, query(part, TIME), years),
            )
            for part in parts
        ]
        yield context.say("premiums.split")
        yield from context.by_time(ByTime(words("premiums.split_table"), split, years, words("year")))
    if not is_loaded:
        return
    columns = [
        (words("premiums.gross_reserve"), figures.prospective),
        (words("premiums.net_reserve"), figures.by_duration("net_reserve")),
    ]
    cost = sum(
        each.value
        for each in context.derivation.flows
        if each.flow.statement.kind == "expense" and context.quote.windows[each.flow].end == 0
    )
    if years and cost:
        yield context.say("premiums.zillmer_means", cost=style.number(cost))
        columns.append((words("premiums.zillmer"), figures.by_duration("zillmer_reserve", Number(cost))))
    if len(years) > 1:
        columns.append((words("premiums.preliminary"), figures.by_duration("preliminary_term_reserve")))
    yield from context.by_time(ByTime(words("premiums.reserves"), columns, figures.in_force))


def _is_surrender(context: SectionContext, flow: Cashflow) -> bool:
    """A benefit that builds up, paid to those who leave alive."""
    model = context.contract.model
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
        case Balance(_, None):
            return replace(node, time=TIME)
        case RateAt(_, (rates, *others)):
            return node.with_parts((rates, *(rewrite(each, _at_year_end) for each in others)))
        case Call("by_year", (*earlier, last)):
            chosen = rewrite(last, _at_year_end)
            for year, each in reversed(list(enumerate(earlier, 1))):
                chosen = call("if", call("<=", TIME, Number(year)), rewrite(each, _at_year_end), chosen)
            return chosen
        case _:
            return None


def _surrender_values(context: SectionContext, flow: Cashflow, times: list[float]) -> Column:
    amount, (start, end, _) = flow.statement.amount, context.quote.windows[flow]
    if calls_any(amount, "premiums_paid"):
        whole = context.run.program.contract(whole=True)
        paid = {row.end: row.amount for row in context.run.sums(whole)[context.contract.flows.index(flow)]}
        found = Column([paid.get(time, math.nan) for time in times])
    else:
        found = column(context.run, rewrite(amount, _at_year_end), times)
    inside = (start < time <= (math.inf if end is None else end) for time in times)
    return found._replace(
        values=[value if due else 0.0 for value, due in zip(found.values, inside, strict=True)]
    )


def guarantees(context: SectionContext) -> Iterator[Block]:
    words, figures = context.words, context.figures
    times = [time for time in figures.in_force[1:] if time.is_integer()]
    surrenders: list[tuple[Piece, Column]] = [
        (context.wording.label(flow), _surrender_values(context, flow, times))
        for flow in context.contract.flows
        if times and _is_surrender(context, flow)
    ]
    if surrenders:
        yield context.say("guarantees.surrender")
        yield from context.by_time(ByTime(words("guarantees.surrender_table"), surrenders, times))
    paying = [time for time in times if time < min(_premiums_end(context), figures.in_force[-1])]
    if paying and (surrenders or (len(context.quote.ages) == 1 and len(context.contract.live) == 1)):
        source, cash = (
            surrenders[0]
            if surrenders
            else (words("premiums.net_reserve"), figures.by_duration("net_reserve"))
        )
        by_time = dict(zip(times if surrenders else figures.in_force, cash.values, strict=True))
        spent = {time: by_time[time] for time in paying if not math.isnan(by_time[time])}
        if max(spent.values(), default=0) > 0:
            yield from _options(context, source, spent, bool(surrenders))


def _options(
    context: SectionContext, source: Piece, cash: dict[float, float], is_promised: bool
) -> Iterator[Block]:
    """What the cash value buys. Extended term needs a search at each time, so a long table is thinned."""
    words, flows, times = context.words, context.contract.flows, list(cash)
    if len(times) > LONG_TABLE and context.contract.has_tail:
        times = [time for time in times if time <= 5 or (time % 5 == 0 and time <= 50)]
    covers = [
        flow.is_claim
        for flow in flows
        if flow.statement.kind == "benefit" and not _is_surrender(context, flow)
    ]
    can_extend = any(covers) and len(context.contract.live) == 1
    offered: dict[QueryName, bool] = {
        "paid_up": True,
        "extended_term": can_extend,
        "extended_endowment": can_extend and not all(covers),
    }
    options = [name for name, applies in offered.items() if applies]
    spent = [cash[time] for time in times]
    columns = [
        (words(f"guarantees.{each}"), column(context.run, query(each, TIME, _listed(times, spent)), times))
        for each in options
    ]
    if not any(each.has_figures for _, each in columns):
        cause = columns[0][1].cause
        yield context.note("guarantees.none", cause=context.cause(cause) if cause else "")
        return
    yield context.say("guarantees.options" if is_promised else "guarantees.indicative", cash=source)
    yield from context.by_time(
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


def profit(context: SectionContext) -> Iterator[Block]:
    test, words, figures, style = (
        context.run.program.profit_test,
        context.words,
        context.figures,
        context.style,
    )
    if test is None:
        return
    holding = Code(text=expression_text(test.holding) if test.holding else "reserve(t)")
    yield context.say(
        "profit.introduction",
        basis=test.basis_name or context.words("profit.pricing_basis"),
        rate=style.percent(context.quote.number(test.discount_rate)),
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
            [context.note("gap", column=words(f"profit.{name}"), cause=context.cause(each.cause))]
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
    yield from context.by_time(ByTime(words("profit.table"), columns, figures.profit_years, words("year")))
