"""`increments`: the change of an expression over each interval of the grid, such as new cases in each week."""

from functools import cached_property

from pydantic import Field

from jumpchain.schemas.errors import InputError, at, quote
from jumpchain.schemas.kinds.common import ModelRequest
from jumpchain.schemas.language.arrays import expanded
from jumpchain.schemas.language.expression import Expression


class Incrementing(ModelRequest):
    """The engine records the running values as the last of `recorded`, and takes their differences."""

    increments: dict[str, str] = Field(default_factory=dict, exclude_if=lambda it: not it)
    """Named expressions. Each is reported as its change since the grid time before, or since `t_start`."""

    @cached_property
    def incremented(self) -> dict[str, Expression]:
        network, found = self.network, dict[str, Expression]()
        for key, text in self.increments.items():
            with at("increments", key):
                for name, expression in expanded(key, text, network.vocabulary).items():
                    if name in network.names or name in network.arrays or name in found:
                        raise InputError(f"{quote(name)} already names something else. Choose another name.")
                    found[name] = expression
        return found
