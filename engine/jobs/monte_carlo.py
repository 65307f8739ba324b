"""The `monte_carlo` job. Samples come in blocks of sixteen streams, whatever the width of the processor's vectors.

Blocks are grouped in chunks whose size follows from the request, and sums are rounded once or merged in order, so
neither the workers nor the processor have a say in the result.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import Lanes, at_least, at_most, is_nan, where
from jumpchain.engine.codegen.scope import Definitions, Scope, portable_value
from jumpchain.engine.codegen.streams import WORDS, Stream, seeded
from jumpchain.engine.codegen.values import INT, Shape
from jumpchain.engine.jobs.protocol import Part, Record, Step, may_go_on
from jumpchain.engine.jobs.sharing import parts_out
from jumpchain.engine.model.lowered import lower
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.kinds.monte_carlo import MonteCarloRequest
from jumpchain.schemas.language.expression import Call, Expression, Name, Number, call, nodes, substitute
from jumpchain.schemas.language.functions import APPROXIMATE
from jumpchain.schemas.language.network import Network, Outputs
from jumpchain.schemas.trajectories import STREAM

LANES, ROUNDS = 16, 2048
BLOCK = LANES * ROUNDS
_CHUNK_TERMS = 2**30
"""Samples × terms of the expression in one part."""
_TRANSCENDENTAL_TERMS = 30
_QUICK_TERMS = 5000
_WORKERS_FOR_EACH_CHUNK = 64
"""Among many workers a part holds several chunks, so that Redis sees no more parts than it does from so many."""
_MARKS_PER_DECADE = 10
_FIELDS = 5
_FEW_SAMPLES = 1000
_DOMINANT_SHARE = 0.1


class Tally(NamedTuple):
    size: float = 0.0
    total: float = 0.0
    squares: float = 0.0
    """Of the deviations from the mean."""
    low: float = math.inf
    high: float = -math.inf

    @property
    def mean(self) -> float:
        return min(max(self.total / self.size, self.low), self.high)

    @property
    def sd(self) -> float:
        return math.nan if self.size < 2 else math.sqrt(self.squares / (self.size - 1)) if self.low < self.high else 0.0

    @property
    def sem(self) -> float:
        return self.sd / math.sqrt(self.size)


def merged(tallies: NDArray[np.float64]) -> Tally:
    """Of rows that each hold a Tally (Chan, Golub and LeVeque, 1979). The order of the rows does not matter."""
    size, total, squares, low, high = tallies[tallies[:, 0] > 0].T
    with np.errstate(all="ignore"):
        whole = _sum(total)
        squares = squares + size * (total / size - whole / size.sum()) ** 2
    return Tally(float(size.sum()), whole, _sum(squares), float(low.min()), float(high.max()))


def _sum(terms: NDArray[np.float64]) -> float:
    try:
        return math.fsum(terms.tolist())
    except (OverflowError, ValueError):
        return math.nan


def _draws(stream: Stream, normal: tuple[bool, ...]) -> list[Lanes]:
    return [stream.normal() if is_normal else stream.uniform() for is_normal in normal]


@dataclass(frozen=True)
class _Integrand:
    expression: Expression
    normal: tuple[bool, ...]
    shape: Shape

    def emit(self, f: Function) -> None:
        """Leaves a tally for each lane of each block. Sums start from a lane's first value, so they do not cancel."""
        shape, streams = self.shape, f.integer("blocks") * LANES
        with f.range(0, f.integer("blocks")) as block:
            first = block * LANES
            words = [f.variable(f.array("words", INT).load(first + streams * it, shape)) for it in range(WORDS)]
            wanted = at_most(f.integer("samples") - block * BLOCK, BLOCK)
            shift, size, total, squares = (f.variable(0.0, shape) for _ in range(4))
            low, high = f.variable(math.inf, shape), f.variable(-math.inf, shape)
            with f.range(0, wanted, LANES) as done:
                stream = Stream([word.get() for word in words])
                scope = Scope(Definitions(), _draws(stream, self.normal).__getitem__, f.array("constants").load, 0.0)
                for word, value in zip(words, stream.words, strict=True):
                    word.set(value)
                value = scope.value(self.expression).spread(shape)
                shift.set(where(done == 0, value, shift.get()))
                counts = f.array("lanes").load(0, shape) < (wanted - done).to_real()
                value = where(counts, value, shift.get())
                size.set(size + counts.to_real())
                total.set(total + (value - shift))
                squares.set(squares + (value - shift) * (value - shift))
                low.set(at_most(low.get(), value))
                high.set(at_least(high.get(), value))
            spread = squares - total * (total / size)
            fields = size, shift * size + total, where(is_nan(spread), math.inf, at_least(spread, 0.0)), low, high
            for place, field in enumerate(fields):
                f.array("tallies")[first + streams * place] = field


def engine(request: MonteCarloRequest) -> "_MonteCarlo":
    return _MonteCarlo(request)


class _MonteCarlo:
    def __init__(self, request: MonteCarloRequest) -> None:
        assert request.seed is not None
        self._request, self._seed = request, request.seed
        self._normal = tuple(law != "uniform" for law, _, _ in request.laws.values())
        self._scaled = {name: _scaled(Name(name), *law) for name, law in request.laws.items()}
        self._formula = substitute(request.formula, self._scaled)
        costly = [isinstance(node, Call) and node.op in APPROXIMATE for node in nodes(self._formula)]
        self._terms = (
            len(costly) + _TRANSCENDENTAL_TERMS * (sum(costly) + 2 * sum(self._normal)) + 8 * len(self._normal)
        )
        self._chunk = BLOCK * min(max(_CHUNK_TERMS // (BLOCK * self._terms), 1), 2048)
        self._chunks = -(-request.samples // self._chunk)
        steps = range(int(_MARKS_PER_DECADE * math.log10(request.samples)) + 1)
        marks = {min(round(10 ** (step / _MARKS_PER_DECADE)), request.samples) for step in steps}
        self._marks = sorted(marks | {request.samples})

    def plan(self, workers: int) -> Step:
        state = {"issued": 0, "out": 0, "merged": 0, "early": {}, "tally": Tally(), "curve": []}
        return Step(state, self._issue(state, workers))

    def _issue(self, state: Record, workers: int) -> list[Part]:
        parts = []
        while state["out"] < parts_out(workers) and (left := self._chunks - state["issued"]):
            count = 1 + min(workers // _WORKERS_FOR_EACH_CHUNK, left // workers)
            parts.append(self._part(state, state["issued"], min(count, left)))
            state["issued"] += parts[-1].work["count"]
        return parts

    def _part(self, state: Record, first: int, count: int) -> Part:
        state["out"] += 1
        return Part({"first": first, "count": count}, blocking=self._terms > _QUICK_TERMS, lasting=count > 1)

    def run(self, work: Record) -> Record:
        """The rows of the chunks done, and how many each has. It stops at a fault."""
        rows: list[NDArray[np.float64]] = []
        fault = None
        while not fault and len(rows) < work["count"] and (not rows or may_go_on()):
            outcome = self._run_chunk(work["first"] + len(rows))
            if isinstance(outcome, dict):
                fault = outcome
            else:
                rows.append(outcome)
        tallies = np.vstack(rows) if rows else np.empty((0, _FIELDS))
        return work | {"tallies": tallies, "rows": [len(it) for it in rows], "fault": fault}

    def _run_chunk(self, chunk: int) -> NDArray[np.float64] | Record:
        """The tallies of the chunk's samples up to each mark within it, and last of them all; or else a fault."""
        first = chunk * self._chunk
        count = min(self._chunk, self._request.samples - first)
        width = jit.vector_width()
        model = lower(Network(tuple(self._scaled), frozenset(), {}, {}, {}, {}, (), ()), Outputs({"": self._formula}))
        program = _Integrand(model.program.recorded[0], self._normal, Shape(width, LANES // width))
        call = jit.Call(jit.compiled(program, program.emit), {"constants": model.constants})

        def sampled(start: int, samples: int) -> NDArray[np.float64]:
            blocks = -(-samples // BLOCK)
            words, tallies = seeded(self._seed, start // ROUNDS, blocks * LANES), np.empty((_FIELDS, blocks * LANES))
            call(words=words, tallies=tallies, blocks=blocks, samples=samples, lanes=np.arange(float(LANES)))
            return tallies.T

        lanes = sampled(first, count)
        for lane in np.flatnonzero((lanes[:, 0] > 0) & ~np.isfinite(lanes[:, 1]))[:1].tolist():
            return self._fault(first // ROUNDS + lane, int(lanes[lane, 0]))
        tallies = []
        for length in [mark - first for mark in self._marks if 0 < mark - first <= count] + [count]:
            whole, rest = divmod(length, BLOCK)
            tallies.append(merged(np.vstack([lanes[: whole * LANES], sampled(first + whole * BLOCK, rest)])))
        return np.array(tallies)

    def _fault(self, stream_index: int, rounds: int) -> Record:
        """Draws a stream again in NumPy, to find the sample that is not finite."""
        stream = Stream(seeded(self._seed, stream_index, 1))
        for _ in range(rounds):
            drawn = dict(zip(self._scaled, _draws(stream, self._normal), strict=True))
            if not np.isfinite(value := portable_value(self._formula, drawn)).all():
                sample = {name: portable_value(it, drawn).item() for name, it in self._scaled.items()}
                place = ", ".join(f"{name} = {it:.6g}" for name, it in list(sample.items())[:12]) or "every sample"
                detail = f"The expression is {value.item()} at {place}. It must be finite; if() can exclude a region."
                return {"detail": detail, "sample": sample}
        return {"detail": "The sum of the samples is too large for double precision. Scale the expression down."}

    def fold(self, state: Record, partial: Record, workers: int) -> Step:
        state["early"][str(partial["first"])] = partial
        state["out"] -= 1
        done = len(partial["rows"])
        is_cut_short = done < partial["count"] and not partial["fault"]
        parts = [self._part(state, partial["first"] + done, partial["count"] - done)] if is_cut_short else []
        while due := state["early"].pop(str(state["merged"]), None):
            if due["fault"]:
                raise JobError(**due["fault"])
            for chunk in np.split(due["tallies"], np.cumsum(due["rows"][:-1], dtype=int)):
                *marked, state["tally"] = (merged(np.array([state["tally"], tally])) for tally in chunk)
                state["curve"] += marked
                state["merged"] += 1
        if state["merged"] < self._chunks:
            return Step(state, parts + self._issue(state, workers), state["merged"] / self._chunks)
        return Step(progress=1.0, result=self._result([Tally(*tally) for tally in state["curve"]]))

    def preview(self, state: Record) -> Record | None:
        """What a job of the samples merged so far would give."""
        if not state["merged"]:
            return None
        curve, last = [Tally(*tally) for tally in state["curve"]], Tally(*state["tally"])
        return self._result([tally for tally in curve if tally.size < last.size] + [last])

    def _result(self, curve: list[Tally]) -> Record:
        final = curve[-1]
        reach = float(special.stdtrit(final.size - 1, 0.975)) * final.sem
        return {
            "kind": "monte_carlo",
            "seed": self._seed,
            "stream": STREAM,
            "samples": int(final.size),
            "estimate": final.mean,
            "sd": final.sd,
            "sem": final.sem,
            "ci95": [final.mean - reach, final.mean + reach],
            "convergence": {
                "samples": [int(tally.size) for tally in curve],
                "estimate": [tally.mean for tally in curve],
                "sem": [tally.sem for tally in curve],
            },
            "warnings": self._request.warnings + _doubts(final),
        }


def _scaled(standard: Expression, law: str, first: float, second: float) -> Expression:
    value = call("+", Number(first), call("*", Number(second - first if law == "uniform" else second), standard))
    return call("exp", value) if law == "lognormal" else value


def _doubts(tally: Tally) -> list[str]:
    if tally.size < 2:
        return ["One sample gives no standard error."]
    if tally.low == tally.high:
        return ["Every sample had the same value, so the standard error is 0. A rare event may have been missed."]
    if not 0 < tally.squares < math.inf:
        return ["The variance is beyond the range of double precision. Scale the expression."]
    farthest = max(tally.high - tally.mean, tally.mean - tally.low)
    if tally.size >= _FEW_SAMPLES and farthest > math.sqrt(_DOMINANT_SHARE * tally.squares):
        return ["One sample holds over a tenth of the variance, so the standard error is unreliable."]
    return []
