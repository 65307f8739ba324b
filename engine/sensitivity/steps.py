"""The finite differences that stand for derivatives, and the choice of their steps."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from jumpchain.engine.sensitivity.contrasts import Contrast, Mean
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.draws import draws_in
from jumpchain.schemas.language.expression import COMPARISONS, TIME, Call, Expression, call, nodes_through
from jumpchain.schemas.language.network import Network, effects

WIDE, NARROW = 0.4, 1e-4
"""Shares of a value: the step that a pilot starts from, and the step for outputs that have no noise."""

_BIAS = 0.5
"""As a share of the standard error."""
_TRUSTED_SHRINKING = 10
_RETREATS = ((0, 1 / 8), (1, 8), (-1, 1), (1, 1 / 64), (-1, 1))
"""A side, and the factor by which the step changes."""


@dataclass(frozen=True)
class Difference:
    name: str
    value: float
    step: float
    side: int = 0
    """0 for a central difference, 1 for one that only raises the value, and −1 for one that only lowers it."""
    retreats: int = 0

    def contrast(self, noisy: bool) -> Contrast:
        """Only two variants can be coupled. Without noise, a third gives a one-sided difference the second order."""
        if not self.side:
            stencil = {-1: -0.5, 1: 0.5}
        else:
            one_sided = {0: -1.0, 1: 1.0} if noisy else {0: -1.5, 1: 2.0, 2: -0.5}
            stencil = {self.side * offset: self.side * weight for offset, weight in one_sided.items()}
        settings = [{self.name: self.value + offset * self.step} for offset in stencil]
        return Contrast(settings, [weight / self.step for weight in stencil.values()])

    def retreat(self, shrinking: bool) -> "Difference | None":
        """What to try if the model cannot be run at these values: a shorter step, and then each side alone."""
        for retreats, (side, factor) in enumerate(_RETREATS[self.retreats :], self.retreats + 1):
            if shrinking or (side and side != self.side):
                return replace(self, side=side, step=self.step * (factor if shrinking else 1), retreats=retreats)
        return None


def tuned(difference: Difference, wide: Mean, half: Mean, size: int) -> tuple[float, Floats, bool]:
    """The longest step whose bias is well below the standard error of `size` pairs, in every column that has noise.

    `wide` and `half` are a pilot's, at the difference's step and at half of it; their gap shows the bias (Richardson).
    Also returns the bias that is left, and whether the step is near enough to the pilot's for that to be trusted.
    """
    order = 1 if difference.side else 2
    with np.errstate(all="ignore"):
        gap = np.abs(wide.value - half.value) / (2**order - 1)
        noisy = half.sd > 1e-9 * np.abs(half.value)
        bias = (gap + np.hypot(wide.sem, half.sem) / (2**order - 1))[noisy]
        # Coupled jumps have a variance that grows as 1/step. That of drawn values does not grow at all.
        growth = np.clip(np.log2(half.sd / wide.sd), 0.0, 0.5)[noisy]
        shares = (_BIAS * half.sd[noisy] / np.sqrt(size) / bias) ** (1 / (order + growth))
    least = NARROW * (abs(difference.value) or difference.step)
    step = max(difference.step / 2 * min(np.nanmin(shares, initial=1.0), 1.0), least) if noisy.any() else least
    step = float(f"{step:.1e}")  # so that the last bits of the logarithms have no say in a result
    trusted = not noisy.any() or step * _TRUSTED_SHRINKING * 2 >= difference.step or step <= least
    return step, np.where(noisy, 0.0, gap * (2 * step / difference.step) ** order), trusted


def whole_step(network: Network, name: str, conditions: Iterable[Expression]) -> float | None:
    """The step that moves a count, or a threshold on counts, by one. None if the name has no say in such a thing.

    Outputs are step functions of such a name, so a shorter step would see no change, or a cliff.
    """
    if name in network.species:
        return 1.0
    species, read = set(network.species), [*conditions, *network.laws, *network.observables.values()]
    read += [value for jump in network.jumps for value in effects(jump)]
    counts = [it for key, it in network.initial.items() if key in species and isinstance(it, Expression)]
    counts += [it for jump in network.jumps for key, it in jump.assign.items() if key in species]
    for node in nodes_through(read, network.definitions):
        if isinstance(node, Call) and node.op in COMPARISONS and not species.isdisjoint(reads := network.reads([node])):
            smooth = TIME in reads or not reads.isdisjoint(network.variables)
            counts += [] if smooth else [call("+", node.args[0], call("neg", node.args[1]))]
    counts = [it for it in counts if name in network.reads([it])]
    value = network.starting_values()[name]
    nudge = NARROW * (abs(value) or 1.0)
    before, after = (_at_start(network.with_values({name: it}), counts) for it in (value, value + nudge))
    slopes = [abs(new - old) / nudge for old, new in zip(before, after, strict=True) if abs(new - old) > 0]
    return float(f"{1 / max(slopes):.6g}") if slopes else None


def _at_start(network: Network, expressions: list[Expression]) -> list[float]:
    """NaN for what draws, or reads a drawn value."""
    values = dict.fromkeys([*network.names, TIME], np.nan) | network.starting_values()
    for name, definition in network.observables.items():
        values[name] = evaluate(definition, values)
    plain = [all(read in values for read in network.reads([it])) and not draws_in([it]) for it in expressions]
    return [evaluate(it, values) if is_plain else np.nan for it, is_plain in zip(expressions, plain, strict=True)]
