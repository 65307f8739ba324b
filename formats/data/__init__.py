"""Tables of data as people keep them: delimited text and workbooks, with titles, gaps, dates and decimal commas."""

from jumpchain.formats.data.table import Table, read_table

__all__ = ["Table", "read_table"]
