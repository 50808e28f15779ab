"""One wording for each meaning of a statement, whatever its layout, brackets and way of writing numbers.

Snapshots keep fingerprints of it, so it follows the language, which is stable, and not the syntax tree.
"""

from productdsl.syntax import statements as s
from productdsl.syntax.builder import MONTHS
from productdsl.syntax.expressions import ZERO, Expression, Number
from productdsl.syntax.printer import expression_text


def wording(node: s.Node) -> str:
    match node:
        case s.Definition(name, value, is_input):
            return _joined("input" if is_input else "let", name, "=", value)
        case s.Requirement(condition):
            return _joined("require", condition)
        case s.Life(name, age, mortality):
            return _joined("life", name, "aged", age, "on", mortality)
        case s.Transition(name, life, source, target, rates, period, status):
            moment = _after("at end of", _period(period)) or "continuously"
            move = _joined("transition", name, "of", life, "from", source, "to", target)
            return _joined(move, "on", rates, moment, _after("while", status))
        case s.Interest(rate, kind):
            return _joined("interest", "" if kind == "effective" else kind, rate)
        case s.Method(subject, choice):
            return _joined(subject, choice)
        case s.Basis(name, file, assumptions):
            return _joined("basis", name, file, *sorted(map(wording, assumptions)))
        case s.Flow(kind, name, amount, when):
            return _joined(kind, name and f"{name.name}:", amount, timing_wording(when))
        case s.Solve(name, between, unit, target):
            ends = between and _joined("between", between[0], "and", between[1])
            goal = _joined("so that", target.left, target.operator, target.right) if target else ""
            return _joined("solve", name, ends, _after("rounded to", unit), goal)
        case s.ProfitTest(basis, rate, holding):
            return _joined("profit test on", basis, "discounted at", rate, _after("holding", holding))
    raise TypeError(f"no wording for {node!r}")


def timing_wording(when: s.When) -> str:
    if when.timing == "single":
        date = "before issue" if when.before_issue else _after("at", when.start)
        return _joined(date, _after("if", when.status) or "certain")
    start = when.start if when.start and (when.start.amount != ZERO or when.start.unit == "age") else None
    end = _after("until", when.until) or _after("for" if start else "until", when.lasting)
    window = _joined(_after("from", start), end)
    if event := when.event:
        lives = ", ".join(life.name for life in event.lives)
        side = "at start of" if when.paid_at_start else "at end of"
        paid = _after(side, _period(when.period)) or "immediately"
        cause = _joined("on", event.order, event.name, _after("of", lives), _after("if", when.status))
        return _joined(cause, window, "paid", paid)
    frequency = _joined("every", when.period, "in", when.timing) if when.period else "continuously"
    proviso = _joined("if", when.proviso.status, "at", when.proviso.time) if when.proviso else ""
    condition = _joined(_after("while", when.status), proviso)
    return _joined(frequency, window, condition or "certain")


Part = str | Expression | s.Time | None


def _period(period: s.Time | None) -> str | None:
    return next((word for word, months in MONTHS.items() if period and period.amount == Number(months)), None)


def _after(words: str, part: Part) -> str:
    return _joined(words, part) if part else ""


def _joined(*parts: Part) -> str:
    return " ".join(_text(part) for part in parts if part)


def _text(part: str | Expression | s.Time) -> str:
    match part:
        case s.Time(amount, "age", life):
            return _joined("age", amount, _after("of", life))
        case s.Time(Number(years), "years"):
            return _joined(Number(12 * years), "months")
        case s.Time(amount, unit):
            return _joined(amount, unit)
        case Expression():
            return expression_text(part, lambda node: repr(node.value) if isinstance(node, Number) else None)
    return str(part)
