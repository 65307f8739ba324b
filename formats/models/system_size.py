"""`scale=auto`: molecules for each unit of amount, enough to be worth an ensemble and few enough to run one."""

import math

import numpy as np

from jumpchain.formats.models.draft import Draft
from jumpchain.formats.models.survey import HORIZON, Survey, survey
from jumpchain.schemas.language.network import Network

_TYPICAL_COUNT = 1000
_LARGEST_COUNT = 1e14
# In one trajectory, up to the survey's horizon.
_FEWEST_FIRINGS, _USUAL_FIRINGS, _MOST_FIRINGS = 1e4, 1e6, 1e7
_WIDEST_POWER = 200


def choose_scale(draft: Draft, network: Network) -> float:
    """Also says in the draft's warnings which it is, and why."""
    if not any(reaction.changes or reaction.arrivals for reaction in network.reactions):
        draft.warnings.append(
            "scale=auto chose 1 for the molecules in one unit of amount: no reaction changes a count."
        )
        return 1.0
    seen, declared = survey(network), draft.molecules
    if declared and _is_workable(seen, declared) and _suits_declared(seen, declared):
        scale, why = declared, "That is what the file's units declare."
    elif not declared and _is_workable(seen, 1.0) and _is_whole(seen) and _typical(seen) >= 100:
        scale, why = 1.0, "The file's amounts are workable counts as they stand."
    else:
        scale, why = _picked(seen), "The file declares no number of molecules"
        if declared:
            why = f"The file's units declare {_shown(declared, 4)}, at which {_outlook(seen, declared)}"
        why += ", so this one was picked. The noise depends on that choice, and the rate equations do not."
    slow = " That is slow: try 'tau_leap', a shorter run or an 'ode' job." * (seen.turnover * scale > _MOST_FIRINGS)
    chosen = f"scale=auto chose {_shown(scale, 9)} for the molecules in one unit of amount."
    draft.warnings.append(f"{chosen} {why} At this scale {_outlook(seen, scale)}.{slow}")
    return scale


def _shown(number: float, digits: int) -> str:
    return f"{float(f'{number:.{digits}g}'):.{max(digits, 5)}g}".replace("e+0", "e").replace("e+", "e")


def _outlook(seen: Survey, scale: float) -> str:
    if not seen.turnover:
        return f"no reaction seems to fire by t = {HORIZON:g}; the model may need a value set to start it off"
    count, firings = _shown(_typical(seen) * scale, 1), _shown(seen.turnover * scale, 1)
    return f"a typical count is about {count} and a trajectory fires about {firings} times by t = {HORIZON:g}"


def _typical(seen: Survey) -> float:
    """The median of the species' peaks, without mere traces."""
    reached = np.sort(seen.peaks[seen.peaks > 1e-12 * seen.peaks.max()])
    return float(reached[len(reached) // 2]) if len(reached) else 0.0


def _is_whole(seen: Survey) -> bool:
    return bool((seen.starts == np.round(seen.starts)).all())


def _is_workable(seen: Survey, scale: float) -> bool:
    return seen.largest * scale <= _LARGEST_COUNT and seen.turnover * scale <= _MOST_FIRINGS


def _suits_declared(seen: Survey, scale: float) -> bool:
    """A model that counts items may mean a single gene. Elsewhere, so few molecules are a sign of careless units."""
    if scale == 1 and _is_whole(seen):
        return seen.turnover >= 1 or seen.turnover == 0
    return _typical(seen) * scale >= 1 and seen.turnover * scale >= 1


def _picked(seen: Survey) -> float:
    def power(count: float, amount: float, otherwise: int) -> float:
        """Of ten, that makes a count of an amount."""
        return math.log10(count) - math.log10(amount) if 0 < amount < math.inf else otherwise * _WIDEST_POWER

    seed, typical = min(seen.starts[seen.starts > 0], default=0.0), _typical(seen)
    wanted = max(power(_TYPICAL_COUNT, typical, -1), power(_FEWEST_FIRINGS, seen.turnover, -1), power(100, seed, -1))
    chosen = round(wanted) if wanted > -_WIDEST_POWER else 3
    chosen = min(chosen, math.floor(power(_USUAL_FIRINGS, seen.turnover, 1)))
    # A longer run is worth it if no species then vanishes by rounding, and the typical one is not scarce.
    needed = math.ceil(max(power(1, seed, -1), power(10, typical, -1)))
    chosen = max(chosen, min(needed, math.floor(power(_MOST_FIRINGS, seen.turnover, 1))))
    chosen = min(chosen, math.floor(power(_LARGEST_COUNT, seen.largest, 1)))
    # Whatever becomes of the model later, something must be there at the start.
    chosen = max(chosen, math.ceil(power(1, seen.starts.max(), -1)))
    return float(f"1e{max(-_WIDEST_POWER, min(chosen, _WIDEST_POWER))}")
