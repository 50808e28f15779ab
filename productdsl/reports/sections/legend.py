"""The meaning of each kind of symbol that the derivation uses."""

from collections.abc import Iterator

from productdsl.display.numbers import DIGITS
from productdsl.notation import formula as f
from productdsl.notation.formula import (
    Formula,
    Letter,
    Marked,
    Operation,
    Sign,
    Symbol,
    Words,
    operation,
    row,
)
from productdsl.reports.model import Block
from productdsl.reports.section_context import SectionContext, table
from productdsl.reports.sections.premium_derivation import definition
from productdsl.reports.translations import Piece

a, A, h, i, j, m, n, t, u, x, y = map(Letter, "aAhijmntuxy")
_TERM = row(x, Sign(":"), Marked(n, "angle"))
_EXAMPLES: dict[str, Formula] = {
    "p": Symbol(Letter("p"), x, before=t),
    "p_states": Symbol(Letter("p"), x, row(i, j), t),
    "q": Symbol(Letter("q"), x, before=t),
    "q_deferred": Symbol(Letter("q"), x, before=row(t, Sign("|"), h)),
    "q_event": Symbol(Letter("q"), x, operation("brackets", j), row(t, Sign("|"), h)),
    "μ": Symbol(Letter("μ"), f.plus(x, t)),
    "μ_states": Symbol(Letter("μ"), f.plus(x, t), row(i, j)),
    "a": Symbol(Marked(a, "dots"), _TERM),
    "A": Symbol(A, row(Marked(x, "1"), Sign(":"), Marked(n, "angle"))),
    "E": Symbol(Letter("E"), x, before=n),
    "frequent": Symbol(Marked(a, "dots"), x, operation("brackets", m)),
    "deferred": Symbol(Marked(a, "dots"), x, before=row(u, Sign("|"))),
    "varying": operation("brackets", row(Letter("I"), A)),
    "lives": Symbol(Letter("p"), row(x, y), before=t),
    "reversion": Symbol(a, row(x, Sign("|"), y)),
    "select": f.plus(operation("list", x), t),
    "V": Symbol(Letter("V"), before=t),
    "W": Symbol(Letter("W"), f.equal(Letter("s"), t)),
    "D": Symbol(Letter("D"), x),
    "sum": operation("apply", Words("E"), Letter("Z")),
    "list": Symbol(operation("list", a, Letter("b"), Letter("c")), n),
    "indicator": operation("indicator", Letter("C")),
    "rounding": operation("floor", t),
    "claim_value": operation("apply", Words("claim_value"), Sign("…"), t),
}


def _kinds(context: SectionContext, node: Formula) -> Iterator[str]:
    match node:
        case Symbol(Operation("list"), _):
            yield "list"
        case Symbol(Letter("p" | "μ" as letter), _, above):
            yield f"{letter}_states" if above else letter
        case Symbol(Letter("q"), _, above, before):
            yield "q_event" if above else "q_deferred" if isinstance(before, f.Row) else "q"
        case Symbol(Letter("D" | "N" | "S" | "M" | "R"), _):
            yield "D"
        case Symbol(Letter("Y" | "Z"), _):
            yield "sum"
        case Symbol(Letter("E" | "V" | "W" as letter), _):
            yield letter
        case Symbol(base, below, above, before) if letters := {a, A}.intersection(f.walk(base)):
            yield letters.pop().text
            yield from ["deferred"] * bool(before) + ["varying"] * isinstance(base, Operation)
            yield from ["frequent"] * any(
                isinstance(each, Operation) and each.operator == "brackets" for each in f.walk(above or a)
            )
            yield from ["reversion"] * (Sign("|") in f.walk(below or a))
        case Words("claim_value"):
            yield "claim_value"
        case Operation("indicator"):
            yield "indicator"
        case Operation("floor" | "ceiling"):
            yield "rounding"
        case _:
            pass
    yield from ["lives"] * (len(context.quote.ages) > 1 and not context.probabilities.by_state)
    yield from ["select"] * any(map(context.probabilities.is_select, context.probabilities.everyone.lives))


def legend(context: SectionContext) -> Iterator[Block]:
    words, quote = context.words, context.quote
    shown = [
        each for flow in context.derivation.flows for part in flow.parts for each in definition(context, part)
    ]
    used = {kind for formula in shown for node in f.walk(formula) for kind in _kinds(context, node)}
    v = Letter("v")
    rows: list[tuple[Piece, Piece]] = [(Words(words("values.epv")), words("legend.epv"))]
    if quote.is_flat:
        factor = f.equal(v, f.over(f.ONE, f.plus(f.ONE, i)), f.Number(1 / (1 + quote.rate), DIGITS + 2))
        rows.append((v, words.text("legend.v", formula=factor)))
    else:
        rows.append((operation("apply", v, t), words("legend.v_varying")))
    method = "W3" if context.contract.clauses.fractional == "woolhouse3" else "W"
    rows += [
        (example, words.text(f"legend.{method if key == 'W' else key}", **_BLANKS))
        for key, example in _EXAMPLES.items()
        if key in used
    ]
    factors = {
        name: value
        for name, value in context.commutation.values.items()
        if not (isinstance(name, Symbol) and name.below)
    }
    for name, value in factors.items():
        key = str(
            next(node for node in f.walk(name) if isinstance(node, Letter)).text
        ) + "_nominal" * isinstance(name, Symbol)
        rows.append((name, words.text(f"legend.{key}", value=f.Number(value, DIGITS + 1), **_BLANKS)))
    yield table("lw", (), rows)


def _sum_of(letter: str) -> Formula:
    return f.Summation("∑", t, f.ZERO, f.INFINITY, Symbol(Letter(letter), f.plus(x, t)))


def _nominal(letter: str) -> Formula:
    return Symbol(Letter(letter), above=operation("brackets", m))


_BLANKS: dict[str, Formula] = {
    **{each.text: each for each in (h, i, j, m, n, t, u, x, y)},
    "arrears": a,
    "continuous": Marked(a, "bar"),
    "immediate": Marked(A, "bar"),
    "certain": Symbol(a, Marked(n, "angle")),
    "last": Marked(row(x, y), "overline"),
    "first": row(Marked(x, "1"), y),
    "ceiling": operation("ceiling", t),
    "D": f.equal(Symbol(Letter("D"), x), f.times(f.power(Letter("v"), x), Symbol(Letter("l"), x))),
    "C": f.equal(
        Symbol(Letter("C"), x),
        f.times(f.power(Letter("v"), f.plus(x, f.ONE)), Symbol(Letter("l"), x), Symbol(Letter("q"), x)),
    ),
    **{
        total: f.equal(Symbol(Letter(total), x), _sum_of(each))
        for total, each in zip("NSMR", "DNCM", strict=True)
    },
    "alpha": f.over(f.times(i, Letter("d")), f.times(_nominal("i"), _nominal("d"))),
    "beta": f.over(f.minus(i, _nominal("i")), f.times(_nominal("i"), _nominal("d"))),
}
