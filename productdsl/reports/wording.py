"""A product's clauses and assumptions in plain words."""

from productdsl.checker.places import built_in
from productdsl.checker.signatures import LAWS
from productdsl.compiler.cashflows import Cashflow
from productdsl.notation import formula as f
from productdsl.notation.amounts import Amounts, is_percent
from productdsl.notation.formula import Formula, Letter, Sign, Words
from productdsl.notation.layout import GAP
from productdsl.notation.scene import Scene
from productdsl.reports.catalogue import Catalogue, Piece, text
from productdsl.reports.model import Code, Text
from productdsl.syntax import statements as s
from productdsl.syntax.expressions import Call, Expression, InState, Variable, walk
from productdsl.syntax.printer import precedence

_PERIODS = {1: "year", 2: "half_year", 4: "quarter", 12: "month"}
_AGE = Letter("x")
MOST_STEPS = 5
"""Of a `by_year` that is put into words."""


class Wording:
    def __init__(self, scene: Scene, words: Catalogue) -> None:
        self._scene, self._words = scene, words
        self._amounts = Amounts(scene, self._leaf, percents=True)

    def _leaf(self, node: Expression) -> Formula | None:
        match node:
            case Variable("t"):
                return Letter("t")
            case Variable(name) | Call("premiums_paid" as name, ()):
                return Words(self._words(f"variables.{name}"))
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
        value, style = self._scene.number(expression) if value is None else value, self._words.style
        return style.percent(value) if is_percent(expression, self._scene) else style.number(value)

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
        when, words = flow.when, self._words
        phrases = [self._timing(flow), *self._window(when)]
        if when.status is not None:
            key = "if" if when.timing in ("single", "event") else "while"
            phrases.append(words(f"clause.{key}", status=self.status(when.status)))
        if when.proviso:
            phrases.append(
                words(
                    "clause.proviso",
                    status=self.status(when.proviso.status),
                    time=self._time(when.proviso.time, "at"),
                )
            )
        if when.event:
            per_year = self._scene.windows[flow].per_year
            side = "start" if when.paid_at_start else "end"
            phrases.append(
                words(f"clause.paid_{side}", period=self.period(per_year))
                if per_year
                else words("clause.immediately")
            )
        elif self._scene.ages and not (when.status or when.proviso) and self._scene.windows[flow].end != 0:
            phrases.append(words("clause.certain"))
        return words.text(
            f"clause.{flow.statement.kind}",
            amount=self.amount(flow.statement.amount),
            when=", ".join(phrases),
        )

    def _timing(self, flow: Cashflow) -> str:
        when, words = flow.when, self._words
        if when.event:
            return self._event(when.event)
        if when.timing == "single":
            is_at_issue = when.start is None or not self._scene.windows[flow].start
            return (
                self._time(when.start, "at")
                if when.start and not is_at_issue
                else words("clause.before_issue" if when.before_issue else "clause.at_issue")
            )
        if when.period is None:
            return words("clause.continuous")
        period = _PERIODS.get(self._scene.windows[flow].per_year or 0)
        every = (
            words(f"frequency.{period}")
            if period
            else words("frequency.other", duration=self._duration(when.period))
        )
        return words(f"clause.{when.timing}", every=every)

    def _event(self, event: s.Event) -> str:
        names = [life.name for life in event.lives]
        lives = self._words("status.and").join([", ".join(names[:-1]), names[-1]]) if names[1:] else names[0]
        key = "other" if event.name != "death" else event.order if event.order and names[1:] else "death"
        return self._words(f"event.{key}", lives=lives, event=event.name)

    def _window(self, when: s.When) -> list[str]:
        if when.timing == "single":
            return []
        phrases = [self._time(when.start, "from")] if when.start else []
        if when.event and when.until and when.until.unit != "age" and not when.start:
            return [self._words("clause.within", duration=self._duration(when.until))]
        if when.lasting:
            key = "within" if when.event else "for"
            phrases.append(self._words(f"clause.{key}", duration=self._duration(when.lasting)))
        return phrases + ([self._time(when.until, "until")] if when.until else [])

    def _duration(self, time: s.Time) -> str:
        count = self._scene.number(time.amount)
        return self._words(
            f"duration.{time.unit}{'_one' * (count == 1)}", count=self._words.style.number(count)
        )

    def _time(self, time: s.Time, preposition: str) -> str:
        if time.life is None or time.unit != "age":
            return self._words(f"time.{preposition}", duration=self._duration(time))
        age = self._words.style.number(self._scene.number(time.amount))
        return self._words(f"age.{preposition}", age=age, life=time.life.name)

    def status(self, status: Expression, level: int = 0) -> str:
        match status:
            case InState(life, state) | Call("not", (InState(life, state),)):
                key = state if state in ("alive", "dead", "active") else "state"
                return self._words(f"status.{'not_' * isinstance(status, Call)}{key}", life=life, state=state)
            case Call("not", (operand,)):
                return self._words("status.not", status=self.status(operand))
        assert isinstance(status, Call)
        # Words have no precedence, so a mixture of `and` and `or` is always bracketed.
        own = precedence(status)
        joined = self._words(f"status.{status.function}").join(
            self.status(each, own) for each in status.arguments
        )
        return f"({joined})" if level and level != own else joined

    def state_name(self, name: str) -> str:
        return self._words.under("state").get(name, name)

    def state(self, state: int) -> str:
        model = self._scene.model
        lives = (
            f"{name} {self.state_name(model.state_word(state, life))}"
            for life, name in enumerate(model.lives)
        )
        passed = [test for index, test in enumerate(model.tests) if model.has_flag(state, index)]
        times = (self._words.style.number(self._scene.number(test.time)) for test in passed)
        return ", ".join([*lives, *(self._words("status.passed", time=time) for time in times)])

    def interest(self, interest: s.Interest) -> Text:
        varies = any(map(built_in, walk(interest.rate)))
        rate = self.amount(interest.rate) if varies else self.figure(interest.rate)
        return self._words.text(f"interest.{interest.kind}", rate=rate)

    def mortality(self, node: Expression) -> Text:
        assert isinstance(node, Call)
        function, arguments, words = node.function, node.arguments, self._words
        match function:
            case "if":
                return self.mortality(arguments[1 if self._scene.holds(arguments[0]) else 2])
            case "table":
                names = ", ".join(str(self._amounts(each)[0]) for each in arguments)
                return words.text("mortality.table", name=Code(text=names))
            case "soa":
                return words.text("mortality.soa", number=f"{self._scene.number(arguments[0]):.0f}")
            case "rates" | "rates_from_age":
                first, *others = listed = [self.figure(each) for each in arguments]
                rates = f"{words.style.separator} ".join(listed if function == "rates" else others)
                return words.text(f"mortality.{function}", age=first, rates=rates)
            case "yearly_rate":
                return words.text("mortality.yearly_rate", rate=self.amount(arguments[0]))
        if law := self._law(node):
            force = f.equal(f.Symbol(Letter("μ"), None if function == "force" else _AGE), law)
            return words.text(f"mortality.{function}", force=force)
        parts = [self._argument(node, index) for index in range(len(arguments))]
        return words.text(
            f"mortality.{function}", **dict(zip(("first", "second", "third", "fourth"), parts, strict=False))
        )

    def _argument(self, node: Call, index: int) -> Piece:
        argument = node.arguments[index]
        if index == 0 or (index == 1 and node.function in ("blended", "select", "improved")):
            inner = self.mortality(argument)
            is_compound = isinstance(argument, Call) and argument.function in (
                "blended",
                "select",
                "improved",
                "scaled",
                "shifted",
            )
            return text("(", inner, ")") if is_compound else inner
        value = self._scene.number(argument)
        if node.function == "improved":
            return f"{value:g}"
        return (
            self._words.style.number(value)
            if node.function == "shifted"
            else self._words.style.percent(value)
        )

    def _law(self, node: Call) -> Formula | None:
        if node.function not in LAWS:
            return None
        match node.function, [self._amounts(each) for each in node.arguments]:
            case "uniform", [last]:
                return f.over(f.ONE, f.minus(last, _AGE))
            case "weibull", [scale, power]:
                return f.times(scale, f.power(_AGE, power))
            case "gompertz" | "makeham", [*constant, scale, growth]:
                return f.plus(*constant, f.times(scale, f.power(growth, _AGE)))
        return self._amounts(node.arguments[0])
