"""The simulation methods, a module or a package each."""

from jumpchain.schemas.language.size import Size
from jumpchain.worker.engines.ensemble.kernel.driver import Stepper
from jumpchain.worker.engines.ensemble.methods.direct.from_tables import DirectFromTables
from jumpchain.worker.engines.ensemble.methods.direct.stepper import Direct
from jumpchain.worker.engines.ensemble.methods.leaping.stepper import TauLeap
from jumpchain.worker.engines.ensemble.methods.rssa import Rssa
from jumpchain.worker.engines.ensemble.methods.rssa_cr import RssaCr
from jumpchain.worker.engines.ensemble.methods.sorting_direct import SortingDirect
from jumpchain.worker.engines.ensemble.methods.stepwise.stepper import Stepwise
from jumpchain.worker.engines.ensemble.setup import Setup

MOST_STRAIGHT_LINE_REACTIONS = 300
_MOST_STRAIGHT_LINE_TERMS = 5000
_TABLE_DRIVEN: dict[str, type[Stepper]] = {"sorting_direct": SortingDirect, "rssa": Rssa, "rssa_cr": RssaCr}


def stepper_class(setup: Setup) -> type[Stepper]:
    if setup.request.method in _TABLE_DRIVEN:
        return _TABLE_DRIVEN[setup.request.method]
    if setup.request.method == "tau_leap":
        return TauLeap
    if setup.network.variables:
        return Stepwise
    reactions = len(setup.network.reactions)
    short = reactions <= MOST_STRAIGHT_LINE_REACTIONS and Size(setup.network).law_terms <= _MOST_STRAIGHT_LINE_TERMS
    return Direct if short else DirectFromTables
