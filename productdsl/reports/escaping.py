"""Makes Jinja2 escape for the output's format, wherever it would escape for HTML."""

import re
from collections.abc import Iterable
from typing import Any, Self

from jinja2 import Undefined, nodes
from jinja2.compiler import CodeGenerator, Frame
from jinja2.filters import make_attrgetter
from jinja2.runtime import Context
from jinja2.sandbox import ImmutableSandboxedEnvironment
from markupsafe import Markup, escape

from productdsl.reports.formats.writer import Writer
from productdsl.reports.model import Model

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
