"""What is shown under the pointer: a name's value, a built-in's meaning, and a flow's formula and value."""

import re
from collections.abc import Iterator
from contextlib import suppress

from productdsl.diagnostics import ProductError, Span
from productdsl.editor.document import Defined, Document, meaning_of
from productdsl.language import portfolio_statements as p
from productdsl.language import statements as s
from productdsl.language.builtins import BUILT_INS, VARIABLES, usage
from productdsl.language.dates import Date
from productdsl.messages import say
from productdsl.notation import formula as f
from productdsl.notation.derivation import Derivation
from productdsl.notation.render.text import plain
from productdsl.pricing.run import Run
from productdsl.syntax.grammar import spelled


def hover_text(document: Document, offset: int) -> str | None:
    """In Markdown. Values are at the default inputs."""
    word, run = document.word_at(offset), document.review.run
    is_call = word is not None and document.source.text.startswith("(", word.end)
    meant = meaning_of(document, word) if word else None
    if meant and is_call and not _can_be_called(meant.statement):
        meant = None
    parts = list(_of_name(meant, run) if meant else _of_built_in(word, is_call))
    if word and p.is_portfolio(document.source):
        parts = list(_of_portfolio(document, word, is_call, meant)) or parts
    flows = [each for each in document.statements if isinstance(each, s.Flow)]
    flow = next((each for each in flows if each.span.start <= offset <= each.span.end), None)
    if run and (flow := meant.statement if meant and isinstance(meant.statement, s.Flow) else flow):
        with suppress(ProductError):
            parts.append(_block("\n".join(_of_flow(flow, run))))
    return "\n\n".join(parts) or None


def _of_portfolio(document: Document, word: Span, is_call: bool, meant: Defined | None) -> Iterator[str]:
    """A column comes with the input that it gives, if any."""
    name, portfolio = word.text, document.review.portfolio
    if meant and meant.statement.span.source is document.source:
        return
    is_of_totals = document.is_of_totals(word.start)
    if name == p.BLANK if is_call else is_of_totals and name in p.COUNTS:
        yield say(f"portfolio.hover.{name}")
    elif portfolio and not (is_call or is_of_totals) and name in portfolio.needed_columns:
        kind = portfolio.read_columns[name]
        yield say(f"portfolio.hover.{'text' if kind == 'unknown' else kind}", name=name)
        yield from _of_name(meant, None) if meant and name in portfolio.input_types else ()


def _can_be_called(statement: s.Node) -> bool:
    return isinstance(statement, s.Account | s.Movement) or (
        isinstance(statement, s.Definition) and bool(statement.parameters)
    )


def _block(text: str, language: str = "text") -> str:
    """Its fence is longer than any run of backticks in a user's text."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{language}\n{text}\n{fence}"


def _of_name(meant: Defined, run: Run | None) -> Iterator[str]:
    if meant.kind != "flow" or not run:
        yield _block(meant.statement.span.text, "product")
    if run and meant.kind == "value":
        # A `let` may stand for a table, or for something that changes with time.
        with suppress(ProductError):
            yield f"`{meant.name.name}` = {run.number(meant.name.name):.10g} at the default inputs"
        with suppress(ProductError):
            date = Date.of(run.number(run.product.resolve(meant.name, "date")))
            yield f"`{meant.name.name}` = {date} at the default inputs"


def _of_built_in(word: Span | None, is_call: bool) -> Iterator[str]:
    name = word.text if word else ""
    if name in BUILT_INS and (is_call or BUILT_INS[name].needs_no_arguments):
        yield f"`{usage(name)}`: {say(f'builtins.{name}.meaning')}"
    elif (
        word
        and name in VARIABLES
        and not re.search(spelled(r"(\b<OF>|\d)\s+\Z"), word.source.text[: word.start][-40:])
    ):
        yield f"`{name}`: {say(f'builtins.variables.{name}')}"


def _of_flow(flow: s.Flow, run: Run) -> Iterator[str]:
    if flow.kind == "notional" and flow.name:
        yield f"epv({flow.name.name}) = {run.number(f'epv({flow.name.name})'):.10g}"
        return
    value = next(each for each in Derivation(run).flows if each.flow.statement.span == flow.span)
    yield f"epv({value.flow.label}) = {plain(value.symbolic)} = {value.value:.10g}"
    for part in value.parts:
        if not isinstance(part.name, f.Number):
            yield plain(f.equal(part.name, part.explicit, f.Number(part.value, 8)))
