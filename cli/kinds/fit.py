"""Fits on the command line: a model with `--data`, or a PEtab problem."""

from argparse import ArgumentParser
from pathlib import Path

from jumpchain.cli.flags import Body, Flags, is_json_object
from jumpchain.formats import petab
from jumpchain.formats.data import read_table
from jumpchain.formats.models.archives import is_archive
from jumpchain.schemas.errors import InputError, at, quote


def add_flags(parser: ArgumentParser) -> None:
    fits = parser.add_argument_group("fitting", 'as in --observe "seen=poisson(I)" --estimate "beta=uniform(0.3, 3)"')
    fits.add_argument("--data", type=Path, metavar="FILE", help="a table to fit the model to: CSV, TSV or xlsx")


def recognise(data: bytes, flags: Flags) -> tuple[Body, list[str]] | None:
    if "data" in flags:
        flags.setdefault("kind", "fit")
    if is_json_object(data) or not petab.is_problem(data):
        return None
    imported = petab.import_archive(data) if is_archive(data) else petab.import_folder(data, Path(flags["file"]).parent)
    return imported.request, imported.warnings


def apply_flags(job: Body, flags: Flags) -> None:
    """The flags of a grid are the forecast's."""
    if path := flags.pop("data", None):
        try:
            with at("data"):
                table = read_table(path.read_bytes())
        except OSError as error:
            raise InputError(f"Cannot read {quote(path)}: {error.strerror}.") from None
        job["data"], job["import_warnings"] = table.columns(), table.warnings
    if grid := {name: flags.pop(name) for name in ("t_end", "points") if name in flags}:
        job["predict"] = (job["predict"] if isinstance(job.get("predict"), dict) else {}) | grid
