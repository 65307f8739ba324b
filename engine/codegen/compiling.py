"""Loops compiled by numba: without fast-math, free of the GIL, and cached on disk.

The cache notices changes only in a function's own file, so a compiled function calls none from another file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Division by zero gives an infinity, as in NumPy."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # No folder for the cache is writable.
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))
