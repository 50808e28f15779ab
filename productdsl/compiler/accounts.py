"""Compiles accounts to a ledger: the opening balances and the movements that one balance rests on.

A balance depends on time alone, so it is rolled forward before any sum, and an amount reads it as it would read `t`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeGuard

from productdsl.checker.checked_product import Clauses
from productdsl.compiler.flows import Cashflow, movement_as_flow
from productdsl.compiler.nodes import OfContract, depends_on
from productdsl.language import statements as s
from productdsl.language.expressions import ZERO, Balance, Expression, Name, walk


@dataclass(frozen=True, eq=False)
class Ledger:
    """In its expressions, a plain `Balance` is of one of its own accounts."""

    openings: dict[str, Expression]
    movements: tuple[tuple[s.Movement, Cashflow], ...]
    """In the order written, each with its dates."""

    @cached_property
    def looks_back(self) -> bool:
        return any(node.time for each, _ in self.movements for node in own_balances(each.amount))

    @cached_property
    def names(self) -> frozenset[str]:
        parts = (
            part for each, flow in self.movements for part in (each.amount, flow.start, flow.end, flow.period)
        )
        return depends_on(*self.openings.values(), *parts)


@dataclass(frozen=True)
class InLedger(Balance, OfContract):
    """A balance, with all that it takes to work it out."""

    ledger: Ledger = field(kw_only=True)
    basis: str = field(kw_only=True, compare=False)

    @property
    def contract_names(self) -> frozenset[str]:
        return self.ledger.names


def is_own_balance(node: Expression) -> TypeGuard[Balance]:
    return type(node) is Balance


def own_balances(expression: Expression) -> Iterator[Balance]:
    return filter(is_own_balance, walk(expression))


def statements_needed_for(account: str, clauses: Clauses) -> tuple[list[s.Account], list[s.Movement]]:
    """The statements that an account or a label rests on."""
    needed, count = {account}, 0
    while count < len(needed):
        count = len(needed)
        accounts = [each for each in clauses.accounts if each.name.name in needed]
        movements = [
            each for each in clauses.movements if needed & {each.account.name, each.name and each.name.name}
        ]
        needed |= {each.account.name for each in movements}
        amounts = (*(each.opening for each in accounts), *(each.amount for each in movements))
        needed |= {node.account for each in amounts for node in own_balances(each)}
    return accounts, movements


def ledger_of(
    accounts: list[s.Account],
    movements: list[s.Movement],
    clauses: Clauses,
    lowered: Callable[[Expression], Expression],
) -> Ledger:
    labels = {each.name.name: ZERO for each in movements if each.name}
    moves = (s.with_expressions(each, lowered) for each in movements)
    return Ledger(
        {**{each.name.name: lowered(each.opening) for each in accounts}, **labels},
        tuple((each, movement_as_flow(each, clauses)) for each in moves),
    )


def with_totals(movements: Sequence[s.Movement]) -> tuple[list[s.Movement], list[s.Account]]:
    """The same movements, and an account for each that adds up the changes that it has made."""
    totals = [s.Account(Name(f".moved{place}"), ZERO, span=each.span) for place, each in enumerate(movements)]
    counted = []
    for each, total in zip(movements, totals, strict=True):
        before = s.Movement("take", None, Balance(each.account.name), total.name, each.when, span=each.span)
        counted += [before, each, replace(before, action="add")]
    return counted, totals
