"""A step for stiff variables: RODAS, the L-stable Rosenbrock method of order 4 (Hairer and Wanner, 1996)."""

from jumpchain.engine.codegen.functions import Array
from jumpchain.engine.codegen.lanes import at_least, at_most, where
from jumpchain.engine.codegen.values import INT, Value
from jumpchain.engine.simulate.kernel.memory import Lane
from jumpchain.engine.simulate.methods.pdmp import dense_output
from jumpchain.engine.simulate.methods.pdmp.system import POINT, SLOPE, SPARE, STAGES, TREND, System, combined

_GAMMA = 0.25
_NODES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_TRENDS = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895)
_WEIGHTS = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1.0),
)
_COUPLINGS = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_RESULT = (*_FIFTH, 1.0, 1.0)
_DENSE = (
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662),
    (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872),
)
_CHECKED_SHARES = (0.25, 0.75)  # exact in binary, and so are their powers
_NUDGE = 2.0**-26
_SMALLEST_SIZE_IN_ATOL = 1e3


def linearise(system: System, end: Value) -> None:
    """The drift's Jacobian and its trend in time, by forward differences. POINT holds the start."""
    f, now, size, jacobian = system.f, system.lane.time, system.size, system.f.array("jacobian")
    point, slope, spare = (system.vector(row) for row in (POINT, SLOPE, SPARE))
    with f.range(0, size) as column:
        value = point[column]
        point[column] = nudged = value + _NUDGE * at_least(abs(value), _SMALLEST_SIZE_IN_ATOL * f.real("atol"))
        system.drift(SPARE, now, end)
        point[column] = value
        with f.range(0, size) as row:
            jacobian[row * size + column] = (spare[row] - slope[row]) / (nudged - value)
    later = at_most(now + _NUDGE * at_least(abs(now), 64.0 * (end - now)), end)
    system.drift(SPARE, later, end)
    for variable in system.each():
        system.vector(TREND)[variable] = (spare[variable] - slope[variable]) / (later - now)


def attempt(system: System, end: Value) -> Value:
    """Writes the arc to `end` and the step's `stiffness` (its length times a bound on the rates). Returns its error."""
    f, lane, control, now = system.f, system.lane, system.control, system.lane.time
    length, point, spare = end - now, system.vector(POINT), system.vector(SPARE)
    stages = [system.vector(STAGES + stage) for stage in range(len(_NODES))]
    control.call(_factorise, lane, length)
    for stage, (node, trend, weights, couplings) in enumerate(zip(_NODES, _TRENDS, _WEIGHTS, _COUPLINGS, strict=True)):
        if weights:
            for variable in system.each():
                point[variable] = system.start[variable] + combined(weights, stages, variable)
            system.drift(SPARE, now + node * length, end)
        for variable in system.each():
            drift = (
                spare[variable] + combined(couplings, stages, variable) / length
                if weights
                else system.vector(SLOPE)[variable]
            )
            stages[stage][variable] = drift + trend * length * system.vector(TREND)[variable]
        control.call(_solve, lane, STAGES + stage)
    for variable in system.each():
        bends = [combined(weights, stages, variable) for weights in _DENSE]
        dense_output.put(f, variable, system.start[variable], combined(_RESULT, stages, variable), (*bends, 0.0))
    # A stiff step can land well though its arc is far off, as when it passes over a transient. The arc's defect shows
    # that, and solving with the step's own matrix turns the defect into an error. The first stages now hold those.
    for row, share in enumerate(_CHECKED_SHARES, STAGES):
        for variable in system.each():
            point[variable] = dense_output.at_share(f, variable, share)
        system.drift(row, now + share * length, end)
        for variable in system.each():
            system.vector(row)[variable] = (
                system.vector(row)[variable] - dense_output.rise_at(f, variable, share) / length
            )
        control.call(_solve, lane, row)
    for variable in system.each():
        point[variable] = dense_output.at_share(f, variable, 1.0)
    return system.error(lambda it: abs(stages[-1][it]) + 0.5 * (abs(stages[0][it]) + abs(stages[1][it])))


def _swap(array: Array, first: Value, second: Value) -> None:
    array[first], array[second] = array[second], array[first]


def _factorise(lane: Lane, length: Value) -> None:
    """I/(γ·length) − J, by Gaussian elimination with partial pivoting."""
    f, size = lane.f, len(lane.program.flows)
    matrix, jacobian, norm = f.array("factorised"), f.array("jacobian"), f.variable(0.0)
    with f.range(0, size) as row:
        row_sum = f.variable(0.0)
        with f.range(0, size) as column:
            entry = jacobian[row * size + column]
            matrix[row * size + column] = where(row == column, 1.0 / (_GAMMA * length), 0.0) - entry
            row_sum.set(row_sum + abs(entry))
        norm.set(at_least(norm.get(), row_sum.get()))
    lane.put("stiffness", 0, length * norm)
    with f.range(0, size) as step:
        pivot = f.variable(step)
        with f.range(step + 1, size) as row:
            pivot.set(where(abs(matrix[row * size + step]) > abs(matrix[pivot * size + step]), row, pivot))
        f.array("pivots", INT)[step] = pivot
        with f.when(pivot != step), f.range(0, size) as column:
            _swap(matrix, step * size + column, pivot * size + column)
        with f.range(step + 1, size) as row, f.when(matrix[row * size + step] != 0.0):
            multiple = matrix[row * size + step] = matrix[row * size + step] / matrix[step * size + step]
            with f.range(step + 1, size) as column:
                matrix[row * size + column] = matrix[row * size + column] - multiple * matrix[step * size + column]


def _solve(lane: Lane, vector_row: Value) -> None:
    """Solves with the factorised matrix, in place."""
    f, size = lane.f, len(lane.program.flows)
    matrix, vector = f.array("factorised"), f.array("vectors").at(vector_row * size)

    def remainder(row: Value, first: Value | int, stop: Value | int) -> Value:
        total = f.variable(vector[row])
        with f.range(first, stop) as column:
            total.set(total - matrix[row * size + column] * vector[column])
        return total.get()

    with f.range(0, size) as row:
        _swap(vector, row, f.array("pivots", INT)[row])
        vector[row] = remainder(row, 0, row)
    with f.range(0, size) as count:
        row = size - 1 - count
        vector[row] = remainder(row, row + 1, size) / matrix[row * size + row]
