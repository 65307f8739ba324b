"""Chains from tables of observed states: a row for each visit, or a sequence in each row or column."""

from collections.abc import Iterator
from itertools import chain, islice

from jumpchain.formats.data.delimited import Line
from jumpchain.formats.data.table import HEAD, table_of
from jumpchain.formats.matrices.draft import Draft
from jumpchain.formats.matrices.observations.estimating import draft_of
from jumpchain.formats.matrices.observations.layouts import layout_of
from jumpchain.formats.matrices.observations.sequences import read_sequences
from jumpchain.formats.matrices.observations.visits import read_visits
from jumpchain.formats.matrices.options import ChainOptions
from jumpchain.schemas.errors import InputError

__all__ = ["layout_of", "read_observations"]


def read_observations(format: str, lines: Iterator[Line], options: ChainOptions) -> Draft | None:
    """None if the table holds something else."""
    head = list(islice(lines, HEAD))
    if not (head and (layout := layout_of(head, options))):
        return None
    if layout == "visits":
        return draft_of(read_visits(table_of(format, chain(head, lines)), options), options)
    if options.names_columns:
        raise InputError("Columns are named in a table with a row for each visit, not with 'sequences'.", "sequences")
    return draft_of(read_sequences(format, chain(head, lines), options.sequences), options)
