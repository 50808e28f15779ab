"""Decides which column gives each input, and notices what would be misread in silence.

That is bare figures under a header such as `rate (%)`, and text that the product never mentions, which goes down an
`else` unseen.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import lru_cache

from productdsl.checker.check_portfolio import ProductUse
from productdsl.checker.checked_product import CheckedProduct
from productdsl.diagnostics import Diagnostic, ProductError, Span, did_you_mean, error, warning
from productdsl.files.cell_values import brief, fold, stated_unit
from productdsl.language import builtins
from productdsl.language.builtins import Type
from productdsl.language.expressions import Expression
from productdsl.language.portfolio_statements import Cell, IsBlank
from productdsl.messages import Message
from productdsl.pricing.value_warnings import known_texts
from productdsl.syntax.printer import expression_text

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


def words_in(name: str) -> set[str]:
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
    if words_in(name) <= words_in(header) or words_in(header) <= words_in(name):
        return True
    if min(len(first), len(second)) < 3:
        return False
    # One slip in a short word leaves little in common, but `date` is no slip for `rate`.
    alike = SequenceMatcher(None, first, second).ratio()
    if first[0] == second[0] and abs(len(first) - len(second)) <= 1:
        return alike >= 0.75 or sorted(first) == sorted(second)
    return alike >= 0.8 and min(len(first), len(second)) > 4


def is_identifier(header: str) -> bool:
    words = words_in(header)
    return bool(words) and words <= _IDENTIFIERS | _NUMBERING


@dataclass(frozen=True)
class Columns:
    """Of one product."""

    headers: dict[str, str]
    """Of the names that a column gives as it stands."""
    sources: dict[str, str]
    """Of all that a row gives: its header, or else its expression."""
    types: dict[str, Type]
    defaults: dict[str, str]
    """The inputs that keep their defaults, as these are written."""


def find_header(headers: Sequence[str], name: str) -> str | None:
    """The one that is `name`, or is but for case, accents, spaces and punctuation."""
    alike = [name] if name in headers else [each for each in headers if fold(each) == fold(name) != ""]
    if len(alike) > 1:
        raise error(Message("portfolio.several_columns_match", name=name, alike=alike))
    return next(iter(alike), None)


def missing_column(name: str, headers: Sequence[str], span: Span | None) -> ProductError:
    help = did_you_mean(name, headers) or Message("portfolio.columns", headers=headers[:20])
    return error(Message("portfolio.no_column", name=name), span, help)


def row_text(expression: Expression) -> str:
    def leaf(node: Expression) -> str | None:
        return (
            node.header
            if isinstance(node, Cell)
            else f"blank({node.column})"
            if isinstance(node, IsBlank)
            else None
        )

    return expression_text(expression, leaf)


def match_columns(
    use: ProductUse,
    headers: Sequence[str],
    made: Mapping[str, Expression],
    settings: Collection[str],
    solve: str | None,
    ignored: Collection[str],
) -> Columns:
    """`made` has the expressions that give some names, and the `ignored` columns are only copied."""
    product, types = use.product, use.types
    found = {name: each.header for name, each in made.items() if isinstance(each, Cell)}
    # In a portfolio, a `let` is only another name for its column.
    free = [each for each in headers if each not in ignored and (use.questions or each not in found.values())]
    found |= {name: name for name in types if name in free and name not in made}
    for name in [name for name in types if name not in found and name not in made]:
        if header := find_header([each for each in free if each not in types], name):
            if rivals := [other for other in found if found[other] == header and other not in made]:
                raise error(Message("portfolio.several_inputs_match", header=header, names=[*rivals, name]))
            found[name] = header
        elif name not in product.types and use.questions:
            raise unknown_name(name, list(product.types), headers)
        else:
            _require_known(product, name, headers)
    given = [name for name in types if name in found or name in made]
    defaults = {
        name: " ".join((each.value.span or each.span).text.split())
        for name, each in product.inputs.items()
        if name not in given and name not in settings and name != solve
    }
    return Columns(
        {name: found[name] for name in given if name in found},
        {name: found.get(name) or row_text(made[name]) for name in given},
        {name: types[name] for name in given},
        defaults,
    )


def _require_known(product: CheckedProduct, name: str, headers: Sequence[str]) -> None:
    """Other misuses of a name are left to the checker, which knows what to say about them."""
    names = product.resolver.names
    known = [*product.types, *product.resolver.lets, *builtins.VARIABLES, *builtins.BUILT_INS]
    if name not in (*known, *builtins.FLOW_GROUPS, *names.flows, *names.life_states):
        raise unknown_name(name, known, headers)


def unknown_name(name: str, known: Sequence[str], headers: Sequence[str]) -> ProductError:
    help = did_you_mean(name, [*known, *headers]) or Message("portfolio.columns", headers=headers[:20])
    return error(Message("portfolio.unknown_name", name=name), help=help)


def result_headers(
    own: Sequence[str], added: Sequence[str], given: Mapping[str, str]
) -> tuple[list[str], list[str]]:
    """The headers of the policies' own columns, and the added ones that say something new.

    A query always heads its own answers, so an older column of that name gives way.
    """
    new = [header for header in added if given.get(header) != header]
    taken, kept = {*own, *new}, []
    for header in own:
        if header in new:
            while header in taken:
                header += " (given)"
            taken.add(header)
        kept.append(header)
    return kept, new


OWN_UNIT = "%‰"


def unsettled_units(product: CheckedProduct, columns: Columns) -> dict[str, str]:
    """For each name read as a number, the unit that its header states and that the name does not."""
    return {
        name: unit
        for name, header in columns.headers.items()
        if columns.types[name] == "number"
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

    @property
    def names(self) -> list[str]:
        return list(self._known)

    def add_part(self, part: "UnknownTexts") -> None:
        for name, seen in part._seen.items():
            self.see(name, seen, seen.values())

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
