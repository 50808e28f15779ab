"""The statements of a product file, and the five timings by which a flow can fall due."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Literal

from productdsl.diagnostics import Span
from productdsl.language.expressions import Expression, Name, Number, Text

Kind = Literal["premium", "benefit", "expense", "notional"]
Unit = Literal["years", "months", "days"]
PER_YEAR: dict[Unit, float] = {"years": 1.0, "months": 12.0, "days": 365.0}
Relator = Literal["=", "<", "<=", ">", ">="]


@dataclass(frozen=True)
class Node:
    span: Span = field(compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Time(Node):
    """A duration, or the age of a life."""

    amount: Expression
    unit: Literal[Unit, "age"]
    life: Name | None = None
    is_length: bool = field(default=False, compare=False, kw_only=True)
    """Whether a date is written as a length, as after `within`, which nobody would take for an age."""


@dataclass(frozen=True)
class Event(Node):
    name: str
    """`death`, or the name of a transition."""
    lives: tuple[Name, ...]
    order: Literal["first", "last"] | None = None


@dataclass(frozen=True)
class Proviso(Node):
    """`if STATUS at TIME`: tested once, and a series is paid only if it held."""

    status: Expression
    time: Time


@dataclass(frozen=True, kw_only=True)
class Single(Node):
    """One payment, on a date."""

    date: Time
    status: Expression | None = None
    before_issue: bool = False


@dataclass(frozen=True, kw_only=True)
class Windowed(Node):
    """From `start`, or from issue; and `until` a date, or `lasting` so long, or with no end."""

    start: Time | None = None
    until: Time | None = None
    lasting: Time | None = None
    status: Expression | None = None
    """Tested at each payment or event."""


@dataclass(frozen=True, kw_only=True)
class Annuity(Windowed):
    proviso: Proviso | None = None


class Continuous(Annuity):
    """The amount is a yearly rate."""


@dataclass(frozen=True, kw_only=True)
class Series(Annuity):
    period: Time
    lag: ClassVar[int]
    """The periods from the start of one to its payment."""


class InAdvance(Series):
    """At the start of each period that begins within the window."""

    lag = 0


class InArrears(Series):
    """At the end of each period that lies wholly within the window."""

    lag = 1


Regular = Continuous | InAdvance | InArrears


@dataclass(frozen=True, kw_only=True)
class Claim(Windowed):
    """On each event within the window."""

    event: Event
    paid: Literal["immediately", "start", "end"]
    period: Time | None = None
    """At whose start or end it is paid."""
    series: Regular | None = None
    """That begins then, in place of one payment. Its `start` is the waiting period, and it may have both ends."""


When = Single | Continuous | InAdvance | InArrears | Claim


def proviso_of(when: When) -> Proviso | None:
    return when.proviso if isinstance(when, Annuity) else None


def series_of(when: When) -> Regular | None:
    return when.series if isinstance(when, Claim) else None


def is_paid_at_start(when: When) -> bool:
    return isinstance(when, Claim) and when.paid == "start"


@dataclass(frozen=True)
class Title(Node):
    text: str


@dataclass(frozen=True)
class Definition(Node):
    """An `input`, a `let`, or one setting of a test."""

    name: Name
    value: Expression
    is_input: bool = False
    parameters: tuple[Name, ...] = ()
    """Of a `let` that is a function."""


@dataclass(frozen=True)
class Requirement(Node):
    condition: Expression


@dataclass(frozen=True)
class Life(Node):
    name: Name
    age: Expression
    mortality: Expression


@dataclass(frozen=True)
class Transition(Node):
    name: Name
    life: Name
    source: Name
    target: Name
    rates: Expression
    period: Time | None
    """It happens at the end of each such period, or continuously when it has neither this nor a date."""
    status: Expression | None
    date: Time | None = None
    """Of its one move, for which `rates` give the share that makes it."""
    window: Windowed | None = None

    @property
    def is_jump(self) -> bool:
        return bool(self.period or self.date)

    @property
    def is_within_year(self) -> bool:
        """Whether it happens on one date, or at the end of a period shorter than a year."""
        return self.period.amount != Number(12) if self.period else self.date is not None


@dataclass(frozen=True)
class Interest(Node):
    rate: Expression
    kind: Literal["effective", "force", "spot"]
    start: Time | None = None
    """From which its `t` and `year` count, such as a valuation date. It may be before issue."""


@dataclass(frozen=True)
class Method(Node):
    """`fractional udd` or `decrements independent`."""

    subject: Literal["fractional", "decrements"]
    choice: Name


@dataclass(frozen=True)
class Basis(Node):
    name: Name | None
    file: Text | None
    assumptions: tuple["Statement", ...] = ()


@dataclass(frozen=True)
class Flow(Node):
    kind: Kind
    name: Name | None
    amount: Expression
    when: When

    @property
    def is_claim(self) -> bool:
        return isinstance(self.when, Claim)


@dataclass(frozen=True)
class Account(Node):
    name: Name
    opening: Expression


@dataclass(frozen=True)
class Movement(Node):
    action: Literal["add", "take", "set"]
    name: Name | None
    amount: Expression
    account: Name
    when: Single | InAdvance | InArrears


@dataclass(frozen=True)
class Relation(Node):
    left: Expression
    operator: Relator
    right: Expression


@dataclass(frozen=True)
class Solve(Node):
    name: Name
    between: tuple[Expression, Expression] | None = None
    rounded_to: Expression | None = None
    target: Relation | None = None


@dataclass(frozen=True)
class ProfitTest(Node):
    basis: Name | None
    """None for the one that the product is priced on."""
    discount_rate: Expression
    holding: Expression | None

    @property
    def basis_name(self) -> str:
        return self.basis.name if self.basis else ""


@dataclass(frozen=True)
class Expectation(Node):
    relation: Relation
    tolerance: Expression | None


@dataclass(frozen=True)
class Test(Node):
    title: str
    settings: tuple[Definition, ...]
    solving: Solve | None
    expectations: tuple[Expectation, ...] = ()


@dataclass(frozen=True)
class Snapshot(Node):
    """One axis of the grid of inputs that a snapshot covers."""

    name: Name
    values: tuple[Expression, ...]


Statement = (
    Title | Definition | Requirement | Life | Transition | Interest | Method | Basis
    | Flow | Account | Movement | Solve | ProfitTest | Expectation | Test | Snapshot
)  # fmt: skip

_LABELS = ("span", "name", "life", "lives", "source", "target", "basis", "choice", "account", "parameters")


def with_expressions(node: Any, change: Callable[[Expression], Expression]) -> Any:
    """A copy of a statement, or of a tuple of them, with each of its expressions changed."""
    if isinstance(node, Expression):
        return change(node)
    if isinstance(node, Node):
        parts = {each.name: getattr(node, each.name) for each in fields(node)}
        labels = [name for name in _LABELS if not isinstance(parts.get(name), Relation)]
        return replace(
            node, **{name: with_expressions(parts[name], change) for name in parts if name not in labels}
        )
    return tuple(with_expressions(item, change) for item in node) if isinstance(node, tuple) else node


def expressions_in(node: Node) -> list[Expression]:
    """The outermost expressions of a statement. The names of its life, flow or input are not among them."""
    found: list[Expression] = []

    def note(expression: Expression) -> Expression:
        found.append(expression)
        return expression

    with_expressions(node, note)
    return found
