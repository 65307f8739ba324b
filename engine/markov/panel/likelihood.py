"""The likelihood of the intervals between visits, with its exact gradient.

An interval's probability is a Poisson mixture of the laws after 0, 1, 2, … steps of the uniformized chain
(Jensen, 1953). Every term is positive, so an unlikely interval keeps its relative accuracy, and equal rates need no
special care. One pass forward and one back give the derivatives by all entries at once. In discrete time the mixture
has a single term.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.functions import Array, Function
from jumpchain.engine.codegen.lanes import at_most, real
from jumpchain.engine.codegen.values import INT, Operand, Shape, Value
from jumpchain.engine.linear.rates import TINY
from jumpchain.schemas.chain.panel import Intervals
from jumpchain.schemas.floats import Floats

MOST_TERMS = 2_000_000
"""Terms of the mixture × states. Each takes 128 bytes."""

_LANES = 16
_BATCH_VALUES = 30_000
_DIFFERENCE = 1e-7


@dataclass(frozen=True)
class _Rows:
    """A table with a value for each lane in each row."""

    array: Array
    stride: Operand
    shape: Shape

    def __getitem__(self, row: Operand) -> Value:
        return self.array.load(row * self.stride, self.shape)

    def __setitem__(self, row: Operand, value: Operand) -> None:
        self.array.store(row * self.stride, value, self.shape)


@contextmanager
def _downward(f: Function, count: Value) -> Iterator[Value]:
    with f.range(0, count) as index:
        yield count - 1 - index


def _emit_weights(f: Function, weights: _Rows, mean: Value, terms: Value, continuous: bool) -> None:
    """Poisson weights are built outward from the mode, where they cannot overflow."""
    if not continuous:
        with f.range(0, terms) as term:
            weights[term] = real(mean == term.to_real())
        return
    factor, total = f.variable(1.0, weights.shape), f.variable(0.0, weights.shape)
    with f.range(0, terms) as term:
        weights[term] = factor
        factor.set(factor * at_most(mean * (1.0 / (term + 1).to_real()), 1.0))
    factor.set(1.0)
    inverse = 1.0 / mean
    with _downward(f, terms) as term:
        weights[term] = weight = weights[term] * factor
        total.set(total + weight)
        factor.set(factor * at_most(inverse * term.to_real(), 1.0))
    share = 1.0 / total
    with f.range(0, terms) as term:
        weights[term] = weights[term] * share


def _emit_mixture(continuous: bool, shape: Shape, f: Function) -> None:
    """From `starts` and the `entries` of a step, adds up the law at the `ends`, and the `slopes` of ends · finals."""
    size, moves, count = f.integer("size"), f.integer("moves"), f.integer("count")
    source, target = f.array("source", INT), f.array("target", INT)
    weights, laws, ahead = (_Rows(f.array(name), _LANES, shape) for name in ("weights", "laws", "ahead"))
    with f.range(0, count, _LANES) as first:
        names = ("means", "starts", "finals", "entries", "ends", "slopes")
        means, starts, finals, entries, ends, slopes = (_Rows(f.array(it).at(first), count, shape) for it in names)
        terms = f.array("terms", INT)[first >> 4]
        _emit_weights(f, weights, means[0], terms, continuous)
        with f.range(0, size) as state:
            laws[state], ahead[state], ahead[size + state] = starts[state], 0.0, 0.0
        with f.range(0, terms) as term:
            now, following = term * size, (term + 1) * size
            with f.range(0, size) as state:
                ends[state] = ends[state] + weights[term] * laws[now + state]
                laws[following + state] = 0.0
            with f.range(0, moves) as move:
                into = following + target[move]
                laws[into] = laws[into] + laws[now + source[move]] * entries[move]
        with _downward(f, terms) as term:
            now, following = (term & 1) * size, (1 - (term & 1)) * size
            with f.range(0, size) as state:
                ahead[now + state] = weights[term] * finals[state]
            with f.range(0, moves) as move:
                worth, into = ahead[following + target[move]], now + source[move]
                ahead[into] = ahead[into] + entries[move] * worth
                slopes[move] = slopes[move] + laws[term * size + source[move]] * worth


@dataclass(frozen=True)
class Point:
    """Coefficients, with a row for each move: the logarithm of its rate, then of each hazard ratio."""

    coefficients: Floats
    log_likelihood: float
    penalty: Floats
    """For each move, what it pays for passing the fastest rate that visits can tell."""
    gradient: Floats
    information: Floats

    @property
    def merit(self) -> float:
        return self.log_likelihood - float(self.penalty.sum())


class Likelihood:
    """Covariates are centred and scaled. In discrete time a "rate" is the odds of a move against staying."""

    def __init__(self, intervals: Intervals, continuous: bool, fastest: float) -> None:
        self._continuous, self._ceiling, self._size = continuous, math.log(fastest), len(intervals.exact)
        self._source, self._target = np.nonzero(intervals.allowed)
        self._inner = ~intervals.exact[self._target]
        self._from_state = (np.arange(self._size)[:, None] == self._source).astype(np.float64)
        given = np.array(list(intervals.covariates.values())).reshape(-1, len(intervals.span))
        self.centres, self.scales = given.mean(axis=1), np.where(np.ptp(given, axis=1) > 0, given.std(axis=1), 1)
        rows, counts = _distinct(np.vstack([intervals.source, intervals.target, given, intervals.span]))
        padding = -len(counts) % _LANES
        rows, self._counts = np.pad(rows, ((0, 0), (0, padding)), "edge"), np.pad(counts, (0, padding))
        (self._start, self._end), self._span = rows[:2].astype(np.int64), rows[-1]
        self._design = np.vstack(
            [np.ones(len(self._span)), (rows[2:-1] - self.centres[:, None]) / self.scales[:, None]]
        )
        self._arrives = intervals.exact[self._end] & (self._start != self._end)
        self._batch = _LANES * max(_BATCH_VALUES // (_LANES * (len(self._source) + self._size)), 1)
        shape, states = Shape(width := jit.vector_width(), _LANES // width), np.arange(self._size)
        self._kernel = partial(
            jit.compiled((_emit_mixture, continuous, shape), partial(_emit_mixture, continuous, shape)),
            size=self._size,
            moves=self._size + int(self._inner.sum()),
            source=np.append(states, self._source[self._inner]),
            target=np.append(states, self._target[self._inner]),
            ahead=jit.aligned_zeros(2 * self._size, _LANES),
        )

    def at(self, coefficients: Floats, observed: bool = False) -> Point | None:
        """The `observed` information is the differences of the gradient. Else it is the scores' outer product (Berndt,
        Hall, Hall and Hausman, 1974), which costs nothing more. None where rates are far too fast to follow."""
        moves, terms = coefficients.shape
        total, penalty, gradient = 0.0, np.zeros(moves), np.zeros((moves, terms))
        information = np.zeros((moves * terms, moves * terms))
        for first in range(0, len(self._span), self._batch):
            rows = slice(first, first + self._batch)
            design, counts = self._design[:, rows], self._counts[rows]
            logarithms = coefficients @ design if terms > 1 else coefficients
            excess = np.maximum(logarithms - self._ceiling, 0)
            if excess.max() > 1 or not (found := self._intervals(np.exp(logarithms), rows)):
                return None
            scores = found[1] - 3 * excess**2
            total += float(np.log(found[0]) @ counts)
            penalty += (excess**3 * counts).sum(axis=1)
            gradient += scores @ (design * counts).T
            if not observed:
                products = (scores[:, None] * design).reshape(moves * terms, -1)
                information += (products * counts) @ products.T
                continue
            pairs = (design[:, None] * (design * counts)).reshape(terms * terms, -1)
            for move, block in enumerate(information.reshape(moves, terms, moves, terms)):
                nudged = np.exp(logarithms)
                nudged[move] *= math.exp(-_DIFFERENCE)
                beside = self._intervals(nudged, rows)
                assert beside
                curvature = (beside[1] - found[1]) / _DIFFERENCE
                curvature[move] += 6 * excess[move]
                block += (curvature @ pairs.T).reshape(moves, terms, terms).swapaxes(0, 1)
        return Point(coefficients, total, penalty, gradient.ravel(), (information + information.T) / 2)

    def _intervals(self, rates: Floats, rows: slice) -> tuple[Floats, Floats] | None:
        """The likelihood of each interval, and the derivatives of its logarithm by those of the rates."""
        size, source, inner, span = self._size, self._source, self._inner, self._span[rows]
        leaving, states = self._from_state @ rates, np.arange(size)[:, None]
        if self._continuous:
            speed = np.maximum(leaving.max(axis=0), 1e-100 / span)
            means, stay, move, arrival = speed * span, 1 - leaving / speed, rates / speed, rates
            reach = means + 8 * np.sqrt(means) + (10 + size)
        else:
            stay, means = 1 / (1 + leaving), span - self._arrives[rows]
            move = arrival = rates * stay[source]
            reach = means + 1
        terms = reach.reshape(-1, _LANES).max(axis=1)
        if (longest := int(terms.max())) * size > MOST_TERMS:
            return None
        # Where the state is entered just at the visit, any state that leads to it may have come before.
        entered = self._arrives[rows] & (self._target[:, None] == self._end[rows])
        finals = self._from_state @ (arrival * entered) + ((states == self._end[rows]) & ~self._arrives[rows])
        entries = np.empty((size + int(inner.sum()), len(span)))
        entries[:size], entries[size:] = stay, move[inner]
        ends, slopes, starts = np.zeros(finals.shape), np.zeros(entries.shape), (states == self._start[rows]) * 1.0
        work = {"weights": np.empty((longest, _LANES)), "laws": np.empty((longest + 1, size, _LANES))}
        work |= {"means": means, "starts": starts, "finals": finals, "entries": entries, "ends": ends, "slopes": slopes}
        self._kernel(count=len(span), terms=terms.astype(np.int64), **work)
        scores = arrival * entered * ends[source]
        scores[inner] += entries[size:] * slopes[size:]
        if self._continuous:
            scores -= move * slopes[source]
        else:
            scores -= move * (self._from_state @ scores + stay * slopes[:size])[source]
        likelihood = np.maximum((ends * finals).sum(axis=0), TINY)
        return likelihood, scores / likelihood


def _distinct(columns: Floats) -> tuple[Floats, Floats]:
    """Equal columns once, and their counts. They go by the last row, so that neighbours need about as many terms."""
    columns = columns[:, np.lexsort(columns)]
    firsts = np.flatnonzero(np.append(True, (columns[:, 1:] != columns[:, :-1]).any(axis=0)))
    return np.ascontiguousarray(columns[:, firsts]), np.diff(firsts, append=columns.shape[1]).astype(np.float64)
