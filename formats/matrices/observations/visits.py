"""Tables with a row for each visit: a subject, a time and a state."""

from itertools import pairwise
from typing import Any

from jumpchain.formats.data.delimited import is_value
from jumpchain.formats.data.table import HEAD, Table
from jumpchain.formats.matrices.observations import headers
from jumpchain.formats.matrices.observations.states import Observations, states_in
from jumpchain.formats.matrices.options import ChainOptions, items
from jumpchain.schemas.errors import InputError, quote


def read_visits(table: Table, options: ChainOptions) -> Observations:
    given = {"subject": options.subject_column, "time": options.time_column, "state": options.state_column}
    chosen = {role: table.names[table.place(name)] for role, name in given.items() if name}
    covariates = [table.names[table.place(str(name))] for name in items(options.covariates, table.names)]
    others = [name for name in table.names if name and name not in chosen.values()]
    chosen = {str(role): name for role, name in headers.roles(others).items()} | chosen
    others = [name for name in others if name not in chosen.values() and name not in covariates]
    if "state" not in chosen:
        texts = [name for name in others if not any(map(is_value, table.cells[table.place(name)][:HEAD]))]
        if len(likely := texts if len(texts) == 1 and "subject" not in chosen else others) != 1:
            raise _unnamed("state", "holds the states", table)
        chosen["state"] = others.pop(others.index(likely[0]))
    if "time" not in chosen and any(is_value(table.cells[table.place(name)][0]) for name in others):
        raise _unnamed("time", "holds the times", table)
    time = table.times(chosen["time"]) if "time" in chosen else None
    if "subject" not in chosen and others and time and not _in_order([it for it in time if it is not None]):
        if len(others) > 1:
            raise _unnamed("subject", "tells the subjects apart", table)
        chosen["subject"] = others[0]
    said = [f"the {role} in {quote(chosen[role])}" for role in given if role in chosen]
    alone = "" if "subject" in chosen else " All rows were taken to be of one subject."
    warnings = [*table.warnings, f"The table was read as observations, with {', '.join(said)}.{alone}"]
    subject = table.labels(chosen["subject"]) if "subject" in chosen else None
    state = states_in(table.cells[table.place(chosen["state"])], table.lines, warnings)
    return Observations(subject, time, state, table.lines, warnings, {it: table.values(it) for it in covariates})


def _in_order(times: list[Any]) -> bool:
    return all(a < b for a, b in pairwise(times)) or all(a > b for a, b in pairwise(times))


def _unnamed(role: str, job: str, table: Table) -> InputError:
    listed = ", ".join(map(quote, list(filter(None, table.names))[:12]))
    return InputError(
        f"These look like observations. Say which column {job} with '{role}_column': {listed}.", f"{role}_column"
    )
