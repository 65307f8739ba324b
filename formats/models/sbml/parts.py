"""An SBML model as plain data. Its formulas still mean what SBML means: a species may stand for a concentration."""

from dataclasses import dataclass, field
from typing import Literal

from jumpchain.schemas.language.expression import Expression

ANNOTATION_NAMESPACE = "urn:jumpchain:sbml:1"
"""Our exports note in it what SBML has no word for, such as a name outside ASCII or a mass-action constant."""

RATE_OF = "rateOf"
"""A call that is no part of the model language."""


@dataclass(frozen=True)
class Math:
    tree: Expression
    line: int | None


@dataclass
class Quantity:
    """Whatever has a value."""

    kind: Literal["compartment", "species", "parameter", "stoichiometry"]
    value: float | None
    line: int | None
    marks: dict[str, str] = field(default_factory=dict)
    """The attributes of our own annotation."""
    infinite: bool = False
    """Such a value is kept as None, and is refused if it turns out to matter."""


@dataclass
class Substance:
    """What a species has beyond its value."""

    compartment: str | None
    """None where there is no size to divide by."""
    given_as_concentration: bool
    read_as_concentration: bool
    fixed: bool
    """Whether reactions leave it alone."""
    conversion_factor: str | None


@dataclass
class Process:
    """A reaction."""

    name: str
    reactants: list[tuple[str, Expression]]
    products: list[tuple[str, Expression]]
    law: Math
    reversible: bool
    line: int | None
    marks: dict[str, str]


@dataclass
class Occurrence:
    """An event."""

    name: str | None
    trigger: Expression
    assignments: dict[str, Expression]
    priority: Expression | None
    delay: Expression | None
    at_start: bool
    persistent: bool
    values_from_trigger_time: bool
    line: int | None
    marks: dict[str, str]


@dataclass
class Parts:
    quantities: dict[str, Quantity] = field(default_factory=dict)
    species: dict[str, Substance] = field(default_factory=dict)
    reactions: dict[str, Process] = field(default_factory=dict)
    initial_assignments: dict[str, Math] = field(default_factory=dict)
    assignment_rules: dict[str, Math] = field(default_factory=dict)
    rate_rules: dict[str, Math] = field(default_factory=dict)
    events: list[Occurrence] = field(default_factory=list)
