"""A step of the Runge–Kutta pair of orders 5 and 4 by Dormand and Prince (1980), with its dense output of order 4."""

from jumpchain.engine.codegen.lanes import at_least
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.simulate.methods.pdmp import dense_output
from jumpchain.engine.simulate.methods.pdmp.system import POINT, SLOPE, STAGES, System, combined

_NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
_WEIGHTS = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_LAST_MOVE = tuple(last - before for last, before in zip(_WEIGHTS[-1], (*_WEIGHTS[-2], 0.0), strict=True))
_ERROR = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_DENSE = (
    -12715105075 / 11282082432,
    0.0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


def attempt(system: System, end: Value) -> Value:
    """Writes the arc to `end` and the step's `stiffness` (its length times the fastest rate). Returns its error."""
    f, now, point = system.f, system.lane.time, system.vector(POINT)
    length, slopes = end - now, [system.vector(row) for row in (SLOPE, *range(STAGES, STAGES + len(_NODES)))]
    for stage, (node, weights) in enumerate(zip(_NODES, _WEIGHTS, strict=True)):
        for variable in system.each():
            point[variable] = system.start[variable] + length * combined(weights, slopes, variable)
        system.drift(STAGES + stage, now + node * length, end)
    # The last two stages share their time, so the ratio of their differences estimates the largest eigenvalue.
    response, move = f.variable(0.0), f.variable(0.0)
    for variable in system.each():
        rise = length * combined(_WEIGHTS[-1], slopes, variable)
        first = length * slopes[0][variable] - rise
        second = rise - length * slopes[-1][variable] - first
        dense_output.put(
            f, variable, system.start[variable], rise, (first, second, length * combined(_DENSE, slopes, variable))
        )
        unit = 1.0 / dense_output.tolerance(f, abs(point[variable]))
        response.set(at_least(response.get(), unit * abs(slopes[-1][variable] - slopes[-2][variable])))
        move.set(at_least(move.get(), unit * abs(combined(_LAST_MOVE, slopes, variable))))
    system.lane.put("stiffness", 0, response / move)
    return system.error(lambda variable: length * combined(_ERROR, slopes, variable))
