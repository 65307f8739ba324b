"""What a chain pays: in its states, and on its transitions."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import WithJsonSchema

from jumpchain.schemas.base import Flag, Schema
from jumpchain.schemas.chain import entries
from jumpchain.schemas.chain.entries import ENTRY_SCHEMA, TRIPLE_SCHEMA, first
from jumpchain.schemas.chain.formulas import Formulas, Parameters
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.floats import Integers
from jumpchain.schemas.language.model import Formula

_BY_STATE = {
    "anyOf": [
        {"type": "object", "additionalProperties": ENTRY_SCHEMA},
        {"type": "array", "items": ENTRY_SCHEMA},
        *ENTRY_SCHEMA["anyOf"],
    ]
}


class Reward(Schema):
    """Each amount is a number, or an expression of the chain's parameters, its tables and `t`."""

    states: Annotated[Any, WithJsonSchema(_BY_STATE)] = 0
    """Paid for each step from a state, or for each unit of time in it: a mapping, a list, or one amount for all."""
    transitions: Annotated[list[Any], WithJsonSchema({"type": "array", "items": TRIPLE_SCHEMA})] = []
    """Each is [from, to, amount]."""
    discount: Formula = 0.0
    """What is paid at time t is divided by (1 + discount)^t."""
    half_cycle: Flag | None = None
    """Averages the states' rewards over both ends of a step. By default, as the job says."""


@dataclass(frozen=True)
class Payments:
    states: Formulas
    source: Integers
    target: Integers
    transitions: Formulas
    discount: Formulas
    half_cycle: bool

    @classmethod
    def of(cls, reward: Reward, states: list[str], parameters: Parameters, continuous: bool, half: bool) -> "Payments":
        source, target = np.zeros((2, 0), np.int64)
        amounts: list[Any] = []
        if reward.transitions:
            _, source, target, amounts = entries.read_transitions(reward.transitions, states)
        if continuous and (loop := first(source == target)) is not None:
            raise InputError("In continuous time, no transition leads from a state to itself.", "transitions", loop)
        if continuous and reward.half_cycle:
            raise InputError("'half_cycle' applies only in discrete time.", "half_cycle")
        found = cls(
            _by_state(reward.states, states, parameters),
            source,
            target,
            Formulas.of(amounts, parameters, lambda index: ("transitions", index, 2)),
            Formulas.of([reward.discount], parameters, lambda _: ("discount",)),
            half if reward.half_cycle is None else reward.half_cycle,
        )
        if found.discount.reads(parameters.timed):
            raise InputError("The discount cannot change with time. Put such a factor into the amounts.", "discount")
        found.check_values(states, parameters)
        return found

    def reads(self, names: set[str]) -> bool:
        return any(it.reads(names) for it in (self.states, self.transitions, self.discount))

    def check_values(self, states: list[str], parameters: Parameters) -> None:
        if not 0 <= (discount := self.discount.typical(parameters).item()) < np.inf:
            raise InputError(f"The discount is {discount:g}, but must be 0 or more.", "discount")
        if (wrong := first(~np.isfinite(self.states.typical(parameters)))) is not None:
            raise InputError(f"The reward of the state {quote(states[wrong])} is not a finite number.", "states")
        if (wrong := first(~np.isfinite(self.transitions.typical(parameters)))) is not None:
            raise InputError("This reward is not a finite number.", "transitions", wrong, 2)


def _by_state(given: object, states: list[str], parameters: Parameters) -> Formulas:
    if isinstance(given, list):
        if len(given) != len(states):
            raise InputError(f"There are {len(states)} states, but {len(given)} rewards.", "states")
        return Formulas.of(given, parameters, entries.within("states"))
    if not isinstance(given, dict):
        return Formulas.of([given] * len(states), parameters, lambda _: ("states",))
    keys, amounts = list(map(str, given)), list[Any]([0] * len(states))
    for index, amount in zip(
        entries.look_up(keys, states, lambda at: ("states", keys[at])), given.values(), strict=True
    ):
        amounts[index] = amount
    return Formulas.of(amounts, parameters, lambda index: ("states", states[index]))
