"""Finds the inputs, lets, lives and unknown that only changed their names, and renames them in old statements."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

from productdsl.language import statements as s
from productdsl.language.builtins import LABELLED
from productdsl.language.expressions import Expression, InState, Name, UnresolvedCall, rewrite
from productdsl.regression.wording import wording

Named = s.Definition | s.Life | s.Solve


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
                case InState(life):
                    return replace(node, life=self.lives.get(life, life))
                case UnresolvedCall(function, (label, *others)) if function in LABELLED:
                    return replace(node, arguments=(label, *map(self._expression, others)))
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
