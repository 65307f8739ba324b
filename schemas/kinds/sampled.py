"""What the kinds of job that sample trajectories share: the seed, the method and its controls."""

import math
from functools import cached_property
from typing import Annotated

from pydantic import Field

from jumpchain.schemas.base import Positive, PositiveCount, Real, Seed, draw_seed
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.kinds.common import ModelRequest
from jumpchain.schemas.kinds.equalities import leap_warnings, refuse_equalities_of_variables
from jumpchain.schemas.kinds.ode import DEFAULT_MAX_STEPS, mean_field_warnings
from jumpchain.schemas.language.features import METHODS
from jumpchain.schemas.methods import DEFAULT_EPSILON, Method, fastest_exact_method

_DEFAULT_SDE_STEPS = 1000
_DEFAULT_ATOL = 1e-9
_DEFAULTS_FOR_ODE = {"rtol": 1e-8, "atol": None, "max_events": DEFAULT_MAX_STEPS}
_LATE_START = 1024
_COARSEST_TICK = 1e-10


class SampledRequest(ModelRequest):
    """A kind's own validator calls `complete_sampling`."""

    seed: Seed | None = None
    """Drawn and reported if left out."""
    method: Method = "auto"
    """`auto` is the fastest exact method for the model; it never leaps. `ode` solves the rate equations instead."""
    max_events: PositiveCount = 1_000_000_000
    """The most steps one trajectory may take before the job fails."""
    dt: Positive | None = None
    """A fixed step for `tau_leap`."""
    epsilon: Annotated[Real, Field(gt=0, lt=1)] | None = None
    """The relative change in propensities that an adaptive leap may make: 0.03 by default."""
    rtol: Annotated[Real, Field(ge=1e-13, lt=1)] = 1e-6
    """The relative tolerance to which variables are integrated. The method `ode` has 1e-8 by default."""
    atol: Positive | None = _DEFAULT_ATOL
    """The method `ode` has none by default: it holds each value to its own size."""
    sde_dt: Positive | None = None
    """The step for variables with noise: a thousandth of the run by default."""

    @property
    def exact(self) -> bool:
        return self.method not in ("tau_leap", "ode") and not self.network.variables

    @property
    def counting(self) -> bool:
        return self.method != "ode"

    @property
    def structure_warnings(self) -> list[str]:
        if self.method == "ode":
            return super().structure_warnings + mean_field_warnings(self.network)
        if self.method != "tau_leap":
            return super().structure_warnings
        # Adaptive leaps close in on the model's events.
        watched = [condition for path, condition in self.watched.items() if self.dt or path[0] != "model"]
        return super().structure_warnings + leap_warnings(self.network, watched)

    @property
    def chosen_seed(self) -> int:
        assert self.seed is not None
        return self.seed

    @cached_property
    def clock_origin(self) -> float:
        """Where a run's own clock reads 0. Doubles are coarse far from 0, so a late start counts from itself.

        A model that reads `t` keeps the plain clock, on which `t >= 5` turns true at exactly 5.
        """
        return self.t_start if abs(self.t_start) > _LATE_START and not self.network.reads_time else 0.0

    def complete_sampling(self) -> None:
        if self.seed is None:
            self.seed = draw_seed()
        self._complete_method()
        if self.method == "ode":
            for field in _DEFAULTS_FOR_ODE.keys() - self.model_fields_set:
                setattr(self, field, _DEFAULTS_FOR_ODE[field])
        else:
            self.atol = self.atol or _DEFAULT_ATOL
            refuse_equalities_of_variables(self.network, self.watched)
        self._check_clock()

    def _complete_method(self) -> None:
        network = self.network
        self.check_size()
        if self.method == "auto":
            self.method = fastest_exact_method(network)
        METHODS[self.method].check(network, "method")
        for field in ("dt", "epsilon"):
            if getattr(self, field) is not None and self.method != "tau_leap":
                raise InputError(f"{quote(field)} applies only to the method 'tau_leap'.", field)
        if self.dt and self.epsilon:
            raise InputError("Give 'dt' for fixed leaps or 'epsilon' for adaptive ones, not both.", "epsilon")
        if self.method == "tau_leap" and not self.dt:
            self.epsilon = self.epsilon or DEFAULT_EPSILON
        if self.sde_dt and self.method == "ode":
            raise InputError("The method 'ode' leaves noise out, so 'sde_dt' does not apply.", "sde_dt")
        if self.sde_dt is None and self.method != "ode" and any(flow.noise for flow in network.variables.values()):
            self.sde_dt = float(self.grid[-1] - self.t_start) / _DEFAULT_SDE_STEPS or 1.0
        for field, step in (("dt", self.dt), ("sde_dt", self.sde_dt)):
            if step and float(self.grid[-1] - self.t_start) > step * self.max_events:
                detail = f"Steps of {step:g} would number more than max_events ({self.max_events:,})."
                raise InputError(f"{detail} Lengthen {quote(field)}, or raise 'max_events'.", field)

    def _check_clock(self) -> None:
        start, end = self.t_start - self.clock_origin, float(self.grid[-1]) - self.clock_origin
        if end > start and (tick := math.ulp(max(abs(start), abs(end)))) > _COARSEST_TICK * (end - start):
            detail = f"Near t = {self.t_start:g} the clock moves in steps of {tick:.2g}, too coarse for this run."
            raise InputError(f"{detail} Start at 0, and shift the time in the model's expressions.", "t_start")
