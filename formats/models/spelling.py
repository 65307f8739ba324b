"""Which of the names that a text gives no value may be misspellings."""

import re
from difflib import SequenceMatcher

from jumpchain.schemas.errors import suggest
from jumpchain.schemas.language.expression import Expression, names
from jumpchain.schemas.language.network import Network, effects

_CANDIDATES_COMPARED = 5000
_SHORTEST_WORD = 4


def spelling_hints(missing: list[str], network: Network, most: int) -> dict[str, str]:
    """A sentence for each of the first `most` missing names, which is empty unless a slip is plausible.

    `S2` is no slip for `S1`, where both react. A slip leaves the name that was meant unused, or differs from it by
    a letter inside a word.
    """
    lacking, used = set(missing), _used(network)
    given = [name for name in network.names if name not in lacking and name != "pi"][:_CANDIDATES_COMPARED]
    hints = {}
    for name in missing[:most]:
        meant = [it for it in given if _digits(it) == _digits(name) and (it not in used or _is_slip(name, it))]
        hints[name] = " The time is 't'." if name.lower() == "time" else suggest(name, meant)
    return hints


def _used(network: Network) -> set[str]:
    formulas = [
        *network.laws,
        *network.observables.values(),
        *(it for it in (*network.parameters.values(), *network.initial.values()) if isinstance(it, Expression)),
        *(it for flow in network.variables.values() for it in (flow.drift, flow.noise) if it),
        *(event.when for event in network.events),
        *(value for jump in network.jumps for value in effects(jump)),
    ]
    reacting = {name for reaction in network.reactions for name in (*reaction.reactants, *reaction.products)}
    return {name for formula in formulas for name in names(formula)} | reacting | network.observables.keys()


def _digits(name: str) -> list[str]:
    return re.findall(r"\d+", name)


def _is_slip(written: str, meant: str) -> bool:
    """Names of one family, such as `k_on_A` and `k_on_B`, differ at an end."""
    written, meant = written.lower(), meant.lower()
    if len(meant) < _SHORTEST_WORD or (written[0], written[-1]) != (meant[0], meant[-1]):
        return False
    return SequenceMatcher(None, written[:80], meant[:80]).ratio() >= 0.75
