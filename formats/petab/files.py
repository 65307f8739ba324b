"""The files of a problem, which its names can reach only inside its own folder or archive."""

import csv
import io
import math
import posixpath
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from jumpchain.formats.models import MODEL_FILE_BYTES
from jumpchain.formats.models.archives import Archive, is_archive, opened
from jumpchain.formats.text import read_text
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.limits import Limit

PETAB_ROWS = Limit("PETAB_ROWS", 200_000, "rows in a table of a PEtab problem")

_LONGEST_INDEX, _MOST_FILES = 1_000_000, 1000
_GAPS = frozenset({"", "nan", "NaN", "NA"})
_OUTSIDE = re.compile(r"/|\w+:|~")
_MARKS = (re.compile(r"\bformat_version\b"), re.compile(r"\bparameter_files?\b"))

Reader = Callable[[str], bytes]
"""Gives the file of a checked name, which is relative to the problem's YAML file."""


def _is_index(data: bytes) -> bool:
    text = data[:_LONGEST_INDEX].replace(b"\0", b"").decode("latin-1")
    return all(mark.search(text) for mark in _MARKS)


def is_problem(data: bytes) -> bool:
    """Whether it is a problem's YAML file, or an archive that holds one."""
    if not is_archive(data):
        return _is_index(data)
    with opened(data, MODEL_FILE_BYTES) as archive:
        return bool(indexes(archive))


def indexes(archive: Archive) -> list[str]:
    named = [name for name in archive.members if name.lower().endswith((".yaml", ".yml"))]
    return [name for name in named if _is_index(archive.read(name, _LONGEST_INDEX))]


def archive_reader(archive: Archive) -> tuple[bytes, Reader]:
    found = indexes(archive)
    if len(found) != 1:
        held = f"several problems: {listed([*map(quote, found)])}" if found else "no YAML file of a PEtab problem"
        raise InputError(f"The archive holds {held}. Pack one problem's YAML file with the files that it names.")

    def read(name: str) -> bytes:
        if (member := posixpath.normpath(posixpath.join(posixpath.dirname(found[0]), name))) not in archive.members:
            raise InputError("The archive has no such file.")
        return archive.read(member)

    return archive.read(found[0]), read


def folder_reader(folder: Path) -> Reader:
    def read(name: str) -> bytes:
        try:
            if not (path := (folder / name).resolve()).is_relative_to(folder.resolve()):
                raise InputError("It leads outside the problem's folder.")
            if not path.is_file():
                raise InputError("The problem's folder has no such file.")
            MODEL_FILE_BYTES.check(path.stat().st_size)
            return path.read_bytes()
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"It cannot be read: {getattr(error, 'strerror', None) or 'its links form a loop'}."
            ) from None

    return read


@contextmanager
def in_file(name: str, line: int | None = None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        placed = [
            replace(it, detail=f"{quote(name)}: {it.detail}", path=(), line=line or it.line) for it in error.faults
        ]
        raise InputError.of([replace(it, column=None) for it in placed] if line else placed) from None


@dataclass(frozen=True)
class Row:
    file: str
    line: int
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        """Empty for a gap, or if there is no such column."""
        return "" if (cell := self.cells.get(column, "")) in _GAPS else cell

    def needed(self, column: str) -> str:
        if not self[column]:
            raise InputError(f"{quote(column)} is {'empty' if column in self.cells else 'no column of the table'}.")
        return self[column]

    def number(self, column: str, default: float | None = None) -> float:
        if not self[column] and default is not None:
            return default
        if (value := as_number(self.needed(column))) is None:
            raise InputError(f"{quote(column)} must be a number, not {quote(self[column])}.")
        return value

    def reading(self) -> AbstractContextManager[None]:
        """Places any fault at this row."""
        return in_file(self.file, self.line)


def as_number(text: str) -> float | None:
    try:
        return None if math.isnan(value := float(text)) or "_" in text else value
    except ValueError:
        return None


class Files:
    def __init__(self, index: bytes, reader: Reader) -> None:
        self._reader, self._left = reader, _MOST_FILES
        if len(index) > _LONGEST_INDEX:
            raise InputError(f"A problem's YAML file has at most {_LONGEST_INDEX:,} bytes.")
        try:
            # Every value stays text, so that a file called `no` or `1.10` keeps its name.
            document = yaml.load(read_text(index).expandtabs(2), yaml.BaseLoader)
        except (yaml.YAMLError, RecursionError) as error:
            mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", None) or "it is malformed"
            raise InputError(f"The YAML file cannot be read: {cause}.", line=mark.line + 1 if mark else None) from None
        version = document.get("format_version") if isinstance(document, dict) else None
        if not isinstance(version, str) or version.split(".")[0] not in ("1", "2"):
            raise InputError("The YAML file needs a 'format_version' of 1 or 2.")
        self.version, problems = int(version[0]), document.get("problems") or [{}]
        if not isinstance(problems, list) or len(problems) != 1 or not isinstance(problems[0], dict):
            raise InputError("'problems' must hold one problem. Several that share parameters are not supported.")
        self.index: dict[str, Any] = document | problems[0]
        for name, it in self.index["extensions"].items() if isinstance(self.index.get("extensions"), dict) else ():
            if not isinstance(it, dict) or it.get("required") not in ("false", "False"):
                raise InputError(f"The PEtab extension {quote(name)} is not supported.")

    def names(self, *keys: str) -> list[str]:
        found: Any = next((self.index[key] for key in keys if self.index.get(key)), [])
        if isinstance(found, str | list) and all(isinstance(it, str) for it in found):
            return [found] if isinstance(found, str) else found
        raise InputError(f"In the YAML file, {quote(keys[0])} must list file names.")

    def read(self, name: str) -> bytes:
        plain, self._left = posixpath.normpath(name.replace("\\", "/")), self._left - 1
        with in_file(name):
            if _OUTSIDE.match(plain) or plain.split("/")[0] == ".." or "\0" in plain:
                raise InputError("A problem may name only files in its own folder or below it.")
            if self._left < 0:
                raise InputError(f"A problem may name at most {_MOST_FILES:,} files.")
            return self._reader(plain)

    def model(self) -> tuple[str, bytes]:
        models = self.index.get("model_files")
        for name, it in models.items() if isinstance(models, dict) else ():
            if not (isinstance(it, dict) and it.get("language") == "sbml" and isinstance(it.get("location"), str)):
                raise InputError(f"The model {quote(name)} needs a 'location', and the 'language' sbml.")
        names = [it["location"] for it in models.values()] if isinstance(models, dict) else self.names("sbml_files")
        if len(names) != 1:
            raise InputError(f"The problem must have one SBML model, and it has {len(names)}.")
        return names[0], self.read(names[0])

    def rows(self, *keys: str, required: bool = False) -> list[Row]:
        """Of all the tables that the first of these keys lists."""
        found: list[Row] = []
        for name in self.names(*keys):
            data = self.read(name)
            with in_file(name):
                found += _rows(name, read_text(data), len(found))
        if required and not found:
            raise InputError(f"The problem has no row in any of its {quote(keys[0])}.")
        return found


def _rows(name: str, text: str, before: int) -> list[Row]:
    """A spreadsheet may have saved the table with commas or semicolons."""
    PETAB_ROWS.check(before + text.count("\n"))
    first = text.lstrip().partition("\n")[0]
    reader = csv.reader(io.StringIO(text), delimiter=next((it for it in "\t,;" if it in first), "\t"))
    try:
        lines = [(reader.line_num, [it.strip() for it in cells]) for cells in reader if any(map(str.strip, cells))]
    except csv.Error as error:
        raise InputError(f"The table cannot be read: {error}.", line=reader.line_num) from None
    header = lines[0][1] if lines else []
    if len(named := list(filter(None, header))) != len(set(named)):
        raise InputError("Two columns have the same name.", line=lines[0][0])
    for line, cells in lines[1:]:
        if any(cells[len(header) :]):
            raise InputError(f"This row has {len(cells)} cells, but the header has {len(header)}.", line=line)
    return [
        Row(name, line, {key: it for key, it in zip(header, cells, strict=False) if key}) for line, cells in lines[1:]
    ]
