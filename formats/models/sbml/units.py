"""How many molecules an SBML file means by an amount of 1."""

import math
from typing import Any

import libsbml

from jumpchain.schemas.errors import quote
from jumpchain.schemas.language.constants import AVOGADRO

_MOLECULES = {"mole": AVOGADRO, "avogadro": AVOGADRO, "item": 1.0, "dimensionless": 1.0}
_PREFIXES = {0: "moles", -3: "millimoles", -6: "micromoles", -9: "nanomoles", -12: "picomoles", -15: "femtomoles"}


def declared_units(model: Any) -> tuple[float | None, str]:
    """The molecules in one unit of amount, if all species share one, and a warning if amounts are not counts."""
    default = model.getSubstanceUnits() if model.getLevel() > 2 else "substance"
    units = dict.fromkeys(species.getSubstanceUnits() or default for species in model.getListOfSpecies())
    sizes = {unit: _molecules(model, unit) for unit in units if unit}
    shared = {None if _is_dimensionless(model, unit) else size for unit, size in sizes.items()}
    return shared.pop() if len(shared) == 1 else None, _advice(model, sizes)


def _advice(model: Any, sizes: dict[str, float | None]) -> str:
    """Units that the file leaves undeclared are taken to be counts."""
    if set(sizes.values()) <= {1.0}:
        return ""
    consequence = "The numbers are kept as written, which suits an 'ode' job; an ensemble would take them as counts."
    size = next(iter(sizes.values()))
    if size is None or len(set(sizes.values())) > 1:
        units_used = ", ".join(map(quote, sizes))
        remedy = "A 'scale' multiplies every amount by one number of molecules per unit, and scale=auto picks one."
        return f"Amounts are in mixed units, or in ones that count no molecules ({units_used}). {consequence} {remedy}"
    names = [name for power, name in _PREFIXES.items() if abs(size / (AVOGADRO * 10.0**power) - 1) < 1e-9]
    unit = names[0] if names else f"units of {size / AVOGADRO:.6g} moles"
    implied = " (the default of SBML Level 2)" * ("substance" in sizes and not model.getUnitDefinition("substance"))
    return (
        f"Amounts are in {unit}{implied}, so 1 stands for {size:.4g} molecules. {consequence} "
        f"To convert them, import with scale={f'{size:.9g}'.replace('+', '')}, "
        "or with scale=auto for counts that an ensemble can run."
    )


def _is_dimensionless(model: Any, unit: str) -> bool:
    definition = model.getUnitDefinition(unit)
    return bool(definition.isVariantOfDimensionless()) if definition else unit == "dimensionless"


def _molecules(model: Any, unit: str) -> float | None:
    definition = model.getUnitDefinition(unit)
    if definition is None:
        return AVOGADRO if unit == "substance" else _MOLECULES.get(unit)
    size = 1.0
    for part in definition.getListOfUnits():
        kind = libsbml.UnitKind_toString(part.getKind())
        scale = part.getScale() if part.isSetScale() else 0
        if kind not in _MOLECULES or abs(scale) > 100 or (part.isSetExponent() and part.getExponentAsDouble() != 1):
            return None
        size *= _MOLECULES[kind] * 10.0**scale * (part.getMultiplier() if part.isSetMultiplier() else 1.0)
    return size if 0 < size < math.inf else None
