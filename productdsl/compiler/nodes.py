"""The expressions that compiling adds to those of the language."""

from dataclasses import dataclass, field
from functools import cached_property

from productdsl.language.builtins import Query
from productdsl.language.expressions import Expression, Name, Variable, operands
from productdsl.language.statements import Relator
from productdsl.messages import Message

# No name in a product file can begin with a dot, so these cannot clash with one.
TIME = Name(".t")
YEARS = Name(".years")
RATE = Name(".rate")
T = Variable("t")
ENTERED = Name(".entered")
"""When a spell began."""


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
    """In an amount: the value of some of the contract's own summands, each given with its sign."""

    summands: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class GuaranteedReserve(Expression):
    """In an amount on another basis: the pricing basis's reserve at `TIME`, for each state of the lives."""

    by_state: tuple[Expression, ...]

    @property
    def parts(self) -> tuple[Expression, ...]:
        return self.by_state


@dataclass(frozen=True)
class FromState(Expression):
    """As a whole profile: 1, paid from only one of its flow's states."""

    state: int


@dataclass(frozen=True)
class LeadsTo(Expression):
    """In an amount that is paid on a move: whether the move leads to this state of the lives."""

    state: int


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

    rises_with: tuple[Expression, ...] | None = None
    """Where none of these is negative, `left` less `right` never falls across `between`."""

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
class Profits(Expression):
    """Some parts of a profit signature, each an expression in `YEARS`, from 0. They are worked out together."""

    yearly: tuple[Expression, ...]
    horizon: Expression
    end: Expression
    """The last year. It is past `horizon` only if the contract is endless."""

    # It is a large tree, and is asked for these again and again.
    @cached_property
    def parts(self) -> tuple[Expression, ...]:
        """Each thing that its arithmetic reads, once."""
        return tuple(
            dict.fromkeys(each for node in (*self.yearly, self.horizon, self.end) for each in operands(node))
        )

    @cached_property
    def names(self) -> frozenset[str]:
        return depends_on(*self.parts) - {YEARS.name}

    @cached_property
    def _hash(self) -> int:
        return hash((self.yearly, self.horizon, self.end))

    def __hash__(self) -> int:
        return self._hash


@dataclass(frozen=True)
class Sum(Expression):
    """One part of some profits, discounted to issue at `rate`."""

    profits: Profits
    part: int
    rate: Expression
    years: Expression
    """In `RATE`: how many of an endless contract's years are sure to count. More are added while they do."""

    @property
    def parts(self) -> tuple[Expression, ...]:
        return self.profits, self.rate, self.years


class OfContract(Expression):
    """A number that rests on inputs through a contract's sums, and not only through its own parts."""

    @property
    def contract_names(self) -> frozenset[str]:
        raise NotImplementedError


def parameter(place: int) -> Name:
    return Name(f".{place}")


@dataclass(frozen=True)
class Valued(Query, OfContract):
    """In an amount: a query, lowered to `body`. An argument that changes with time is a `parameter` there."""

    basis: str = field(kw_only=True)
    body: Expression = field(kw_only=True)

    @cached_property
    def parameters(self) -> dict[str, Expression]:
        used = depends_on(self.body)
        return {
            name: each for place, each in enumerate(self.arguments) if (name := parameter(place).name) in used
        }

    @property
    def contract_names(self) -> frozenset[str]:
        return depends_on(self.body) - self.parameters.keys()


class SpellValue(Valued):
    """In an amount: what one summand pays in a spell that begins now, valued now. Its `body` is that measure."""

    @cached_property
    def parameters(self) -> dict[str, Expression]:
        return {ENTERED.name: self.arguments[-1]}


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
            case Profits():
                names |= expression.names
            case Sum(profits, _, rate, years):
                names |= depends_on(profits, rate) | (depends_on(years) - {RATE.name})
            case GuaranteedReserve():
                names |= depends_on(*expression.parts) - {TIME.name}
            case OfContract():
                names |= expression.contract_names | depends_on(*expression.parts)
            case _:
                names |= depends_on(*expression.parts)
    return frozenset(names)
