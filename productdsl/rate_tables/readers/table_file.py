"""Hands a table file to the reader of its format. Each reader is imported only when needed."""

from productdsl.diagnostics import error
from productdsl.files.formats import is_parquet, is_workbook
from productdsl.files.text_encoding import decode
from productdsl.messages import Message
from productdsl.rate_tables.rate_table import RateTable
from productdsl.rate_tables.readers.hints import Hints


def read_table(data: bytes, name: str, file: str, given: tuple[str, ...]) -> RateTable:
    """`name` is for messages, and may be a full path. `file` is for reports, and is not."""
    hints = Hints(given, name)
    if is_parquet(data):
        raise error(Message("tables.parquet", name=name))
    text = None if is_workbook(data) else decode(data, name)
    if text is not None and text.lstrip().startswith("<"):
        from productdsl.rate_tables.readers.soa import published_table, read_xtbml

        table = published_table(read_xtbml(text, name), file, hints)
    else:
        table = _from_cells(data, text, file, hints)
    hints.finish()
    return table


def _from_cells(data: bytes, text: str | None, file: str, hints: Hints) -> RateTable:
    from productdsl.files.small_table import text_grid
    from productdsl.rate_tables.readers.rates_by_age import grid_table
    from productdsl.rate_tables.readers.sheet_structure import hinted_sheet

    grid = hinted_sheet(data, hints.file, hints) if text is None else text_grid(text, hints.file)
    if any(row[0] == "Row\\Column" for row in grid.rows):
        from productdsl.rate_tables.readers.soa import published_table, read_soa_csv

        return published_table(read_soa_csv(grid), file, hints)
    return grid_table(grid, file, hints)
