"""The simulation methods, a module or a package each."""

from jumpchain.engine.simulate.kernel.driver import Stepper
from jumpchain.engine.simulate.methods.direct import delays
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
_MOST_STRAIGHT_LINE_TERMS, _MOST_INSTRUCTIONS = 5000, 100_000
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
    return Direct if _suits_straight_line_code(setup) else DirectFromTables


def _suits_straight_line_code(setup: Setup) -> bool:
    model = setup.model
    if len(model.reactions) > MOST_STRAIGHT_LINE_REACTIONS:
        return False
    if (size := Size(model.network)).law_terms > _MOST_STRAIGHT_LINE_TERMS or size.law_weight > _MOST_INSTRUCTIONS:
        return False
    if setup.program.delays and (setup.page or not delays.are_plain(model)):
        return False
    return not any(it.lets or draws_in(value for _, value in it.assignments) for it in model.reactions)
