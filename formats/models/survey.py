"""A rough look at a model's rate equations: how large its amounts get, and how much its reactions turn over.

Only orders of magnitude matter, so a few hundred steps of the linearly implicit Euler method do, with nothing compiled.
Draws are taken at their means, and delays as 0.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.arithmetic import COMPARE, apply, evaluate
from jumpchain.schemas.language.draws import mean, with_means
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, interpret, nodes
from jumpchain.schemas.language.network import Network, effects

HORIZON = 100.0
"""A file does not say how long it is run. Its author chose the unit of time, so a hundred of those is a fair guess."""

_MOST_STEPS = 400
_MOST_WORK = 2_000_000
"""Terms evaluated, over all steps."""
_MOST_QUANTITIES = 500
_JOINED = {"+": np.add, "*": np.multiply, "/": np.divide, "^": np.power, "min": np.minimum, "max": np.maximum}
_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **{op: getattr(np, op) for op in ("abs", "floor", "ceil", "sqrt", "exp", "log", "log10", "sin", "cos", "mod")},
    **{op: partial(lambda compare, a, b: 1.0 * compare(a, b), compare) for op, compare in COMPARE.items()},
    **{op: partial(lambda join, *args: reduce(join, args), join) for op, join in _JOINED.items()},
    "neg": np.negative,
    "if": np.where,
}
"""The commonest operators. The others go entry by entry."""


class Survey(NamedTuple):
    starts: Floats
    peaks: Floats
    """Of the species that reactions change."""
    largest: float
    """Of any species."""
    turnover: float
    """The sum of all reactions' extents, forward and backward, up to the horizon."""


def survey(network: Network) -> Survey:
    with np.errstate(all="ignore"):
        return _Equations(network).surveyed()


def _on_arrays(op: str, args: list[Any]) -> Any:
    if op in _ON_ARRAYS:
        return _ON_ARRAYS[op](*args)
    return np.vectorize(lambda *values: apply(op, list(values)), otypes=[float])(*args)


def _lasting(condition: Expression) -> Expression:
    """Steps do not land on `t == 5`, so it is read as `t >= 5`."""
    if not isinstance(condition, Call):
        return condition
    if condition.op == "==" and Name(TIME) in condition.args:
        return Call(">=" if condition.args[0] == Name(TIME) else "<=", condition.args)
    return Call(condition.op, tuple(map(_lasting, condition.args)))


class _Equations:
    def __init__(self, network: Network) -> None:
        self.network, self.names = network, [*network.species, *network.variables]
        means = {name: evaluate(mean(law.draw), {}) for name, law in network.drawn.items()}
        self.scope: dict[str, Any] = network.with_values(means).starting_values()
        self.fluxes = [reaction.flux() for reaction in network.reactions]
        self.rows = {name: row for row, name in enumerate(self.names)}
        self.is_species = np.arange(len(self.names)) < len(network.species)
        self.conditions = [_lasting(event.when) for event in network.events]
        self.triggered = [not event.at_start for event in network.events]

    def value(self, expression: Expression) -> Any:
        return interpret(expression, self.scope, np.float64, _on_arrays)

    def enter(self, time: float, states: Floats) -> None:
        self.scope |= {TIME: time, **dict(zip(self.names, states, strict=True))}
        for name, definition in self.network.definitions.items():
            self.scope[name] = self.value(definition)

    def slopes(self, time: float, states: Floats) -> tuple[Floats, float]:
        """At each column of `states`, and the rate of turnover at the first. What is undefined counts as 0."""
        self.enter(time, states)
        slopes, turnover = np.zeros_like(states), 0.0
        for reaction, expression in zip(self.network.reactions, self.fluxes, strict=True):
            if not np.isfinite(first := np.ravel(flux := self.value(expression))[0]):
                continue
            turnover += abs(float(first))
            for name, change in (*reaction.changes.items(), *reaction.arrivals.items()):
                slopes[self.rows[name]] += change * flux
        for name, flow in self.network.variables.items():
            slopes[self.rows[name]] = self.value(flow.drift)
        return np.where(np.isfinite(slopes), slopes, 0.0), turnover

    def after_events(self, time: float, state: Floats) -> Floats:
        for index, (event, condition) in enumerate(zip(self.network.events, self.conditions, strict=True)):
            self.enter(time, state)
            if self.value(condition) and not self.triggered[index]:
                for values in (*({name: it} for name, it in event.let.items()), event.later or event.assign):
                    self.scope |= {name: float(self.value(with_means(it))) for name, it in values.items()}
                state = np.nan_to_num([self.scope[name] for name in self.names], posinf=0.0, neginf=0.0)
            self.triggered[index] = bool(self.value(condition))
        return state

    def cost(self, expression: Expression) -> int:
        slow = 10 * len(self.names)
        return sum(slow if isinstance(it, Call) and it.op not in _ON_ARRAYS else 1 for it in nodes(expression))

    def steps_afforded(self) -> int:
        if len(self.names) > _MOST_QUANTITIES:
            return 0
        network = self.network
        formulas = [*self.fluxes, *(flow.drift for flow in network.variables.values())]
        formulas += [it for event in network.events for it in (event.when, *effects(event))]
        terms = sum(map(self.cost, formulas))
        terms += (1 + len(network.events)) * (len(self.names) + sum(map(self.cost, network.definitions.values())))
        return min(_MOST_STEPS, _MOST_WORK // (terms + len(self.names) ** 3 // 10_000 + 1))

    def surveyed(self) -> Survey:
        start: Floats = np.nan_to_num([self.scope[name] for name in self.names], posinf=0.0, neginf=0.0)
        state, peaks, time, step, turnover = start, abs(start), 0.0, HORIZON, 0.0
        rate = self.slopes(time, state[:, None])[1]
        for _ in range(self.steps_afforded()):
            state = self.after_events(time, state)
            state, step, rate = self.stepped(time, state, min(4 * step, HORIZON / 40, HORIZON - time), peaks)
            time, turnover, peaks = time + step, turnover + step * rate, np.maximum(peaks, abs(state))
            if time >= HORIZON or not step:
                break
        reacting = {name for it in self.network.reactions for name in (*it.changes, *it.arrivals)}
        changed = sorted(self.rows[name] for name in reacting)
        largest = float(peaks[self.is_species].max(initial=0.0))
        return Survey(abs(start[changed]), peaks[changed], largest, turnover + rate * (HORIZON - time))

    def stepped(self, time: float, state: Floats, step: float, peaks: Floats) -> tuple[Floats, float, float]:
        """The state after the longest step that changes nothing by much; that step; and the rate of turnover."""
        faint = 0.01 * (peaks + min(peaks[peaks > 0], default=math.inf))
        nudges = 1e-6 * abs(state) + np.where(np.isfinite(faint), 1e-9 * faint, 1e-40)
        slopes, rate = self.slopes(time, np.column_stack([state, state[:, None] + np.diag(nudges)]))
        jacobian = (slopes[:, 1:] - slopes[:, :1]) / nudges
        if not np.isfinite(faint).all():  # Nothing has a size yet.
            step *= 1e-6 if slopes[:, 0].any() else 1.0
        for _ in range(40):
            try:
                change = np.linalg.solve(np.eye(len(state)) / step - jacobian, slopes[:, 0])
            except np.linalg.LinAlgError:
                change = np.full_like(state, math.nan)
            # A step too long for growth would come out as a decline.
            if (abs(change) <= np.where(change * state < 0, 0.5, 2) * abs(state) + 10 * faint).all():
                return np.where(self.is_species, np.maximum(state + change, 0.0), state + change), step, rate
            step /= 3
        return state, 0.0, rate
