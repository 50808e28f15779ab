"""Fills a Jinja2 template, ours or a user's, in a sandbox.

Jinja2 is made to escape for the output's own format wherever it would escape for HTML.
"""

import operator
import re
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from jinja2 import StrictUndefined, Template, TemplateSyntaxError, Undefined, nodes, pass_context
from jinja2.compiler import CodeGenerator, Frame
from jinja2.exceptions import SecurityError
from jinja2.filters import make_attrgetter
from jinja2.runtime import Context
from jinja2.sandbox import ImmutableSandboxedEnvironment
from markupsafe import Markup, escape

from productdsl import limits
from productdsl.diagnostics import ProductError, Source, Span, error
from productdsl.display.numbers import NO_VALUE
from productdsl.messages import Message, say
from productdsl.reports.formats.base import Writer
from productdsl.reports.model import Document, Math, Model

_HARMLESS = re.compile(r"[A-Za-z0-9., ]*|-?\d[\d.,]*(e[-+]\d+)?%?")
"""Words and numbers that are left bare, because Typst's escape would spoil them in code."""


class _Quoted(str):
    """A text that the template itself holds, which may be markup."""


class _Generator(CodeGenerator):
    environment: "FormatEnvironment"

    def visit_Template(self, node: nodes.Template, frame: Frame | None = None) -> None:
        for constant in node.find_all(nodes.Const):
            if isinstance(constant.value, str):
                constant.value = _Quoted(constant.value)
        super().visit_Template(node, frame)
        # The compiled template uses these two names for blocks and for `~`.
        self.writeline("Markup, markup_join = environment.markup, environment.joined")

    def visit_Const(self, node: nodes.Const, frame: Frame) -> None:
        if isinstance(node.value, _Quoted):
            self.write(f"environment.quoted({node.value!r})")
        else:
            super().visit_Const(node, frame)

    def visit_Filter(self, node: nodes.Filter, frame: Frame) -> None:
        self.write("environment.adopted(")
        super().visit_Filter(node, frame)
        self.write(")")

    def _output_child_to_const(self, node: nodes.Expr, frame: Frame, finalize: Any) -> str:
        """Jinja2 escapes a constant for HTML as it compiles, unless it is left for later."""
        if not isinstance(node, nodes.TemplateData) and self.environment.is_prose(
            node.as_const(frame.eval_ctx)
        ):
            raise nodes.Impossible
        return super()._output_child_to_const(node, frame, finalize)


class FormatEnvironment(ImmutableSandboxedEnvironment):
    code_generator_class = _Generator
    quoted = _Quoted

    def __init__(self, writer: Writer, **options: Any) -> None:
        # The optimizer would join constants, and forget which of them were markup.
        super().__init__(autoescape=True, optimized=False, finalize=self._shown, **options)
        self._writer, piece = writer, self._piece

        class Written(Markup):
            @classmethod
            def escape(cls, value: Any, /) -> Self:
                """MarkupSafe calls this for `+`, `%`, `format` and the other methods of text."""
                return cls(piece(value))

        self.markup = Written
        self.filters |= {
            "e": self._escaped,
            "escape": self._escaped,
            "forceescape": lambda value: self._escaped(str(value)),
            "join": self._join,
            "replace": self._replace,
        }

    def is_prose(self, constant: object) -> bool:
        pattern = self._writer.prose
        return bool(pattern and not isinstance(constant, Markup) and re.search(pattern, str(constant)))

    def adopted(self, value: Any) -> Any:
        """Macros and Jinja2's own filters give markup that would escape for HTML."""
        return self.markup(value) if isinstance(value, Markup) else value

    def call(self, context: Context, function: Any, /, *arguments: Any, **named: Any) -> Any:
        return self.adopted(super().call(context, function, *arguments, **named))

    def joined(self, values: Iterable[Any], between: Any = "") -> str:
        """Plain text stays plain until it meets markup, or a part of the report."""
        values = list(values)
        if any(isinstance(each, Markup | Model) for each in (between, *values)):
            return self.markup.escape(between).join(values)
        return str(between).join(map(str, values))

    def _shown(self, value: object) -> Markup:
        if isinstance(value, Undefined):
            str(value)
        return value if isinstance(value, Markup) else self.markup(self._writer.write(value))

    def _piece(self, value: object) -> str:
        """A value that is joined to markup."""
        if isinstance(value, _Quoted) and not self.is_prose(value):
            return escape(value)
        return self._escaped(value)

    def _escaped(self, value: object) -> Markup:
        if isinstance(value, Markup | Model):
            return self._shown(value)
        text = str(value)
        if _HARMLESS.fullmatch(text) and not self.is_prose(text):
            return self.markup(text)
        return self.markup("\n".join(map(self._writer.write, text.split("\n"))))

    def _join(self, values: Iterable[Any], d: Any = "", attribute: str | int | None = None) -> str:
        return self.joined(values if attribute is None else map(make_attrgetter(self, attribute), values), d)

    def _replace(self, text: Any, old: Any, new: Any, count: int | None = None) -> str:
        text, count = text if isinstance(text, str) else str(text), -1 if count is None else count
        if isinstance(new, Markup) and not isinstance(text, Markup):
            return self.joined(text.split(str(old), count), new)
        replaced: str = text.replace(str(old), new if isinstance(new, str) else str(new), count)
        return replaced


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


def filled(template: Source, report: Document, writer: Writer, query: Callable[[str], float] | None) -> str:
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
        **({"query": lambda text: query(str(text))} if query else {}),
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
