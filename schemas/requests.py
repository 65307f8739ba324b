"""Every kind of job, as one union of requests and one of results. A kind is found by its module in `kinds/`."""

import pkgutil
from functools import reduce
from importlib import import_module
from operator import or_
from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator, Field, TypeAdapter

from jumpchain.schemas import kinds
from jumpchain.schemas.base import validated
from jumpchain.schemas.kinds.choice import known_kind
from jumpchain.schemas.kinds.common import Request, Result

KINDS: dict[str, type[Request]] = {
    module.name: schema
    for module in pkgutil.iter_modules(kinds.__path__)
    for schema in vars(import_module(f"{kinds.__name__}.{module.name}")).values()
    if isinstance(schema, type) and issubclass(schema, Request) and schema.model_fields["kind"].default == module.name
}

if TYPE_CHECKING:
    AnyRequest = Request
    AnyResult = Result
else:
    AnyRequest, AnyResult = reduce(or_, KINDS.values()), reduce(or_, [it.result_schema for it in KINDS.values()])

JobRequest = Annotated[AnyRequest, Field(discriminator="kind"), BeforeValidator(known_kind(KINDS))]
JobResult = Annotated[AnyResult, Field(discriminator="kind")]

_REQUESTS: TypeAdapter[Request] = TypeAdapter(JobRequest)


def parse_request(body: object) -> Request:
    """A job from parsed JSON, with its defaults, seed and method filled in. Raises InputError."""
    return validated(_REQUESTS.validate_python, body)
