"""What can be told from a network's numbers before it runs."""

import math

from jumpchain.schemas.base import LARGEST_COUNT
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.draws import draws_in, why_impossible
from jumpchain.schemas.language.expression import Call, Expression, names, readers
from jumpchain.schemas.language.network import Channel, Network, effects, place_of

_NAMES_LISTED = 5
_ROUNDING_NOISE = 1e-9


def listed(items: list[str]) -> str:
    more = f" and {len(items) - _NAMES_LISTED:,} more" if len(items) > _NAMES_LISTED else ""
    return ", ".join(items[:_NAMES_LISTED]) + more


def check_values(network: Network, counting: bool) -> list[str]:
    """Refuses impossible parameters, initial values and constant rates, and returns warnings.

    `counting` is for jobs in which species are whole counts and rates cannot be negative.
    """
    values = network.starting_values()
    for name, value in values.items():
        if not math.isfinite(value):
            section = "parameters" if name in network.parameters else "species"
            path = "variables" if name in network.variables else section
            raise InputError(f"{quote(name)} works out to {value}, which is not a finite number.", path, name)
    _check_constant_rates(network, values, counting)
    _check_jumps(network, values, counting)
    return _check_counts(network, values) + _never_firing(network, values) if counting else []


def _check_constant_rates(network: Network, values: dict[str, float], counting: bool) -> None:
    for law in network.laws:
        if all(name in values and name in network.parameters for name in names(law)):
            rate = evaluate(law, values)
            if not math.isfinite(rate) or (counting and rate < 0):
                reaction = next(it for it in network.reactions if it.law is law)
                detail = f"The rate of {quote(reaction.name)} is {rate:g}. It must be finite and not negative."
                raise InputError(detail, "reactions", reaction.entry)


def _check_jumps(network: Network, values: dict[str, float], counting: bool) -> None:
    """Draws and delays that are impossible whatever the state, and counts in transit that no firing put there."""
    fixed = {name for name in network.parameters if name in values} - readers(network.definitions, network.assigned)

    def value_of(expression: Expression) -> float | None:
        is_fixed = fixed.issuperset(names(expression)) and not draws_in([expression])
        return evaluate(expression, values) if is_fixed else None

    for jump in network.jumps:
        for draw in draws_in(effects(jump)):
            arguments = [value for it in draw.args if (value := value_of(it)) is not None]
            if len(arguments) == len(draw.args) and (why := why_impossible(draw.op, arguments)):
                raise InputError(f"In {quote(jump.name)}, {why}", *place_of(jump))
        if jump.delay and (delay := value_of(jump.delay)) is not None and not 0 <= delay < math.inf:
            detail = f"The delay of {quote(jump.name)} is {delay:g}. It must be finite and not negative."
            raise InputError(detail, *place_of(jump))
        if counting and isinstance(jump, Channel) and (name := jump.in_transit) and values.get(name) != 0:
            detail = f"{quote(name)} counts the pending firings of {quote(jump.name)}, so it must start at 0."
            raise InputError(detail, "species", name)


def _check_counts(network: Network, values: dict[str, float]) -> list[str]:
    rounded, advice = [], ""
    for name in network.species:
        count = values.get(name, 0.0)
        if count < 0:
            raise InputError(f"{quote(name)} starts at {count:g}. A count cannot be negative.", "species", name)
        source = network.initial[name]
        if count > LARGEST_COUNT or (count == LARGEST_COUNT and isinstance(source, Call) and source.op != "^"):
            advice = "Import the model with scale=auto or a smaller 'scale', or run it as an 'ode' job."
            detail = f"{quote(name)} starts at {count:g}, but counts are exact only up to 2^53. {advice}"
            raise InputError(detail, "species", name)
        if is_fractional(count):
            rounded.append(f"{name} from {count:g} to {whole_count(count):.0f}")
        if abs(count - whole_count(count)) > 0.01 * count:
            advice = " If they are concentrations, import the file with scale=auto."
    return [f"Species are whole counts, so initial values were rounded: {listed(rounded)}.{advice}"] if rounded else []


def is_fractional(value: float) -> bool:
    """By more than rounding error."""
    return math.isfinite(value) and abs(value - whole_count(value)) > _ROUNDING_NOISE * value


def whole_count(value: float) -> float:
    """The nearest whole number; a half goes up."""
    below = math.floor(value)
    return float(below + (value - below >= 0.5))


def _never_firing(network: Network, values: dict[str, float]) -> list[str]:
    absent = {name for name in network.species if values.get(name, 1.0) < 0.5} - network.assigned
    if absent:
        absent -= {name for reaction in network.reactions for name, change in reaction.changes.items() if change > 0}
        absent -= {name for reaction in network.reactions for name in reaction.arrivals}
    if not absent:
        return []
    lacking = [(it.name, name) for it in network.reactions for name in it.needs if name in absent]
    stuck = listed([f"{reaction} (needs {name})" for reaction, name in lacking])
    was_rounded = any(values[name] > 0 for _, name in lacking)
    advice = " If it was rounded to 0, import the file with scale=auto." * was_rounded
    warning = f"Some reactions can never fire, as a reactant starts at 0 and is never made: {stuck}.{advice}"
    return [warning] if lacking else []
