import codecs
import unicodedata

import pytest

from productdsl.diagnostics import ProductError
from productdsl.files import text_encoding as stream
from productdsl.files.text_encoding import decode, read_text

TEXT = "prêmio;tábua\n1;“ação”\n" * 3
SAVED = {
    "utf-8": TEXT.encode(),
    "bom": codecs.BOM_UTF8 + TEXT.encode(),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "decomposed": unicodedata.normalize("NFD", TEXT).encode(),
    "ctrl-z": TEXT.encode() + b"\x1a",
    **{
        name: TEXT.encode(name)
        for name in ("cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be")
    },
}


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_gives_the_same_text(form):
    assert decode(SAVED[form], "a") == TEXT


@pytest.mark.parametrize("form", SAVED)
def test_blocks_cut_anywhere_give_the_same_text(form, tmp_path, monkeypatch):
    path = tmp_path / "a.csv"
    path.write_bytes(SAVED[form])
    monkeypatch.setattr("productdsl.limits.LINE_BYTES", 20)
    for size in range(1, 30):
        monkeypatch.setattr(stream, "BLOCK_BYTES", size)
        assert "".join(block for block, _ in stream.text_blocks(path)) == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        ("não\n".encode() + "não\n".encode("cp1252"), "a:2: this file mixes"),
        (codecs.BOM_UTF8 + b"a\n\xe3", "a:2: this line is not valid UTF-8"),
        (b"1 \x81\x81", "not valid UTF-8 or Windows-1252"),
    ],
)
def test_bytes_that_are_no_text_are_refused(data, message):
    with pytest.raises(ProductError, match=message):
        decode(data, "a")


def test_an_encoding_that_changes_in_a_later_block_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "BLOCK_BYTES", 4)
    path = tmp_path / "a.csv"
    path.write_bytes("não\n".encode("cp1252") + b"x\n" * 9 + "não\n".encode())
    with pytest.raises(ProductError, match="mixes"):
        list(stream.text_blocks(path))


def test_files_that_cannot_be_read(tmp_path):
    (tmp_path / "long").write_text("x" * 11)
    for name, message in (("absent", "no file"), ("", "cannot read"), ("long", "limit of 10 bytes")):
        with pytest.raises(ProductError, match=message):
            read_text(tmp_path / name, 10)
