"""The `sensitivity` job. `subjects` runs variants of each kind of job, for `differences` and for `indices`."""

from jumpchain.engine.jobs.protocol import Engine
from jumpchain.engine.jobs.sensitivity.differences import Derivatives, Scenarios
from jumpchain.engine.jobs.sensitivity.indices import SobolIndices
from jumpchain.schemas.kinds.sensitivity import SensitivityRequest


def engine(request: SensitivityRequest) -> Engine:
    return (Derivatives if request.to else Scenarios if request.scenarios else SobolIndices)(request)
