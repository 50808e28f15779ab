"""The expressions that compiling adds to those of the language."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from productdsl.compiler.states import AT_ISSUE, States
from productdsl.language.expressions import ZERO, Expression, Name
from productdsl.language.statements import Relator
from productdsl.messages import Message

if TYPE_CHECKING:
    from productdsl.compiler.contract import Contract

# No name in a product file can begin with a dot, so these cannot clash with one.
TIME = Name(".t")
YEARS = Name(".years")
RATE = Name(".rate")

MeasureKind = Literal[
    "future",
    "year",
    "past",
    "variance",
    "chance",
    "force",
    "discount",
    "horizon",
    "end",
    "exceeding",
    "quantile",
]


@dataclass(frozen=True)
class Refusal(Expression):
    """The second argument of `require`: what to say where its condition fails."""

    message: Message


@dataclass(frozen=True)
class Paid(Expression):
    """In an amount: the payments so far of one premium's `profile`, accumulated at `rate`."""

    flow: int
    profile: Expression
    rate: Expression

    @property
    def parts(self) -> tuple[Expression, ...]:
        return self.profile, self.rate


@dataclass(frozen=True)
class OwnReserve(Expression):
    """In an amount: the value of some of the contract's own terms, each given with its sign."""

    terms: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class GuaranteedReserve(Expression):
    """In an amount on another basis: the pricing basis's reserve at `TIME`, for each state of the lives."""

    by_state: tuple[Expression, ...]

    @property
    def parts(self) -> tuple[Expression, ...]:
        return self.by_state


@dataclass(frozen=True)
class Measure(Expression):
    """A number that the engine works out from a contract.

    future: the value at `time`, in `state`, of one term's payments from then on.
    year: the same for the payments of the policy year that starts at `time`.
    past: what that term's earlier payments have cost each policy that is in `state` at `time`.
    variance: of the loss after `time`, in `state`.
    chance: of being in `status` at `time`, from `state` at the time `argument`.
    force: with which `status` fails at `time`.
    discount: the value of 1 due at `time`, at issue or at the time `argument`.
    horizon: the whole years that the contract can last, or for which an endless one is followed.
    end: the same with nothing cut short, which for an endless one is past every limit.
    exceeding, quantile: Pr(L > `argument`), and the `argument`-quantile, of the loss at issue.
    """

    contract: "Contract"
    kind: MeasureKind
    time: Expression = ZERO
    term: int = 0
    state: int = AT_ISSUE
    knows_flags: bool = False
    """Otherwise the outcomes of earlier status tests are deduced from the lives' states."""
    status: States = frozenset()
    argument: Expression = ZERO
    supposed: bool = False
    """Whether the state may be one that the table rules out, as in "had the contract stayed in force"."""

    @property
    def parts(self) -> tuple[Expression, ...]:
        return self.time, self.argument


@dataclass(frozen=True)
class Root(Expression):
    """The value of `name` at which `left` meets `right`."""

    name: str
    words: Message
    """What to call it in a message."""
    left: Expression
    right: Expression
    operator: Relator = "="
    between: tuple[Expression, ...] = ()
    isolated: tuple[Expression, Expression] | None = None
    """The numerator and denominator of the solution, when the equation is linear."""
    must_differ: tuple[Expression, Expression] | None = None
    """Two amounts that must differ at the solution, as the target was multiplied by their difference."""

    @property
    def parts(self) -> tuple[Expression, ...]:
        return self.left, self.right, *self.between


@dataclass(frozen=True)
class Binding(Expression):
    """`body` with `name` set to `value`."""

    name: str
    value: Expression
    body: Expression

    @property
    def parts(self) -> tuple[Expression, ...]:
        return self.value, self.body


@dataclass(frozen=True)
class Sum(Binding):
    """Of `body`, with `name` from 0 to `value`, and on towards `end` for as long as the terms still count."""

    end: Expression

    @property
    def parts(self) -> tuple[Expression, ...]:
        return self.value, self.body, self.end


def depends_on(*expressions: Expression | None) -> frozenset[str]:
    """The inputs that the values depend on, those that act through a contract's sums included."""
    names: set[str] = set()
    for expression in expressions:
        match expression:
            case None:
                continue
            case Name(name):
                names.add(name)
            case Root(name):
                names |= depends_on(*expression.parts) - {name}
            case Binding(name, value, body):
                names |= depends_on(value) | (depends_on(body) - {name})
            case GuaranteedReserve():
                names |= depends_on(*expression.parts) - {TIME.name}
            case Measure(contract):
                names |= contract.shape_names | contract.interest_names | depends_on(*expression.parts)
            case _:
                names |= depends_on(*expression.parts)
    return frozenset(names)
