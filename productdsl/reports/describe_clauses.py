"""A product's clauses and assumptions in plain words."""

from collections.abc import Iterator
from functools import partial
from typing import assert_never

from productdsl.checker.places import built_in
from productdsl.compiler.contract import changes_with_time
from productdsl.compiler.flows import Cashflow, duration_in_years, in_years
from productdsl.compiler.parse_laws import Parameter, stated
from productdsl.engine.assumptions.build_mortality import varies_by_year
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.expressions import Call, Expression, InState, TimeIn, Variable, unhandled, walk
from productdsl.notation import formula as f
from productdsl.notation.expression_formulas import Amounts, is_percent
from productdsl.notation.formula import Formula, Letter, Sign, Words
from productdsl.notation.quote_context import QuoteContext, Window
from productdsl.notation.render.typeset import GAP
from productdsl.pricing.errors import explained
from productdsl.reports.model import Code, Text
from productdsl.reports.translations import Catalogue, Piece, text
from productdsl.syntax.printer import ATOM, expression_text, precedence

_PERIODS = {1: "year", 2: "half_year", 4: "quarter", 12: "month"}
_AGE = Letter("x")
MOST_STEPS = 5
"""Of a `by_year` that is put into words."""


class Wording:
    def __init__(self, quote: QuoteContext, words: Catalogue) -> None:
        self._quote, self._words = quote, words
        self._amounts = Amounts(quote, self._leaf, percents=True)

    def _leaf(self, node: Expression) -> Formula | None:
        match node:
            case Variable("t"):
                return Letter("t")
            case Variable(name) | Call("premiums_paid" as name, ()):
                return Words(self._words(f"variables.{name}"))
            case TimeIn(status):
                return f.operation(
                    "brackets", Words(self._words("variables.time_in", status=self.status(status)))
                )
            case Call("premiums_paid", (rate,)):
                words = Words(self._words("variables.premiums_with_interest"))
                return f.operation("brackets", f.row(words, GAP, self._amounts(rate)))
            case Call("by_year", (*earlier, last)) if 0 < len(earlier) <= MOST_STEPS:
                parts: list[Formula] = []
                for year, each in enumerate(earlier, 1):
                    parts += [
                        self._amounts(each),
                        GAP,
                        Words(self._words("variables.in_year", year=year)),
                        Sign(self._words.style.separator),
                        GAP,
                    ]
                return f.operation(
                    "brackets", f.row(*parts, Words(self._words("variables.then")), GAP, self._amounts(last))
                )
            case _:
                return None

    def amount(self, expression: Expression) -> Piece:
        """As text if it is one number, and otherwise as a formula."""
        formula = self._amounts(expression)
        if isinstance(formula, f.Operation) and formula.operator == "brackets":
            return formula.operands[0]
        if not isinstance(formula, f.Number):
            return formula
        style = self._words.style
        return style.percent(formula.value, 10) if formula.percent else style.number(formula.value, 10)

    def figure(self, expression: Expression, value: float | None = None) -> str:
        """Its value, even if it rests on the unknown."""
        value, style = self._quote.number(expression) if value is None else value, self._words.style
        return style.percent(value) if is_percent(expression, self._quote) else style.number(value)

    def label(self, flow: Cashflow) -> str:
        """Its own name, or else its kind in the report's language."""
        kind = flow.statement.kind
        return (
            flow.label
            if flow.statement.name
            else flow.label.replace(kind, self._words(f"kind.{kind}").lower())
        )

    def period(self, per_year: int) -> str:
        return self._words(f"period.{_PERIODS[per_year]}")

    def clause(self, flow: Cashflow) -> Text:
        flow = flow.written
        when, words = flow.when, self._words
        phrases, proviso = [self._timing(flow), *self.window(when)], s.proviso_of(when)
        if when.status is not None:
            key = "while" if isinstance(when, s.Annuity) else "if"
            phrases.append(words(f"clause.{key}", status=self.status(when.status)))
        if proviso:
            phrases.append(
                words(
                    "clause.proviso", status=self.status(proviso.status), time=self.time(proviso.time, "at")
                )
            )
        if series := s.series_of(when):
            phrases += self._series(series, self._quote.window(flow).per_year)
        elif isinstance(when, s.Claim):
            per_year = self._quote.window(flow).per_year
            phrases.append(
                words(f"clause.paid_{when.paid}", period=self.period(per_year))
                if per_year
                else words("clause.immediately")
            )
        elif self._quote.ages and not (when.status or proviso) and self._quote.window(flow).end != 0:
            phrases.append(words("clause.certain"))
        return words.text(
            f"clause.{flow.statement.kind}",
            amount=self.amount(flow.statement.amount),
            when=", ".join(phrases),
        )

    def _series(self, series: s.Regular, per_year: int | None) -> Iterator[str]:
        """`per_year` is of the period at whose end it begins."""
        words = self._words
        yield words("clause.series", rhythm=self._rhythm(series))
        yield (
            words("clause.from_end", period=self.period(per_year)) if per_year else words("clause.from_event")
        )
        if series.start:
            yield words("clause.waiting", duration=self._duration(series.start))
        if series.lasting:
            yield words("clause.at_most", duration=self._duration(series.lasting))
        if series.until:
            yield self.time(series.until, "until")
        yield (
            words("clause.unbroken", status=self.status(series.status))
            if series.status
            else words("clause.certain")
        )

    def _rhythm(self, when: s.Regular) -> str:
        words = self._words
        if isinstance(when, s.Continuous):
            return words("clause.continuous")
        period = self._quote.number(in_years(when.period, self._quote.contract.clauses))
        name = _PERIODS.get(Window(0.0, None, period).per_year or 0, "other")
        every = words(f"frequency.{name}", duration=self._duration(when.period))
        return words("clause.advance" if isinstance(when, s.InAdvance) else "clause.arrears", every=every)

    def movement(self, movement: s.Movement, flow: Cashflow) -> Text:
        when = ", ".join([self._timing(flow), *self.window(flow.when)])
        return self._words.text(f"accounts.{movement.action}", amount=self.amount(movement.amount), when=when)

    def _timing(self, flow: Cashflow) -> str:
        when, words, window = flow.when, self._words, self._quote.window(flow)
        match when:
            case s.Claim():
                return self._event(when.event)
            case s.Single():
                at_issue = "clause.before_issue" if when.before_issue else "clause.at_issue"
                return self.time(when.date, "at") if window.start else words(at_issue)
            case s.Continuous() | s.InAdvance() | s.InArrears():
                return self._rhythm(when)
        assert_never(when)

    def _event(self, event: s.Event) -> str:
        names = [life.name for life in event.lives]
        lives = self._words("status.and").join([", ".join(names[:-1]), names[-1]]) if names[1:] else names[0]
        key = "other" if event.name != "death" else event.order if event.order and names[1:] else "death"
        return self._words(f"event.{key}", lives=lives, event=event.name)

    def window(self, when: s.Single | s.Windowed) -> list[str]:
        if isinstance(when, s.Single):
            return []
        phrases = [self.time(when.start, "from")] if when.start else []
        if isinstance(when, s.Claim) and when.until and when.until.unit != "age" and not when.start:
            return [self._words("clause.within", duration=self._duration(when.until))]
        if when.lasting:
            key = "within" if isinstance(when, s.Claim) else "for"
            phrases.append(self._words(f"clause.{key}", duration=self._duration(when.lasting)))
        return phrases + ([self.time(when.until, "until")] if when.until else [])

    def _duration(self, time: s.Time) -> str:
        count = self._count(time.amount)
        return self._words(f"duration.{time.unit}{'_one' * (count == '1')}", count=count)

    def _count(self, amount: Expression) -> str:
        """A time of a series may change with the start of its clock."""
        return (
            expression_text(amount, level=ATOM)
            if changes_with_time(amount)
            else self._words.style.number(self._quote.number(amount))
        )

    def time(self, time: s.Time, preposition: str) -> str:
        if time.life is None or time.unit != "age":
            return self._words(f"time.{preposition}", duration=self._duration(time))
        age = self._count(time.amount)
        return self._words(f"age.{preposition}", age=age, life=time.life.name)

    def status(self, status: Expression, level: int = 0) -> str:
        match status:
            case InState(life, state) | Call("not", (InState(life, state),)):
                key = state if state in ("alive", "dead", "active") else "state"
                return self._words(f"status.{'not_' * isinstance(status, Call)}{key}", life=life, state=state)
            case Call("not", (operand,)):
                return self._words("status.not", status=self.status(operand))
            case Call(function, operands):
                # Words have no precedence, so a mixture of `and` and `or` is always bracketed.
                own = precedence(status)
                joined = self._words(f"status.{function}").join(self.status(each, own) for each in operands)
                return f"({joined})" if level and level != own else joined
            case _:
                raise unhandled(status)

    def state_name(self, name: str) -> str:
        return self._words.under("state").get(name, name)

    def state(self, state: int) -> str:
        model = self._quote.model
        lives = (
            f"{name} {self.state_name(model.state_word(state, life))}"
            for life, name in enumerate(model.lives)
        )
        passed = [test for index, test in enumerate(model.tests) if model.has_flag(state, index)]
        times = (self._words.style.number(self._quote.number(test.time)) for test in passed)
        return ", ".join([*lives, *(self._words("status.passed", time=time) for time in times)])

    def valued_state(self, state: int) -> str:
        """Where a value rests on the time in a state, it is shown for one just entered."""
        is_new = self._quote.contract.is_shown_newly_entered(state)
        return ", ".join([self.state(state), *[self._words("status.newly_entered")] * is_new])

    def interest(self, interest: s.Interest) -> Text:
        varies = any(map(built_in, walk(interest.rate)))
        rate = self.amount(interest.rate) if varies else self.figure(interest.rate)
        text = self._words.text(f"interest.{interest.kind}", rate=rate)
        if not interest.start:
            return text
        return self._words.text(
            "interest.start", interest=text, time=self.figure(duration_in_years(interest.start))
        )

    def mortality(self, node: r.Rates) -> Text:
        words, number, style = (
            partial(self._words.text, f"mortality.{node.word}"),
            self._quote.number,
            self._words.style,
        )
        match node:
            case r.Chosen(condition, first, second):
                return self.mortality(first if self._quote.holds(condition) else second)
            case r.Table():
                return words(name=Code(text=", ".join(str(self._amounts(each)[0]) for each in node.parts)))
            case r.SoaTable():
                return words(number=f"{number(node.number):.0f}")
            case r.ListByYear(listed):
                return words(rates=self._figures(listed))
            case r.ListByAge(age, listed):
                return words(age=self.figure(age), rates=self._figures(listed))
            case r.YearlyRate(formula) | r.ReadAtEachMove(formula):
                return words(rate=self.amount(formula))
            case r.Force(formula):
                return words(force=f.equal(f.Symbol(Letter("μ")), self._amounts(formula)))
            case r.OnLaw():
                return words(force=f.equal(f.Symbol(Letter("μ"), _AGE), self._force(node)))
            case r.Closed(rates) | r.Ultimate(rates) | r.AsYearlyRates(rates):
                return words(first=self._inner(rates))
            case r.Scaled(rates, factor):
                return words(
                    first=self._inner(rates),
                    second=self.amount(factor)
                    if r.changes_by_year(factor)
                    else style.percent(number(factor)),
                )
            case r.Shifted(rates, years):
                return words(first=self._inner(rates), second=style.number(number(years)))
            case r.Blended(first, second, share):
                return words(
                    first=self._inner(first), second=self._inner(second), third=style.percent(number(share))
                )
            case r.Select(early, ultimate):
                return words(first=self._inner(early), second=self._inner(ultimate))
            case r.Improved(rates, scale, table_year, issue_year):
                third, fourth = (f"{number(each):g}" for each in (table_year, issue_year))
                with explained():
                    if varies_by_year(scale, self._quote.run.evaluator.inputs):
                        words = partial(self._words.text, "mortality.improved_by_year")
                return words(first=self._inner(rates), second=self._inner(scale), third=third, fourth=fourth)
        assert_never(node)

    def _figures(self, rates: tuple[Expression, ...]) -> str:
        return f"{self._words.style.separator} ".join(map(self.figure, rates))

    def _inner(self, rates: r.Rates) -> Text:
        is_compound = isinstance(rates, r.Blended | r.Select | r.Improved | r.Scaled | r.Shifted)
        return text("(", self.mortality(rates), ")") if is_compound else self.mortality(rates)

    def _force(self, node: r.OnLaw) -> Formula:
        letters = {
            "x": _AGE,
            **dict(zip(node.law.parameters, map(self._amounts, node.arguments), strict=True)),
        }
        amounts = Amounts(
            self._quote, lambda each: letters[each.name] if isinstance(each, Parameter) else None
        )
        return amounts(stated(node.law.force))
