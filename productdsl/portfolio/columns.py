"""Decides what each column of a list of policies stands for."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import Source, did_you_mean, error
from productdsl.files.names import fold
from productdsl.language import builtins
from productdsl.language.builtins import LABELLED, Type
from productdsl.language.expressions import Applied, Expression, Name, Text, names_in, walk
from productdsl.messages import Message
from productdsl.portfolio.likeness import INTEREST, is_identifier, resembles
from productdsl.syntax.parse import parse_expression


class Doubt(NamedTuple):
    """A column that is not used, though it looks as if it should be."""

    header: str
    message: Message
    meant: str | None = None
    """The input that it could give."""


@dataclass(frozen=True)
class Columns:
    headers: dict[str, str]
    """The column that gives each input, and each other name that a query uses."""
    types: dict[str, Type]
    defaults: dict[str, str]
    """The inputs that keep their defaults, as these are written."""
    unused: list[str]
    doubts: list[Doubt]
    identifier: str | None


def outside_names(product: CheckedProduct, queries: Iterable[str]) -> dict[str, Type]:
    """The names in queries that only a column could give. One that is compared with text is text."""
    nodes = [node for query in queries for node in walk(parse_expression(Source("query", query)))]
    calls = [node for node in nodes if isinstance(node, Applied)]
    labels = {id(label) for node in calls if node.function in LABELLED for label in node.arguments[:1]}
    types: dict[str, Type] = {
        node.name: "number"
        for node in nodes
        if isinstance(node, Name) and id(node) not in labels and not _is_defined(product, node.name)
    }

    def is_text(node: Expression) -> bool:
        return isinstance(node, Text) or (isinstance(node, Name) and product.types.get(node.name) == "text")

    for node in calls:
        if node.function in ("==", "!=") and any(map(is_text, node.arguments)):
            types |= {
                each.name: "text" for each in node.arguments if isinstance(each, Name) and each.name in types
            }
    return types


def _is_defined(product: CheckedProduct, name: str) -> bool:
    if name in product.types or name in product.resolver.lets:
        return True
    if name in builtins.PROFIT_QUERIES and product.profit_test is None:
        return False
    return name in builtins.QUERIES and builtins.BUILT_INS[name].needs_no_arguments


def match_columns(
    product: CheckedProduct,
    headers: Sequence[str],
    queries: Iterable[str],
    settings: Collection[str],
    solve: str | None,
    chosen: Mapping[str, str] | None = None,
    ignored: Collection[str] = (),
) -> Columns:
    """`chosen` gives the header for some names, and the `ignored` columns are only copied."""
    types = {**product.types, **outside_names(product, queries)}
    found = dict(chosen or {})
    free = [header for header in headers if header not in ignored and header not in found.values()]
    found |= {name: name for name in types if name in free and name not in found}
    for name in [name for name in types if name not in found]:
        alike = [header for header in free if fold(header) == fold(name) and header not in types]
        if len(alike) > 1:
            raise error(Message("portfolio.several_columns_match", name=name, alike=alike))
        if alike and (rivals := [other for other, header in found.items() if header == alike[0]]):
            raise error(Message("portfolio.several_inputs_match", header=alike[0], names=[*rivals, name]))
        found |= dict.fromkeys([name] * len(alike), *alike)
    for name in types:
        if name not in found:
            _require_known(product, name, headers)
    found = {name: found[name] for name in types if name in found}
    defaults = {
        name: " ".join((each.value.span or each.span).text.split())
        for name, each in product.inputs.items()
        if name not in found and name not in settings and name != solve
    }
    unused = [header for header in headers if header not in found.values()]
    doubts = [_doubt(product, header, defaults) for header in unused if header not in ignored]
    names = [header for header in unused if is_identifier(header)] + [h for h in headers[:1] if h in unused]
    return Columns(
        found,
        {name: types[name] for name in found},
        defaults,
        unused,
        [doubt for doubt in doubts if doubt],
        names[0] if names else None,
    )


def _require_known(product: CheckedProduct, name: str, headers: Sequence[str]) -> None:
    """Other misuses of a name are left to the checker, which knows what to say about them."""
    names = product.resolver.names
    known = [*product.types, *product.resolver.lets, *builtins.VARIABLES, *builtins.BUILT_INS]
    if name not in (*known, *builtins.FLOW_GROUPS, *names.flows, *names.life_states):
        help = did_you_mean(name, [*known, *headers]) or Message("portfolio.columns", headers=headers[:20])
        raise error(Message("portfolio.unknown_name", name=name), help=help)


def _doubt(product: CheckedProduct, header: str, defaults: Mapping[str, str]) -> Doubt | None:
    for name, default in defaults.items():
        if resembles(header, name) and is_identifier(name) >= is_identifier(header):
            return Doubt(
                header,
                (Message("portfolio.column_like_input", header=header, name=name, default=default)),
                name,
            )
    for name in product.resolver.lets:
        if fold(header) == fold(name):
            return Doubt(header, Message("portfolio.column_like_let", header=header, name=name))
    if fold(header) in INTEREST - {"rate", "taxa"} and not names_in(product.clauses.interest.rate):
        return Doubt(header, Message("portfolio.column_like_interest", header=header))
    return None


def result_headers(own: Sequence[str], added: Sequence[str], columns: Columns) -> tuple[list[str], list[str]]:
    """The headers of the policies' own columns, and the added ones that say something new.

    A query always heads its own answers, so an older column of that name gives way.
    """
    new = [header for header in added if columns.headers.get(header) != header]
    taken, kept = {*own, *new}, []
    for header in own:
        if header in new:
            while header in taken:
                header += " (given)"
            taken.add(header)
        kept.append(header)
    return kept, new
