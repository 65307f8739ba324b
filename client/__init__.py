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
)
from jumpchain.client.job import Job, Result, WaitTimeout
from jumpchain.client.kinds.ensemble import EnsembleResult
from jumpchain.client.kinds.fit import FitResult
from jumpchain.client.kinds.markov_chain import MarkovChainResult
from jumpchain.client.kinds.master_equation import MasterEquationResult
from jumpchain.client.kinds.monte_carlo import MonteCarloResult
from jumpchain.client.kinds.ode import OdeResult
from jumpchain.client.kinds.rare_event import RareEventResult
from jumpchain.client.kinds.sensitivity import SensitivityResult
from jumpchain.client.kinds.sweep import SweepResult
from jumpchain.client.model import Model
from jumpchain.client.paths import Jumps, Trajectories
from jumpchain.client.picture import Picture
from jumpchain.client.remote import Client

__all__ = [
    "Client",
    "EnsembleResult",
    "FitResult",
    "InvalidRequest",
    "Job",
    "JobCanceled",
    "JobFailed",
    "JumpchainError",
    "JumpchainWarning",
    "Jumps",
    "MarkovChainResult",
    "MasterEquationResult",
    "Model",
    "MonteCarloResult",
    "NotFound",
    "OdeResult",
    "Picture",
    "RareEventResult",
    "Result",
    "SensitivityResult",
    "SweepResult",
    "Trajectories",
    "Unauthorized",
    "Unavailable",
    "WaitTimeout",
]
