"""Hands a table file to the reader of its format. Each reader is imported only when needed."""

from productdsl.files.formats import is_parquet, is_workbook
from productdsl.files.text_encoding import decode
from productdsl.rate_tables.rate_table import RateTable
from productdsl.rate_tables.readers.hints import Hints


def read_table(data: bytes, name: str, file: str, given: tuple[str, ...]) -> RateTable:
    """`name` is for messages, and may be a full path. `file` is for reports, and is not."""
    hints = Hints(given, name)
    text = "" if is_workbook(data) or is_parquet(data) else decode(data, name)
    # The first row of a sheet may start with `<1`.
    if text.lstrip().startswith("<") and text.lstrip()[1:2] not in tuple("= 0123456789"):
        from productdsl.rate_tables.readers.soa import published_table, read_xtbml

        published = read_xtbml(text, name)
    else:
        from productdsl.rate_tables.readers.rates_by_age import grid_table
        from productdsl.rate_tables.readers.sheet_structure import hinted_sheet
        from productdsl.rate_tables.readers.tried_hints import Reading

        sheet = hinted_sheet(data, hints)
        if hints.has_range or not any(row[0] == "Row\\Column" for row in sheet.rows):
            return Reading(sheet, lambda figures: grid_table(figures, file), by_age=True).read(hints.left)
        from productdsl.rate_tables.readers.soa import published_table, read_soa_csv

        published = read_soa_csv(sheet)
    table = published_table(published, file, hints)
    hints.finish()
    return table
