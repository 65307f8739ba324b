"""Every kind of job, as one union of requests and one of results."""

from typing import Annotated, get_args

from pydantic import BeforeValidator, Field, TypeAdapter

from jumpchain.schemas.base import validated
from jumpchain.schemas.kinds.choice import known_kind
from jumpchain.schemas.kinds.common import Request
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.kinds.ensemble_results import EnsembleResult
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest, MarkovChainResult
from jumpchain.schemas.kinds.master_equation import MasterEquationRequest, MasterEquationResult
from jumpchain.schemas.kinds.monte_carlo import MonteCarloRequest, MonteCarloResult
from jumpchain.schemas.kinds.ode import OdeRequest, OdeResult
from jumpchain.schemas.kinds.sweep import SweepRequest, SweepResult

AnyRequest = (
    EnsembleRequest | OdeRequest | MasterEquationRequest | SweepRequest | MarkovChainRequest | MonteCarloRequest
)
AnyResult = EnsembleResult | OdeResult | MasterEquationResult | SweepResult | MarkovChainResult | MonteCarloResult

KINDS: dict[str, type[Request]] = {schema.model_fields["kind"].default: schema for schema in get_args(AnyRequest)}

JobRequest = Annotated[AnyRequest, Field(discriminator="kind"), BeforeValidator(known_kind(KINDS))]
JobResult = Annotated[AnyResult, Field(discriminator="kind")]

_REQUESTS: TypeAdapter[AnyRequest] = TypeAdapter(JobRequest)


def parse_request(body: object) -> AnyRequest:
    """A job from parsed JSON, with its defaults, seed and method filled in. Raises InputError."""
    return validated(_REQUESTS.validate_python, body)
