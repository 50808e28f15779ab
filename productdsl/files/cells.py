"""What a cell holds, whether it came from a text file or a workbook."""

from collections.abc import Iterable

from productdsl.files.numbers import brief


def cell_text(cell: object) -> str:
    """Whole numbers come without `.0`, as a spreadsheet shows them."""
    if isinstance(cell, str):
        return cell.strip()
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def row_text(cells: Iterable[object]) -> str:
    """A row cut down for a message."""
    return brief(" ".join(text for text in map(cell_text, cells) if text))


def unnamed(column: int) -> str:
    return f"column {column + 1}"
