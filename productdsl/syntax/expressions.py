"""Expressions. Two are equal when they say the same, wherever they were written."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from productdsl.diagnostics import Span


@dataclass(frozen=True)
class Expression:
    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)

    @property
    def parts(self) -> tuple["Expression", ...]:
        return ()


@dataclass(frozen=True)
class Number(Expression):
    value: float


@dataclass(frozen=True)
class Text(Expression):
    value: str


@dataclass(frozen=True)
class Name(Expression):
    name: str


@dataclass(frozen=True)
class Variable(Expression):
    """A built-in that changes along the contract, such as `t`. The checker tells it from a `Name`."""

    name: str


@dataclass(frozen=True)
class InState(Expression):
    life: str
    state: str


@dataclass(frozen=True)
class Call(Expression):
    """A function or an operator. `if` has three arguments, and `negative` is the unary minus."""

    function: str
    arguments: tuple[Expression, ...]
    folder: Path | None = field(default=None, kw_only=True)
    """Where the file that it reads is looked for, once checked. The same name elsewhere is another file."""

    @property
    def parts(self) -> tuple[Expression, ...]:
        return self.arguments


ZERO = Number(0.0)
ONE = Number(1.0)


def call(function: str, *arguments: Expression, span: Span | None = None) -> Call:
    return Call(function, arguments, span=span)


def walk(expression: Expression) -> Iterator[Expression]:
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        yield node
        waiting.extend(reversed(node.parts))


def calls_any(expression: Expression, *functions: str) -> bool:
    return any(isinstance(node, Call) and node.function in functions for node in walk(expression))


def rewrite(expression: Expression, change: Callable[[Expression], Expression | None]) -> Expression:
    """Replace each outermost node for which `change` gives something."""
    changed = change(expression)
    if changed is not None:
        return changed
    if isinstance(expression, Call):
        arguments = [rewrite(argument, change) for argument in expression.arguments]
        return Call(expression.function, tuple(arguments), span=expression.span, folder=expression.folder)
    return expression


def names_in(*expressions: Expression | None) -> frozenset[str]:
    return frozenset(
        node.name for each in expressions if each is not None for node in walk(each) if isinstance(node, Name)
    )
