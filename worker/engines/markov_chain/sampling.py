"""Sample paths. Path i depends on the chain, the initial law, the seed and i alone."""

import numpy as np
from scipy import sparse

from jumpchain.schemas.errors import JobError, quote
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest
from jumpchain.worker.engines.codegen.streams import seeded
from jumpchain.worker.engines.markov_chain import kernels
from jumpchain.worker.engines.markov_chain.matrices import Matrices
from jumpchain.worker.engines.protocol import Record
from jumpchain.worker.engines.solvers.rates import Floats, Indices, as_sparse

_SEEDED_AT_ONCE = 1 << 14


class Sampler:
    def __init__(self, request: MarkovChainRequest, chain: Matrices) -> None:
        self._request, self._size = request, chain.size
        moves = as_sparse(chain.rates if chain.continuous else chain.whole)
        rows = sparse.vstack([moves, as_sparse(request.initial_law[None, :])], format="csr")
        rows.eliminate_zeros()
        rows.sort_indices()
        slots = 1 << np.frexp(np.maximum(np.diff(rows.indptr) - 1, 0))[1].astype(np.int64)
        starts = np.append(0, np.cumsum(slots))
        self._table = starts, np.empty(starts[-1], np.int64), np.empty(2 * starts[-1], np.uint32)
        self._totals = np.zeros(chain.size + 1)
        lists = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data
        kernels.fill_aliases(*lists, *self._table, self._totals, np.empty(slots.max()), np.empty(slots.max(), np.int64))

    def sample(self, work: Record) -> Record:
        """Paths `first` to `stop`: those below `keep` as `values`, and all of them as `counts` if `counting`.

        In continuous time it makes at most `budget` jumps, and `rest` is then the work that remains. A `page`, an
        offset and a length, asks for the jumps of a single path.
        """
        first, stop, points = work["first"], work["stop"], self._request.points
        counts = np.zeros((points if work["counting"] else 0, self._size), np.int64)
        values = np.zeros((max(min(work["keep"], stop) - first, 0), points))
        if self._request.chain.continuous:
            return self._follow(work, counts, values)
        for start in range(first, stop, _SEEDED_AT_ONCE):
            words = self._words(start, min(stop - start, _SEEDED_AT_ONCE))
            kernels.walk(
                *self._table, words, np.full(len(words), self._size, np.uint32), counts, values[start - first :]
            )
        done = stop - first
        return {"first": first, "done": done, "events": done * (points - 1), "counts": counts, "values": values}

    def _words(self, first: int, count: int) -> kernels.Words:
        assert self._request.seed is not None
        return np.ascontiguousarray(seeded(self._request.seed, first, count).T)

    def _follow(self, work: Record, counts: Indices, values: Floats) -> Record:
        request, first = self._request, work["first"]
        words, cursor = self._words(first, work["stop"] - first), np.array([self._size, 0.0, 0, 0])
        offset, length = work.get("page", (0, 0))
        page = np.full((2, length), np.nan)
        if resumed := work.get("resume"):
            words[0], cursor[:], values[:1], page[:] = (resumed[key] for key in ("words", "cursor", "values", "page"))
        where = counts, values, page, offset, cursor
        done, events = kernels.follow(
            *self._table, self._totals, request.grid, words, *where, work["budget"], request.max_events
        )
        if cursor[3] > request.max_events:
            path, state, time = first + done, request.states[int(cursor[0])], float(cursor[1])
            raise JobError(
                f"Path {path} had made {request.max_events:,} jumps by time {time:g}, in the state {quote(state)}. "
                "Raise 'max_events', or leave out 'paths': 'evolution' gives the same probabilities without sampling.",
                trajectory=path,
                time=time,
                state=state,
            )
        found = {
            "first": first,
            "done": done,
            "events": events,
            "counts": counts,
            "values": values[:done],
            "page": page,
        }
        if done < len(words):
            resume = {"words": words[done], "cursor": cursor, "values": values[done : done + 1], "page": page}
            found["rest"] = work | {"first": first + done, "resume": resume}
        return found
