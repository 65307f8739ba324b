"""The simulation methods, and the rule behind `auto`."""

from typing import Literal

from jumpchain.schemas.language.network import Network
from jumpchain.schemas.language.size import Size

Method = Literal["auto", "direct", "sorting_direct", "rssa", "rssa_cr", "tau_leap", "ode"]
Backend = Literal["compiled", "numpy"]
EXACT_METHODS: tuple[Method, ...] = ("direct", "sorting_direct", "rssa", "rssa_cr")
DEFAULT_EPSILON = 0.03

# Measured by benchmarks.networks. An event of the direct method costs in proportion to the reactions, and one of RSSA
# more the lower the counts are. They cross between about 25 reactions (counts of 1000) and 200 (counts of 2).
_MOST_FOR_DIRECT = 64
_MOST_TERMS_FOR_DIRECT = 600  # with indices, where RSSA takes long sums term by term, or as dot products
_MOST_FOR_RSSA = 512  # three levels of its tree


def fastest_exact_method(network: Network) -> Method:
    """What `auto` stands for.

    It reads the model's structure alone, so that a seed means the same on every machine and in every case of a sweep.
    """
    reactions = len(network.reactions)
    long_sums = network.arrays and reactions <= _MOST_FOR_DIRECT and Size(network).law_terms > _MOST_TERMS_FOR_DIRECT
    if network.variables or (reactions <= _MOST_FOR_DIRECT and not long_sums):
        return "direct"
    return "rssa" if reactions <= _MOST_FOR_RSSA else "rssa_cr"
