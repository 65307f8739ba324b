"""The error that a step may make in each value: a `share` of its own size, above a `floor`.

Purely relative control fails in two cases, which are met here without any number that depends on the units.
- A value that is the difference of large terms is no more exact than their rounding, so that is its floor.
- A *young* value grows from nothing like a power of the time. No step follows it to a relative error at first, nor
  needs to, since what flows in afterwards dilutes the errors of its youth.
"""

from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.codegen.lanes import at_least, at_most, is_finite, where
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.model.rate_equations import RateProgram
from jumpchain.engine.simulate.methods.ode.equations import Equations
from jumpchain.engine.simulate.methods.ode.vectors import Block, Largest, Numbers, blocks

SMALLEST_TOLERANCE = 1e-290
"""Below it, products would soon underflow."""
VECTORS = ("floor", "share", "young", "weights")

_ROUNDING = 2.0**-47
"""An error estimate is a sixth difference, which magnifies noise 64 times."""
_MOST_FORGIVEN = 1e4
_UNSEEN_SPEED = 1e-3
"""The time scale is at most this share of the time to the first output: no diagonal entry shows an oscillation."""
IF_WATCHED = 1e-4
"""A factor on the time scale where a condition may turn while the values that it reads are still young."""


def tolerance(f: Function, block: Block, new: Value, rise: Value) -> Value:
    """A value that passes through 0 is as large as its `rise` in a step makes it within a few steps."""
    size = at_least(at_least(abs(block["history"]), abs(new)), f.real("foresight") * abs(rise))
    allowed: Value = block["floor"] + block["share"] * size
    return allowed


def is_young(predicted: Value, new: Value) -> Value:
    """In the first step."""
    young: Value = abs(new) >= 2.0 * abs(predicted)
    return young


def begin(f: Function, size: int, distance: Value) -> None:
    """At a restart, `distance` before anything is reported or switches."""
    numbers = Numbers(f)
    numbers["time_scale"], numbers["first_output"], numbers["youth"] = _UNSEEN_SPEED * distance, distance, 1.0
    for block in blocks(f, size):
        block["share"], block["young"] = f.real("rtol"), 0.0


def note_jacobian(f: Function, size: int, gamma: Value) -> None:
    """While `matrix` holds it. Rounding errors pile up over a step, unless the value's own decay is faster."""
    fastest, swamped, numbers = Largest(f, size), f.variable(False), Numbers(f)
    for block in blocks(f, size):
        fastest.add(rate := abs(block["matrix"]))
        noise = _ROUNDING * block["slope_noise"] * (gamma / (1.0 + gamma * rate))
        block["floor"] = f.real("atol") + where(is_finite(noise), noise, 0.0)
        size_allowed = block["floor"] + f.real("rtol") * abs(block["places"])
        swamped.set(swamped | (_ROUNDING * gamma * block["slope_noise"] > size_allowed).any())
    numbers["cancelling"] = swamped.to_real()
    numbers["time_scale"] = at_most(numbers["time_scale"], at_least(1.0 / fastest.get(), SMALLEST_TOLERANCE))


def share_with_tangents(f: Function, program: RateProgram) -> None:
    """A tangent along a direction of unit size need be no more exact than the value that it belongs to."""
    values = sum(slot < program.slots // (program.tangents + 1) for slot in program.moving)
    floor = f.array("floor")
    with f.range(values, len(program.moving)) as row:
        floor[row] = floor[row] + f.real("rtol") * abs(f.array("places")[f.array("values_of", INT32)[row]])


def spread_noise(f: Function, equations: Equations, gamma: Value) -> None:
    """Once `matrix` is factored: a value that is mostly rounding error passes that on to those that it drives."""
    seeds = Largest(f, equations.size)
    for block in blocks(f, equations.size):
        drowned = block["floor"] - f.real("atol") > 64.0 * f.real("rtol") * abs(block["places"])
        block["residual"] = seed = where(drowned, _ROUNDING * gamma * block["slope_noise"], 0.0)
        seeds.add(seed)
    with f.when(seeds.get() > 0.0, rare=True):
        f.call(equations.solve)
        for block in blocks(f, equations.size):
            passed = abs(block["residual"])
            block["floor"] = at_least(block["floor"], where(is_finite(passed), passed, 0.0))


def forgive_youth(f: Function, size: int) -> None:
    """Before each step but the first. By the time scale, the errors of a young value shrink at least as 1/age².

    The steeper its power, the more they shrink by any later time, up to the first output.
    """
    numbers = Numbers(f)
    age, length, anyone = numbers["age"], numbers["length"], Largest(f, size)
    early, unseen = at_least(numbers["time_scale"] / age, 1.0), at_least(numbers["first_output"] / age, 1.0)
    most = at_most((unseen * unseen) * (unseen * unseen), _MOST_FORGIVEN)
    for block in blocks(f, size):
        half_power = (0.5 * age / length) * block["history", 1] / block["history"]
        cube = half_power * half_power * half_power
        steep = where(half_power > 1.0, at_most(cube * cube, most), 1.0)
        young = (block["young"] > 0.0) & ~((half_power < 0.25) & (early == 1.0)) & (unseen > 1.0)
        block["share"] = where(young, at_most(f.real("rtol") * (early * early) * steep, 1e3), f.real("rtol"))
        block["young"] = young.to_real()
        anyone.add(young.to_real())
    numbers["youth"] = anyone.get()
