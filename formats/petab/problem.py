"""From a problem's files to a request."""

from pathlib import Path
from typing import Any

from jumpchain.formats.models import MODEL_FILE_BYTES
from jumpchain.formats.models.archives import is_archive, opened
from jumpchain.formats.petab import parameters
from jumpchain.formats.petab.experiments import Experiments
from jumpchain.formats.petab.files import Files, archive_reader, folder_reader, in_file
from jumpchain.formats.petab.measurements import SERIES_COLUMN, Measurements
from jumpchain.formats.petab.model import SbmlModel
from jumpchain.schemas.base import Answer
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.requests import parse_request


class ImportedFit(Answer):
    format: str
    """`petab1` or `petab2`."""
    request: dict[str, Any]
    """A `fit` job, ready to post. Its model has the nominal values."""
    warnings: list[str]


def import_archive(data: bytes) -> ImportedFit:
    """A zip file or a COMBINE archive."""
    if not is_archive(data):
        raise InputError("A PEtab problem is several files. Send them as one zip file or COMBINE archive.")
    with opened(data, MODEL_FILE_BYTES) as archive:
        return _imported(Files(*archive_reader(archive)))


def import_folder(index: bytes, folder: Path) -> ImportedFit:
    """From the YAML file, and the folder that it lies in."""
    return _imported(Files(index, folder_reader(folder)))


def _imported(files: Files) -> ImportedFit:
    (name, file), mapping = files.model(), files.rows("mapping_files")
    with in_file(name):
        model = SbmlModel(file, mapping)
    as_written, priors, listed_names, stated = dict(model.body["parameters"]), {}, set[str](), []
    for row in files.rows("parameter_files", "parameter_file"):
        with row.reading():
            parameter = model.parameter(row.needed("parameterId"), parameters.nominal(row))
            if parameter in listed_names:
                raise InputError(f"{quote(row['parameterId'])} is listed twice.")
            listed_names.add(parameter)
            if parameters.is_estimated(row):
                priors[parameter] = parameters.prior(row)
                stated += [quote(parameter)] * ("uniform" not in (parameters.stated_prior(row).lower() or "uniform"))
    experiments = Experiments(files, model)
    measured = Measurements(files, model, experiments).as_request()
    changed = {it for it in listed_names if it in priors or model.body["parameters"][it] != as_written.get(it)}
    with in_file(name):
        model.release(changed | experiments.targets, as_written)
    periods = experiments.as_request()
    _fill_what_every_series_sets(model, periods, set(measured["data"][SERIES_COLUMN]))
    request: dict[str, Any] = {"kind": "fit", "likelihood": "ode", "goal": "maximum" if priors else "evaluate"}
    request |= {
        "model": {section: it for section, it in model.body.items() if it or section in ("species", "reactions")}
    }
    request |= measured | {"series": SERIES_COLUMN, "estimate": priors, "record": []}
    request |= {"experiments": periods} if periods else {}
    parse_request(request)
    notice = f"The goal 'maximum' is of the likelihood alone. The priors of {listed(stated)} count under 'posterior'."
    return ImportedFit(
        format=f"petab{files.version}", request=request, warnings=model.warnings + [notice] * bool(stated)
    )


def _fill_what_every_series_sets(model: SbmlModel, periods: dict[str, Any], labels: set[str]) -> None:
    """The file need give no value to a name that each experiment sets at its start."""
    for section in ("species", "parameters", "variables"):
        for name, entry in model.body[section].items():
            if model.start_of(name) is None and all(it in periods and name in periods[it][0]["set"] for it in labels):
                model.body[section][name] = entry | {"initial": 1.0} if isinstance(entry, dict) else 1.0
