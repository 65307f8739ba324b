"""Sample paths. Path i depends on the chain, the initial law, the seed and i alone."""

from time import perf_counter

import numpy as np
from scipy import sparse

from jumpchain.schemas.errors import JobError, quote
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest
from jumpchain.worker.engines.codegen.streams import seeded
from jumpchain.worker.engines.markov_chain import kernels
from jumpchain.worker.engines.markov_chain.matrices import Matrices
from jumpchain.worker.engines.protocol import Record
from jumpchain.worker.engines.solvers.rates import Floats, Indices, as_sparse

BATCH_STEPS = 4_000_000
"""The steps between two looks at the clock."""

_STEPS_PER_JUMP = 8
_MOST_IN_BATCH = 1 << 14


class Sampler:
    def __init__(self, request: MarkovChainRequest, chain: Matrices) -> None:
        self._request, self._size = request, chain.size
        moves = as_sparse(chain.rates if chain.continuous else chain.whole)
        rows = sparse.vstack([moves, as_sparse(request.initial_law[None, :])], format="csr")
        rows.eliminate_zeros()
        rows.sort_indices()
        slots = 1 << np.frexp(np.maximum(np.diff(rows.indptr) - 1, 0))[1].astype(np.int64)
        starts = np.append(0, np.cumsum(slots))
        self._table: tuple[Indices, Indices] = starts, np.empty((starts[-1], 2), np.int64)
        self._totals = np.zeros(chain.size + 1)
        lists = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data
        kernels.fill_aliases(*lists, *self._table, self._totals, np.empty(slots.max()), np.empty(slots.max(), np.int64))

    def sample(self, work: Record) -> Record:
        """Draws the span of paths `first`, `count` for about `seconds`: `done` says how many were finished.

        Those below `keep` come back as `values`, and with `counting` all come back as `counts`. A path in continuous
        time that was left half way comes back as `resume`. A `page`, an offset and a length, asks for its jumps.
        """
        first, stop, points = work["first"], work["first"] + work["count"], self._request.points
        counts = np.zeros((points if work["counting"] else 0, self._size), np.int64)
        values = np.zeros((max(min(work["keep"], stop) - first, 0), points))
        found: Record = {"first": first, "done": 0, "events": 0, "counts": counts, "resume": work.get("resume")}
        began = perf_counter()
        while True:
            start = first + found["done"]
            count = min(stop - start, max(BATCH_STEPS // points, 1), _MOST_IN_BATCH)
            assert self._request.seed is not None
            words = np.ascontiguousarray(seeded(self._request.seed, start, count).T)
            if self._request.chain.continuous:
                self._follow(words, values[start - first :], work.get("page", (0, 0)), found)
            else:
                kernels.walk(
                    *self._table, words, np.full(count, self._size, np.uint32), counts, values[start - first :]
                )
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
        return float(resume["cursor"][1] / self._request.grid[-1]) if resume else 0.0

    def _follow(self, words: kernels.Words, values: Floats, window: tuple[int, int], found: Record) -> None:
        request, cursor, page = self._request, np.array([self._size, 0.0, 0, 0]), np.full((2, window[1]), np.nan)
        if resumed := found["resume"]:
            words[0], cursor[:], values[:1], page[:] = (resumed[key] for key in ("words", "cursor", "values", "page"))
        counts: Indices = found["counts"]
        arrays = (*self._table, self._totals, request.grid, words, counts, values, page)
        done, events = kernels.follow(*arrays, window[0], cursor, BATCH_STEPS // _STEPS_PER_JUMP, request.max_events)
        found |= {"done": found["done"] + done, "events": found["events"] + events, "page": page, "resume": None}
        if cursor[3] > request.max_events:
            path, state, time = found["first"] + found["done"], request.states[int(cursor[0])], float(cursor[1])
            raise JobError(
                f"Path {path} had made {request.max_events:,} jumps by time {time:g}, in the state {quote(state)}. "
                "Raise 'max_events', or leave out 'paths': 'evolution' gives the same probabilities without sampling.",
                trajectory=path,
                time=time,
                state=state,
            )
        if cursor[3]:
            found["resume"] = {"words": words[done], "cursor": cursor, "values": values[done : done + 1], "page": page}
