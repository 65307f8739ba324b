"""Backward differentiation formulas of orders 1 to 5, with the history in Nordsieck's form (Gear, 1971).

Row j of `history` is lengthʲ/j! times the j-th derivative at the end of the last step, so it is also that step's dense
output. The solver's own clock, its `age`, starts at 0 at each restart, so it resolves a transient after a late event.
"""

import math

import numpy as np
from numpy.polynomial import polynomial

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import INFINITY, at_least, at_most, bits, from_bits, sqrt, where
from jumpchain.engine.codegen.values import Operand, Value
from jumpchain.engine.simulate.kernel.memory import Arrays
from jumpchain.engine.simulate.methods.ode import signs, tolerances
from jumpchain.engine.simulate.methods.ode.equations import Equations
from jumpchain.engine.simulate.methods.ode.vectors import ROWS, Largest, Numbers, blocks, padded

HIGHEST_ORDER = ROWS - 1
ACCEPTED, REJECTED, STALLED = range(3)

_CORRECTORS = np.array(
    [
        np.pad(polynomial.polyfromroots(-np.arange(1.0, q + 1)) / math.factorial(q), (0, ROWS - 1 - q))
        for q in range(ROWS)
    ]
)
"""By order q: the coefficients of (1 + x)(1 + x/2)…(1 + x/q), by which a correction enters each row."""
_FACTORIALS = np.array([math.factorial(q) for q in range(ROWS)], np.float64)
_CLEARED_AT_A_RESTART = ("age", "shift", "steady", "failures", "streak", "calm", "undefined", "factored_for", "dipped")
_BIAS, _BIAS_TO_RAISE, _WORTH_GROWING, _MOST_GROWTH = 6.0, 10.0, 1.3, 10.0
_STEPS_BETWEEN_CHOICES, _WORTH_SHRINKING = 2.0, 0.87
_ITERATIONS, _CONVERGED = 4, 0.1
_USES_OF_A_MATRIX, _STALE = 20.0, 0.25
_STALL, _LONGEST_STREAK, _CALM = 2.0**-40, 60.0, 15.0
_ONE_BITS = 0x3FF0000000000000


def _growth(error: Value, power: Value) -> Value:
    """About error^(−1/power), from the exponent's bits."""
    exponent = (bits(error + 1e-30) - _ONE_BITS).to_real() / power
    growth: Value = from_bits(_ONE_BITS - exponent.to_int())
    return growth


def _present(f: Function) -> Value:
    numbers = Numbers(f)
    time: Value = at_most(numbers["origin"] + numbers["age"], numbers["latest"])
    return time


class Bdf:
    def __init__(self, equations: Equations) -> None:
        self.equations, self.size, self._signs = equations, equations.size, signs.Signs(equations)
        self.tables: Arrays = {"correctors": _CORRECTORS, "factorials": _FACTORIALS}

    def memory(self) -> Arrays:
        vectors = ("last_correction", "margin", "largest", *tolerances.VECTORS)
        history: Arrays = {"history": np.zeros(ROWS * padded(self.size))}
        return history | {name: np.zeros(padded(self.size)) for name in vectors}

    def scratch(self) -> Arrays:
        return {"predicted": np.zeros(ROWS * padded(self.size)), "correction": np.zeros(padded(self.size))}

    def restart(self, f: Function, now: Value, limit: Value, latest: Value, distance: Value) -> Value:
        """A function's body: from the point in `places` up to `limit`, reading no time after `latest`.

        Returns whether the slopes are finite there.
        """
        numbers, slopes = Numbers(f), Largest(f, self.size)
        tolerances.begin(f, self.size, distance)
        f.call(self.equations.linearise, now)
        tolerances.note_jacobian(f, self.size, f.literal(0.0))
        if (program := self.equations.program).reads_variables(*program.conditions):
            numbers["time_scale"] = tolerances.IF_WATCHED * numbers["time_scale"]
        f.call(self.equations.evaluate, now)
        length = at_least(0.1 * sqrt(f.real("rtol")) * numbers["time_scale"], 1e-300)
        for block in blocks(f, self.size):
            for row, value in enumerate([block["places"], length * block["slopes"], *[0.0] * (ROWS - 2)]):
                block["history", row] = value
            block["margin"], block["largest"] = 0.0, abs(block["places"])
            slopes.add(block["slopes"])
        given = {"origin": now, "span": limit - now, "latest": latest, "length": length, "order": 1.0, "ratio": 1.0}
        for name, number in (given | dict.fromkeys(_CLEARED_AT_A_RESTART, 0.0)).items():
            numbers[name] = number
        return slopes.is_finite().to_int()

    def try_step(self, f: Function, longest: Value) -> Operand:
        """A function's body: one attempt, no longer than `longest` nor past the limit."""
        numbers = Numbers(f)
        with f.when(numbers["dipped"] > 0.0, rare=True):
            f.call(self._signs.project, _present(f))
        wanted, left = numbers["length"] * numbers["ratio"], numbers["span"] - numbers["age"]
        length = at_most(where(1.05 * wanted >= left, left, wanted), longest)
        with f.when((length != numbers["length"]) | (numbers["shift"] != 0.0)):
            f.call(self._adapt, length)
        with f.when((numbers["youth"] > 0.0) & (numbers["age"] > 0.0)):
            tolerances.forgive_youth(f, self.size)
        for block in blocks(f, self.size):
            rows = [block["history", row] for row in range(ROWS)]
            for first in range(HIGHEST_ORDER):
                for row in reversed(range(first, HIGHEST_ORDER)):
                    rows[row] = rows[row] + rows[row + 1]
            for row, value in enumerate(rows):
                block["predicted", row] = value
        age = where(length >= left, numbers["span"], numbers["age"] + length)
        error = self._correct(f, at_most(numbers["origin"] + age, numbers["latest"]))
        with f.when(~(error <= 1.0), rare=True):
            f.finish(f.call(self._reject, error))
        self._accept(f, age, error)
        return ACCEPTED

    def _adapt(self, f: Function, length: Value) -> None:
        """To a new length and order, so that the polynomial still passes through the latest values."""
        numbers, correctors = Numbers(f), f.array("correctors")
        order, shift, ratio = numbers["order"].to_int(), numbers["shift"], length / numbers["length"]
        lower = at_most(order, order + shift.to_int())
        for block in blocks(f, self.size):
            dropped = block["history", order] * -f.array("factorials")[lower]
            added = where(shift > 0.0, block["last_correction"] / (numbers["order"] + 1.0), dropped)
            added, power = where(shift == 0.0, 0.0, added), ratio
            for row in range(1, ROWS):
                term = (block["history", row] + added * correctors[lower * ROWS + row - 1]) * power
                block["history", row], power = where(order + shift.to_int() < row, 0.0, term), power * ratio
        numbers["order"], numbers["length"] = numbers["order"] + shift, length
        numbers["ratio"], numbers["shift"], numbers["steady"] = 1.0, 0.0, 0.0

    def _correct(self, f: Function, time: Value) -> Value:
        """Newton's iteration. Gives the step's error in units of the tolerance, or infinity if it does not converge."""
        numbers, equations = Numbers(f), self.equations
        order, first = numbers["order"], numbers["age"] == 0.0
        leading = f.array("correctors")[order.to_int() * ROWS + 1]
        gamma, inverse = numbers["length"] / leading, 1.0 / leading
        for block in blocks(f, self.size):
            block["places"], block["correction"] = block["predicted"], 0.0
        drift = abs(gamma - numbers["factored_for"])
        with f.when((drift > _STALE * numbers["factored_for"]) | (numbers["uses"] >= _USES_OF_A_MATRIX)):
            f.call(self._refresh, time, gamma)
        numbers["uses"] = numbers["uses"] + 1.0
        damping = 2.0 * numbers["factored_for"] / (numbers["factored_for"] + gamma)
        found, previous, clipped = f.variable(INFINITY), f.variable(INFINITY), f.variable(False)
        iteration = f.variable(0)
        with f.loop() as newton:
            f.call(equations.evaluate, time)
            slopes = Largest(f, self.size)
            for block in blocks(f, self.size):
                slopes.add(block["slopes"])
            with f.when(~slopes.is_finite(), rare=True):
                clipped.set(True)
                newton.leave_if(f.call(self._signs.evaluate_clipped, time) == 0)
            for block in blocks(f, self.size):
                block["residual"] = gamma * block["slopes"] - inverse * block["predicted", 1] - block["correction"]
            f.call(equations.solve)
            change, error = Largest(f, self.size), Largest(f, self.size)
            for block in blocks(f, self.size):
                step, predicted = damping * block["residual"], block["predicted"]
                block["correction"] = correction = block["correction"] + step
                block["places"] = new = predicted + correction
                allowed = tolerances.tolerance(f, block, new, block["predicted", 1])
                exempt = first & tolerances.is_young(predicted, new)
                block["weights"] = weight = 1.0 / where(exempt, allowed + 1e3 * abs(new), allowed)
                change.add(step * weight + 0.0 * new)
                error.add(correction * weight)
            size, before = change.get(), previous.get()
            rate = where(iteration > 0, at_least(0.3 * numbers["contraction"], size / before), numbers["contraction"])
            numbers["contraction"] = rate
            with f.when(size * at_most(rate, 1.0) <= _CONVERGED * (order + 1.0)):
                found.set(error.get() / (order + 1.0))
                newton.leave()
            iteration.set(iteration + 1)
            newton.leave_if((iteration >= _ITERATIONS) | ~(size < 2.0 * before))
            previous.set(size)
        negative = f.variable(False)
        for block in blocks(f, self.size):
            negative.set(negative | signs.has_crossed(block).any())
        with f.when(clipped | negative, rare=True):
            numbers["undefined"] = at_least(numbers["undefined"], clipped.to_real())
            with f.when(negative & (found <= 1.0)):
                found.set(where(clipped | (f.call(self._signs.is_barred, time) != 0), INFINITY, found))
        return found.get()

    def _refresh(self, f: Function, time: Value, gamma: Value) -> None:
        numbers = Numbers(f)
        f.call(self.equations.linearise, time)
        tolerances.note_jacobian(f, self.size, gamma)
        self.equations.factorise(f, gamma)
        tolerances.spread_noise(f, self.equations, gamma)
        if self.equations.program.tangents:
            tolerances.share_with_tangents(f, self.equations.program)
        numbers["factored_for"], numbers["uses"], numbers["contraction"] = gamma, 0.0, 1.0

    def _reject(self, f: Function, error: Value) -> Value:
        numbers = Numbers(f)
        order, failures, first = numbers["order"], numbers["failures"] + 1.0, numbers["age"] == 0.0
        ratio = at_least(_growth(_BIAS * error, where(first, 1.0, order + 1.0)), where(first, 1e-4, 0.1))
        ratio = at_most(ratio, where(failures > 1.0, 0.3, 0.9))
        numbers["ratio"] = where(error < INFINITY, ratio, where(numbers["uses"] > 1.0, 1.0, 0.25))
        numbers["shift"] = where((failures > 2.0) & (order > 1.0), -1.0, 0.0)
        numbers["failures"], numbers["streak"], numbers["calm"] = failures, numbers["streak"] + 1.0, 0.0
        numbers["factored_for"] = 0.0
        stalled = (numbers["length"] < at_least(_STALL * numbers["age"], 1e-300)) | (
            numbers["streak"] > where(first, 10 * _LONGEST_STREAK, _LONGEST_STREAK)
        )
        f.finish_if(stalled, STALLED)
        with f.when((failures > 2.0) & (order == 1.0)):  # The slope in the history may be from before a kink.
            for block in blocks(f, self.size):
                block["places"] = block["history"]
            f.call(self.equations.evaluate, _present(f))
            for block in blocks(f, self.size):
                block["history", 1] = numbers["length"] * block["slopes"]
        return f.literal(REJECTED)

    def _accept(self, f: Function, age: Value, error: Value) -> None:
        numbers, dipped = Numbers(f), f.variable(False)
        order, first = numbers["order"], numbers["age"] == 0.0
        corrector = f.array("correctors").at(order.to_int() * ROWS)
        with f.when(first, rare=True):
            for block in blocks(f, self.size):
                block["young"] = tolerances.is_young(block["predicted"], block["places"]).to_real()
        for block in blocks(f, self.size):
            correction, new = block["correction"], block["places"]
            dipped.set(dipped | signs.note_margin(block).any())
            block["history"], block["largest"] = new, at_least(block["largest"], abs(new))
            for row in range(1, ROWS):
                block["history", row] = block["predicted", row] + corrector[row] * correction
        numbers["age"], numbers["dipped"], numbers["undefined"] = age, dipped.to_real(), 0.0
        numbers["steady"], numbers["calm"] = numbers["steady"] + 1.0, numbers["calm"] + 1.0
        numbers["streak"], numbers["failures"] = where(numbers["calm"] > _CALM, 0.0, numbers["streak"]), 0.0
        with f.when(numbers["steady"] > order):
            f.call(self._choose, error)
        for block in blocks(f, self.size):
            block["last_correction"] = block["correction"]

    def _choose(self, f: Function, error: Value) -> None:
        """The order that allows the longest step."""
        numbers, lower, higher = Numbers(f), Largest(f, self.size), Largest(f, self.size)
        order = numbers["order"]
        for block in blocks(f, self.size):
            lower.add(block["history", order.to_int()] * block["weights"])
            higher.add((block["correction"] - block["last_correction"]) * block["weights"])
        same = _growth(_BIAS * error, order + 1.0)
        down = _growth(_BIAS * lower.get() * f.array("factorials")[order.to_int() - 1], order)
        up = _growth(_BIAS_TO_RAISE * higher.get() / (order + 2.0), order + 2.0)
        down, up = where(order > 1.0, down, 0.0), where(order < float(HIGHEST_ORDER), up, 0.0)
        best = at_least(same, at_least(down, up))
        numbers["steady"] = order - _STEPS_BETWEEN_CHOICES
        with f.when((best >= _WORTH_GROWING) | (same < _WORTH_SHRINKING)):
            numbers["ratio"] = at_most(best, _MOST_GROWTH)
            numbers["shift"] = where(best == same, 0.0, where(best == down, -1.0, 1.0))
