"""A model to keep in a variable, look into and change."""

from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import orjson
from pydantic import model_validator

from jumpchain.client.errors import as_client_errors, warn
from jumpchain.client.frames import with_frames_read
from jumpchain.client.inputs import contents, encode
from jumpchain.schemas.base import validated
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language import model
from jumpchain.schemas.overrides import with_overrides

Scale = float | Literal["auto"] | None


class Model(model.Model):
    """Has the members of a model's JSON as typed attributes, and goes wherever a model does. It needs no server."""

    @model_validator(mode="before")
    @classmethod
    def _read_arrays(cls, given: object) -> object:
        return orjson.loads(encode(with_frames_read(given))) if isinstance(given, dict) else given

    @classmethod
    def from_file(cls, path: str | PathLike[str], *, format: str | None = None, scale: Scale = None) -> Self:
        """From JSON, or any format that import reads. `scale` is molecules for each unit of amount."""
        return cls.from_text(Path(path).read_bytes(), format=format, scale=scale)

    @classmethod
    def from_text(cls, text: str | bytes, *, format: str | None = None, scale: Scale = None) -> Self:
        from jumpchain.formats.models import import_model
        from jumpchain.formats.text import is_json_object, read_json_text, read_text

        file, content = contents(text), ""
        with suppress(InputError):  # an archive, or a fault that the importer will name
            content = read_text(file)
        with as_client_errors():
            if is_json_object(content) and format is None and scale is None:
                document = read_json_text(content)
                return validated(cls.model_validate, document.get("model", document))
            imported = import_model(file, format, scale)
        warn(imported.warnings)
        return cls.model_validate(imported.model.model_dump())

    def set(self, values: Any = None, /, **named: Any) -> Self:
        """A copy with other parameters or initial values: `set(beta=2e-4)`, or `set({"S[child]": 500})`."""
        job = {"model": self.model_dump(), "set": dict({} if values is None else values) | named}
        with as_client_errors():
            changed = with_overrides(orjson.loads(encode(with_frames_read(job))))
            return validated(self.model_validate, changed["model"])

    def to_text(self) -> str:
        """As reaction text."""
        from jumpchain.formats.models import export_model

        with as_client_errors():
            return export_model(self, "reactions").decode()

    def __repr__(self) -> str:
        sizes = [f"{len(it)} {name}" for name, it in self if it and isinstance(it, list | dict)]
        return f"<Model{f' {self.name!r}' if self.name else ''}: {', '.join(sizes)}>"

    __str__ = __repr__
