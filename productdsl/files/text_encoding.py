"""Turns a file's bytes into text, whichever way it was saved: whole, or a block at a time if it may be large."""

import codecs
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from productdsl import limits
from productdsl.diagnostics import ProductError, did_you_mean, error
from productdsl.files import code_pages, worker_files
from productdsl.messages import Message, say

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_ZERO_BYTES = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_UTF8_ACCENT = rb"\xc3[\xa1-\xbc]"
_SAVE_AGAIN = Message("files.save_again")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Says in plain words why the system would not read a file."""
    try:
        yield
    except FileNotFoundError:
        raise error(Message("files.missing", path=path)) from None
    except OSError as fault:
        if isinstance(fault, IsADirectoryError):
            raise _not_a_file(path) from None
        raise error(Message("files.read_failed", path=path, reason=fault.strerror or fault)) from None


def require_file(path: Path) -> None:
    """For readers that cannot wait on a pipe or a device."""
    if worker_files.covers(path):
        return
    with reading(path):
        if not path.exists():
            others = [other.name for other in path.parent.glob("*.*")] if path.parent.is_dir() else []
            raise error(Message("files.missing", path=path), help=did_you_mean(path.name, others))
        if not path.is_file():
            raise _not_a_file(path)


def _not_a_file(path: Path) -> ProductError:
    return error(
        Message("files.read_folder", path=path) if path.is_dir() else Message("files.read_device", path=path)
    )


def read_bytes(path: Path, limit: int) -> bytes:
    if "\0" in str(path):
        raise error(Message("files.impossible_name", path=repr(str(path))))
    if (sent := worker_files.content(path)) is not None:
        return sent
    with reading(path), path.open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise error(Message("files.too_large", path=path, limit=limit))
    return data


def read_text(path: Path, limit: int) -> str:
    return decode(read_bytes(path, limit), str(path))


def decode(data: bytes, name: str) -> str:
    """The text with no byte-order mark, "\\n" for line ends, and accents composed."""
    encoding = marked_encoding(data) or unmarked_encoding(data, name)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as fault:
        raise undecodable(name, data[: fault.start].count(b"\n") + 1, encoding) from None
    if "\0" in text:
        raise not_text(name)
    return normalised(text)


def normalised(text: str) -> str:
    # Old Windows programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def marked_encoding(start: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes that pad Latin letters."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:4096]
    if b"\0" not in sample:
        return None
    if len(sample) < 4:
        sample *= 2
    lanes = [sample[lane::4] for lane in range(4)]
    first, second, third, fourth = (2 * lane.count(0) > len(lane) for lane in lanes)
    return _ZERO_BYTES.get((first, second, third, fourth))


def unmarked_encoding(data: bytes, name: str) -> str:
    return "utf-8" if _is_utf8(data, name, 1) else code_pages.likeliest(data)


def _is_utf8(data: bytes, name: str, line: int) -> bool:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as fault:
        if b"\0" in data:
            raise not_text(name) from None
        # Reading such a file as Windows-1252 would garble its UTF-8 words with no error.
        if re.search(_UTF8_ACCENT, data):
            raise mixed_encodings(name, line + data[: fault.start].count(b"\n")) from None
        return False
    return True


def not_text(name: str) -> ProductError:
    return error(Message("files.not_text", name=name), help=_SAVE_AGAIN)


def undecodable(name: str, line: int, encoding: str) -> ProductError:
    expected = Message("files.usual_encodings") if encoding in code_pages.NAMES else encoding.upper()
    return error(Message("files.undecodable", name=name, line=line, expected=expected), help=_SAVE_AGAIN)


def mixed_encodings(name: str, line: int) -> ProductError:
    return error(Message("files.mixed_encodings", name=name, line=line), help=_SAVE_AGAIN)


def line_start(text: str, line: int) -> int:
    """The offset of a line, counted from 1."""
    return len(text) - len(text.split("\n", line - 1)[-1])


BLOCK_BYTES = 1 << 21
_NOT_ASCII = bytes(range(128, 256))


def text_blocks(path: Path, note: Callable[[int, str], None] | None = None) -> Iterator[tuple[str, float]]:
    """Runs of whole lines, each line ending in "\\n", with the share of the file read so far.

    No file states its code page, so `note` is told the first line that rests on a guess, and what was made of it.
    """
    name, rest, line = str(path), "", 1
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    with reading(path), path.open("rb") as file:
        size = max(1, path.stat().st_size)
        decoder = _Decoder(name, marked_encoding(file.read(4096)))
        file.seek(0)
        final = False
        while not final:
            # Reading on to a line's end keeps the bytes of one character together.
            data = file.read(BLOCK_BYTES) + file.readline(limits.LINE_BYTES)
            final = not file.peek(1)
            block = rest + newlines.decode(decoder.decode(data, line, final), final)
            if line == 1:
                block = block.lstrip("\ufeff")
            if final and (block := block.rstrip("\x1a")) and not block.endswith("\n"):
                block += "\n"
            cut = block.rfind("\n") + 1
            block, rest = block[:cut], block[cut:]
            if len(rest) >= limits.LINE_BYTES:
                line += block.count("\n")
                raise error(Message("files.line_too_long", name=name, line=line, limit=limits.LINE_BYTES))
            if note and decoder.encoding in code_pages.NAMES and (found := re.search(r"[^\0-\x7f]", block)):
                note(
                    line + block.count("\n", 0, found.start()),
                    _assumed(decoder.encoding, block, found.start()),
                )
                note = None
            if block:
                yield unicodedata.normalize("NFC", block), min(1.0, file.tell() / size)
                line += block.count("\n")


def _assumed(encoding: str, text: str, at: int) -> str:
    before, after = (
        re.split(r'[\n\t,;|"]', part) for part in (text[max(0, at - 20) : at], text[at : at + 20])
    )
    return say("files.assumed_encoding", encoding=code_pages.NAMES[encoding], text=before[-1] + after[0])


class _Decoder:
    """With no byte-order mark, the first block with a letter outside ASCII settles the encoding for the whole file."""

    def __init__(self, name: str, encoding: str | None) -> None:
        self.name = name
        self.encoding = encoding
        self.is_marked = encoding is not None
        self.decoder = codecs.getincrementaldecoder(encoding or "utf-8")()

    def decode(self, data: bytes, line: int, final: bool) -> str:
        if not self.is_marked and not data.isascii():
            # A file with only CR for line ends is cut anywhere, so its broken ends are left out.
            middle = data if final else data.rstrip(_NOT_ASCII)
            middle = middle.lstrip(_NOT_ASCII) if self.decoder.getstate()[0] else middle
            if not middle.isascii():
                self._settle(middle, line)
        try:
            decoded = self.decoder.decode(data, final)
        except UnicodeDecodeError as fault:
            line += data[: fault.start].count(b"\n")
            raise undecodable(self.name, line, self.encoding or "utf-8") from None
        if "\0" in decoded:
            raise not_text(self.name)
        return decoded

    def _settle(self, data: bytes, line: int) -> None:
        is_utf8 = _is_utf8(data, self.name, line)
        if self.encoding is None:
            self.encoding = "utf-8" if is_utf8 else code_pages.likeliest(data)
            if not is_utf8:
                self.decoder = codecs.getincrementaldecoder(self.encoding)()
        elif is_utf8 != (self.encoding == "utf-8"):
            raise mixed_encodings(self.name, line)
