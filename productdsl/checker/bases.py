"""Gathers a product's bases from its own text, from basis files and from the caller."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from productdsl import limits
from productdsl.diagnostics import Diagnostic, ProductError, Source, Span, error
from productdsl.files.text import read_text
from productdsl.language import statements as s
from productdsl.messages import Message
from productdsl.syntax.parse import Parsed, parse_statements

MAIN = ""
"""The name of the basis that the product is priced on."""


class Assumptions(NamedTuple):
    statements: tuple[s.Statement, ...]
    from_file: bool


class Bases(NamedTuple):
    by_name: dict[str, Assumptions]
    sources: list[Source]
    diagnostics: list[Diagnostic]
    broken: list[Span]


def read_source(path: Path) -> Source:
    return Source(str(path), read_text(path, limits.PRODUCT_FILE_BYTES), path.parent)


def gather_bases(parsed: Parsed, swapped: Mapping[str, Path]) -> Bases:
    """`swapped` gives files that take the place of the product's bases of the same name, or add to them."""
    bases = Bases({}, [], [], [])
    written = [each for each in parsed.statements if isinstance(each, s.Basis)]
    if len(written) + len(swapped) > limits.BASES:
        raise error(
            Message("product.too_many_bases", limit=limits.BASES), written[-1].span if written else None
        )
    seen = set()
    for basis in written:
        name = basis.name.name if basis.name else MAIN
        if name in seen:
            bases.diagnostics.append(Diagnostic(Message("product.twice.basis"), basis.span))
        elif basis.file is None:
            bases.by_name[name] = Assumptions(basis.assumptions, from_file=False)
        elif name not in swapped:
            _read(bases, name, basis.span.source.folder / basis.file.value, basis.file.span)
        seen.add(name)
    for name, path in swapped.items():
        _read(bases, name, path, None)
    return bases


def _read(bases: Bases, name: str, path: Path, span: Span | None) -> None:
    try:
        source = read_source(path)
    except ProductError as fault:
        # Without the file, every name that it defines would be reported as well.
        raise ProductError(*fault.placed(span)) from None
    parsed = parse_statements(source)
    bases.sources.append(source)
    bases.diagnostics.extend(parsed.diagnostics)
    bases.broken.extend(parsed.broken)
    kept = []
    for statement in parsed.statements:
        is_let = isinstance(statement, s.Definition) and not statement.is_input
        if is_let or isinstance(statement, s.Interest | s.Method):
            kept.append(statement)
        else:
            bases.diagnostics.append(Diagnostic(Message("product.not_in_basis"), statement.span))
    if not parsed.statements and not parsed.broken:
        bases.diagnostics.append(Diagnostic(Message("product.empty_basis"), Span(source, 0, 0)))
    bases.by_name[name] = Assumptions(tuple(kept), from_file=True)
