"""Loads a product as it was at a git revision, with that revision's bases and tables."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from productdsl.checker.bases import read_source
from productdsl.checker.check import check_product
from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import Diagnostic, ProductError, error
from productdsl.language import statements as s
from productdsl.messages import Message
from productdsl.regression.git_tree import tree_at
from productdsl.syntax.parse import parse_statements, texts_in

_NAME = re.compile(r"(:0|(?:[^:{]|\{[^}]*\})*):(.*)", re.DOTALL)


def revision_and_path(name: str) -> tuple[str, str | None]:
    """As git cuts it: at the first colon outside braces. `:/TEXT` is a whole revision, found by its message."""
    match = None if name.startswith(":/") else _NAME.fullmatch(name)
    return (match[1], match[2] or None) if match else (name, None)


def _absolute(file: Path) -> Path:
    return Path(os.path.realpath(file.parent)) / file.name


class Revision:
    """Copies what the product names into `scratch`, under the same paths, and leaves the checkout alone."""

    def __init__(self, name: str, path: str | Path, scratch: Path) -> None:
        """A path that is text came after a colon. git takes that from the repository's top, so it is tried first."""
        self._name, self._given, self._scratch = name, path, scratch
        self.file = _absolute(Path(path))
        if isinstance(path, str) and not path.startswith(("./", "../", f".{os.sep}", f"..{os.sep}")):
            tree = None
            with suppress(ProductError):  # The file may be in another repository.
                tree = tree_at(name, Path.cwd())
            if tree and not Path(path).is_absolute() and tree.content(tree.root / path) is not None:
                self._tree, self.file = tree, tree.root / path
                return
        self._tree = tree_at(name, next(each for each in self.file.parents if each.is_dir()))

    def load(self, other_names: Iterable[str] = ()) -> CheckedProduct:
        """`other_names` are texts from outside the file that may name a table."""
        copy = self._copy(self.file)
        if copy is None:
            raise error(Message("testing.git.no_file", name=self._name, given=self._given))
        names = {*other_names, *_texts_in(copy)}
        bases = [
            self.file.parent / each.file.value
            for each in parse_statements(read_source(copy)).statements
            if isinstance(each, s.Basis) and each.file
        ]
        for basis in bases:
            names |= _texts_in(self._copy(basis))
        for folder in {self.file.parent, *(basis.parent for basis in bases)}:
            for name in names:
                self._copy(folder / name)
        return check_product(read_source(copy)._replace(name=f"{self._name}:{self._given}"))

    def _copy(self, path: Path) -> Path | None:
        content = self._tree.content(path)
        if content is None:
            return None
        # Each folder on the way, since the path may enter one and leave it again by `..`.
        for folder in path.parents:
            self._mirror(folder).mkdir(parents=True, exist_ok=True)
        copy = self._mirror(path)
        if copy.exists() and copy.read_bytes() != content:
            raise error(Message("testing.git.linked_folder", path=path))
        copy.write_bytes(content)
        return copy

    def _mirror(self, path: Path) -> Path:
        return self._scratch / Path(os.path.normpath(path)).relative_to(path.anchor)

    def unveiled(self, diagnostic: Diagnostic) -> Diagnostic:
        """A message with the copies' paths turned back into the revision's."""

        def turned(text: str) -> str:
            return text.replace(f"{self._mirror(self._tree.root)}{os.sep}", f"{self._name}:")

        span = diagnostic.span
        if span:
            span = span._replace(source=span.source._replace(name=turned(span.source.name)))
        return diagnostic._replace(cause=diagnostic.cause.with_texts(turned), span=span)


def _texts_in(file: Path | None) -> set[str]:
    return set(texts_in(read_source(file))) if file else set()
