"""The sums of a chain's matrix: which way it is read, and whether they are near enough to one (or zero)."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from jumpchain.schemas.chain.entries import Edges, first
from jumpchain.schemas.errors import InputError, Path, quote
from jumpchain.schemas.floats import Floats

Orientation = Literal["rows", "columns"]

EXACT = 1e-9
NEAR = 0.02 + 1e-12
ROUNDING = 1e-14
_SYMMETRIC = 1e-12
_LEAST_SHARE = 1e-310


@dataclass(frozen=True)
class Sums:
    """The totals of each state's outgoing entries."""

    continuous: bool
    total: Floats
    diagonal: Floats

    @property
    def misfit(self) -> Floats:
        """In continuous time, relative to the state's rate of leaving, so that the unit of time does not matter."""
        if not self.continuous:
            return np.abs(self.total - 1)
        scale = np.maximum(np.abs(self.diagonal), self.total - self.diagonal)
        relative: Floats = np.abs(self.total) / np.where(scale > 0, scale, 1)
        return relative


def sums_of(weights: Floats | Edges, continuous: bool) -> Sums:
    if isinstance(weights, np.ndarray):
        return Sums(continuous, weights.sum(axis=1), weights.diagonal())
    loops = weights.source == weights.target
    diagonal = np.zeros(weights.size)
    diagonal[weights.source[loops]] = weights.weight[loops]
    return Sums(continuous, np.bincount(weights.source, weights.weight, weights.size).astype(np.float64), diagonal)


def without_rounding(weights: Floats | Edges) -> Floats | Edges:
    """An entry that is below zero only by rounding, as 1 − 0.9 − 0.1 is, becomes zero."""
    values = weights if isinstance(weights, np.ndarray) else weights.weight
    if (least := values.min()) >= 0:
        return weights
    noise = (values < 0) & (values >= -ROUNDING * max(values.max(), -least))
    # A tiny diagonal entry is no noise if it balances rates as small as itself.
    if isinstance(weights, np.ndarray):
        totals = np.minimum(*(np.abs(values.sum(axis=axis)) for axis in (0, 1)))
        noise[np.diag_indices(len(values))] &= totals > -values.diagonal() / 2
        return np.where(noise, 0.0, values)
    totals = np.abs(np.bincount(weights.source, values, weights.size))[weights.source]
    noise &= (weights.source != weights.target) | (totals > -values / 2)
    return replace(weights, weight=np.where(noise, 0.0, values))


def check_signs(weights: Floats | Edges, states: list[str], continuous: bool) -> None:
    path: Path
    if isinstance(weights, np.ndarray):
        negative = weights < 0
        if continuous:
            np.fill_diagonal(negative, False)
        if (index := first(negative)) is None:
            return
        row, column = divmod(index, len(states))
        value, path = weights[row, column], ("matrix", row, column)
        entry = f"The entry in row {quote(states[row])}, column {quote(states[column])}"
    else:
        if (index := first((weights.weight < 0) & ~(continuous & (weights.source == weights.target)))) is None:
            return
        row, column = int(weights.source[index]), int(weights.target[index])
        value, path = weights.weight[index], ("transitions", index, 2)
        entry = f"The weight from {quote(states[row])} to {quote(states[column])}"
    hint = " If these are rates, set 'time' to 'continuous'." if row == column else ""
    raise InputError(f"{entry} is negative ({value:g}).{hint}", *path)


def likelier(rows: Sums, columns: Sums, symmetric: bool) -> Orientation:
    """The way that fits. Sums that are exact outweigh sums that are only near."""
    if symmetric:
        return "rows"
    if rows.continuous and not rows.diagonal.any():
        raise needs_orientation("The diagonal is zero, so the sums cannot tell which way the matrix is read.")
    for tolerance in (EXACT, NEAR):
        by_rows, by_columns = (rows.misfit <= tolerance).all(), (columns.misfit <= tolerance).all()
        if by_rows and by_columns:
            detail = f"Both the rows and the columns sum to {0 if rows.continuous else 1}, and they give two chains."
            raise needs_orientation(detail)
        if by_rows or by_columns:
            return "rows" if by_rows else "columns"
    # Neither fits. The refusal that follows is most useful for the way that comes nearer.
    return "rows" if (rows.misfit > NEAR).sum() <= (columns.misfit > NEAR).sum() else "columns"


_ASK = "Set 'orientation' to 'rows' (entry i,j is from i to j) or 'columns' (entry i,j is from j to i)."


def needs_orientation(why: str = "With 'normalize', the sums cannot tell which way the matrix is read.") -> InputError:
    return InputError(f"{why} {_ASK}", "orientation")


def is_symmetric(values: Floats, mirrored: Floats) -> bool:
    """The first row alone rules out most matrices."""
    return all(np.allclose(values[:end], mirrored[:end], rtol=_SYMMETRIC, atol=0) for end in (1, None))


def rescaled(
    weights: Floats | Edges, states: list[str], continuous: bool, normalize: bool, orientation: Orientation
) -> tuple[Floats | Edges, list[str]]:
    """Probabilities that sum to one or rates with a zero diagonal, and warnings. `weights` are from row to column."""
    sums = sums_of(weights, continuous)
    warnings = _check_sums(sums, states, normalize, orientation if isinstance(weights, np.ndarray) else None)
    _check_range(weights, sums, states)
    if isinstance(weights, Edges):
        if continuous:
            return replace(weights, weight=np.where(weights.source == weights.target, 0, weights.weight)), warnings
        return replace(weights, weight=weights.weight / sums.total[weights.source]), warnings
    if continuous:
        np.fill_diagonal(weights, 0)
    else:
        weights /= sums.total[:, None]
    return weights, warnings


def _check_range(weights: Floats | Edges, sums: Sums, states: list[str]) -> None:
    """The solvers divide a state's entries by their sum. A share that underflowed would be a transition lost."""
    scale = sums.total - sums.diagonal if sums.continuous else sums.total
    if scale.max() < 2:
        return
    if isinstance(weights, Edges):
        lost = first((weights.weight > 0) & (weights.weight < _LEAST_SHARE * scale[weights.source]))
        field, state = "transitions", None if lost is None else int(weights.source[lost])
    else:
        lost = first((weights > 0) & (weights < _LEAST_SHARE * scale[:, None]))
        field, state = "matrix", None if lost is None else lost // len(states)
    if state is not None:
        detail = f"An entry of the state {quote(states[state])} is less than {_LEAST_SHARE:g} of their sum"
        raise InputError(f"{detail}, which double precision cannot hold.", field)


def _check_sums(sums: Sums, states: list[str], normalize: bool, orientation: Orientation | None) -> list[str]:
    def describe(index: int) -> tuple[str, Path]:
        name, total = quote(states[index]), f"{sums.total[index]:.12g}"
        if orientation is None:
            return f"The transitions from {name} sum to {total}", ("transitions",)
        if orientation == "rows":
            return f"Row {name} sums to {total}", ("matrix", index)
        return f"Column {name} sums to {total}", ("matrix",)

    if not sums.continuous and (empty := first(sums.total == 0)) is not None:
        detail = f"Nothing leads from the state {quote(states[empty])}: its entries sum to 0."
        raise InputError(f"{detail} If it is absorbing, give it probability 1 of staying.", *describe(empty)[1])
    if normalize or (sums.continuous and not sums.diagonal.any()):
        return []
    # A list of transitions may give the diagonal for some states only.
    misfit = np.where(sums.diagonal == 0, 0, sums.misfit) if sums.continuous and not orientation else sums.misfit
    if (wrong := first(misfit > NEAR)) is not None:
        sentence, path = describe(wrong)
        if sums.continuous:
            advice = "not 0. Correct it, or leave the whole diagonal at zero to have it filled in."
        else:
            advice = "not 1. Correct it, or set 'normalize' to rescale counts or weights."
        raise InputError(f"{sentence}, {advice}", *path)
    if not (inexact := int((misfit > EXACT).sum())):
        return []
    sentence = describe(int(misfit.argmax()))[0]
    others = f" So were those of {inexact - 1:,} more of the states." if inexact > 1 else ""
    cure = "its diagonal entry was reset" if sums.continuous else "its entries were rescaled"
    return [f"{sentence}, not {0 if sums.continuous else 1}, and {cure}.{others}"]
