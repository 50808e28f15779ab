"""Loads a product as it was at a git revision, with that revision's bases and tables."""

import os
import subprocess
from collections.abc import Iterable
from pathlib import Path

from productdsl import limits
from productdsl.checker.bases import read_source
from productdsl.checker.check import check_product
from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import Diagnostic, error
from productdsl.files.output import write_whole
from productdsl.files.text import read_bytes
from productdsl.syntax import statements as s
from productdsl.syntax.parse import parse_statements, texts_in


def _git(folder: Path, *arguments: str, given: str = "") -> bytes | None:
    command = ["git", "-C", str(folder), *arguments]
    try:
        done = subprocess.run(command, input=os.fsencode(given), capture_output=True, check=False)
    except FileNotFoundError:
        raise error("git is needed to read a revision, and it is not installed") from None
    return None if done.returncode else done.stdout


class Revision:
    """Copies what the product names into `scratch`, under the same paths, and leaves the checkout alone."""

    def __init__(self, name: str, file: Path, scratch: Path) -> None:
        self._name, self._given, self._scratch = name, file, scratch
        self._file = Path(os.path.realpath(file.parent)) / file.name
        folder = next(each for each in self._file.parents if each.is_dir())
        top = _git(folder, "rev-parse", "--show-toplevel")
        if top is None:
            raise error(
                f"there is no file `{name}`, and it is no revision: `{file}` is not in a git repository"
            )
        self._root = Path(os.fsdecode(top.rstrip(b"\r\n"))).resolve()
        commit = _git(folder, "rev-parse", "--verify", "--quiet", "--end-of-options", f"{name}^{{tree}}")
        if commit is None:
            raise error(
                f"`{name}` is neither a file nor a git revision", help="for the last commit, write `HEAD`"
            )
        self._tree = commit.decode().strip()

    def load(self, other_names: Iterable[str] = ()) -> CheckedProduct:
        """`other_names` are texts from outside the file that may name a table."""
        copy = self._copy(self._file)
        if copy is None:
            raise error(f"the revision `{self._name}` has no file `{self._given}`")
        names = {*other_names, *_texts_in(copy)}
        bases = [
            self._file.parent / each.file.value
            for each in parse_statements(read_source(copy)).statements
            if isinstance(each, s.Basis) and each.file
        ]
        for basis in bases:
            names |= _texts_in(self._copy(basis))
        for folder in {self._file.parent, *(basis.parent for basis in bases)}:
            for name in names:
                self._copy(folder / name)
        return check_product(read_source(copy)._replace(name=f"{self._name}:{self._given}"))

    def _copy(self, path: Path) -> Path | None:
        path = Path(os.path.normpath(path))
        copy = self._mirror(path)
        if not os.path.isfile(copy):  # noqa: PTH113 - unlike Path's, it takes any text for a name
            content = self._content(path)
            if content is None:
                return None
            copy.parent.mkdir(parents=True, exist_ok=True)
            write_whole(copy, content)
        return copy

    def _mirror(self, path: Path) -> Path:
        return self._scratch / path.relative_to(path.anchor)

    def _content(self, path: Path) -> bytes | None:
        """A file outside the repository has no history, so it is taken as it is."""
        if not path.is_relative_to(self._root):
            return read_bytes(path, limits.TABLE_FILE_BYTES) if os.path.isfile(path) else None  # noqa: PTH113
        asked = f"{self._tree}:{path.relative_to(self._root).as_posix()}\n"
        answer = _git(self._root, "cat-file", "--batch", "--follow-symlinks", given=asked) or b""
        header, _, content = answer.partition(b"\n")
        return content[:-1] if header.split()[1:2] == [b"blob"] else None

    def unveiled(self, diagnostic: Diagnostic) -> Diagnostic:
        """A message with the copies' paths turned back into the revision's."""

        def turned(text: str) -> str:
            return text.replace(f"{self._mirror(self._root)}{os.sep}", f"{self._name}:")

        span = diagnostic.span
        if span:
            span = span._replace(source=span.source._replace(name=turned(span.source.name)))
        return diagnostic._replace(message=turned(diagnostic.message), span=span)


def _texts_in(file: Path | None) -> set[str]:
    return set(texts_in(read_source(file))) if file else set()
