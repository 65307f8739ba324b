"""From a model to a file."""

from typing import Literal

from jumpchain.formats.models.draft import gaps_in, with_gaps_filled
from jumpchain.formats.models.reactions.writer import reaction_text
from jumpchain.formats.models.sbml.writer import sbml_text
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.model import Model
from jumpchain.schemas.language.network import Network
from jumpchain.schemas.language.resolve import resolve

ExportFormat = Literal["sbml", "reactions"]
MEDIA_TYPES = {"sbml": "application/sbml+xml", "reactions": "text/plain; charset=utf-8"}


def export_model(model: Model, format: str = "sbml") -> bytes:
    """The model as a file in UTF-8. Null values are left unset. Faults have paths inside the model."""
    if format not in MEDIA_TYPES:
        raise InputError(f"Models are exported as 'sbml' or 'reactions', not {quote(format)}.")
    network = resolve(with_gaps_filled(model))
    text = sbml_text(model, network, _unset(model, network)) if format == "sbml" else reaction_text(model)
    return text.encode(errors="replace")


def _unset(model: Model, network: Network) -> set[str]:
    """The names that have no value. A key may stand for many elements, so they are found by changing the stand-in."""
    if not gaps_in(model):
        return set()
    other = resolve(with_gaps_filled(model, 2.0))
    values = {**network.parameters, **network.initial}
    return {name for name, value in {**other.parameters, **other.initial}.items() if value != values[name]}
