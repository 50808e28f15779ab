"""Decodes a text file of any size a block at a time, by the rules of `text.decode`."""

import codecs
import io
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from productdsl import limits
from productdsl.diagnostics import error
from productdsl.files import text
from productdsl.messages import Message

BLOCK_BYTES = 1 << 21
_NOT_ASCII = bytes(range(128, 256))


def text_blocks(path: Path) -> Iterator[tuple[str, float]]:
    """Runs of whole lines, each line ending in "\\n", with the share of the file read so far."""
    name, rest, line = str(path), "", 1
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    with text.reading(path), path.open("rb") as file:
        size = max(1, path.stat().st_size)
        decoder = _Decoder(name, text.marked_encoding(file.read(4096)))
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
            if block:
                yield unicodedata.normalize("NFC", block), min(1.0, file.tell() / size)
                line += block.count("\n")


class _Decoder:
    """With no byte-order mark, the first letter outside ASCII settles the encoding for the whole file."""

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
                self._settle(text.unmarked_encoding(middle, self.name, line), line)
        try:
            decoded = self.decoder.decode(data, final)
        except UnicodeDecodeError as fault:
            line += data[: fault.start].count(b"\n")
            raise text.undecodable(self.name, line, self.encoding or "utf-8") from None
        if "\0" in decoded:
            raise text.not_text(self.name)
        return decoded

    def _settle(self, encoding: str, line: int) -> None:
        if self.encoding not in (None, encoding):
            raise text.mixed_encodings(self.name, line)
        if self.encoding is None and encoding != "utf-8":
            self.decoder = codecs.getincrementaldecoder(encoding)()
        self.encoding = encoding
