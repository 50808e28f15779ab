"""What `price` prints: a quote in brief for a terminal, or as JSON."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from productdsl.compiler.accounts import InLedger
from productdsl.compiler.nodes import Valued
from productdsl.display.numbers import decimals_for
from productdsl.display.terminal import aligned
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.expressions import Compound, Expression, Name
from productdsl.messages import say
from productdsl.notation import formula as f
from productdsl.notation.derivation import Derivation, equation_of
from productdsl.notation.expression_formulas import is_fixed, is_percent
from productdsl.notation.render.text import TERMINAL, plain
from productdsl.pricing.run import Run
from productdsl.reports.by_duration import Column, Figures, fractional_methods, known, spaced, state_words
from productdsl.syntax.grammar import KEYWORDS
from productdsl.syntax.printer import ATOM, expression_text

WIDTH, RESERVE_ROWS, MOST_STATES = 100, 11, 4


class Summary:
    def __init__(self, run: Run) -> None:
        self._run, self._derivation = run, Derivation(run)
        self._quote = self._derivation.quote
        self._contract, self._figures = self._quote.contract, Figures(self._quote)

    def text(self) -> str:
        sections = {
            "inputs": self._inputs(),
            "basis": aligned(self._basis(), "<"),
            "values": self._flows(),
            "equation": self._equation(),
            "solution": self._solution(),
            "reserves": self._reserves(),
            "profit_test": aligned(self._profit(), "<"),
        }
        blocks = [
            [say(f"summary.sections.{title}"), *(f"  {line}" for line in lines)]
            for title, lines in sections.items()
        ]
        lines = [self._run.product.title, *(line for block in blocks if block[1:] for line in ("", *block))]
        # A title or a text input could otherwise carry a terminal's control codes.
        return "\n".join(
            "".join(each if each.isprintable() else " " for each in line).rstrip() for line in lines
        )

    def _value(self, name: str) -> str:
        value = self._run.inputs[name]
        if isinstance(value, str):
            return value if self._run.product.types[name] == "date" else f'"{value}"'
        return (
            TERMINAL.percent(value, 10) if is_percent(Name(name), self._quote) else TERMINAL.number(value, 10)
        )

    def _written(self, expression: Expression) -> str:
        return expression_text(expression, self._leaf)

    def _leaf(self, node: Expression) -> str | None:
        if isinstance(node, Name) and node.name != self._quote.unknown:
            return self._value(node.name)
        if isinstance(node, Compound) and node.word == "if" and is_fixed(node.parts[0], self._quote):
            taken = node.parts[1 if self._quote.holds(node.parts[0]) else 2]
            return expression_text(taken, self._leaf, ATOM)
        if isinstance(node, Valued | InLedger) and node.basis:
            return f"under({node.basis}, {self._written(replace(node, basis=''))})"
        return self._written(node.formula) if isinstance(node, r.YearlyRate | r.ReadAtEachMove) else None

    def _time(self, time: s.Time) -> str:
        amount = self._written(time.amount)
        return f"{time.unit} {amount}" if time.unit == "age" else f"{amount} {time.unit}"

    def _inputs(self) -> list[str]:
        settings = [
            f"{name} = {self._value(name)}" for name in self._run.inputs if name not in self._run.solved
        ]
        return _filled([f"{each}," for each in settings[:-1]] + settings[-1:], "")

    def _basis(self) -> Iterator[tuple[str, str]]:
        clauses, probabilities = self._contract.clauses, self._derivation.probabilities
        for life, age, letter in zip(clauses.lives, self._quote.ages, probabilities.ages, strict=True):
            named = "" if isinstance(letter, f.Number) else f"{plain(letter)} = "
            yield (
                life.name.name,
                say(
                    "summary.life",
                    named=named,
                    age=TERMINAL.number(age),
                    mortality=self._written(life.mortality),
                ),
            )
        for each in clauses.transitions[len(clauses.lives) :]:
            timing = (
                say("summary.every", count=round(self._run.number(each.period.amount)))
                if each.period
                else say("summary.continuously")
            )
            if each.date:
                timing = say("summary.once", date=self._time(each.date))
            for keyword, time in (
                (("FROM", each.window.start), ("UNTIL", each.window.until), ("FOR", each.window.lasting))
                if each.window
                else ()
            ):
                timing += f" {KEYWORDS[keyword]} {self._time(time)}" if time else ""
            names = {"life": each.life.name, "source": each.source.name, "target": each.target.name}
            move = say("summary.transition", **names, rates=self._written(each.rates), timing=timing)
            yield (
                each.name.name,
                say("summary.while", move=move, status=expression_text(each.status)) if each.status else move,
            )
        if len(clauses.transitions) > len(clauses.lives):
            yield KEYWORDS["DECREMENTS"], "dependent" if clauses.dependent_rates else "independent"
        if probabilities.by_state:
            yield (
                say("summary.states"),
                "; ".join(
                    f"{n}: {self._contract.model.words(state)}"
                    for n, state in enumerate(probabilities.states)
                ),
            )
        kind = clauses.interest.kind
        yield (
            KEYWORDS["INTEREST"],
            f"{'' if kind == 'effective' else kind} {self._written(clauses.interest.rate)}".strip()
            + (f" {KEYWORDS['FROM']} {start.span.text}" if (start := clauses.interest.start) else ""),
        )
        methods = fractional_methods(self._run, self._contract)
        yield (
            KEYWORDS["FRACTIONAL"],
            ", ".join(say(f"summary.methods.{method}") for method in methods) or say("summary.no_life"),
        )

    def _flows(self) -> list[str]:
        flows = self._derivation.flows
        values = [TERMINAL.number(each.value) for each in flows]
        lines = aligned(
            (
                (each.flow.label, value, f"= {plain(each.symbolic)}")
                for each, value in zip(flows, values, strict=True)
            ),
            "<",
        )
        sums = {
            part.name: part for each in flows for part in each.parts if not isinstance(part.name, f.Number)
        }
        for index, part in enumerate(sums.values()):
            chain = f.equal(part.name, part.explicit, f.Number(part.value, 8))
            lines += [""] * (not index) + _chain(chain)
        return lines

    def _equation(self) -> list[str]:
        equation = equation_of(self._derivation)
        if equation is None:
            return []
        lines = [line for each in (equation.target, equation.symbolic) if each for line in _chain(each)]
        if equation.method == "search":
            return [*lines, say("summary.searched", check=plain(equation.check))]
        return lines + _chain(equation.solution)

    def _solution(self) -> list[str]:
        lines = []
        solve, figures = self._run.program.solve, self._figures
        for name, value in self._run.solved.items():
            unit = solve and solve.rounded_to and self._written(solve.rounded_to)
            rounding = say("summary.rounded", unit=unit) if unit else ""
            percent = f" ({TERMINAL.percent(value)})" if is_percent(Name(name), self._quote) else ""
            lines.append(f"{name} = {TERMINAL.number(value)}{percent}{rounding}")
        if not lines:
            lines.append(say("summary.no_unknown", value=TERMINAL.number(figures.prospective.values[0])))
        if figures.net_share is not None:
            premium = "" if figures.net_premium is None else f" = {TERMINAL.number(figures.net_premium)}"
            lines.append(
                say("summary.net_premium", premium=premium, net_share=TERMINAL.percent(figures.net_share, 6))
            )
        return lines

    def _reserves(self) -> list[str]:
        figures = self._figures
        columns = [(say("summary.reserve"), figures.prospective)]
        if figures.net_share is not None:
            columns.append((say("summary.net"), figures.by_duration("net_reserve")))
        columns += figures.balances.items()
        columns += [(say("summary.on_basis", name=name), each) for name, each in figures.bases.items()]
        states = list(figures.other_states.items())
        notes = []
        for mark, (state, each) in zip("abcdefgh"[:MOST_STATES], states, strict=False):
            columns.append((f"({mark})", each))
            notes.append(say("summary.state", mark=mark, state=state_words(self._contract, state)))
        if len(states) > MOST_STATES:
            notes.append(say("summary.more_states", count=len(states) - MOST_STATES))
        rows = spaced(figures.in_force, RESERVE_ROWS)
        decimals = decimals_for(value for _, each in columns for value in each.values)
        table = [["t", *(TERMINAL.number(figures.times[row], 4) for row in rows)]]
        table += [
            [title, *TERMINAL.column((each.values[row] for row in rows), decimals)] for title, each in columns
        ]
        gaps = (each.cause for _, each in columns if any(math.isnan(each.values[row]) for row in rows))
        notes += [f"–: {cause}" for cause in dict.fromkeys(gaps) if cause]
        padded = [[cell.rjust(max(map(len, each))) for cell in each] for each in table]
        return ["   ".join(cells) for cells in zip(*padded, strict=True)] + notes

    def _profit(self) -> Iterator[tuple[str, str]]:
        if test := self._run.program.profit_test:
            yield (
                KEYWORDS["BASIS"],
                say(
                    "summary.profit_basis",
                    basis=test.basis_name or say("summary.pricing_basis"),
                    discount_rate=self._written(test.discount_rate),
                ),
            )
        for name, each in self._figures.profit_measures.items():
            shown = TERMINAL.number(each.values[0]) if name == "npv" else TERMINAL.percent(each.values[0], 6)
            yield name, say("summary.no_figure", cause=each.cause) if each.cause else shown


def _filled(pieces: list[str], indent: str) -> list[str]:
    lines = pieces[:1]
    for piece in pieces[1:]:
        if len(lines[-1]) + len(piece) < WIDTH:
            lines[-1] += f" {piece}"
        else:
            lines.append(indent + piece)
    return lines


def _chain(formula: f.Formula) -> list[str]:
    """One line if it fits, and otherwise broken before its equals signs."""
    if not (isinstance(formula, f.Operation) and formula.operator == "="):
        return [plain(formula)]
    first, *others = map(plain, formula.operands)
    pieces = [first, *(f"= {each}" for each in others)]
    return _filled(
        [" ".join(pieces[:2]), *pieces[2:]] if len(first) < 24 else pieces,
        " " * (len(first) + 1 if len(first) < 24 else 2),
    )


def quote_data(run: Run) -> dict[str, object]:
    derivation = Derivation(run)
    contract, figures = derivation.quote.contract, Figures(derivation.quote)
    methods, equation = fractional_methods(run, contract), equation_of(derivation)

    def listed(column: Column, times: Sequence[float] = figures.times) -> list[dict[str, float | None]]:
        return [
            {"time": time, "value": known(value)} for time, value in zip(times, column.values, strict=False)
        ]

    data: dict[str, object] = {
        "product": run.product.title,
        "solved": run.solved,
        "inputs": {name: value for name, value in run.inputs.items() if name not in run.solved},
        "fractional": methods[0] if methods else None,
        "fractional_methods": methods,
        "flows": [
            {
                "name": each.flow.label,
                "kind": each.flow.statement.kind,
                "formula": plain(each.symbolic),
                "value": each.value,
            }
            for each in derivation.flows
        ],
        "epv": {f"{kind}s": derivation.total(kind) for kind in ("premium", "benefit", "expense")},
        "equation": equation and plain(equation.symbolic or equation.target or equation.check),
        "reserves": listed(figures.prospective),
        "reserves_by_state": {
            state_words(contract, state): listed(each) for state, each in figures.other_states.items()
        },
        "reserves_by_basis": {name: listed(each) for name, each in figures.bases.items()},
    }
    if figures.net_share is not None:
        reserves = listed(figures.by_duration("net_reserve"))
        data["net"] = {"share": figures.net_share, "premium": figures.net_premium, "reserves": reserves}
    if figures.profit_measures:
        data["profit_test"] = {
            **{name: known(each.values[0]) for name, each in figures.profit_measures.items()},
            **{
                name: listed(figures.by_profit_year(name), figures.profit_years)
                for name in ("profit", "signature")
            },
        }
    data["warnings"] = [each.as_json() for each in (*run.product.warnings, *run.warnings)]
    return data
