"""Decides what each column of a list of policies stands for, and notices what would be misread in silence.

That is a header that was probably meant for an input of another name, bare figures under a header such as `rate (%)`,
and text that the product never mentions, which goes down an `else` unseen.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import lru_cache
from typing import NamedTuple

from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import Diagnostic, ProductError, Source, did_you_mean, error, warning
from productdsl.files.cell_values import brief, fold, stated_unit
from productdsl.language import builtins
from productdsl.language.builtins import LABELLED, Type
from productdsl.language.expressions import Applied, Expression, Name, Text, names_in, walk
from productdsl.messages import Message
from productdsl.pricing.value_warnings import known_texts
from productdsl.syntax.parser import parse_expression

INTEREST = frozenset({"interest", "rate", "juros", "juro", "taxa"})
_SAME_THING = (
    INTEREST,
    {"age", "idade", "edad"},
    {"term", "prazo", "plazo"},
    {"sex", "sexo", "gender", "genero"},
    {"sumassured", "suminsured", "faceamount", "capital", "capitalsegurado", "importanciasegurada"},
    {"premium", "premio"},
    {"benefit", "beneficio"},
    {"smoker", "fumante"},
    {"instalment", "parcela", "prestacao"},
)
_USUAL_WORD = {word: min(group) for group in _SAME_THING for word in group}
_IDENTIFIERS = {"id", "policy", "apolice", "contrato", "contract", "certificado", "matricula", "cpf"}
_NUMBERING = {"id", "no", "n", "nr", "num", "number", "numero", "code", "codigo", "cod", "da", "de", "do"}


def _words(name: str) -> set[str]:
    """`IdadeAtual` and `idade_atual` both have two."""
    words = map(fold, re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z0-9])", name))
    return {_USUAL_WORD.get(word, word) for word in words if word}


@lru_cache(maxsize=4096)
def resembles(header: str, name: str) -> bool:
    first, second = fold(header), fold(name)
    if not first or not second:
        return False
    if _USUAL_WORD.get(first, first) == _USUAL_WORD.get(second, second):
        return True
    if _words(name) <= _words(header) or _words(header) <= _words(name):
        return True
    if min(len(first), len(second)) < 3:
        return False
    # One slip in a short word leaves little in common, but `date` is no slip for `rate`.
    alike = SequenceMatcher(None, first, second).ratio()
    if first[0] == second[0] and abs(len(first) - len(second)) <= 1:
        return alike >= 0.75 or sorted(first) == sorted(second)
    return alike >= 0.8 and min(len(first), len(second)) > 4


def is_identifier(header: str) -> bool:
    words = _words(header)
    return bool(words) and words <= _IDENTIFIERS | _NUMBERING


class SuspectColumn(NamedTuple):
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
    doubts: list[SuspectColumn]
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


def _doubt(product: CheckedProduct, header: str, defaults: Mapping[str, str]) -> SuspectColumn | None:
    for name, default in defaults.items():
        if resembles(header, name) and is_identifier(name) >= is_identifier(header):
            cause = Message("portfolio.column_like_input", header=header, name=name, default=default)
            return SuspectColumn(header, cause, name)
    for name in product.resolver.lets:
        if fold(header) == fold(name):
            return SuspectColumn(header, Message("portfolio.column_like_let", header=header, name=name))
    if fold(header) in INTEREST - {"rate", "taxa"} and not names_in(product.clauses.interest.rate):
        return SuspectColumn(header, Message("portfolio.column_like_interest", header=header))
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


OWN_UNIT = "[%‰]"


def unsettled_units(product: CheckedProduct, columns: Columns) -> dict[str, str]:
    """For each name read as a number, the unit that its header states and that the name does not."""
    return {
        name: unit
        for name, header in columns.headers.items()
        if columns.types[name] != "text"
        and (unit := stated_unit(header))
        and not _expects(product, name, header, unit)
    }


def _expects(product: CheckedProduct, name: str, header: str, unit: str) -> bool:
    if fold(header) == fold(name) and not {"%", "‰"} & set(header):
        return True
    # `rate_percent = 5` is in percent, but `rate_percent = 5%` and `percentage = 0.05` are shares.
    is_share = name in product.inputs and "%" in product.inputs[name].span.text
    return stated_unit(name.partition("_")[2]) == unit and not is_share


def unit_refusal(place: str, name: str, header: str, unit: str, value: float) -> ProductError:
    sign = {"percent": "%", "per mille": "‰"}.get(unit)
    help = Message(
        "portfolio.sign_in_cells" if sign else "portfolio.write_in_full", unit=unit, sign=sign, name=name
    )
    cause = Message("portfolio.unit_in_header", place=place, header=header, unit=unit, name=name, value=value)
    return error(cause, help=help)


MOST_TEXTS = 5


class UnknownTexts:
    def __init__(self, product: CheckedProduct, headers: Mapping[str, str]) -> None:
        self._headers = headers
        texts = [name for name in headers if product.types.get(name) == "text"]
        self._known = {name: known for name in texts if (known := known_texts(product, name))}
        self._seen: dict[str, Counter[str]] = {name: Counter() for name in self._known}

    def see(self, name: str, texts: Iterable[str], counts: Iterable[int]) -> None:
        if name in self._known:
            seen = self._seen[name]
            for text, count in zip(texts, counts, strict=True):
                if count and text not in self._known[name]:
                    seen[text if text in seen or len(seen) < MOST_TEXTS else ""] += int(count)

    def warnings(self) -> list[Diagnostic]:
        found = []
        for name, seen in self._seen.items():
            if seen:
                texts = [
                    Message(
                        "portfolio.text_in_rows" if text else "portfolio.others_in_rows",
                        text=brief(text),
                        count=count,
                    )
                    for text, count in seen.items()
                ]
                cause = Message(
                    "portfolio.unknown_texts",
                    header=self._headers[name],
                    texts=texts,
                    known=sorted(self._known[name]),
                    name=name,
                )
                found.append(warning("unknown-text", cause))
        return found
