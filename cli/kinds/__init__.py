"""What `jumpchain run` knows of a kind of job beyond its request's fields. Most kinds need no module here.

A module is named after its kind, and has any of these:

- `add_flags(parser)` declares flags that are no field of the request, or that read their value in their own way.
- `recognise(data, flags)` gives the body and the warnings for a file of this kind, and None for any other file.
  `flags["file"]` is the file's name.
- `apply_flags(job, flags)` changes the body.

`flags` holds those that were given. Both functions remove the ones that they act on, and the rest set fields.
"""

import pkgutil
from importlib import import_module
from types import ModuleType


def modules() -> dict[str, ModuleType]:
    return {it.name: import_module(f"{__name__}.{it.name}") for it in pkgutil.iter_modules(__path__)}
