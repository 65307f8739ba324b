"""The simulation methods, one module each."""

from jumpchain.worker.engines.ensemble.kernel.driver import Stepper
from jumpchain.worker.engines.ensemble.methods.direct import Direct
from jumpchain.worker.engines.ensemble.setup import Setup


def stepper_class(setup: Setup) -> type[Stepper]:
    return Direct
