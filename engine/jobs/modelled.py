"""What the jobs on a reaction model share: the model is lowered once, and a case of a sweep only changes its values."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

from jumpchain.engine.model.lowered import LoweredModel, lower
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.errors import at
from jumpchain.schemas.kinds.common import ModelRequest
from jumpchain.schemas.kinds.sampled import SampledRequest
from jumpchain.schemas.language.checks import check_values
from jumpchain.schemas.methods import DEFAULT_EPSILON

AnyModelRequest = TypeVar("AnyModelRequest", bound=ModelRequest)


class ModelJob(Generic[AnyModelRequest]):
    """Its engine must work out whatever depends on the model's values lazily, from `model`."""

    def __init__(self, request: AnyModelRequest, model: LoweredModel | None = None) -> None:
        self.request, self._given = request, model

    @cached_property
    def model(self) -> LoweredModel:
        origin = self.request.clock_origin if isinstance(self.request, SampledRequest) else 0.0
        return self._given or lower(self.request.network, self.request.outputs, origin=origin)

    @cached_property
    def warnings(self) -> list[str]:
        if self._given is None:
            return self.request.warnings
        with at("model"):
            return check_values(self._given.network, self.request.counting) + self.request.structure_warnings

    def case(self, values: Mapping[str, float]) -> Self:
        """The same job with other parameters and initial values. Raises InputError if they are impossible."""
        model, other = self.model, self.request.restructured(values)
        job = self._with(
            lower(other, model.outputs, model.varying, model.origin) if other else model.with_values(values)
        )
        job.warnings  # noqa: B018 - refuses impossible values
        return job

    def _with(self, model: LoweredModel) -> Self:
        return type(self)(self.request, model)


def setup_for(request: SampledRequest, model: LoweredModel, **changed: Any) -> Setup:
    """With the request's grid, method and controls, but for what is `changed`."""
    controls = {
        name: getattr(request, name) for name in ("t_start", "method", "max_events", "dt", "rtol", "atol", "sde_dt")
    }
    controls |= {"times": request.grid, "t_end": float(request.grid[-1]), "epsilon": request.epsilon or DEFAULT_EPSILON}
    return Setup(model, **controls | changed)
