"""The Python client: `Client().ensemble(model, t_end=250).mean["S"]`."""

from jumpchain.client.errors import (
    InvalidRequest,
    JobCanceled,
    JobFailed,
    JumpchainError,
    JumpchainWarning,
    NotFound,
    Unauthorized,
    Unavailable,
    WaitTimeout,
)
from jumpchain.client.job import Job
from jumpchain.client.paths import Jumps, Trajectories
from jumpchain.client.picture import Picture
from jumpchain.client.remote import Client
from jumpchain.client.results import (
    EnsembleResult,
    MarkovChainResult,
    MasterEquationResult,
    MonteCarloResult,
    OdeResult,
    Result,
    SweepResult,
)

__all__ = [
    "Client",
    "EnsembleResult",
    "InvalidRequest",
    "Job",
    "JobCanceled",
    "JobFailed",
    "JumpchainError",
    "JumpchainWarning",
    "Jumps",
    "MarkovChainResult",
    "MasterEquationResult",
    "MonteCarloResult",
    "NotFound",
    "OdeResult",
    "Picture",
    "Result",
    "SweepResult",
    "Trajectories",
    "Unauthorized",
    "Unavailable",
    "WaitTimeout",
]
