"""Fills a Jinja2 template, ours or a user's, in a sandbox. Each value is written in the output's own format."""

import operator
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from jinja2 import StrictUndefined, Template, TemplateSyntaxError, nodes, pass_context
from jinja2.exceptions import SecurityError
from jinja2.runtime import Context

from productdsl import limits
from productdsl.diagnostics import ProductError, Source, Span, error
from productdsl.messages import Message, say
from productdsl.notation.numbers import NO_VALUE
from productdsl.reports.escaping import FormatEnvironment
from productdsl.reports.formats.writer import Writer
from productdsl.reports.model import Math, Model, Report


class _Sandbox(FormatEnvironment):
    intercepted_binops = frozenset(["*", "**"])
    _steps = 0

    def bounded(self, text: str) -> Template:
        """Each turn of a loop takes a step, in the loop's `if`, which no item can pass by."""
        tree = self.parse(text)
        for loop in list(tree.find_all(nodes.For)):
            step = nodes.Call(nodes.EnvironmentAttribute("turn"), [], [], None, None)
            loop.test = (nodes.And(step, loop.test) if loop.test else step).set_lineno(loop.lineno)
        return self.from_string(tree.set_environment(self))  # type: ignore[arg-type]

    def turn(self) -> bool:
        return True

    def call(self, context: Context, function: Any, /, *arguments: Any, **named: Any) -> Any:
        self._steps += 1
        if self._steps > limits.TEMPLATE_STEPS:
            raise SecurityError(say("commands.template.too_many_steps", limit=limits.TEMPLATE_STEPS))
        return super().call(context, function, *arguments, **named)

    def is_safe_attribute(self, owner: Any, name: str, value: Any) -> bool:
        """Of the model only its fields: pydantic's own methods can read files."""
        if isinstance(owner, Model):
            return name in type(owner).model_fields and not isinstance(owner, Math)
        return super().is_safe_attribute(owner, name, value)

    def call_binop(self, context: Context, symbol: str, left: Any, right: Any) -> Any:
        if symbol == "**":
            return float(left) ** right
        for items, count in ((left, right), (right, left)):
            if isinstance(items, str | list | tuple) and len(items) * count > limits.REPORT_CHARACTERS:
                raise SecurityError(say("commands.template.repeats"))
        return operator.mul(left, right)


def filled(template: Source, report: Report, writer: Writer, query: Callable[[str], float]) -> str:
    style = writer.words.style
    sandbox = _Sandbox(
        writer, undefined=StrictUndefined, keep_trailing_newline=True, trim_blocks=True, lstrip_blocks=True
    )
    sandbox.filters |= {
        "number": lambda value, decimals=None: (
            NO_VALUE
            if value is None
            else style.number(value)
            if decimals is None
            else style.fixed(value, decimals)
        ),
        # Taking the context keeps the result from being a constant, whose % might pass for markup.
        "percent": pass_context(lambda _, value, decimals=2: style.fixed(value * 100, decimals) + "%"),
    }
    context = {
        "report": report,
        "sections": {each.key: each for each in report.sections},
        "words": writer.words.under("document"),
        "query": lambda text: query(str(text)),
        "preamble": sandbox.markup(writer.preamble()),
    }
    pieces, size = [], 0
    for piece in sandbox.bounded(template.text).generate(context):
        pieces.append(piece)
        size += len(piece)
        if size > limits.REPORT_CHARACTERS:
            raise error(
                Message("commands.template.too_long", template=template.name, limit=limits.REPORT_CHARACTERS)
            )
    return "".join(pieces)


@contextmanager
def blamed_on(template: Source | None) -> Iterator[None]:
    """A user's expression can raise whatever Python can. A fault in our own templates stays ours."""
    try:
        yield
    except Exception as fault:
        if template is None or isinstance(fault, ProductError):
            raise
        raise _placed(fault, template) from None


def _placed(fault: Exception, template: Source) -> ProductError:
    frames = [
        each.lineno for each in traceback.extract_tb(fault.__traceback__) if each.filename == "<template>"
    ]
    line = fault.lineno if isinstance(fault, TemplateSyntaxError) else frames[-1] if frames else None
    lines, span = template.text.split("\n"), None
    if line and line <= len(lines):
        start = sum(len(each) + 1 for each in lines[: line - 1])
        span = Span(template, start, start + len(lines[line - 1]))
    cause = fault.message if isinstance(fault, TemplateSyntaxError) else str(fault)
    if "no loader" in (cause or ""):
        cause = say("commands.template.includes")
    return error(Message("commands.template.failed", cause=cause), span)
