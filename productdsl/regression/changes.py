"""Pairs the clauses of two versions of a product, and builds the versions that lie between them."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Literal, NamedTuple

from productdsl.checker.check import check_product
from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import error
from productdsl.language import statements as s
from productdsl.language.expressions import names_in
from productdsl.messages import Message, say
from productdsl.regression.fingerprints import Reading, full_wording, meaningful, readings_of
from productdsl.regression.renaming import Named, Renames
from productdsl.regression.wording import timing_wording, wording
from productdsl.runs.settings import Setting
from productdsl.syntax.parse import Parsed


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
        case s.Definition(name) | s.Life(name):
            return isinstance(clause.node, s.Life), name
        case s.Flow(name=name):
            return name and (s.Flow, name)
        case s.Transition(name, life):
            return name, life
        case _:
            return clause.label


def _of_flows(key: Callable[[s.Flow], Hashable]) -> Callable[[Clause], Hashable]:
    return lambda clause: (clause.node.kind, key(clause.node)) if isinstance(clause.node, s.Flow) else None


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
