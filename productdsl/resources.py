"""Finds the data folders, which sit inside the installed package but beside it in a checkout."""

from pathlib import Path


def data_folder(name: str) -> Path:
    package = Path(__file__).parent
    inside = package / name
    return inside if inside.is_dir() else package.parent / name
