"""Stochastic constants from the units chemists use (Gillespie, 1976 and 1977). SI values of 2019."""

import math
import sys
from collections.abc import Mapping

from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.model import Collision

AVOGADRO = 6.02214076e23
BOLTZMANN = 1.380649e-23
_LITRES_PER_CUBIC_METRE = 1000.0


def molar_factor(reactants: Mapping[str, int], litres: float) -> float:
    """What turns a molar constant k into c: ∏ nᵢ! / (N_A·V)^(order − 1)."""
    factor = AVOGADRO * litres
    for count in reactants.values():
        for taken in range(1, count + 1):
            factor = _held(factor * (taken / (AVOGADRO * litres)), "The factor that turns k into a stochastic constant")
    return factor


def _held(value: float, what: str) -> float:
    """A product that has underflowed would pass for a rate of 0, or have lost its digits."""
    if value < sys.float_info.min:
        raise InputError(f"{what} is too small for double precision. Give the reaction a 'rate' or a 'propensity'.")
    return value


def collision_constant(collision: Collision, reactants: Mapping[str, int], litres: float) -> float:
    """c = π·d²·v̄·exp(−E/RT)/V, where v̄ is the mean relative speed of a pair."""
    if sum(reactants.values()) != 2:
        raise InputError("A collision takes exactly two reactant molecules.")
    thermal_energy = BOLTZMANN * collision.temperature
    if thermal_energy == 0:
        raise InputError("The temperature is too small to compute with.", "temperature")
    speed = math.sqrt(8 * thermal_energy / math.pi * sum(1 / mass for mass in collision.masses))
    reactive_share = math.exp(-collision.activation_energy / (AVOGADRO * thermal_energy))
    cross_section = math.pi * collision.diameter * collision.diameter
    in_unit_volume = _held(cross_section * speed * reactive_share, "The collision's constant")
    return _held(in_unit_volume * _LITRES_PER_CUBIC_METRE / litres, "The collision's constant")
