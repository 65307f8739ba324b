"""A Markov chain as a request gives it, and as the engine reads it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    PrivateAttr,
    SerializationInfo,
    WithJsonSchema,
    field_serializer,
    model_validator,
)

from jumpchain.schemas.base import Flag, Schema
from jumpchain.schemas.chain import entries
from jumpchain.schemas.chain.arrays import COMPACT, Arrays
from jumpchain.schemas.chain.entries import ENTRY_SCHEMA, NAME_SCHEMA, TRIPLE_SCHEMA, Edges, list_of
from jumpchain.schemas.chain.formulas import Dirichlet, Parameter, Parameters
from jumpchain.schemas.chain.panel import Panel, read_panel
from jumpchain.schemas.chain.resolving import NO_PARAMETERS, Resolved, Resolver
from jumpchain.schemas.chain.sequences import read_sequences
from jumpchain.schemas.errors import InputError, at
from jumpchain.schemas.language.model import Table

Time = Literal["discrete", "continuous"]

MOST_KEPT_AS_LISTS = 100_000
"""More transitions are kept only as arrays, which take a tenth of the memory, and are listed again in a dump."""

_NUMBERS = {"type": "array", "items": {"type": "number"}}
_ROW = {"anyOf": [{"type": "array", "items": ENTRY_SCHEMA}, Dirichlet.model_json_schema()]}
_PAIR = {"type": "array", "items": NAME_SCHEMA, "minItems": 2, "maxItems": 2}
_SEQUENCE = {"type": "array", "items": {"anyOf": [*NAME_SCHEMA["anyOf"], {"type": "null"}]}}
FORMS = ("matrix", "transitions", "arrays", "sequences", "panel")


class _Packed(list[Any]):
    """Stands in for a long list of transitions."""

    def __init__(self, edges: Edges, states: list[str]) -> None:
        self.edges, self.states = edges, states


class Chain(Schema):
    """Give one of `matrix`, `transitions`, `arrays`, `sequences` and `panel`."""

    model_config = ConfigDict(json_schema_mode_override="validation")

    states: Annotated[list[Any], *list_of(NAME_SCHEMA)] | None = None
    """By default "0", "1", … for a matrix, and otherwise the states that are mentioned."""
    time: Time = "discrete"
    """In continuous time the entries are rates."""
    orientation: Literal["auto", "rows", "columns"] = "auto"
    """With `rows`, entry i,j of `matrix` is from i to j; with `columns`, from j to i."""
    normalize: Flag = False
    """Rescales any sums to one, as for counts. In continuous time, replaces the diagonal."""
    parameters: dict[str, Parameter | None] = Field(default_factory=dict)
    """Numbers, distributions, and expressions of each other and of `t`. A key such as "a, b, c" takes a `dirichlet`."""
    tables: dict[str, Table] = Field(default_factory=dict)
    matrix: Annotated[list[Any], *list_of(_ROW)] | None = None
    """An entry may be an expression, or `rest` for what makes up its state's sum. A row may be a `dirichlet`."""
    transitions: Annotated[list[Any], *list_of(TRIPLE_SCHEMA)] | None = None
    """Each is [from, to, weight]."""
    arrays: Arrays | None = None
    """A large matrix or list of transitions, in binary."""
    sequences: Annotated[list[Any], *list_of(_SEQUENCE)] | None = None
    """Observed sequences of states, from which the chain is estimated. Null, "" and "NA" are gaps."""
    sequence_times: Annotated[list[Any], *list_of(_NUMBERS)] | None = None
    """In continuous time: when each state of each sequence was entered."""
    panel: Panel | None = None
    """States seen only at visits, to which the chain is fitted."""
    allowed: Annotated[list[Any], *list_of(_PAIR)] | None = None
    """With `panel`: each [from, to] that can happen directly. By default, all that were seen from visit to visit."""
    exact: Annotated[list[Any], WithJsonSchema({"type": "array", "items": NAME_SCHEMA})] | None = None
    """With `panel`: the states, such as death, whose every entry is timed exactly."""
    _resolved: Resolved | None = PrivateAttr(None)

    @property
    def continuous(self) -> bool:
        return self.time == "continuous"

    @property
    def changes(self) -> bool:
        """Whether an entry depends on the time."""
        own = self.resolved
        return own.varying is not None and own.varying.formulas.reads(own.parameters.timed)

    @property
    def variation(self) -> str:
        """How the entries vary, as it ends the words "the chain …". Empty if they do not."""
        own = self.resolved
        drawn = own.varying is not None and own.varying.formulas.reads(own.parameters.uncertain)
        return "changes with time" if self.changes else "has drawn entries" * drawn

    @property
    def resolved(self) -> Resolved:
        if self._resolved is None:
            self._resolved = self._resolve()
        return self._resolved

    def _resolve(self) -> Resolved:
        states = None
        if self.states:
            entries.STATES.check(len(self.states), "states")
            states = entries.names(self.states, entries.within("states"))
            entries.check_states(states, entries.within("states"))
        parameters = Parameters.of(self.parameters, self.tables) if self.parameters or self.tables else NO_PARAMETERS
        resolver = Resolver(states, parameters, self.orientation, self.continuous, self.normalize)
        if self.matrix:
            return resolver.rows(self.matrix)
        if self.transitions:
            return resolver.transitions(self.transitions)
        if self.panel:
            return resolver.visits(*read_panel(self.panel, states, self.allowed, self.exact, self.continuous))
        if self.sequences:
            return resolver.counts(*read_sequences(self.sequences, self.sequence_times, states))
        assert self.arrays
        if self.arrays.source is None:
            return resolver.matrix(self.arrays.matrix())
        with at("arrays"):
            states, edges = self.arrays.edges(states)
        return resolver.edges(states, edges)

    def with_values(self, values: Mapping[str, float]) -> Self:
        """A copy whose `resolved` has these values for some parameters. Its fields are left as written."""
        copy = self.model_copy()
        copy._resolved = self.resolved.with_values(values)
        return copy

    def _is_compacted(self, info: SerializationInfo) -> bool:
        large = isinstance(self.transitions, _Packed) or len(self.matrix or ()) ** 2 > MOST_KEPT_AS_LISTS
        return info.context == COMPACT and large and not self.resolved.varying

    @field_serializer("matrix", "transitions")
    def _lists(self, given: list[Any] | None, info: SerializationInfo):  # type: ignore[no-untyped-def]
        if self._is_compacted(info):
            return None
        return given.edges.triples(given.states) if isinstance(given, _Packed) else given

    @field_serializer("arrays")
    def _arrays(self, given: Arrays | None, info: SerializationInfo) -> Arrays | None:
        if not self._is_compacted(info):
            return given
        if listed := self.resolved.listed:
            return Arrays(weight=listed.weight, source=listed.source, target=listed.target)
        return Arrays(weight=entries.read_matrix(self.matrix or []))

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self._resolved is not None:  # Pydantic runs this again on a chain that is passed in ready made.
            return self
        given = [form for form in FORMS if getattr(self, form)]
        if len(given) != 1:
            raise InputError(
                "Give exactly one of 'matrix', 'transitions', 'arrays', 'sequences' and 'panel'.", *given[1:2]
            )
        if self.orientation == "columns" and not (self.matrix or (self.arrays and self.arrays.source is None)):
            raise InputError(f"'columns' applies only to a matrix: {given[0]} always run from, to.", "orientation")
        if self.sequences and self.continuous and not self.sequence_times:
            detail = "Rates cannot be estimated without 'sequence_times': when each state was entered."
            raise InputError(detail, "sequence_times")
        if self.sequence_times and not (self.sequences and self.continuous):
            raise InputError("'sequence_times' goes with 'sequences' in continuous time.", "sequence_times")
        for name in ("allowed", "exact"):
            if getattr(self, name) and not self.panel:
                raise InputError(f"'{name}' goes with 'panel'.", name)
        self.states, self.orientation = self.resolved.states, self.resolved.orientation
        if self.transitions and self.resolved.listed and len(self.resolved.listed.weight) > MOST_KEPT_AS_LISTS:
            self.transitions = _Packed(self.resolved.listed, self.resolved.states)
        return self
