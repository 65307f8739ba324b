"""A reaction model as users write it. `language.resolve` turns it into the network that engines read."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_serializer, model_validator
from typing_extensions import TypeAliasType

from jumpchain.schemas.base import LARGEST_COUNT, Flag, Positive, PositiveCount, Real, Schema, whole
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.draws import why_impossible
from jumpchain.schemas.language.expression import Call, Number
from jumpchain.schemas.language.lookups import Curve
from jumpchain.schemas.language.parser import JUST_BEYOND_COUNTS


def _json_type(value: object) -> str:
    if isinstance(value, list):
        return "<list>"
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


def _unlisted(value: object) -> object:
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


_One = Annotated[Real, BeforeValidator(_unlisted)]
_Two = tuple[Real, Real]


class Distribution(_Terse):
    """A value drawn once for each trajectory of an ensemble, or a prior. Give exactly one field."""

    uniform: _Two | None = None
    """The lower and upper end."""
    loguniform: _Two | None = None
    """The lower and upper end; the logarithm is uniform."""
    normal: _Two | None = None
    """The mean and standard deviation."""
    lognormal: _Two | None = None
    """The mean and standard deviation of the logarithm."""
    laplace: _Two | None = None
    """The location and scale."""
    exponential: _One | None = None
    """The mean."""
    gamma: _Two | None = None
    """The shape and scale."""
    beta: _Two | None = None
    """The two shapes."""
    poisson: _One | None = None
    """The mean."""
    binomial: _Two | None = None
    """The number of trials and the probability."""
    geometric: _One | None = None
    """The mean, on 0, 1, 2, …"""
    negative_binomial: _Two | None = None
    """The mean and size; the variance is mean + mean²/size."""

    @property
    def law(self) -> str:
        return next(name for name in DISTRIBUTIONS if getattr(self, name) is not None)

    @property
    def arguments(self) -> tuple[float, ...]:
        given = getattr(self, self.law)
        return given if isinstance(given, tuple) else (given,)

    @property
    def is_discrete(self) -> bool:
        return DISTRIBUTIONS[self.law].discrete

    @property
    def draw(self) -> Call:
        """As an expression, for the functions of `language.draws`."""
        return Call(self.law, tuple(map(Number, self.arguments)))

    @model_validator(mode="after")
    def _is_one_law(self) -> Self:
        if sum(getattr(self, name) is not None for name in DISTRIBUTIONS) != 1:
            raise InputError(f"Give exactly one of {', '.join(DISTRIBUTIONS)}.")
        if why := why_impossible(self.law, self.arguments):
            raise InputError(why, self.law, *([1] if self.law in ("normal", "lognormal") else []))
        return self


class Table(_Terse):
    """Data that expressions call like a function, as in `contact(t)`. It is constant beyond its ends."""

    x: Annotated[list[Real], Field(min_length=1)]
    """Increasing."""
    y: list[Real]
    interpolation: Literal["linear", "step"] = "linear"
    """A step holds each y from its x until the next."""
    period: Positive | None = None
    """It repeats with this period, from its first x."""

    def curve(self, name: str) -> Curve:
        return Curve.of(name, self.x, self.y, self.interpolation == "step", self.period)

    @model_validator(mode="after")
    def _is_a_function(self) -> Self:
        x = self.x
        if len(self.y) != len(x):
            raise InputError(f"There are {len(x):,} values of x but {len(self.y):,} of y.", "y")
        for place, (before, after) in enumerate(pairwise(x), 1):
            if after <= before:
                raise InputError(f"Each x must be above the one before, but {after:g} follows {before:g}.", "x", place)
        if not math.isfinite(x[-1] - x[0] + (self.period or 0) + (max(self.y) - min(self.y))):
            raise InputError("The table spans more than double precision can hold.")
        if self.period and x[-1] - x[0] > self.period * (1 + 1e-12):
            raise InputError(f"The table spans {x[-1] - x[0]:g}, which is more than its period.", "period")
        return self


ExactReal = Annotated[Real, BeforeValidator(lambda it: JUST_BEYOND_COUNTS if it == LARGEST_COUNT + 1 else it)]
_Number = Annotated[ExactReal, Tag("<number>")]
_Text = Annotated[str, Tag("<text>")]
_Drawn = Annotated[Distribution, Tag("<object>")]
Formula = Annotated[_Number | _Text, _one_of("a number or an expression")]
Scalar = Annotated[_Number | _Text | _Drawn, _one_of("a number, an expression or a distribution")]
ArrayValues = TypeAliasType("ArrayValues", "list[Quantity]")
_Listed = Annotated[ArrayValues, Tag("<list>")]
Quantity = Annotated[
    _Number | _Text | _Drawn | _Listed, _one_of("a number, an expression, a distribution or a list of them")
]
_Label = Annotated[Annotated[int, *whole(-(10**15) + 1, 10**15 - 1), Tag("<number>")] | _Text, _one_of("a label")]
_Pair = Annotated[list[_Label], Field(min_length=2, max_length=10), Tag("<list>")]
_IndexEntry = Annotated[
    Annotated[_Label, Tag("<label>")] | _Pair,
    _one_of("a label or a pair of labels", lambda it: "<list>" if isinstance(it, list | tuple) else "<label>"),
]
Index = Annotated[
    Annotated[PositiveCount, Tag("<number>")] | Annotated[list[_IndexEntry], Field(min_length=1), Tag("<list>")],
    _one_of("a size, a list of labels or a list of pairs"),
]


class _Looping(_Terse):
    # `for` is a keyword of Python, so this field cannot be declared in the usual way.
    __annotations__ = {"for": Annotated[str | None, Field(None, description="Loops, such as `a in age if a != old`.")]}


class Species(_Terse):
    initial: Quantity | None
    constant: Flag = False
    """A constant species is never changed by a reaction."""


class Variable(_Looping):
    """A real quantity u that follows du = drift·dt + noise·dW (Itô)."""

    initial: Quantity | None = None
    """Only a key that overrides the drift or noise of some elements of an array may leave it out."""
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


class Reaction(_Looping):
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
    let: dict[str, Formula] | None = None
    """Values worked out in order at each firing, which `assign`, `delay` and `later` may read."""
    assign: dict[str, Formula] | None = None
    """An arbitrary jump. Every right-hand side reads the state from before it, and may draw."""
    delay: Formula | None = None
    """Net reactants leave at the firing, and net products arrive this much later. It may draw."""
    later: dict[str, Formula] | None = None
    """Assignments made on arrival."""
    in_transit: str | None = None
    """A species that counts the pending firings. A reaction that consumes one of it cancels one at random."""
    multiply: Flag = False
    """Confirms that a `rate` which names one of its reactants is meant to be multiplied by them as well."""


class Event(_Looping):
    """Assignments made at the exact time at which `when` turns from false to true."""

    name: Annotated[str, Field(min_length=1, max_length=1000)] | None = None
    when: str
    assign: dict[str, Formula]
    at_start: Flag = True
    """Whether it fires at the start if `when` is true there."""
    once: Flag = False
    let: dict[str, Formula] | None = None
    """Values worked out in order when it is triggered, which `assign` and `delay` may read."""
    delay: Formula | None = None
    """`assign` is worked out and made this much later."""
    priority: Formula | None = None
    """Of the events pending at one instant the highest fires first; ties go in the order of the list."""
    persistent: Flag = True
    """If false, a pending firing is dropped when `when` turns false."""


SpeciesEntry = Annotated[
    _Number | _Text | _Drawn | _Listed | Annotated[Species, Tag("<species>")],
    _one_of("a count, an expression or an object", _species_form),
]
ReactionEntry = Annotated[_Text | Annotated[Reaction, Tag("<object>")], _one_of("an arrow string or an object")]


class Model(_Terse):
    """A null value is one that an imported file lacked; a job refuses it by name."""

    name: Annotated[str, Field(max_length=1000)] | None = None
    description: Annotated[str, Field(max_length=100_000)] | None = None
    indices: dict[str, Index] = Field(default_factory=dict)
    """Each is a list of labels, a size n (the labels 1 to n) or a list of pairs. A key `S[age]` declares an array."""
    species: dict[str, SpeciesEntry | None]
    parameters: dict[str, Quantity | None] = Field(default_factory=dict)
    tables: dict[str, Table] = Field(default_factory=dict)
    reactions: list[ReactionEntry]
    variables: dict[str, Variable] = Field(default_factory=dict)
    observables: dict[str, Formula] = Field(default_factory=dict)
    events: list[Event] = Field(default_factory=list)
    volume: Positive | None = None
    """Litres."""
