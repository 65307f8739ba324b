"""The simulation methods, a module or a package each."""

from jumpchain.engine.simulate.kernel.driver import Stepper
from jumpchain.engine.simulate.methods.direct.from_tables import DirectFromTables
from jumpchain.engine.simulate.methods.direct.stepper import Direct
from jumpchain.engine.simulate.methods.ode.stepper import Ode
from jumpchain.engine.simulate.methods.pdmp.stepper import Pdmp
from jumpchain.engine.simulate.methods.rssa import Rssa
from jumpchain.engine.simulate.methods.rssa_cr import RssaCr
from jumpchain.engine.simulate.methods.sorting_direct import SortingDirect
from jumpchain.engine.simulate.methods.tau_leap.stepper import TauLeap
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.language.draws import draws_in
from jumpchain.schemas.language.size import Size

MOST_STRAIGHT_LINE_REACTIONS = 300
_MOST_STRAIGHT_LINE_TERMS = 5000
_TABLE_DRIVEN: dict[str, type[Stepper]] = {"sorting_direct": SortingDirect, "rssa": Rssa, "rssa_cr": RssaCr}


def stepper_class(setup: Setup) -> type[Stepper]:
    if setup.method in _TABLE_DRIVEN:
        return _TABLE_DRIVEN[setup.method]
    if setup.method == "ode":
        return Ode
    if setup.method == "tau_leap":
        return TauLeap
    if setup.model.network.variables:
        return Pdmp
    reactions = len(setup.model.network.reactions)
    short = (
        reactions <= MOST_STRAIGHT_LINE_REACTIONS and Size(setup.model.network).law_terms <= _MOST_STRAIGHT_LINE_TERMS
    )
    branchless = not setup.program.delays and not any(
        it.lets or draws_in(v for _, v in it.assignments) for it in setup.model.reactions if not it.is_plain
    )
    return Direct if short and branchless else DirectFromTables
