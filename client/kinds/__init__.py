"""One module for each kind of job: its result, and the call that runs it. The OpenAPI schema explains the members."""

from jumpchain.client.kinds.ensemble import EnsembleCalls
from jumpchain.client.kinds.fit import FitCalls
from jumpchain.client.kinds.markov_chain import MarkovChainCalls
from jumpchain.client.kinds.master_equation import MasterEquationCalls
from jumpchain.client.kinds.monte_carlo import MonteCarloCalls
from jumpchain.client.kinds.ode import OdeCalls
from jumpchain.client.kinds.rare_event import RareEventCalls
from jumpchain.client.kinds.sensitivity import SensitivityCalls
from jumpchain.client.kinds.sweep import SweepCalls


class AllCalls(
    EnsembleCalls,
    FitCalls,
    MarkovChainCalls,
    MasterEquationCalls,
    MonteCarloCalls,
    OdeCalls,
    RareEventCalls,
    SensitivityCalls,
    SweepCalls,
):
    """The methods named after a kind of job take its fields, and `timeout` and `progress`, as keywords."""
