"""One wording for each meaning of a statement, whatever its layout, brackets and way of writing numbers.

Snapshots keep fingerprints of it, so it follows the language, which is stable, and not the syntax tree.
"""

from typing import assert_never

from productdsl.language import statements as s
from productdsl.language.expressions import ZERO, Expression, Number, unhandled
from productdsl.syntax.grammar import KEYWORDS
from productdsl.syntax.parser import MONTHS
from productdsl.syntax.printer import expression_text


def wording(node: s.Statement) -> str:
    match node:
        case s.Definition(name, value, is_input, parameters):
            listed = f"({', '.join(each.name for each in parameters)})" if parameters else ""
            return _joined("input" if is_input else "let", name, listed, "=", value)
        case s.Requirement(condition):
            return _joined("require", condition)
        case s.Life(name, age, mortality):
            return _joined("life", name, "aged", age, "on", mortality)
        case s.Transition(name, life, source, target, rates, period, status, date, window):
            moment = _after("at end of", _period(period)) or _after("at", date) or "continuously"
            moment = _joined(moment, _window(window) if window else "")
            move = _joined("transition", name, "of", life, "from", source, "to", target)
            return _joined(move, "on", rates, moment, _after("while", status))
        case s.Interest(rate, kind, start):
            return _joined("interest", "" if kind == "effective" else kind, rate, _after("from", start))
        case s.Method(subject, choice):
            return _joined(subject, choice)
        case s.Basis(name, file, assumptions):
            return _joined("basis", name, file, *sorted(map(wording, assumptions)))
        case s.Flow(kind, name, amount, when):
            return _joined(kind, name and f"{name.name}:", amount, timing_wording(when))
        case s.Account(name, opening):
            return _joined("account", name, "=", opening)
        case s.Movement(action, name, amount, account, when):
            timing = timing_wording(when).removesuffix(" certain")
            if action == "set":
                return _joined(action, account, "to", amount, timing)
            return _joined(
                action, name and f"{name.name}:", amount, "to" if action == "add" else "from", account, timing
            )
        case s.Solve(name, between, unit, target):
            ends = between and _joined("between", between[0], "and", between[1])
            goal = _joined("so that", target.left, target.operator, target.right) if target else ""
            return _joined("solve", name, ends, _after("rounded to", unit), goal)
        case s.ProfitTest(basis, rate, holding):
            return _joined(
                "profit test", _after("on", basis), "discounted at", rate, _after("holding", holding)
            )
        case s.Title() | s.Test() | s.Expectation() | s.Snapshot():
            raise unhandled(node)
    assert_never(node)


def timing_wording(when: s.When) -> str:
    match when:
        case s.Single():
            date = "before issue" if when.before_issue else _after("at", when.date)
            return _joined(date, _after("if", when.status) or "certain")
        case s.Claim(event=event):
            lives = ", ".join(life.name for life in event.lives)
            paid = _after(f"at {when.paid} of", _period(when.period)) or when.paid
            if series := when.series:
                limits = (
                    _after("after", series.start),
                    _after("for", series.lasting),
                    _after("until", series.until),
                )
                paid = _joined(
                    _rhythm(series),
                    _after("from end of", _period(when.period)),
                    *limits,
                    _after("while", series.status) or "certain",
                )
            cause = _joined("on", event.order, event.name, _after("of", lives), _after("if", when.status))
            return _joined(cause, _window(when), "paid", paid)
        case s.InAdvance() | s.InArrears() | s.Continuous():
            return _annuity(_rhythm(when), when)
    assert_never(when)


def _rhythm(when: s.Regular) -> str:
    match when:
        case s.InAdvance():
            return _joined("every", when.period, "in advance")
        case s.InArrears():
            return _joined("every", when.period, "in arrears")
        case s.Continuous():
            return "continuously"
    assert_never(when)


def _window(when: s.Windowed) -> str:
    start = when.start if when.start and (when.start.amount != ZERO or when.start.unit == "age") else None
    end = _after("until", when.until) or _after("for" if start else "until", when.lasting)
    return _joined(_after("from", start), end)


def _annuity(frequency: str, when: s.Annuity) -> str:
    proviso = _joined("if", when.proviso.status, "at", when.proviso.time) if when.proviso else ""
    return _joined(frequency, _window(when), _joined(_after("while", when.status), proviso) or "certain")


Part = str | Expression | s.Time | None


def _period(period: s.Time | None) -> str | None:
    return next(
        (KEYWORDS[token] for token, months in MONTHS.items() if period and period.amount == Number(months)),
        None,
    )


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
        case str():
            return part
    assert_never(part)
