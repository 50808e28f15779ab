"""Loads a product as it was at a git revision, with its bases and tables as a checkout would have them."""

import os
import re
import subprocess
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from productdsl import limits
from productdsl.checker.check_product import check_product
from productdsl.checker.checked_product import CheckedProduct
from productdsl.checker.declarations import read_source
from productdsl.diagnostics import Diagnostic, ProductError, error
from productdsl.files.text_encoding import read_bytes
from productdsl.language import statements as s
from productdsl.messages import Message
from productdsl.syntax.parser import parse_statements, texts_in

_LINK, _SUBMODULE = b"120000", b"160000"
_MOST_LINKS = 40
_LFS_POINTER = b"version https://git-lfs.github.com/spec/"


def _git(folder: Path, *arguments: str, failure: Message, **variables: str | None) -> bytes:
    """`failure` starts the message, and git's own words end it. A variable that is None is taken away."""
    # In English, since a filter that fails shows only in git's words.
    given = {**os.environ, "LANGUAGE": "en", **variables}
    environment = {name: value for name, value in given.items() if value is not None}
    command = ["git", "-C", str(folder), *arguments]
    try:
        done = subprocess.run(command, capture_output=True, check=False, env=environment)
    except FileNotFoundError:
        raise error(Message("testing.git.missing")) from None
    if done.returncode or b"error: external filter" in done.stderr:
        said = done.stderr.decode(errors="replace").strip().splitlines()
        cause = Message("testing.git.failed", lines=[failure, *(f"git: {line}".rstrip() for line in said)])
        raise error(cause)
    return done.stdout


def _line(output: bytes) -> str:
    return os.fsdecode(output.rstrip(b"\r\n"))


def tree_at(revision: str, folder: Path) -> "Tree":
    """In the repository that holds `folder`. The index is the revision "", or ":0"."""
    failure = Message("testing.git.no_repository", revision=revision, folder=folder)
    root, store = (
        _line(_git(folder, "rev-parse", option, failure=failure))
        for option in ("--show-toplevel", "--absolute-git-dir")
    )
    if revision in ("", ":0"):
        return Tree(Path(root).resolve(), store, None)
    failure = Message("testing.git.no_revision", revision=revision)
    found = _git(folder, "rev-parse", "--verify", "--quiet", "--end-of-options", revision, failure=failure)
    return Tree(Path(root).resolve(), store, _line(found))


class Tree:
    def __init__(self, root: Path, store: str, commit: str | None) -> None:
        """`store` is the repository's `.git` folder."""
        self.root, self._store, self._commit = root, store, commit
        self._submodules: dict[Path, Tree] = {}

    def content(self, path: Path) -> bytes | None:
        """Follows links and `..` as the system would. A file outside the repository is taken as it is now."""
        here, parts, links = Path(path.anchor), deque(path.parts[1:]), 0
        while parts and links <= _MOST_LINKS:
            part = parts.popleft()
            here = here.parent if part == ".." else here / part
            if (target := self._link_at(here)) is not None:
                parts.extendleft(reversed(target.parts))
                here, links = here.parent, links + 1
        if parts:
            return None
        if here.is_relative_to(self.root):
            return self._holder(here)._checked_out(here)
        return read_bytes(here, limits.TABLE_FILE_BYTES) if os.path.isfile(here) else None  # noqa: PTH113 - takes any text

    def _link_at(self, path: Path) -> Path | None:
        if not path.is_relative_to(self.root):
            return path.readlink() if os.path.islink(path) else None  # noqa: PTH114 - takes any text
        tree = self._holder(path)
        is_link = tree._entries.get(path, (None,))[0] == _LINK
        return Path(os.fsdecode(tree._stored(path))) if is_link else None

    def _holder(self, path: Path) -> "Tree":
        """This tree, or that of the submodule that the path is in."""
        for folder in path.parents:
            mode, commit = self._entries.get(folder, (None, ""))
            if mode == _SUBMODULE:
                if folder not in self._submodules:
                    self._submodules[folder] = self._submodule(folder, commit)
                return self._submodules[folder]._holder(path)
        return self

    def _submodule(self, folder: Path, commit: str) -> "Tree":
        name = folder.relative_to(self.root).as_posix()
        failure = Message("testing.git.submodule", name=name, commit=commit[:12])
        try:
            # git keeps a submodule's history here even when it is no longer checked out.
            store = _line(self._git("rev-parse", "--git-path", f"modules/{name}", failure=failure))
            if (folder / ".git").exists():
                asked = ("rev-parse", "--absolute-git-dir")
                store = _line(_git(folder, *asked, failure=failure, GIT_DIR=None, GIT_WORK_TREE=None))
            tree = Tree(folder, store, commit)
            tree._git("cat-file", "-e", commit, failure=failure)
        except ProductError as fault:
            raise error(fault.diagnostics[0].cause, help=Message("testing.git.update_submodule")) from None
        return tree

    def _git(self, *arguments: str, failure: Message, checkout: Path | None = None) -> bytes:
        folder = checkout or next(each for each in (self.root, *self.root.parents) if each.is_dir())
        return _git(folder, *arguments, failure=failure, GIT_DIR=self._store, GIT_WORK_TREE=str(folder))

    @cached_property
    def _entries(self) -> dict[Path, tuple[bytes, str]]:
        """The mode and the object of each file, link and submodule."""
        command = ("ls-tree", "-r", "-z", self._commit) if self._commit else ("ls-files", "--stage", "-z")
        entries = {}
        for record in self._git(*command, failure=Message("testing.git.list")).split(b"\0")[:-1]:
            fields, _, name = record.partition(b"\t")
            mode, second, third = fields.split()
            # In the index, a file with an unfinished merge has no stage 0.
            if self._commit or third == b"0":
                entries[self.root / os.fsdecode(name)] = mode, (third if self._commit else second).decode()
        return entries

    def _stored(self, path: Path) -> bytes:
        return self._git(
            "cat-file", "blob", self._entries[path][1], failure=Message("testing.git.read", path=path)
        )

    def _checked_out(self, path: Path) -> bytes | None:
        mode, blob = self._entries.get(path, (_SUBMODULE, ""))
        if mode == _SUBMODULE:
            return None
        name = path.relative_to(self.root)
        with TemporaryDirectory() as scratch:
            content = self._git(
                *("cat-file", "--filters", f"--path={name.as_posix()}", blob),
                failure=Message("testing.git.check_out", name=name),
                checkout=self._with_own_attributes(name, Path(scratch)),
            )
        if content.startswith(_LFS_POINTER):
            raise error(Message("testing.git.lfs", name=name))
        return content

    def _with_own_attributes(self, name: Path, scratch: Path) -> Path:
        """git picks filters by the checkout's attributes, so where those have changed it gets another checkout.

        The real one is better otherwise, since a filter may be a script in it.
        """
        changed = not self.root.is_dir()
        for rules in (folder / ".gitattributes" for folder in name.parents):
            path = self.root / rules
            then = self._stored(path) if path in self._entries else b""
            changed |= then.split() != (path.read_bytes() if path.is_file() else b"").split()
            (scratch / rules).parent.mkdir(parents=True, exist_ok=True)
            (scratch / rules).write_bytes(then)
        return scratch if changed else self.root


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
