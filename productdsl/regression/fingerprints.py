"""Short digests of what a product's figures rest on: its clauses, and the tables and files that they read."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, assert_never

import numpy as np

from productdsl.checker.checked_product import CheckedProduct
from productdsl.checker.places import built_in
from productdsl.diagnostics import ProductError, Span
from productdsl.engine.figures import PolicyInputs
from productdsl.language import statements as s
from productdsl.language.builtins import LOOK_UPS
from productdsl.language.expressions import Call, Compound, Expression, Name, Text, walk
from productdsl.pricing.errors import explained
from productdsl.pricing.settings import Setting
from productdsl.pricing.solve_unknown import default_values
from productdsl.rate_tables.find import soa_table
from productdsl.rate_tables.readers.lookup_file import read_lookup
from productdsl.rate_tables.scale_file import find_scale
from productdsl.regression.mutants import clauses_of
from productdsl.syntax.canonical_text import wording
from productdsl.syntax.parser import parse_statements


class Reading(NamedTuple):
    """One use of a table or a look-up file."""

    function: str
    arguments: tuple[str, ...]
    span: Span

    @property
    def name(self) -> str:
        return f"soa({self.arguments[0]})" if self.function == "soa" else ", ".join(self.arguments)

    def fingerprint(self, folder: Path) -> str | None:
        """Of the figures as read, so that line ends and the like do not count. None if it cannot be read."""
        name, hints = self.arguments[0], self.arguments[1:]
        try:
            if self.function not in ("table", "soa"):
                lookup = read_lookup(name, folder, hints)
                headings = lookup.columns if len(lookup.columns) > 1 else ()
                return _digest(repr((lookup.keys.tolist(), headings, lookup.values.tolist())))
            table = soa_table(int(name), hints) if self.function == "soa" else find_scale(name, folder, hints)
        except (ProductError, ValueError):
            return None
        select = None if table.select is None else (table.select_first_age, table.select.tolist())
        return _digest(repr((table.first_age, table.rates.tolist(), select, *table.columns_by_year.items())))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def meaningful(product: CheckedProduct) -> dict[str, s.Statement]:
    """The statements that can move a value, each by a label. Those of the main basis file stand in for its name."""
    labelled: dict[str, s.Statement] = {}
    unnamed: Counter[str] = Counter()
    for node in product.statements:
        if label := _label(node):
            unnamed[label] += 1
            labelled[label if unnamed[label] == 1 else f"{label} ({unnamed[label]})"] = node
    return labelled


def _label(node: s.Statement) -> str | None:
    match node:
        case s.Definition(name, is_input=is_input):
            return f"{'input' if is_input else 'let'} {name.name}"
        case s.Life(name):
            return f"life {name.name}"
        case s.Flow(kind, name):
            return f"{kind} {name.name}" if name else kind
        case s.Transition(name, life):
            return f"transition {name.name} of {life.name}"
        case s.Account(name):
            return f"account {name.name}"
        case s.Movement(action, name, _, account):
            return f"{action} {name.name}" if name else f"{action} {account.name}"
        case s.Basis(Name(name)):
            return f"basis {name}"
        case s.Method(method):
            return method
        case s.ProfitTest():
            return "profit test"
        case s.Requirement() | s.Interest() | s.Solve():
            return wording(node).split()[0]
        case s.Title() | s.Test() | s.Expectation() | s.Snapshot() | s.Basis():
            return None
    assert_never(node)


def full_wording(product: CheckedProduct, node: s.Statement) -> str:
    """A named basis in a file means what the file says."""
    if isinstance(node, s.Basis) and node.name and node.file:
        path = str(node.span.source.folder / node.file.value)
        source = next(each for each in product.basis_sources if each.name == path)
        return wording(s.Basis(node.name, None, parse_statements(source).statements, span=node.span))
    return wording(node)


def clause_fingerprints(product: CheckedProduct) -> dict[str, str]:
    return {label: _digest(full_wording(product, node)) for label, node in meaningful(product).items()}


def table_fingerprints(product: CheckedProduct, cells: Sequence[Mapping[str, Setting]]) -> dict[str, str]:
    by_name: dict[str, dict[str, None]] = {}
    for each in readings_of(product, cells):
        if digest := each.fingerprint(each.span.source.folder):
            by_name.setdefault(each.name, {})[digest] = None
    # One name in two folders is two files.
    return {
        f"{name} ({place})" if place > 1 else name: digest
        for name, digests in sorted(by_name.items())
        for place, digest in enumerate(reversed(digests), 1)
    }


def readings_of(product: CheckedProduct, cells: Sequence[Mapping[str, Setting]]) -> list[Reading]:
    """A table's name may be an input, so each of `cells` may read another."""
    calls = {
        (node.span, node): None
        for statement in (*clauses_of(product), *product.inputs.values())
        for expression in s.expressions_in(statement)
        for node in walk(expression)
        if isinstance(node, Compound) and node.span and node.word in (*LOOK_UPS, "table", "soa")
    }
    readings: dict[Reading, None] = {}
    for cell in cells:
        inputs = PolicyInputs(1, cell, default_values(product))
        for span, node in calls:
            naming = [each for each in node.parts if node.word == "soa" or _is_text(product, each)]
            if any(built_in(part) for each in naming for part in walk(each)):
                # The name changes along the contract, so any text in it may be the file's.
                texts = [part.value for part in walk(naming[0]) if isinstance(part, Text)]
                readings |= dict.fromkeys(Reading(node.word, (text,), span) for text in texts)
                continue
            with suppress(ProductError), explained():
                values = [np.asarray(inputs.value(each)).item() for each in naming]
                arguments = tuple(each if isinstance(each, str) else f"{each:.0f}" for each in values)
                readings[Reading(node.word, arguments, span)] = None
    return list(readings)


def _is_text(product: CheckedProduct, node: Expression) -> bool:
    match node:
        case Name(name):
            return product.types[name] == "text"
        case Call("if", (_, branch, _)):
            return _is_text(product, branch)
        case Call("key"):
            return True
        case _:
            return isinstance(node, Text)
