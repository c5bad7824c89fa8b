"""The one reader of users' tables: spectra, responses, `cases`, and programs' outputs."""

from mcpipe.tables.layout import Column, Table, read_table
from mcpipe.tables.rows import Row, Sheet, read_sheet, split_text

__all__ = ["Column", "Row", "Sheet", "Table", "read_sheet", "read_table", "split_text"]
