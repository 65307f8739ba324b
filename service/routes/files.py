"""Models and chains from and to other programs' files, and the example jobs."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from jumpchain.formats.matrices import ChainOptions, ImportedChain
from jumpchain.formats.models import MEDIA_TYPES, ExportFormat, FileFormat, ImportedModel
from jumpchain.formats.petab import ImportedFit
from jumpchain.schemas import examples
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.errors import quote, suggest
from jumpchain.schemas.jobs import Examples
from jumpchain.schemas.requests import JobRequest
from jumpchain.service import conversions
from jumpchain.service.answers import send
from jumpchain.service.bodies import Body
from jumpchain.service.context import Call, Caller
from jumpchain.service.offload import NEVER_IN_THREAD
from jumpchain.service.openapi import MODEL_BODY, file_body, media, problems
from jumpchain.service.problems import Refusal
from jumpchain.worker.children import Function

router = APIRouter(prefix="/v1")

Scale = Annotated[
    Annotated[float, Field(gt=0, allow_inf_nan=False)] | Literal["auto"] | None,
    Query(description="Molecules for each unit of amount in the file, or `auto` to have workable counts picked."),
]


async def _convert(call: Call, function: Function, body: bytes, **options: Any) -> bytes:
    (answer,) = await call.backend.offload.run(call.owner, function, body, in_thread=NEVER_IN_THREAD, **options)
    return answer


@router.post(
    "/models/import",
    tags=["files"],
    response_model=ImportedModel,
    responses=problems(body=True),
    openapi_extra=file_body("S = 999\nI = 1\nR = 0\n1e-4, S + I --> 2 I\n0.01, I --> R\n"),
)
async def import_model(call: Caller, body: Body, format: FileFormat | None = None, scale: Scale = None) -> Response:
    """Reads a model file. Its format is detected unless given."""
    return await send(await _convert(call, conversions.import_model, body, format=format, scale=scale))


@router.post(
    "/models/export",
    tags=["files"],
    response_class=Response,
    responses={200: media(*MEDIA_TYPES.values())} | problems(body=True),
    openapi_extra=MODEL_BODY,
)
async def export_model(call: Caller, body: Body, format: ExportFormat = "sbml") -> Response:
    """Writes a model as a file. What the format cannot say is refused by name."""
    file = await _convert(call, conversions.export_model, body, format=format)
    return await send(file, MEDIA_TYPES[format], headers={"Content-Disposition": "attachment"})


@router.post(
    "/chains/import",
    tags=["files"],
    response_model=ImportedChain,
    responses=problems(body=True),
    openapi_extra=file_body(",sun,rain\nsun,0.9,0.1\nrain,0.5,0.5\n"),
)
async def import_chain(call: Caller, body: Body, options: Annotated[ChainOptions, Query()]) -> Response:
    """Reads a matrix, or a table of observed states. What the parameters leave out is told from the file."""
    return await send(await _convert(call, conversions.import_chain, body, **options.model_dump()))


@router.post(
    "/fits/import", tags=["files"], response_model=ImportedFit, responses=problems(body=True), openapi_extra=file_body()
)
async def import_fit(call: Caller, body: Body) -> Response:
    """Turns a PEtab problem, as a zip file or a COMBINE archive, into the request of a fit."""
    return await send(await _convert(call, conversions.import_fit, body))


@router.get("/examples", tags=["examples"], response_model=Examples, responses=problems())
async def list_examples(call: Caller) -> Response:
    return await send(to_json({"examples": examples.catalogue()}))


@router.get("/examples/{name}", tags=["examples"], response_model=JobRequest, responses=problems(404))
async def get_example(call: Caller, name: str) -> Response:
    """A job's body, ready to post."""
    names = [entry["name"] for entry in examples.catalogue()]
    if name not in names:
        raise Refusal(404, f"There is no example {quote(name)}.{suggest(name, names)}")
    return await send(to_json(examples.example(name)))
