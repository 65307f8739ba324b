"""The evolution under rates that vary with the time, by the Runge–Kutta methods DOP853 or, where stiff, Radau IIA
(Hairer, Nørsett and Wanner, 1993; Hairer and Wanner, 1996).

Each interval is solved twice, the second time more finely, and the difference is the estimate of the error. A chain
never enlarges an error in L1, so the estimates add up.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import integrate, sparse

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.codegen.lanes import INFINITY, where
from jumpchain.engine.codegen.values import INT
from jumpchain.engine.linear.rates import EPSILON, Sparse, outflow
from jumpchain.engine.master_equation.kernel import Transitions
from jumpchain.engine.master_equation.space import Space
from jumpchain.engine.model.faults import Failure
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats

_STIFF_JUMPS = 400
"""Expected in one interval from the fastest state."""
_REFINEMENT = 32
_LEAST_RTOL = 101 * EPSILON
_MOST_STEPS = 100_000


def _emit_flow(program: Transitions, f: Function) -> None:
    """Brings the rates up to date and applies them. Notes the likeliest state in which one is impossible."""
    law, slopes, worst = f.array("law"), f.array("slopes"), f.variable(f.real("negligible"))
    columns = f.integer("columns") if program.draws else len(program.jumps)
    with f.range(0, f.integer("size")) as member:
        scope, first = program.scope(f, f.array("rows").at(member * program.width), f.real("time")), member * columns
        rates, targets, leaving = f.array("rates").at(first), f.array("targets", INT32).at(first), f.variable(0.0)
        for index, jump in enumerate(program.jumps):
            if program.varying[index]:
                rate = scope.value(jump.propensity)
                sound = (rate >= 0.0) & (rate < INFINITY)
                with f.when(~sound & (law[member] > worst) & (f.array("running", INT32)[member] == 1)):
                    worst.set(law[member])
                    f.array("fault", INT)[0], f.array("fault", INT)[1] = member, index
                rates[index] = where(sound & (targets[index] != member), rate, 0.0)
                if program.draws:
                    with (
                        f.range(len(program.jumps), columns) as column,
                        f.when(f.array("causes", INT32)[first + column] == index),
                    ):
                        rates[column] = where(
                            sound & (targets[column] != member), rate * f.array("shares")[first + column], 0.0
                        )
        with f.range(0, columns) as column:
            flow = rates[column] * law[member]
            slopes[targets[column]] = slopes[targets[column]] + flow
            leaving.set(leaving + flow)
        slopes[member] = slopes[member] - leaving


class TimeVarying:
    """Evolves a law from `start` up to `latest`, between which nothing switches. `extra` holds constant rates."""

    def __init__(self, space: Space, extra: Sparse, start: float, latest: float, negligible: float) -> None:
        self._space, self._extra, self._start, self._latest = space, extra, start, latest
        self._extra_flows = list(zip(*sparse.find(extra), strict=True))
        self._rates, self._fault = space.rates.copy(), np.full(2, -1)
        self._law, self._slopes = np.zeros(extra.shape[0]), np.zeros(extra.shape[0])
        program = space.rules.program
        self._call = jit.compiled((_emit_flow, program), partial(_emit_flow, program)).bind(
            **{name: getattr(self, f"_{name}") for name in ("law", "slopes", "rates", "fault")},
            rows=space.rows,
            targets=space.targets,
            shares=space.shares,
            causes=space.causes,
            columns=space.rates.shape[1],
            running=(~space.broken & ~space.arrived).astype(np.int32),
            constants=space.rules.model.constants,
            size=space.size,
            negligible=negligible,
            time=start,
        )
        self._steps: dict[bool, float] = {}
        self._stiff = False

    def _derivative(self, clock: float, law: Floats) -> Floats:
        self._law[:], self._slopes[:] = law, 0.0
        self._call(time=min(self._start + clock, self._latest))
        for source, target, rate in self._extra_flows:
            self._slopes[target] += rate * law[source]
        return self._slopes.copy()

    def _jacobian(self, clock: float, law: Floats) -> Sparse:
        self._derivative(clock, law)
        rates = self._space.matrix(len(law), self._rates) + self._extra
        return (rates - sparse.diags_array(outflow(rates))).T.tocsc()

    def _speed(self, clocks: list[float], law: Floats) -> float:
        fastest = 0.0
        for clock in clocks:
            self._derivative(clock, law)
            fastest = max(fastest, float(self._rates.sum(axis=1).max()))
        return fastest

    def evolve(self, law: Floats, clocks: Floats, tolerance: float) -> Iterator[tuple[Floats, str, float]]:
        """The law at each time after the start, with the method and the error so far."""
        error, slack, earlier = 0.0, 1.0, 0.0
        for clock in clocks.tolist():
            span = clock - earlier
            jumps = span * self._speed([earlier, earlier + span / 2, clock], law)
            self._stiff = jumps > _STIFF_JUMPS
            rounding = EPSILON * (100 + jumps)
            allowed = max(tolerance * (span / clocks[-1] + 1 / len(clocks)) / 2, rounding)
            coarse = self._solve(law, earlier, clock, allowed * slack, fine=False)
            while True:
                finer = allowed * slack / _REFINEMENT
                fine = self._solve(law, earlier, clock, finer, fine=True)
                if (estimate := float(np.abs(fine - coarse).sum())) <= allowed or finer < rounding / _REFINEMENT**2:
                    break
                coarse, slack = fine, slack / _REFINEMENT
            if estimate < allowed / 8 and allowed * slack < 1e-5:
                slack *= 4
            law, error, earlier = np.maximum(fine, 0), error + estimate, clock
            yield law, "radau" if self._stiff else "dop853", error

    def _solve(self, law: Floats, start: float, end: float, tolerance: float, fine: bool) -> Floats:
        """The solvers measure the root mean square of the errors, which times the size bounds their sum."""
        longest = (end - start) * (0.51 if fine else 1.0)
        options = {"rtol": _LEAST_RTOL, "atol": tolerance / len(law), "max_step": longest}
        options["first_step"] = min(self._steps.get(fine, math.inf), longest)
        if self._stiff:
            solver = integrate.Radau(self._derivative, start, law, end, jac=self._jacobian, **options)
        else:
            solver = integrate.DOP853(self._derivative, start, law, end, **options)
        self._steps[fine] = 0.0
        for _ in range(_MOST_STEPS):
            with np.errstate(all="ignore"):
                solver.step()
            if solver.status == "failed":
                break
            self._steps[fine] = max(self._steps[fine], 1.1 * solver.step_size)
            self._check_rates(solver.t, solver.y)
            if solver.status == "finished":
                found: Floats = solver.y
                return found
        time = self._start + solver.t
        raise JobError(f"The rates change too fast to be followed at t = {time:.10g}. Is one unbounded?", time=time)

    def _check_rates(self, clock: float, law: Floats) -> None:
        """The laws within a trial step mean little, so a fault counts only if it is there at the end of one."""
        if self._fault[0] >= 0:
            self._fault[0] = -1
            self._derivative(clock, law)
            if (member := self._fault[0]) >= 0:
                space, time = self._space, min(self._start + clock, self._latest)
                raise space.rules.error(Failure.PROPENSITY, self._fault[1], time, space.rows[member])
