"""A chain and its rewards at any time, for one set of parameter values or for many side by side.

Many draws are one block-diagonal chain, in which the state s of the draw d is numbered s × width + d. So whatever
solves one chain solves them all at once.
"""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from jumpchain.engine.codegen.elementary import log
from jumpchain.engine.codegen.scope import portable_value
from jumpchain.engine.linear.rates import Indices, Rates
from jumpchain.engine.markov.matrices import Matrices
from jumpchain.engine.model.draws import drawn_values
from jumpchain.schemas.chain.entries import Edges
from jumpchain.schemas.chain.formulas import Formulas, Parameters
from jumpchain.schemas.chain.rewards import Payments
from jumpchain.schemas.chain.varying import ImpossibleEntry, Varying
from jumpchain.schemas.errors import JobError, quote
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.expression import TIME, readers

_BATCH_VALUES = 1 << 19


def drawn(parameters: Parameters, seed: int, first: int, count: int) -> dict[str, Floats]:
    """A parameter's stream follows from its name, so that setting or adding another leaves its draws as they were."""
    purposes = {
        name: 1 + zlib.crc32(name.encode()) + (zlib.adler32(name.encode()) % (1 << 28) << 32)
        for name in parameters.drawn
    }
    return {name: drawn_values(law, seed, first, count, purposes[name]) for name, law in parameters.drawn.items()}


@dataclass(frozen=True)
class Moments:
    """The chain at some times. The axis of time comes second to last, and that of the draws last."""

    weights: Floats
    """For each entry. Empty if the matrix is the same at all times and in all draws."""
    gains: Floats
    """For each reward and state, the mean that is paid for a step from it, or for a unit of time in it."""


class Dynamics:
    """`values` replace parameters, by a number or by an array with one for each of `width` draws from `first` on.

    `chain` is the one at the parameters' own values, and is used where neither `values` nor the time change it.
    """

    def __init__(
        self,
        chain: Matrices,
        varying: Varying | None,
        parameters: Parameters,
        rewards: Mapping[str, Payments],
        values: Mapping[str, Any] | None = None,
        first: int | None = None,
        width: int = 1,
    ) -> None:
        self.continuous, self.size, self.width, self._first = chain.continuous, chain.size, width, first
        self.parameters, self.rewards, self.scope = parameters, rewards, dict(values or {})
        definitions = {name: it for name, it in parameters.definitions.items() if name not in self.scope}
        timed, moved = readers(definitions, [TIME]), readers(definitions, [TIME, *self.scope])
        self.timed = {name: it for name, it in definitions.items() if name in timed}
        self.scope = {name: parameters.typical[name] for name in parameters.drawn.keys() - self.scope} | self.scope
        for name in (name for name in definitions if name not in timed):
            self.scope[name] = portable_value(definitions[name], self.scope)
        self._chain, self.varying = chain, varying if varying and varying.formulas.reads(moved) else None
        self.formulas = [it for each in rewards.values() for it in (each.states, each.transitions)]
        self.formulas += [self.varying.formulas] if self.varying else []
        self.changes = any(it.reads(timed) for it in self.formulas)

    @cached_property
    def discounts(self) -> Floats:
        """The discount of each reward and draw; in continuous time, the rate ln(1 + discount)."""
        found = np.reshape([self._filled(it.discount, self.scope, 1) for it in self.rewards.values()], (-1, self.width))
        for reward, draw in np.argwhere(~((found >= 0) & (found < np.inf)))[:1].tolist():
            what = f"The discount of {quote(list(self.rewards)[reward])} is {found[reward, draw]:g}"
            raise self._failure(what, ", but must be 0 or more.", None, draw)
        return np.asarray(log(1 + found)) if self.continuous else found

    def at(self, times: Floats) -> Moments:
        scope = self.scope | {TIME: times[:, None]}
        for name, definition in self.timed.items():
            scope[name] = portable_value(definition, scope)
        weights = np.empty((0, len(times), self.width))
        gains = np.empty((len(self.rewards), self.size, len(times), self.width))
        with np.errstate(all="ignore"):
            if self.varying:
                try:
                    weights = self.varying.weights(self._filled(self.varying.formulas, scope, len(times)))
                except ImpossibleEntry as it:
                    raise self._failure(it.what, it.why, times[it.moment], it.draw, state=it.state) from None
            for index, name in enumerate(self.rewards):
                gains[index] = self._gain(name, weights, scope, times)
        return Moments(weights, gains)

    def steps(self, count: int, backward: bool = False) -> Iterator[tuple[Floats, Floats]]:
        """In discrete time, the weights of each step, and its gains for each reward and numbered state."""
        batch = max(_BATCH_VALUES // self.values_in_a_step, 1) if self.changes else max(count, 1)
        for start in range(0, count, batch)[:: -1 if backward else 1]:
            length = min(batch, count - start)
            if self._latest is None or self._latest[0] != (start, length):
                self._latest = (start, length), self.at(start + np.arange(length if self.changes else 1.0) + 0.0)
            moments = self._latest[1]
            for step in range(length)[:: -1 if backward else 1]:
                at = step if self.changes else 0
                yield moments.weights[:, at], moments.gains[:, :, at].reshape(len(self.rewards), self.size * self.width)

    _latest: tuple[tuple[int, int], Moments] | None = None

    @property
    def values_in_a_step(self) -> int:
        return (self.size + sum(len(it.constants) for it in self.formulas)) * self.width

    def matrix(self, weights: Floats, transposed: bool = False) -> Rates:
        """The transition matrix or the generator of all draws, from the weights of a moment. It is used again."""
        matrix = self._operators[transposed]
        if self.varying:
            matrix.data = weights.ravel()
        return matrix

    def constant(self) -> Matrices:
        """The matrices of all draws as one chain, if it does not change."""
        if not self.varying and self.width == 1:
            return self._chain
        whole = sparse.coo_array(self.matrix(self.at(np.zeros(1)).weights))
        return Matrices(Edges(whole.shape[0], whole.row, whole.col, whole.data), self.continuous)

    @cached_property
    def _operators(self) -> tuple[Rates, Rates]:
        if self.varying:
            rows, columns = (self._numbered(it) for it in (self.varying.source, self.varying.target))
            shape, ones = (self.size * self.width,) * 2, np.ones(len(rows))
            return sparse.coo_array((ones, (rows, columns)), shape), sparse.coo_array((ones, (columns, rows)), shape)
        whole = self._chain.whole
        if self.width > 1:
            whole = sparse.kron(whole, sparse.eye_array(self.width), "csr")
        return whole, whole.T.tocsr() if sparse.issparse(whole) else whole.T

    def _numbered(self, states: Indices) -> Indices:
        return (states[:, None] * self.width + np.arange(self.width)).ravel()

    def _filled(self, formulas: Formulas, scope: Mapping[str, Any], times: int) -> Floats:
        return formulas.filled((portable_value(it, scope) for it in formulas.expressions), (times, self.width))

    def _gain(self, name: str, weights: Floats, scope: Mapping[str, Any], times: Floats) -> Floats:
        payments = self.rewards[name]
        gain, amounts = (self._filled(it, scope, len(times)) for it in (payments.states, payments.transitions))
        for values in (gain, amounts):
            if not np.isfinite(values.sum()) and not np.isfinite(values).all():
                moment, draw = np.argwhere(~np.isfinite(values).all(axis=0))[0].tolist()
                raise self._failure(f"The reward {quote(name)} is not a finite number", ".", times[moment], draw)
        if payments.half_cycle:
            if self.varying:
                following = self.varying.totals(weights * gain[self.varying.target])
            else:
                following = (self._chain.whole @ gain.reshape(self.size, -1)).reshape(gain.shape)
            gain = (gain + following) / 2
        if len(amounts):
            if self.varying:
                places, present = self._places[name]
                amounts *= weights[places] * present[:, None, None]
            else:
                amounts *= np.asarray(self._chain.whole[payments.source, payments.target]).reshape(-1, 1, 1)
            gain += (self._payers[name] @ amounts.reshape(len(amounts), -1)).reshape(gain.shape)
        return gain

    @cached_property
    def _payers(self) -> dict[str, Rates]:
        """Matrices that add up the transitions of each reward by the state that they leave."""
        lengths = {name: len(it.source) for name, it in self.rewards.items() if len(it.source)}
        return {
            name: sparse.csc_array(
                (np.ones(length), self.rewards[name].source, np.arange(length + 1)), (self.size, length)
            )
            for name, length in lengths.items()
        }

    @cached_property
    def _places(self) -> dict[str, tuple[Indices, Any]]:
        """Where the transitions of each reward stand among the entries, and whether they do."""
        assert self.varying
        keys = self.varying.source * self.size + self.varying.target
        order, found = np.argsort(keys), dict[str, tuple[Indices, Any]]()
        for name, payments in self.rewards.items():
            wanted = payments.source * self.size + payments.target
            places = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
            found[name] = places, keys[places] == wanted
        return found

    def _failure(self, what: str, why: str, time: float | None, draw: int, **facts: Any) -> JobError:
        if time is not None and self.changes:
            facts |= {"time": float(time)} if self.continuous else {"step": int(time)}
            what += f" at time {time:.6g}" if self.continuous else f" at step {int(time)}"
        if self._first is not None:
            facts["sample"] = self._first + draw
            what += f" in sample {self._first + draw}"
        return JobError(what + why, **facts)
