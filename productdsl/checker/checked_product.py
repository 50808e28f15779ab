"""A product whose names and types are known to be right."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from productdsl.checker import places
from productdsl.checker.resolver import Names, Resolver
from productdsl.diagnostics import Diagnostic, ProductError, Source, Span
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.builtins import Fractional, Type
from productdsl.language.expressions import Call, Compound, Expression, Name, walk


@dataclass(frozen=True)
class Life(s.Life):
    mortality: r.Rates


@dataclass(frozen=True)
class Transition(s.Transition):
    rates: r.Rates


@dataclass(frozen=True, eq=False)
class Clauses:
    """The contract on one basis. Its expressions name only inputs and the unknown."""

    lives: tuple[Life, ...]
    transitions: tuple[Transition, ...]
    """Each life's own mortality comes first, as its `death` from `active`."""
    interest: s.Interest
    fractional: Fractional | None
    dependent_rates: bool
    flows: tuple[s.Flow, ...]
    notional: tuple[s.Flow, ...]
    accounts: tuple[s.Account, ...]
    movements: tuple[s.Movement, ...]

    @property
    def statements(self) -> tuple[s.Node, ...]:
        return (
            *self.lives,
            *self.transitions,
            self.interest,
            *self.flows,
            *self.notional,
            *self.accounts,
            *self.movements,
        )

    def with_statements(self, change: Callable[[Any], Any]) -> "Clauses":
        parts = ("lives", "transitions", "flows", "notional", "accounts", "movements")
        changed: Any = {part: tuple(map(change, getattr(self, part))) for part in parts}
        return replace(self, interest=change(self.interest), **changed)

    def with_expressions(self, change: Callable[[Expression], Expression]) -> "Clauses":
        return self.with_statements(lambda each: s.with_expressions(each, change))

    def together(self, index: int) -> tuple[int, ...]:
        """The transitions whose rates are dependent with one's, itself included."""
        return dependent_group(self.transitions, index) if self.dependent_rates else (index,)


def dependent_group(transitions: Sequence[s.Transition], index: int) -> tuple[int, ...]:
    """A dependent rate is a chance for a whole year, so a move at any other moment is in no group."""
    own = transitions[index]
    rivals = (at for at, each in enumerate(transitions) if (each.life, each.source) == (own.life, own.source))
    group = tuple(at for at in rivals if not transitions[at].is_within_year)
    return group if index in group else (index,)


@dataclass(frozen=True, eq=False)
class CheckedProduct:
    source: Source
    title: str
    statements: tuple[s.Statement, ...]
    """As they were written, with those of the main basis file in its place."""
    basis_sources: tuple[Source, ...]
    inputs: Mapping[str, s.Definition]
    requirements: tuple[s.Requirement, ...]
    solve: s.Solve | None
    clauses: Clauses
    bases: Mapping[str, Clauses]
    profit_test: s.ProfitTest | None
    tests: tuple[s.Test, ...]
    snapshots: tuple[s.Snapshot, ...]
    warnings: tuple[Diagnostic, ...]
    resolver: Resolver

    @property
    def types(self) -> Mapping[str, Type]:
        """Of all that a caller may give: the inputs and the declared unknown."""
        return self.resolver.names.inputs

    @property
    def span(self) -> Span:
        return Span(self.source, 0, 0)

    @cached_property
    def calls(self) -> tuple[Compound, ...]:
        """Every call and operation that can bear on a price, on any basis."""
        statements: list[s.Node | None] = [
            *self.inputs.values(),
            *self.requirements,
            self.solve,
            self.profit_test,
        ]
        for clauses in (self.clauses, *self.bases.values()):
            statements += [
                each for each in clauses.statements if each not in clauses.transitions[: len(clauses.lives)]
            ]
        written = (each for statement in statements if statement for each in s.expressions_in(statement))
        return tuple(
            node for expression in written for node in walk(expression) if isinstance(node, Compound)
        )

    def is_date(self, node: Expression) -> bool:
        """Of a checked expression, whose number would be a count of days."""
        match node:
            case Name(name):
                return self.types.get(name) == "date"
            case Call("if" | "min" | "max", (*_, last)):
                return self.is_date(last)
            case _:
                return isinstance(node, Call) and node.function == "date"

    def resolve(
        self,
        expression: Expression,
        wanted: Type = "number",
        place: places.Place = places.QUERY,
        columns: Mapping[str, Type] | None = None,
    ) -> Expression:
        """Checks an expression from outside the file, which may also name a portfolio's other `columns`."""
        diagnostics: list[Diagnostic] = []
        known = self.resolver.names
        names: Names = replace(known, inputs={**(columns or {}), **known.inputs}, bases={})
        names.bases.update({name: each.fresh(names, diagnostics) for name, each in known.bases.items()})
        resolved = self.resolver.fresh(names, diagnostics).expect(expression, wanted).expression
        diagnostics += places.misplaced(resolved, place)
        if errors := [each for each in diagnostics if each.severity == "error"]:
            raise ProductError(*errors)
        return resolved
