"""Reaction models in other programs' files: SBML, Antimony, BioNetGen networks, reaction text and Catalyst."""

from jumpchain.formats.models.draft import FileFormat, ImportedModel
from jumpchain.formats.models.exporting import MEDIA_TYPES, ExportFormat, export_model
from jumpchain.formats.models.importing import MODEL_FILE_BYTES, Scale, import_model

__all__ = [
    "MEDIA_TYPES",
    "MODEL_FILE_BYTES",
    "ExportFormat",
    "FileFormat",
    "ImportedModel",
    "Scale",
    "export_model",
    "import_model",
]
