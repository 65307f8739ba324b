"""PEtab problems (Schmiester et al., 2021), versions 1 and 2 with SBML models, as requests for a fit."""

from jumpchain.formats.petab.files import is_problem
from jumpchain.formats.petab.problem import ImportedFit, import_archive, import_folder

__all__ = ["ImportedFit", "import_archive", "import_folder", "is_problem"]
