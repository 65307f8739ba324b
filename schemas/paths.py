"""Sampled paths for clients: which ones a job has, and their JSON, CSV and npz forms."""

import io
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jumpchain.schemas.encoding import to_json, written
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.tables import table_csv
from jumpchain.schemas.trajectories import Jumps, Selection, Trajectories


def check_case(case: int | None, cases: int | None) -> None:
    """`cases` is the size of a sweep, and None for any other job."""
    if cases is None and case is not None:
        raise InputError("Only a sweep has cases.", "case")
    if cases is not None and (case is None or not 0 <= case < cases):
        raise InputError(f"Give 'case', from 0 to {cases - 1}, to choose one case of the sweep.", "case")


def selection_from(members: dict[str, Any] | None) -> Selection | None:
    if members is None:
        return None
    jumps = members["jumps"]
    return Selection(members["first"], members["count"], members["case"], (jumps[0], jumps[1]) if jumps else None)


def narrowed(block: Trajectories) -> Trajectories:
    """For storage: counts in the smallest integer type that holds them. `gather` makes them real again."""
    values = block.values
    if not (all(block.whole) and values.size and values.min() >= 0 and (largest := values.max()) < 2**32):
        return block
    counts: NDArray[Any] = values.astype(np.min_scalar_type(int(largest)))
    return replace(block, values=counts) if (counts == values).all() else block


def gather(blocks: Iterable[Trajectories], selection: Selection) -> Trajectories | None:
    """The selected trajectories out of stored blocks, or None unless all are there."""
    if selection.jumps:
        return None
    values, details = [], []
    position, end = selection.first, selection.first + selection.count
    for block in sorted((it for it in blocks if it.case == selection.case), key=lambda it: it.first):
        if block.first <= position < block.first + len(block.values):
            wanted = slice(position - block.first, end - block.first)
            values.append(block.values[wanted])
            details += block.details[wanted]
            position += len(values[-1])
            if position == end:
                return replace(
                    block, first=selection.first, values=np.concatenate(values, dtype=np.float64), details=details
                )
    return None


def _named(paths: Trajectories | Jumps, values: NDArray[np.float64]) -> dict[str, NDArray[Any]]:
    return {name: written(row, whole) for name, row, whole in zip(paths.names, values, paths.whole, strict=True)}


def trajectory_members(paths: Trajectories) -> list[dict[str, Any]]:
    """For each trajectory: `index`, `values` (arrays by name) and its details."""
    details = paths.details or [{}] * len(paths.values)
    return [
        {"index": paths.first + at, "values": _named(paths, values), **details[at]}
        for at, values in enumerate(paths.values)
    ]


def page_json(paths: Trajectories, total: int) -> bytes:
    return to_json({"times": paths.times, "total": total, "trajectories": trajectory_members(paths)})


def trajectory_json(paths: Trajectories | Jumps) -> bytes:
    """One trajectory: the first of a block, or a page of its jumps."""
    if isinstance(paths, Trajectories):
        return to_json({"index": paths.first, "times": paths.times} | trajectory_members(paths)[0])
    return to_json(
        {
            "index": paths.index,
            "times": paths.times,
            "values": _named(paths, paths.values),
            "reactions": paths.reactions,
            "offset": paths.offset,
            "next_offset": paths.offset + len(paths.times) if paths.more else None,
        }
    )


def _drawn(details: Sequence[Mapping[str, Any]]) -> dict[str, NDArray[np.float64]]:
    names = details[0].get("drawn", ()) if details else ()
    return {name: np.array([it["drawn"][name] for it in details], np.float64) for name in names}


def drawn_columns(details: Sequence[Mapping[str, Any]], taken: Collection[str]) -> dict[str, NDArray[np.float64]]:
    """Each drawn value, by trajectory. One whose name is that of another column gets the suffix `_drawn`."""
    columns: dict[str, NDArray[np.float64]] = {}
    for title, values in _drawn(details).items():
        while title in taken or title in columns or title in ("trajectory", "time"):
            title += "_drawn"
        columns[title] = values
    return columns


def paths_csv(paths: Trajectories | Jumps) -> bytes:
    """One row for each trajectory and time, which ends with its drawn values; or one for each jump."""
    if isinstance(paths, Jumps):
        columns = [column.tolist() for column in (paths.times, *_named(paths, paths.values).values())]
        rows = ([paths.index, *row] for row in zip(*columns, paths.reactions, strict=True))
        return table_csv([["trajectory", "time", *paths.names, "reaction"], *rows])
    drawn, points = drawn_columns(paths.details, set(paths.names)), len(paths.times)
    lines = [table_csv([["trajectory", "time", *paths.names, *drawn]])]
    for place, values in enumerate(paths.values):
        constants = [np.full(points, column[place]) for column in drawn.values()]
        table = np.column_stack([np.full(points, paths.first + place), paths.times, values.T, *constants])
        # A JSON array of rows is CSV but for its brackets, and is written twenty times as fast.
        text = to_json(table)[2:-2] + b"],["
        lines.append(text.replace(b"],[", b"\r\n").replace(b".0,", b",").replace(b".0\r", b"\r").replace(b"null", b""))
    return b"".join(lines)


def paths_npz(paths: Trajectories | Jumps) -> bytes:
    """`values` is indexed by trajectory, name and time, and `drawn` by trajectory and `drawn_names`.

    A page of jumps is one trajectory, with `reactions`.
    """
    arrays: dict[str, Any] = {"times": paths.times, "names": np.array(paths.names, dtype=np.str_)}
    if isinstance(paths, Jumps):
        first, values = paths.index, paths.values[np.newaxis]
        arrays["reactions"] = np.array([name or "" for name in paths.reactions], dtype=np.str_)
    else:
        first, values = paths.first, paths.values
        if drawn := _drawn(paths.details):
            arrays["drawn_names"] = np.array(list(drawn), dtype=np.str_)
            arrays["drawn"] = np.column_stack(list(drawn.values()))
    file = io.BytesIO()
    np.savez(file, index=first + np.arange(len(values)), values=written(values, all(paths.whole)), **arrays)
    return file.getvalue()
