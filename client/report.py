"""What every result holds and can do without its job. Each kind's own members are in `kinds/`."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Self, get_args

from pydantic import PrivateAttr, model_validator

from jumpchain.client.arrays import Members, table_frame
from jumpchain.client.inputs import Json
from jumpchain.client.showing import Glance, shown

if TYPE_CHECKING:
    from pandas import DataFrame


class Report(Members):
    """The members are those of the JSON, with NumPy arrays in place of lists."""

    kind: str
    version: str
    warnings: list[str]
    compute_seconds: float
    partial: bool = False

    _json: Json = PrivateAttr()

    @classmethod
    def of(cls, json: Json) -> Self:
        """As the subclass whose `kind` it has. A kind from a later server stays this class."""
        kinds = {name: it for it in cls.__subclasses__() for name in get_args(it.model_fields["kind"].annotation)}
        return kinds.get(json["kind"], cls).model_validate(json)

    @model_validator(mode="wrap")
    @classmethod
    def _keep_json(cls, json: Any, validate: Callable[[Any], Self]) -> Self:
        report = validate(json)
        if isinstance(json, dict):
            report._json = json
        return report

    def to_dict(self) -> Json:
        """The result as the API gives it."""
        return self._json

    def to_frame(self) -> "DataFrame":
        """The table of its CSV, indexed by the first column."""
        if (table := self._table()) is None:
            raise NotImplementedError(f"This client has no table for the kind {self.kind!r}. Use result.job.csv().")
        return table_frame(table)

    def _table(self) -> Iterable[list[Any]] | None:
        from jumpchain.schemas.requests import KINDS  # takes longer to import than all of the client

        return KINDS[self.kind].table(self._json) if self.kind in KINDS else None

    def _summary(self) -> Iterable[list[Any]]:
        """The table that stands for the result in a terminal or a notebook: a header, then rows."""
        return self._table() or ()

    def _glance(self) -> Glance:
        own = {name: it for name, it in self._json.items() if name not in Report.model_fields and name != "stream"}
        facts = ", ".join(f"{name} {shown(it)}" for name, it in own.items() if isinstance(it, str | int | float))
        members = ", ".join(name for name, it in own.items() if it and isinstance(it, list | dict))
        notes = [f"Members: {members}"] * bool(members) + [f"Warning: {it}" for it in self.warnings[:5]]
        return Glance(type(self).__name__ + " so far" * self.partial + (facts and f": {facts}"), self._summary(), notes)

    def __repr__(self) -> str:
        return self._glance().text()

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return self._glance().html()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Report) and self._json == other._json
