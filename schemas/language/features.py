"""What a model may use beyond plain reactions, and which of that each engine supports.

An engine refuses by name whatever it does not list here, so that a new feature can never be ignored.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum

from jumpchain.schemas.errors import InputError, Path, quote
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.draws import draws_in
from jumpchain.schemas.language.network import Channel, Jump, Network, effects, place_of

USE_AN_ENSEMBLE = "Run it as an 'ensemble' job, which samples the same law."


class Feature(Enum):
    """Each value completes "This engine cannot …"."""

    DRAWN_VALUES = "draw values from distributions"
    VARIABLES = "follow variables"
    EVENTS = "fire events"
    ASSIGNMENTS = "make jumps with 'assign'"
    TABLES = "read tables"
    LET = "name values with 'let'"
    DISCRETE_DRAWS = "make random jumps"
    CONTINUOUS_DRAWS = "draw from continuous distributions in jumps"
    DELAYED_REACTIONS = "delay reactions"
    DELAYED_EVENTS = "delay events"
    EVENT_PRIORITIES = "order events by 'priority'"
    LAPSING_EVENTS = "drop events that are not 'persistent'"


def uses(network: Network) -> Iterator[tuple[Feature, str, Path]]:
    """Each use of a feature, with the name and the place in the model of what uses it."""
    for name in network.drawn:
        section = "parameters" if name in network.parameters else "species"
        yield Feature.DRAWN_VALUES, name, ("variables" if name in network.variables else section, name)
    for name in network.variables:
        yield Feature.VARIABLES, name, ("variables", name)
    for name in network.tables:
        yield Feature.TABLES, name, ("tables", name)
    for jump in network.jumps:
        yield from ((feature, jump.name, place_of(jump)) for feature in _features_of(jump))


def _features_of(jump: Jump) -> list[Feature]:
    discrete = {DISTRIBUTIONS[draw.op].discrete for draw in draws_in(effects(jump))}
    if isinstance(jump, Channel):
        used = {Feature.DELAYED_REACTIONS: bool(jump.delay), Feature.ASSIGNMENTS: bool(jump.assign)}
    else:
        used = {Feature.EVENTS: True, Feature.DELAYED_EVENTS: bool(jump.delay)}
        used |= {Feature.EVENT_PRIORITIES: bool(jump.priority), Feature.LAPSING_EVENTS: not jump.persistent}
    used |= {Feature.DISCRETE_DRAWS: True in discrete, Feature.CONTINUOUS_DRAWS: False in discrete}
    return [feature for feature, is_used in (used | {Feature.LET: bool(jump.let)}).items() if is_used]


@dataclass(frozen=True)
class Support:
    engine: str
    features: frozenset[Feature]
    advice: Mapping[Feature, str]
    """What to do about a feature that is refused."""

    def check(self, network: Network, *path: str | int) -> None:
        """Raises InputError at `path`, or else at the feature's place in the request's model."""
        for feature, name, place in uses(network):
            if feature not in self.features:
                detail = f"{self.engine} cannot {feature.value}, such as {quote(name)}. {self.advice.get(feature, '')}"
                raise InputError(detail.rstrip(), *(path or ("model", *place)))


_JUMPS = frozenset({Feature.EVENTS, Feature.ASSIGNMENTS})
_CERTAIN = _JUMPS | {Feature.TABLES, Feature.LET, Feature.EVENT_PRIORITIES, Feature.LAPSING_EVENTS}
_RANDOM_JUMPS = frozenset({Feature.DISCRETE_DRAWS, Feature.CONTINUOUS_DRAWS})
_SAMPLED = _CERTAIN | _RANDOM_JUMPS | {Feature.DRAWN_VALUES, Feature.DELAYED_REACTIONS, Feature.DELAYED_EVENTS}
_NO_DRAWS = dict.fromkeys([Feature.DRAWN_VALUES, Feature.DELAYED_REACTIONS], "Only an ensemble can.")

_SOLVED = _CERTAIN | _RANDOM_JUMPS | {Feature.VARIABLES, Feature.DELAYED_EVENTS}

RATE_EQUATIONS = Support(
    "The rate equations",
    _SOLVED,
    _NO_DRAWS | {Feature.DRAWN_VALUES: "Only an ensemble can: with the method 'ode', it solves them for each draw."},
)
MASTER_EQUATION = Support(
    "The master equation",
    _CERTAIN | {Feature.DISCRETE_DRAWS},
    _NO_DRAWS | {Feature.VARIABLES: f"It needs whole counts, and that is a real variable. {USE_AN_ENSEMBLE}"},
)
NUMPY_BACKEND = Support(
    "The numpy back end", _CERTAIN | {Feature.DRAWN_VALUES}, dict.fromkeys(Feature, "Use 'compiled'.")
)
METHODS = {
    "ode": Support("The method 'ode'", _SOLVED | {Feature.DRAWN_VALUES}, dict.fromkeys(Feature, "Use 'direct'.")),
    **{name: Support(name, _SAMPLED | {Feature.VARIABLES}, {}) for name in ("direct", "tau_leap")},
    **{
        name: Support(name, _SAMPLED, {Feature.VARIABLES: "Use 'direct' or 'tau_leap'."})
        for name in ("sorting_direct", "rssa", "rssa_cr")
    },
}
