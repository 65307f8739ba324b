"""Finding the model in a COMBINE archive (`.omex`) or a plain zip file. Nothing is written to disk."""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from html import unescape
from typing import NamedTuple

from jumpchain.formats.text import gunzipped, read_text
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.limits import Limit

ARCHIVE_MEMBERS = Limit("ARCHIVE_MEMBERS", 10_000, "files in an archive")

_MODEL_ENDINGS = (".sbml", ".xml", ".ant", ".antimony", ".net", ".jl", ".txt")
_TABLE_ENDINGS = (".tfun", ".dat", ".txt", ".tsv")
_CONTENT = re.compile(r"<(?:\w{1,50}:)?content\s([^<>]*)>")
_ATTRIBUTE = re.compile(r"""\b(location|format|master)\s*=\s*(["'])([^<>"']*)\2""")
_SNIFFED = 1 << 16
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError)


class Unpacked(NamedTuple):
    model: bytes
    warnings: list[str]
    beside: dict[str, bytes]
    """By their base names, the other files in a network's archive, which may be its tables."""


def unpacked(data: bytes, limit: Limit) -> Unpacked:
    """The model file inside any packing. `limit` bounds the size of all that is unpacked."""
    data = gunzipped(data, limit)
    if not is_archive(data):
        return Unpacked(data, [], {})
    with opened(data, limit) as archive:
        return archive.model()


def is_archive(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


@contextmanager
def opened(data: bytes, limit: Limit) -> Iterator["Archive"]:
    # Counted before the directory is parsed, which would cost an object for each entry.
    ARCHIVE_MEMBERS.check(data.count(b"PK\x01\x02"))
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            yield Archive(archive, limit)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"The zip archive is damaged, cut short or encrypted: {quote(error)}.") from None


class Archive:
    def __init__(self, archive: zipfile.ZipFile, limit: Limit) -> None:
        self.archive, self.limit, self.unpacked_bytes = archive, limit, 0
        self.members = {
            _path(member.filename): member
            for member in archive.infolist()
            if not member.is_dir() and not posixpath.basename(member.filename).startswith(".")
        }

    def model(self) -> Unpacked:
        models, masters = self.listed_models()
        models = models or self.likely_models()
        if not models:
            raise InputError(
                f"The archive holds no model file, only {listed([*map(quote, self.members)]) or 'folders'}."
            )
        if len(masters or models) > 1:
            found = listed([quote(name) for name in masters or models])
            raise InputError(
                f"The archive holds several models: {found}. Unpack it and send one, or mark one as master."
            )
        chosen = (masters or models)[0]
        others = [quote(name) for name in models if name != chosen]
        warnings = [f"Read the archive's master, {quote(chosen)}, and not {listed(others)}."] * bool(others)
        tables = [it for it in self.members if chosen.lower().endswith(".net") and it.lower().endswith(_TABLE_ENDINGS)]
        return Unpacked(self.read(chosen), warnings, {posixpath.basename(it): self.read(it) for it in tables})

    def listed_models(self) -> tuple[list[str], list[str]]:
        """The SBML files that the manifest lists, and those of them that it marks as master."""
        manifest = min((it for it in self.members if posixpath.basename(it) == "manifest.xml"), key=len, default=None)
        models: dict[str, bool] = {}
        for content in _CONTENT.finditer(read_text(self.read(manifest), self.limit)) if manifest else ():
            entry = {key: unescape(value) for key, _, value in _ATTRIBUTE.findall(content[1])}
            name = _path(posixpath.join(posixpath.dirname(manifest or ""), _path(entry.get("location", ""))))
            if "sbml" in entry.get("format", "").lower() and name in self.members:
                models[name] = entry.get("master") in ("true", "1")
        return list(models), [name for name, master in models.items() if master]

    def likely_models(self) -> list[str]:
        if len(self.members) == 1:
            return list(self.members)
        named = [name for name in self.members if name.lower().endswith(_MODEL_ENDINGS)]
        models = [it for it in named if not it.lower().endswith(".xml") or b"<sbml" in self.head(it)]
        return [it for it in models if not it.lower().endswith(".txt")] or models

    def head(self, name: str) -> bytes:
        return self.read(name, _SNIFFED).replace(b"\0", b"")

    def read(self, name: str, most: int | None = None) -> bytes:
        member = self.members[name]
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # The other methods unpack a whole block at once, however large it turns out to be.
            raise InputError(f"{quote(name)} is packed by a method other than deflate, which is not supported.")
        size = min(member.file_size, most or member.file_size)
        self.unpacked_bytes += size
        self.limit.check(self.unpacked_bytes)
        with self.archive.open(member) as file:
            return file.read(size)


def _path(name: str) -> str:
    return posixpath.normpath(name.replace("\\", "/")).lstrip("/")
