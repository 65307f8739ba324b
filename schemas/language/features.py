"""What a model may use beyond plain reactions, and which of that each engine supports.

An engine refuses by name whatever it does not list here, so that a new feature can never be ignored.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum

from jumpchain.schemas.errors import InputError, Path, quote
from jumpchain.schemas.language.network import Network

USE_AN_ENSEMBLE = "Run it as an 'ensemble' job, which samples the same law."


class Feature(Enum):
    """Each value completes "This engine cannot …"."""

    DRAWN_VALUES = "draw values from distributions"
    VARIABLES = "follow variables"
    EVENTS = "fire events"
    ASSIGNMENTS = "make jumps with 'assign'"


def uses(network: Network) -> Iterator[tuple[Feature, str, Path]]:
    """Each use of a feature, with the name and the place in the model of what uses it."""
    for name in network.drawn:
        section = "parameters" if name in network.parameters else "species"
        yield Feature.DRAWN_VALUES, name, ("variables" if name in network.variables else section, name)
    for name in network.variables:
        yield Feature.VARIABLES, name, ("variables", name)
    for index, event in enumerate(network.events):
        yield Feature.EVENTS, event.name, ("events", index)
    for reaction in network.reactions:
        if reaction.assign:
            yield Feature.ASSIGNMENTS, reaction.name, ("reactions", reaction.entry)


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
_SAMPLED = _JUMPS | {Feature.DRAWN_VALUES}
_NO_DRAWS = {Feature.DRAWN_VALUES: "Only an ensemble can."}

RATE_EQUATIONS = Support("The rate equations", _JUMPS | {Feature.VARIABLES}, _NO_DRAWS)
MASTER_EQUATION = Support(
    "The master equation",
    _JUMPS,
    _NO_DRAWS | {Feature.VARIABLES: f"It needs whole counts, and that is a real variable. {USE_AN_ENSEMBLE}"},
)
NUMPY_BACKEND = Support("The numpy back end", _SAMPLED, dict.fromkeys(Feature, "Use 'compiled'."))
METHODS = {
    **{name: Support(name, _SAMPLED | {Feature.VARIABLES}, {}) for name in ("direct", "tau_leap")},
    **{
        name: Support(name, _SAMPLED, {Feature.VARIABLES: "Use 'direct' or 'tau_leap'."})
        for name in ("sorting_direct", "rssa", "rssa_cr")
    },
}
