"""A reaction model as users write it. `language.resolve` turns it into the network that engines read."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, model_serializer, model_validator

from jumpchain.schemas.base import Flag, Positive, PositiveCount, Real, Schema
from jumpchain.schemas.errors import InputError


def _json_type(value: object) -> str:
    return "<text>" if isinstance(value, str) else "<object>" if isinstance(value, dict | Schema) else "<number>"


def _species_form(value: object) -> str:
    names_no_law = isinstance(value, dict) and value.keys().isdisjoint(Distribution.model_fields)
    return "<species>" if names_no_law or isinstance(value, Species) else _json_type(value)


def _one_of(forms: str, branch: Callable[[object], str] = _json_type) -> Discriminator:
    """Picks a union's branch by the JSON type, so that a fault is reported once and not for each branch."""
    return Discriminator(branch, custom_error_type="form", custom_error_message=f"Input should be {forms}")


class _Terse(Schema):
    """Written without the fields that are at their defaults, which would swell a large model manyfold."""

    model_config = ConfigDict(json_schema_mode_override="validation")

    @model_serializer(mode="wrap")
    def _without_defaults(self, write: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return {field: value for field, value in write(self).items() if field in self.model_fields_set}


class Distribution(_Terse):
    """A value drawn once for each trajectory of an ensemble. Give exactly one field."""

    uniform: tuple[Real, Real] | None = None
    """The lower and upper end."""
    normal: tuple[Real, Real] | None = None
    """The mean and standard deviation."""
    lognormal: tuple[Real, Real] | None = None
    """The mean and standard deviation of the logarithm."""
    poisson: Annotated[Real, Field(ge=0, le=1e15)] | None = None
    """The mean."""

    @model_validator(mode="after")
    def _is_one_law(self) -> Self:
        if sum(law is not None for law in (self.uniform, self.normal, self.lognormal, self.poisson)) != 1:
            raise InputError("Give exactly one of uniform, normal, lognormal and poisson.")
        if self.uniform and self.uniform[0] > self.uniform[1]:
            raise InputError("The lower end must come first.", "uniform")
        for law, moments in (("normal", self.normal), ("lognormal", self.lognormal)):
            if moments and moments[1] < 0:
                raise InputError("A standard deviation cannot be negative.", law, 1)
        return self


_Number = Annotated[Real, Tag("<number>")]
_Text = Annotated[str, Tag("<text>")]
_Drawn = Annotated[Distribution, Tag("<object>")]
Formula = Annotated[_Number | _Text, _one_of("a number or an expression")]
Quantity = Annotated[_Number | _Text | _Drawn, _one_of("a number, an expression or a distribution")]


class Species(_Terse):
    initial: Quantity | None
    constant: Flag = False
    """A constant species is never changed by a reaction."""


class Variable(_Terse):
    """A real quantity u that follows du = drift·dt + noise·dW (Itô)."""

    initial: Quantity | None
    drift: Formula = 0.0
    noise: Formula | None = None


class Collision(Schema):
    """A bimolecular constant from hard-sphere collision theory."""

    diameter: Positive
    """Metres."""
    masses: tuple[Positive, Positive]
    """Kilograms."""
    temperature: Positive
    """Kelvin."""
    activation_energy: Annotated[Real, Field(ge=0)] = 0.0
    """Joules per mole."""


class Reaction(_Terse):
    """Give exactly one of `rate`, `propensity`, `k` and `collision`."""

    name: Annotated[str, Field(min_length=1, max_length=1000)] | None = None
    reactants: dict[str, PositiveCount] = Field(default_factory=dict)
    products: dict[str, PositiveCount] = Field(default_factory=dict)
    rate: Formula | None = None
    """The stochastic constant: it is multiplied by the number of distinct combinations of reactants."""
    propensity: Formula | None = None
    """The whole firing rate."""
    k: Formula | None = None
    """A mass-action constant in molar units. The model needs a `volume`."""
    collision: Collision | None = None
    assign: dict[str, Formula] | None = None
    """An arbitrary jump. Every right-hand side reads the state from before it."""
    multiply: Flag = False
    """Confirms that a `rate` which names one of its reactants is meant to be multiplied by them as well."""


class Event(_Terse):
    """Assignments made at the exact time at which `when` turns from false to true."""

    name: Annotated[str, Field(min_length=1, max_length=1000)] | None = None
    when: str
    assign: dict[str, Formula]
    at_start: Flag = True
    """Whether it fires at the start if `when` is true there."""
    once: Flag = False


SpeciesEntry = Annotated[
    _Number | _Text | _Drawn | Annotated[Species, Tag("<species>")],
    _one_of("a count, an expression or an object", _species_form),
]
ReactionEntry = Annotated[_Text | Annotated[Reaction, Tag("<object>")], _one_of("an arrow string or an object")]


class Model(_Terse):
    """A null value is one that an imported file lacked; a job refuses it by name."""

    name: Annotated[str, Field(max_length=1000)] | None = None
    description: Annotated[str, Field(max_length=100_000)] | None = None
    species: dict[str, SpeciesEntry | None]
    parameters: dict[str, Quantity | None] = Field(default_factory=dict)
    reactions: list[ReactionEntry]
    variables: dict[str, Variable] = Field(default_factory=dict)
    observables: dict[str, Formula] = Field(default_factory=dict)
    events: list[Event] = Field(default_factory=list)
    volume: Positive | None = None
    """Litres."""
