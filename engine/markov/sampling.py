"""Sample paths. Path i depends on the chain, the initial law, the seed and i alone."""

from collections.abc import Callable
from itertools import pairwise
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.streams import seeded
from jumpchain.engine.codegen.values import Operand
from jumpchain.engine.linear.rates import TINY, Sparse, as_sparse
from jumpchain.engine.markov import kernels
from jumpchain.engine.markov.dynamics import Dynamics
from jumpchain.engine.markov.pieces import Piece, boundaries
from jumpchain.engine.record import Record
from jumpchain.schemas.chain.entries import TRANSITIONS
from jumpchain.schemas.errors import JobError, quote
from jumpchain.schemas.floats import Floats

BATCH_STEPS = 4_000_000
"""The steps between two looks at the clock."""

_STEPS_PER_JUMP = 8
_MOST_IN_BATCH = 1 << 14


def _layers(dynamics: Dynamics, grid: Floats) -> tuple[list[Sparse], Record]:
    """The weights from which each step or piece of time draws, and the further tables that the kernel then needs."""
    size, varying = dynamics.size, dynamics.varying
    if not (varying and dynamics.changes and grid[-1]):
        chain = dynamics.constant()
        return [as_sparse(chain.rates if chain.continuous else chain.whole)], {"layer": 0}
    if dynamics.continuous:
        ends, moves = boundaries(dynamics, float(grid[-1])), np.flatnonzero(varying.source != varying.target)
        if len(ends) * len(moves) > TRANSITIONS.value // 4:
            raise JobError(f"The chain changes too often for paths: {len(ends):,} pieces of {len(moves):,} rates each.")
        pieces = np.array([Piece.of(dynamics, *it).coefficients.weights[moves, :, 0] for it in pairwise(ends)])
        weights, source, columns = np.abs(pieces).sum(axis=2), varying.source[moves], np.arange(len(moves))
        tables = {
            "ends": np.array(ends),
            "pieces": len(pieces),
            "entries": len(moves),
            "targets": varying.target[moves],
        }
        tables["polynomials"] = pieces / np.maximum(weights, TINY)[..., None]
    else:
        weights, source, columns, tables = dynamics.at(grid[:-1]).weights[..., 0].T, varying.source, varying.target, {}
    rows = np.arange(len(weights))[:, None] * (size + 1) + source
    shape = len(weights) * (size + 1), max(size, len(columns))
    whole = sparse.csr_array((weights.ravel(), (rows.ravel(), np.tile(columns, len(weights)))), shape)
    return [whole[:size], whole[size + 1 :]], tables | {"layer": size + 1}


class Sampler:
    def __init__(
        self, dynamics: Dynamics, states: list[str], initial: Floats, grid: Floats, seed: int, most_jumps: int
    ) -> None:
        self._continuous, self._states, self._size = dynamics.continuous, states, dynamics.size
        self._grid, self._seed, self._most_jumps = grid, seed, most_jumps
        (moves, *later), self._tables = _layers(dynamics, grid)
        start = as_sparse(np.pad(initial, (0, moves.shape[1] - len(initial)))[None, :])
        rows = sparse.vstack([moves, start, *later], format="csr")
        rows.eliminate_zeros()
        rows.sort_indices()
        slots = np.maximum(np.diff(rows.indptr), 1).astype(np.int64)
        starts = np.append(0, np.cumsum(slots))
        self._tables |= {"size": self._size, "starts": starts, "table": np.empty((starts[-1], 2), np.int64)}
        self._tables |= {"height": len(slots), "totals": np.empty(len(slots)), "grid": grid, "points": len(grid)}
        self._tables["even"] = int(not later and (slots[:-1] == slots[0]).all())
        self._call(
            kernels.fill_aliases,
            first=rows.indptr.astype(np.int64),
            columns=rows.indices.astype(np.int64),
            weights=rows.data,
            shares=np.empty(slots.max()),
            stacks=np.empty(slots.max(), np.int64),
        )

    def _call(self, body: Callable[[Function], Operand], **arguments: Any) -> int:
        return jit.compiled(body, body)(**self._tables, **arguments)

    def sample(self, work: Record) -> Record:
        """Draws the span of paths `first`, `count` for about `seconds`: `done` says how many were finished.

        Those below `keep` come back as `values`, and with `counting` all come back as `counts`. A path in continuous
        time that was left half way comes back as `resume`. A `page`, an offset and a length, asks for its jumps.
        """
        first, stop, points = work["first"], work["first"] + work["count"], len(self._grid)
        counts = np.zeros((points if work["counting"] else 0, self._size), np.int64)
        values = np.zeros((max(min(work["keep"], stop) - first, 0), points))
        found: Record = {"first": first, "done": 0, "events": 0, "counts": counts, "resume": work.get("resume")}
        began = perf_counter()
        while True:
            start = first + found["done"]
            count = min(stop - start, max(BATCH_STEPS // points, 1), _MOST_IN_BATCH)
            words = np.ascontiguousarray(seeded(self._seed, start, count).T)
            batch = {"words": words, "paths": count, "counts": counts, "counting": int(work["counting"])}
            batch |= {"values": values[start - first :], "kept": len(values[start - first :])}
            if self._continuous:
                self._follow(batch, found, *work.get("page", (0, 0)))
            else:
                self._call(kernels.walk if count > 1 else kernels.walk_alone, **batch)
                found["done"] += count
                found["events"] += count * (points - 1)
            if (seconds := perf_counter() - began) >= work["seconds"] or first + found["done"] == stop:
                break
        advance = found["done"] + self._share_followed(found) - self._share_followed(work)
        return found | {
            "values": values[: found["done"]],
            "count": work["count"],
            "advance": advance,
            "seconds": seconds,
        }

    def _share_followed(self, record: Record) -> float:
        resume = record.get("resume")
        return float(resume["clock"][0] / self._grid[-1]) if resume else 0.0

    def _follow(self, batch: Record, found: Record, offset: int, rows: int) -> None:
        words, values = batch["words"], batch["values"]
        cursor = np.array([self._size, 0, 0, 0, 0, 0], np.int64)
        held: Record = {"cursor": cursor, "clock": np.zeros(1), "page": np.full((2, rows), np.nan)}
        if resumed := found["resume"]:
            for name, array in (held | {"words": words[0], "values": values[:1]}).items():
                array[:] = resumed[name]
        limits = {"budget": BATCH_STEPS // _STEPS_PER_JUMP, "most_jumps": self._most_jumps}
        done = self._call(
            kernels.follow_changing if self._tables["layer"] else kernels.follow,
            **batch,
            **held,
            **limits,
            offset=offset,
            rows=rows,
        )
        found["done"] += done
        found["events"] += int(cursor[kernels.MADE])
        if cursor[kernels.JUMPS] > self._most_jumps:
            path, time = found["first"] + found["done"], float(held["clock"][0])
            state = self._states[cursor[kernels.STATE]]
            raise JobError(
                f"Path {path} had made {self._most_jumps:,} jumps by time {time:g}, in the state {quote(state)}. "
                "Raise 'max_events', or leave out 'paths': 'evolution' gives the same probabilities without sampling.",
                trajectory=path,
                time=time,
                state=state,
            )
        found |= {"page": held["page"], "resume": None}
        if cursor[kernels.JUMPS]:
            found["resume"] = held | {"words": words[done], "values": values[done : done + 1]}
