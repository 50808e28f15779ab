"""Notices the columns that a valuation leaves aside, though they look as if they should count."""

import datetime
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from statistics import median
from typing import Literal, NamedTuple

from productdsl.checker.checked_product import CheckedProduct
from productdsl.files.cell_dates import looks_like_date
from productdsl.files.cell_values import fold
from productdsl.language.expressions import Name, names_in
from productdsl.messages import Message
from productdsl.portfolio.book import Book, Route, headers_in
from productdsl.portfolio.column_mapping import INTEREST, is_identifier, resembles, words_in

Sample = Callable[[str], Sequence[str]]
"""The first cells of a column, as text."""
_BIRTH = re.compile(r"birth|born|nasc|nacim|^(dt|data|date)?(dob|dn|nac)|dob$")
_ISSUE = re.compile(r"issue|emiss|incept|inicio|start|commence|entry|adesao|contratacao|vigencia")
_PRODUCT = {"product", "produto", "prod", "plan", "plano", "tariff", "tarifa"}
_OF_A_CODE = {"code", "codigo", "cod", "cd", "id", "name", "nome", "nm", "type", "tipo", "tp", "do", "de"}
_COUNT = re.compile(
    r"(policy|pol|pols|policies|lives|member|members)?(count|cnt)|(init)?polsif|initpols|policies|lives|vidas"
    r"|(n|no|nr|num|number|qt|qtd|qtde|quantidade)(of|de)?(policies|pols|lives|members|vidas|apolices|segurados|participantes)"
    r"|qtd|qtde|quantidade|quantity"
)
_PREMIUM = words_in("premium contribution contribuicao mensalidade")
_MONEY = re.compile(r"(R?[$€£] ?)?[1-9]([., ]?\d){2,}")
_IN_YEARS = ((12, words_in("months month meses mes")), (365.25, words_in("days dias")))
ADULT = 18


class Doubt(NamedTuple):
    kind: Literal["input", "used_elsewhere", "no_effect", "births", "product", "count", "amount", "time"]
    header: str
    message: Message
    name: str = ""
    """The input that it could give."""
    expression: str = ""
    """By which it could."""


def doubts(book: Book, sample: Sample) -> list[Doubt]:
    free = [header for header in book.headers if header not in book.ignored]
    found = [each for route in book.routes for each in _births(route, free, book, sample)]
    for header in (each for each in free if each not in [doubt.header for doubt in found]):
        is_unused, words = header in book.unused, words_in(header)
        like = (
            _like(route.job.product, header, route.columns.defaults) for route in book.routes if is_unused
        )
        if doubt := next(filter(None, like), None):
            found.append(doubt)
        elif is_unused and words & _PRODUCT and words <= _PRODUCT | _OF_A_CODE:
            found.append(Doubt("product", header, Message("portfolio.column_like_product", header=header)))
        elif (
            _COUNT.fullmatch(fold(header))
            and not book.count
            and (is_unused or book.order.period or book.order.pooled)
        ):
            found.append(
                Doubt(
                    "count",
                    header,
                    Message("portfolio.column_like_count", header=header),
                    "",
                    _as_name(header),
                )
            )
    spare = [each for each in free if each in book.unused and each not in [doubt.header for doubt in found]]
    found += [each for route in book.routes for each in _amounts(route, spare, sample)]
    if book.portfolio.source:
        used = [each for each in free if each not in (*book.unused, *(doubt.header for doubt in found))]
        found += [each for route in book.routes for each in _used_elsewhere(route, used, book)]
    return list(dict.fromkeys(found))


def _amounts(route: Route, spare: Sequence[str], sample: Sample) -> Iterator[Doubt]:
    """No list of headers has every word for a sum assured, so a column is judged by holding figures of money."""
    product, defaults = route.job.product, route.columns.defaults
    amounts = (flow.amount for flow in product.clauses.flows if flow.kind == "benefit")
    names = _behind(product, names_in(*amounts), defaults)
    names = frozenset(name for name in names if product.types.get(name) == "number")
    money = [each for each in spare if not is_identifier(each) and _are_money(sample(each))]
    premiums = [each for each in money if words_in(each) & _PREMIUM]
    if (headers := [each for each in money if each not in premiums]) and names and names <= defaults.keys():
        name = next(each for each in product.inputs if each in names)
        cause = Message(
            "portfolio.benefits_at_defaults", header=headers[0], name=name, default=defaults[name]
        )
        yield Doubt("amount", headers[0], cause, name)
    unknown, job = route.job.program.unknown, route.job
    is_premium = any(
        flow.kind == "premium" and unknown in names_in(flow.amount) for flow in product.clauses.flows
    )
    # Whoever asks for the premium knows that it is solved for.
    if premiums and unknown and is_premium and unknown not in names_in(*job.checked.values()):
        cause = Message("portfolio.premium_solved", header=premiums[0], name=unknown)
        yield Doubt("amount", premiums[0], cause, unknown)


def _are_money(cells: Sequence[str]) -> bool:
    """Most are figures of three digits or more, and they are not years."""
    filled = [each for each in cells if each]
    figures = [each for each in filled if _MONEY.fullmatch(each) and not looks_like_date(each)]
    return 2 * len(figures) > len(filled) and not all(re.fullmatch(r"(19|20)\d\d", each) for each in figures)


def _used_elsewhere(route: Route, used: Sequence[str], book: Book) -> Iterator[Doubt]:
    """A column that sorts the rows, or that gives an input to other products alone, and not to this one."""
    for name, default in route.columns.defaults.items():
        others = (node for each in book.routes for other, node in each.given.items() if other != name)
        taken = headers_in(book.count, *others)
        for header in (each for each in used if each not in taken and resembles(each, name)):
            cause = Message(
                "portfolio.column_used_elsewhere",
                header=header,
                name=name,
                default=default,
                line=route.span.line,
            )
            yield Doubt("used_elsewhere", header, cause, name, _as_name(header))


def _as_name(header: str) -> str:
    """Names match headers whatever their spaces and punctuation."""
    return re.sub(r"^(?=\d)", "_", re.sub(r"\W+", "_", header).strip("_"))


def _like(product: CheckedProduct, header: str, defaults: Mapping[str, str]) -> Doubt | None:
    for name, default in defaults.items():
        if resembles(header, name) and is_identifier(name) >= is_identifier(header):
            cause = Message("portfolio.column_like_input", header=header, name=name, default=default)
            for per_year, words in _IN_YEARS:
                if words & words_in(header) and not words & words_in(name):
                    return Doubt("time", header, cause, name, f"{_as_name(header)} / {per_year}")
            return Doubt("input", header, cause, name, _as_name(header))
    for name in product.resolver.lets:
        if fold(header) == fold(name):
            return Doubt("no_effect", header, Message("portfolio.column_like_let", header=header, name=name))
    if fold(header) in INTEREST - {"rate", "taxa"} and not names_in(product.clauses.interest.rate):
        return Doubt("no_effect", header, Message("portfolio.column_like_interest", header=header))
    return None


def _behind(product: CheckedProduct, names: frozenset[str], defaults: Mapping[str, str]) -> frozenset[str]:
    """Those inputs, and all that their defaults read."""
    for name, definition in reversed(list(product.inputs.items())):
        if name in names and name in defaults:
            names |= names_in(definition.value)
    return names


def _births(route: Route, free: Sequence[str], book: Book, sample: Sample) -> Iterator[Doubt]:
    """For each age that would keep its default."""
    product, defaults = route.job.product, route.columns.defaults
    taken = route.headers | headers_in(*book.skips, *(each.key for each in book.groups.values()))
    for life in product.clauses.lives:
        names = _behind(product, names_in(life.age), defaults)
        dates = [name for name in product.inputs if name in names and product.types[name] == "date"]
        unborn = [name for name in dates if name in defaults and _BIRTH.search(fold(name))]
        if not (unborn or (names and names <= defaults.keys())):
            continue
        dated = {
            each: cells for each in free if each not in route.headers and (cells := _dates(sample(each)))
        }
        named = [each for each in dated if _BIRTH.search(fold(each))]
        old = [
            each
            for each in dated
            if each not in taken and not _ISSUE.search(fold(each)) and _are_old(dated[each])
        ]
        for header in (named or old)[:1]:
            name = next(iter(unborn or dates), None) or min(names)
            issued = next(
                (_as_name(each) for each in free if _ISSUE.search(fold(each)) and _dates(sample(each))), None
            )
            last = datetime.date.today().replace(day=1) - datetime.timedelta(1)
            until = issued or (
                "valuation_date" if book.date else f"date({last.year}, {last.month}, {last.day})"
            )
            years = f"years_between({_as_name(header)}, {until})"
            expression = _as_name(header) if name in dates else years if life.age == Name(name) else ""
            cause = Message("portfolio.column_of_births", header=header, name=name, default=defaults[name])
            yield Doubt("births", header, cause, name, expression)
            free = [each for each in free if each != header]


def _dates(cells: Sequence[str]) -> list[str]:
    """None of them, unless most are dates."""
    filled = [each for each in cells if each]
    dates = [each for each in filled if looks_like_date(each)]
    return dates if 2 * len(dates) > len(filled) else []


def _are_old(dates: Sequence[str]) -> bool:
    years = [int(found[0]) for each in dates if (found := re.search("(19|20)[0-9]{2}", each))]
    return not years or median(years) <= datetime.date.today().year - ADULT
