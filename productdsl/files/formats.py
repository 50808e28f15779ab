"""Tells a file's format from its first bytes, since exports often carry the wrong suffix."""


def is_workbook(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def is_parquet(start: bytes) -> bool:
    return start.startswith(b"PAR1")
