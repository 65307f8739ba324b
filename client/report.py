"""What every result holds and can do without its job. Each kind's own members are in `kinds/`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, get_args

from pydantic import PrivateAttr, model_validator

from jumpchain.client.arrays import Members, table_frame
from jumpchain.client.inputs import Json

if TYPE_CHECKING:
    from pandas import DataFrame


class Report(Members):
    """The members are those of the JSON, with NumPy arrays in place of lists."""

    kind: str
    version: str
    warnings: list[str]
    compute_seconds: float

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
        from jumpchain.schemas.requests import KINDS  # takes longer to import than all of the client

        if self.kind not in KINDS:
            raise NotImplementedError(f"This client has no table for the kind {self.kind!r}. Use result.job.csv().")
        return table_frame(KINDS[self.kind].table(self._json))

    def __repr__(self) -> str:
        own = (name for name in self._json if name not in Report.model_fields)
        return f"<{type(self).__name__} with {', '.join(own)}>"

    __str__ = __repr__
