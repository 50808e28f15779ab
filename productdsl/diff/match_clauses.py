"""Pairs the clauses of two versions of a product, through any renaming, and builds the versions between them."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any, Literal, NamedTuple

from productdsl.checker.check_product import check_product
from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import error
from productdsl.language import statements as s
from productdsl.language.builtins import BUILT_INS, LABELLED
from productdsl.language.expressions import (
    AgeOf,
    Expression,
    InState,
    Name,
    UnresolvedCall,
    names_in,
    rewrite,
)
from productdsl.messages import Message, say
from productdsl.pricing.settings import Setting
from productdsl.regression.fingerprints import Reading, full_wording, meaningful, readings_of
from productdsl.syntax.canonical_text import timing_wording, wording
from productdsl.syntax.parser import Parsed

Named = s.Definition | s.Life | s.Solve | s.Account


class Renames(NamedTuple):
    """Old names to new. A life and an input may share a name."""

    values: dict[str, str]
    lives: dict[str, str]

    def of(self, node: Named) -> dict[str, str]:
        return self.lives if isinstance(node, s.Life) else self.values

    def applied(self, statement: s.Statement) -> s.Statement:
        renamed: s.Statement = self._labels(s.with_expressions(statement, self._expression))
        return renamed

    def _expression(self, expression: Expression) -> Expression:
        def change(node: Expression) -> Expression | None:
            match node:
                case Name():
                    return _renamed(node, self.values)
                case InState(life) | AgeOf(life):
                    return replace(node, life=self.lives.get(life, life))
                case UnresolvedCall(function, (label, *others)) if function in LABELLED:
                    return replace(node, arguments=(label, *map(self._expression, others)))
                case UnresolvedCall(function, arguments) if (
                    function in self.values and function not in BUILT_INS
                ):
                    return UnresolvedCall(
                        self.values[function], tuple(map(self._expression, arguments)), span=node.span
                    )
                case _:
                    return None

        return rewrite(expression, change)

    def _labels(self, node: Any) -> Any:
        if isinstance(node, tuple):
            return tuple(map(self._labels, node))
        if not isinstance(node, s.Node):
            return node
        parts = {each.name: getattr(node, each.name) for each in fields(node) if each.name != "span"}
        parts = {name: self._labels(part) for name, part in parts.items()}
        if parts.get("life"):
            parts["life"] = _renamed(parts["life"], self.lives)
        if isinstance(node, s.Event):
            parts["lives"] = tuple(_renamed(life, self.lives) for life in node.lives)
        if isinstance(node, s.Movement):
            parts["account"] = _renamed(node.account, self.values)
        if isinstance(node, s.Definition):
            parts["parameters"] = tuple(_renamed(each, self.values) for each in node.parameters)
        if isinstance(node, Named):
            parts["name"] = _renamed(node.name, self.of(node))
        return replace(node, **parts)


def _renamed(name: Name, renames: dict[str, str]) -> Name:
    return replace(name, name=renames.get(name.name, name.name))


def renames_between(old: Sequence[s.Node], new: Sequence[s.Node]) -> Renames:
    """A definition that uses a renamed name matches only once that one is known, hence the rounds."""
    renames = Renames({}, {})
    gone, come = list(_only_in(old, new)), list(_only_in(new, old))
    while True:
        candidates: dict[str, list[Named]] = {}
        for node in come:
            if node.name.name not in renames.of(node).values():
                candidates.setdefault(_nameless(node), []).append(node)
        count = len(renames.values) + len(renames.lives)
        for node in gone:
            if node.name.name not in renames.of(node) and (
                alike := candidates.get(_nameless(renames.applied(node)))
            ):
                renames.of(node)[node.name.name] = alike.pop(0).name.name
        if count == len(renames.values) + len(renames.lives) and not _rename_last_lives(renames, gone, come):
            return renames


def _rename_last_lives(renames: Renames, gone: Sequence[Named], come: Sequence[Named]) -> bool:
    """Where as many lives went as came, they are the same lives, with a new age or table as well as a new name."""
    old, new = ([each.name.name for each in nodes if isinstance(each, s.Life)] for nodes in (gone, come))
    old = [name for name in old if name not in renames.lives]
    new = [name for name in new if name not in renames.lives.values()]
    if len(old) == len(new):
        renames.lives.update(zip(old, new, strict=True))
    return 0 < len(old) == len(new)


def _only_in(statements: Sequence[s.Node], others: Sequence[s.Node]) -> Iterator[Named]:
    taken = {(isinstance(each, s.Life), each.name) for each in others if isinstance(each, Named)}
    for each in statements:
        if isinstance(each, Named) and (key := (isinstance(each, s.Life), each.name)) not in taken:
            taken.add(key)
            yield each


def _nameless(node: Any) -> str:
    """A product has one unknown, so a new name for it is a renaming whatever else changed in its statement."""
    return "solve" if isinstance(node, s.Solve) else wording(replace(node, name=Name("_")))


class Clause(NamedTuple):
    label: str
    written: s.Statement
    node: s.Statement
    """As written, but in the new version's names."""
    meaning: str
    readings: list[Reading]
    folder: Path


class Change(NamedTuple):
    kind: Literal["changed", "added", "removed", "renamed", "table", "same", "rerouted"]
    """`rerouted` says the same, but another change has it read a file that only one version has."""
    old: Clause | None
    new: Clause | None
    note: str | None = None

    @property
    def label(self) -> str:
        return next(each.label for each in (self.new, self.old) if each)

    @property
    def is_listed(self) -> bool:
        return self.kind not in ("same", "rerouted")


def clauses_in(product: CheckedProduct, settings: Mapping[str, Setting], renames: Renames) -> list[Clause]:
    readings, clauses = readings_of(product, [settings]), []
    for label, written in meaningful(product).items():
        node, (source, start, end) = renames.applied(written), written.span
        own = [each for each in readings if each.span.source is source and start <= each.span.start < end]
        folder = source.folder
        if isinstance(node, s.Basis) and node.file:
            path = folder / node.file.value
            own, folder = [each for each in readings if each.span.source.name == str(path)], path.parent
        clauses.append(Clause(label, written, node, full_wording(product, node), own, folder))
    return clauses


def _identity(clause: Clause) -> Hashable:
    match clause.node:
        case s.Solve():
            return "solve"
        case s.Definition(name) | s.Life(name) | s.Account(name):
            return isinstance(clause.node, s.Life), name
        case s.Flow(name=name) | s.Movement(name=name):
            return name and (isinstance(clause.node, s.Flow), name.name)
        case s.Transition(name, life):
            return name, life
        case _:
            return clause.label


def _of_flows(key: Callable[[s.Flow], Hashable]) -> Callable[[Clause], Hashable]:
    return lambda clause: (clause.node.kind, key(clause.node)) if isinstance(clause.node, s.Flow) else None


def _of_movements(key: Callable[[s.Movement], Hashable]) -> Callable[[Clause], Hashable]:
    def likeness(clause: Clause) -> Hashable:
        node = clause.node
        return (node.action, node.account, key(node)) if isinstance(node, s.Movement) else None

    return likeness


def _event(flow: s.Flow) -> s.Event | None:
    return flow.when.event if isinstance(flow.when, s.Claim) else None


def _move(clause: Clause) -> Hashable:
    node = clause.node
    return (node.life, node.source, node.target) if isinstance(node, s.Transition) else None


# From the surest sign that two clauses are the same one, to the least sure.
_LIKENESSES: tuple[Callable[[Clause], Hashable], ...] = (
    lambda clause: clause.meaning,
    lambda clause: _move(clause) and (_move(clause), _identity(clause)),
    _identity,
    _move,
    _of_flows(lambda flow: (flow.amount, timing_wording(flow.when))),
    _of_flows(lambda flow: timing_wording(flow.when)),
    _of_flows(lambda flow: (flow.amount, _event(flow))),
    _of_flows(lambda flow: (flow.name, _event(flow))),
    _of_movements(lambda movement: movement.amount),
    _of_movements(lambda movement: timing_wording(movement.when)),
)


def paired(old: Sequence[Clause], new: Sequence[Clause]) -> list[Change]:
    """Every clause of either version, in the new one's order, and then those removed."""
    left, partners = dict(enumerate(old)), {}
    for likeness in _LIKENESSES:
        waiting: dict[Hashable, list[int]] = {}
        for index, clause in left.items():
            waiting.setdefault(likeness(clause), []).append(index)
        for index, clause in enumerate(new):
            if index not in partners and (key := likeness(clause)) and waiting.get(key):
                partners[index] = left.pop(waiting[key].pop(0))
    changes = [
        _compared(partners[index], clause) if index in partners else Change("added", None, clause)
        for index, clause in enumerate(new)
    ]
    return changes + [Change("removed", clause, None) for clause in left.values()]


def _compared(old: Clause, new: Clause) -> Change:
    readings = {each.name: each for each in (*old.readings, *new.readings)}
    differing = [
        name
        for name, each in readings.items()
        if each.fingerprint(old.folder) != each.fingerprint(new.folder)
    ]
    shared = {each.name for each in old.readings} & {each.name for each in new.readings}
    edited = [name for name in differing if name in shared]
    note = say("testing.diff.figures_changed", edited=edited) if edited else None
    if old.meaning != new.meaning:
        return Change(
            "renamed" if _only_named_otherwise(old.node, new.node) and not note else "changed", old, new, note
        )
    if edited:
        return Change("table", old, new, note)
    if (
        isinstance(old.written, Named)
        and isinstance(new.written, Named)
        and old.written.name != new.written.name
    ):
        return Change("renamed", old, new)
    return Change("rerouted" if differing else "same", old, new)


def _only_named_otherwise(old: s.Statement, new: s.Statement) -> bool:
    return (
        isinstance(old, s.Flow)
        and isinstance(new, s.Flow)
        and wording(replace(old, name=new.name)) == wording(new)
    )


def between(product: CheckedProduct, changes: Sequence[Change], made: Collection[int]) -> CheckedProduct:
    """The old version with some of the changes made. Each clause reads its files from its own version's folder."""
    chosen = (change.new if index in made else change.old for index, change in enumerate(changes))
    statements = tuple(_in_order([clause.node for clause in chosen if clause]))
    return check_product(product.source, parsed=Parsed(statements, (), ()))


def _in_order(statements: Sequence[s.Statement]) -> Iterator[s.Statement]:
    """An input's default may use only earlier inputs, and the two versions may disagree on their order."""
    definitions = [each for each in statements if isinstance(each, s.Definition)]
    try:
        order = TopologicalSorter(
            {each.name.name: names_in(each.value) for each in definitions}
        ).static_order()
        places = {name: place for place, name in enumerate(order)}
    except CycleError:
        raise error(Message("testing.diff.circle")) from None
    yield from sorted(definitions, key=lambda each: places[each.name.name])
    yield from (each for each in statements if not isinstance(each, s.Definition))
