"""Uniformization (Jensen, 1953) straight on a Space, for the many short evolutions of a likelihood.

It builds no matrix, skips the states that hold next to nothing, and gives up as soon as too much has left the set. On
a small set with many jumps, a dense matrix is squared instead.
"""

import math

import numpy as np

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.codegen.values import Operand
from jumpchain.engine.linear.evolution import squared
from jumpchain.engine.master_equation.space import Space
from jumpchain.schemas.floats import Floats

_ON_THE_VECTOR = 6


class Uniformization:
    def __init__(self, space: Space) -> None:
        leaving = space.rates.sum(axis=1)
        self.space, self.speed = space, float(leaving.max()) or 1.0
        self._call = jit.compiled(_emit, _emit).bind(
            size=space.size,
            jumps=space.rates.shape[1],
            chances=space.rates / self.speed,
            staying=np.maximum(1 - leaving / self.speed, 0.0),
            targets=np.ascontiguousarray(space.targets, np.int32),
            **dict.fromkeys(["laws", "mixed", "weights", "tails"], np.zeros(1)),
            steps=0,
            negligible=0.0,
            allowed=0.0,
        )

    def costs(self, span: float) -> tuple[float, float]:
        """Of stepping and of squaring, in about nanoseconds."""
        jumps, size = self.speed * span, self.space.size
        return (jumps + 30) * (self.space.rates.size + size), max(math.log2(1 + jumps) + 4, 10) * (0.07 * size**3 + 3e4)

    def evolved(self, law: Floats, span: float, tolerance: float) -> Floats | None:
        """None if more than the tolerance leaves the set."""
        (stepping, squaring), size = self.costs(span), self.space.size
        if stepping < squaring:
            return self._stepped(law, span, tolerance)
        places = np.arange(size)[:, None] * (size + 1) + self.space.targets
        step = np.bincount(places.ravel(), self.space.rates.ravel() / self.speed, (size + 1) ** 2).reshape(size + 1, -1)
        step = step + np.diag(np.maximum(1 - step.sum(axis=1), 0.0))
        after = _by_squaring(step, np.append(law, 0.0), self.speed * span)
        return None if after[size] > tolerance else np.asarray(after[:size])

    def _stepped(self, law: Floats, span: float, tolerance: float) -> Floats | None:
        mean, size = self.speed * span, self.space.size
        depth = -np.log(tolerance)
        counts = np.arange(1, int(mean + np.sqrt(2 * mean * depth) + depth) + 2)
        logs = np.append(0.0, np.cumsum(np.log(mean / counts)))
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        tails = np.cumsum(weights[::-1])[::-1].copy()
        steps, laws, mixed = int((tails > tolerance).sum()), np.zeros(2 * size + 2), np.zeros(size)
        laws[:size] = law
        limits = {"steps": steps, "negligible": max(tolerance / (size * steps), 1e-290), "allowed": tolerance}
        return None if self._call(laws=laws, mixed=mixed, weights=weights, tails=tails, **limits) else mixed


def _by_squaring(step: Floats, law: Floats, jumps: float) -> Floats:
    """From the matrix of a short step (Paterson and Stockmeyer, 1973). The vector takes the last doublings."""
    doublings = max(math.frexp(jumps)[1], _ON_THE_VECTOR)
    weights = np.cumprod(np.append(1.0, math.ldexp(jumps, -doublings) / np.arange(1, 20))).reshape(4, 5)
    powers = [np.eye(len(step)), step]
    while len(powers) < 6:
        powers.append(powers[-1] @ step)
    *blocks, transition = np.tensordot(weights / weights.sum(), powers[:5], 1)
    for block in reversed(blocks):
        transition = transition @ powers[5] + block
    for _ in range(doublings - _ON_THE_VECTOR):
        transition = squared(transition)
    for _ in range(2**_ON_THE_VECTOR):
        law = law @ transition
    return law


def _emit(f: Function) -> Operand:
    """`laws` holds two vectors that take turns, each with a last entry for all that is outside."""
    size, jumps, mixed, leaked = f.integer("size"), f.integer("jumps"), f.array("mixed"), f.variable(0.0)
    with f.range(0, f.integer("steps")) as step:
        last, following = (f.array("laws").at(((step + turn) & 1) * (size + 1)) for turn in (0, 1))
        weight = f.array("weights")[step]
        leaked.set(leaked + last[size] * f.array("tails")[step])
        f.finish_if(leaked > f.real("allowed"), 1)
        last[size] = 0.0
        with f.range(0, size) as state:
            held, last[state] = last[state], 0.0
            with f.when(held > f.real("negligible")):
                mixed[state] = mixed[state] + weight * held
                following[state] = following[state] + held * f.array("staying")[state]
                with f.range(state * jumps, state * jumps + jumps) as jump:
                    target = f.array("targets", INT32)[jump]
                    following[target] = following[target] + held * f.array("chances")[jump]
    return 0
