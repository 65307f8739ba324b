"""Weighted sums of the laws after 0, 1, 2, … steps of a chain: the inner loop of uniformization.

Most states of a sparse chain have about as many ways in. So each gets the same number of entries, in a loop without
branches, and the entries beyond those follow in a list (the hybrid format of Bell and Garland, 2009).
"""

from functools import partial

import numpy as np
from scipy import sparse

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.codegen.lanes import where
from jumpchain.engine.linear.rates import Rates
from jumpchain.schemas.floats import Floats

_WIDTHS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24, 32)
_LISTED_COST = 3
_FLUSHED = 1e-290
"""Smaller probabilities become 0, since some processors are a hundred times slower on subnormal numbers."""


def _emit(width: int, f: Function) -> None:
    """`laws` holds two vectors, which take turns as the last law and the next."""
    size, mixed = f.integer("size"), f.array("mixed")
    with f.range(0, f.integer("steps")) as step:
        last, following = (f.array("laws").at(((step + turn) & 1) * size) for turn in (0, 1))
        weight = f.array("weights")[step]
        with f.branch(weight > 0.0) as arms:
            for arm, counts in zip(arms, (True, False), strict=True):
                with arm, f.range(0, size) as state:
                    chances, sources = f.array("chances").at(state * width), f.array("sources", INT32).at(state * width)
                    total = chances[0] * last[sources[0]]
                    for place in range(1, width):
                        total = total + chances[place] * last[sources[place]]
                    following[state] = value = where(total < _FLUSHED, 0.0, total)
                    if counts:
                        mixed[state] = mixed[state] + weight * value
        with f.range(0, f.integer("listed")) as entry:
            target = f.array("listed_targets", INT32)[entry]
            flow = f.array("listed_chances")[entry] * last[f.array("listed_sources", INT32)[entry]]
            following[target], mixed[target] = following[target] + flow, mixed[target] + weight * flow


class Mixer:
    def __init__(self, step: Rates) -> None:
        """Entry i,j of `step` is the probability of going from i to j."""
        self._dense = None if sparse.issparse(step) else step
        if self._dense is not None:
            return
        inward, size = step.tocsc(), step.shape[0]
        ways = np.diff(inward.indptr)
        states_with = np.bincount(np.minimum(ways, 2 * _WIDTHS[-1]))
        beyond = [states_with[it:] @ np.arange(len(states_with[it:])) for it in _WIDTHS]
        width = _WIDTHS[int(np.argmin(size * np.array(_WIDTHS) + _LISTED_COST * np.array(beyond)))]
        targets = np.repeat(np.arange(size, dtype=np.int32), ways)
        listed = np.arange(inward.nnz) - inward.indptr[targets] >= width
        filled, chances, sources = (
            np.arange(width) < ways[:, None],
            np.zeros((size, width)),
            np.zeros((size, width), np.int32),
        )
        chances[filled], sources[filled] = inward.data[~listed], inward.indices[~listed]
        arguments = {
            "size": size,
            "chances": chances,
            "sources": sources,
            "listed": int(listed.sum()),
            "listed_chances": inward.data[listed],
            "listed_sources": inward.indices[listed].astype(np.int32),
            "listed_targets": targets[listed],
        }
        self._call = jit.Call(jit.compiled((_emit, width), partial(_emit, width)), arguments)

    def mix(self, law: Floats, weights: Floats) -> Floats:
        """Weight k is that of the law after k steps."""
        mixed: Floats = weights[0] * law
        if self._dense is None:
            self._call(laws=np.tile(law, 2), mixed=mixed, weights=weights[1:], steps=len(weights) - 1)
            return mixed
        for weight in weights[1:].tolist():
            law = law @ self._dense
            if weight:
                mixed += weight * law
        return mixed
