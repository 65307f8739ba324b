"""From the bytes of a file to a model."""

import math
from typing import Literal, get_args

from jumpchain.formats.foreign import naming_foreign
from jumpchain.formats.models.archives import unpacked
from jumpchain.formats.models.detection import detect, is_catalyst
from jumpchain.formats.models.draft import Draft, FileFormat, ImportedModel
from jumpchain.formats.models.net.reader import read_net
from jumpchain.formats.models.reactions.catalyst import read_catalyst
from jumpchain.formats.models.reactions.reader import read_reactions
from jumpchain.formats.models.sandbox import read_confined
from jumpchain.formats.models.scaling import scaled
from jumpchain.formats.models.system_size import choose_scale
from jumpchain.formats.text import read_text
from jumpchain.schemas.documents import collector_paused
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.limits import Limit

MODEL_FILE_BYTES = Limit("MODEL_FILE_BYTES", 64_000_000, "bytes in a model file, once unpacked")
MODEL_FILE_LINES = Limit("MODEL_FILE_LINES", 2_000_000, "lines in a model file")

Scale = float | Literal["auto"]

_FORMATS: dict[str, FileFormat] = {name: name for name in get_args(FileFormat)}


@collector_paused()
def import_model(data: bytes, format: str | None = None, scale: Scale | None = None) -> ImportedModel:
    """Reads a model file, whose format is detected unless given. `scale` is molecules per unit of amount."""
    if format is not None and format not in _FORMATS:
        raise InputError(f"The formats are {', '.join(_FORMATS)}, and {quote(format)} is none of them.")
    if scale not in (None, "auto") and not (isinstance(scale, int | float) and math.isfinite(scale) and scale > 0):
        detail = "The scale is 'auto' or the number of molecules in one unit of amount"
        raise InputError(f"{detail}, so it cannot be {quote(scale)}.")
    content, notes, beside = unpacked(data, MODEL_FILE_BYTES)
    text = read_text(content, MODEL_FILE_BYTES)
    MODEL_FILE_LINES.check(text.count("\n"))
    with naming_foreign(text):
        found = _FORMATS[format] if format else detect(text)
        draft = _read(text, found, beside)
    draft.warnings[:0] = notes
    if scale is not None:
        if draft.indices:
            raise InputError("A model with indices cannot be scaled. Write its amounts as counts.")
        network = draft.network(draft.model())
        draft = scaled(draft, network, choose_scale(draft, network) if scale == "auto" else float(scale))
    return draft.finished(found)


def _read(text: str, format: FileFormat, beside: dict[str, bytes]) -> Draft:
    if format == "net":
        return read_net(text, beside)
    if format == "reactions":
        return read_catalyst(text) if is_catalyst(text) else read_reactions(text)
    return read_confined(text, format)
