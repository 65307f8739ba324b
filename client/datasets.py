"""Frames as xarray datasets."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jumpchain.client.arrays import optional

Dataset = Any
"""An `xarray.Dataset`. xarray is optional, so its types cannot be named."""


def dataset(table: Any, model: Callable[[], Mapping[str, Any]]) -> Dataset:
    """The levels of the frame's index become dimensions, and so do its statistics and the indices of `model()`."""
    xarray = optional("xarray")
    if table.index.has_duplicates:
        raise ValueError(f"Several rows have the same {' and '.join(table.index.names)}. Use to_frame().")
    arrays: dict[str, Any] = {}
    if table.columns.nlevels == 1:
        arrays = {str(name): column.to_xarray() for name, column in table.items()}
    else:
        by_name: dict[str, dict[str, Any]] = defaultdict(dict)
        for (name, statistic), column in table.items():
            by_name[name][statistic] = column.to_xarray()
        # A statistic that only some names have, such as a passage's cdf, is a variable of its own.
        shared = [it for it in next(iter(by_name.values()), ()) if all(it in own for own in _full(by_name))]
        for name, own in by_name.items():
            if shared and all(it in own for it in shared):
                arrays[name] = xarray.concat([own.pop(it) for it in shared], xarray.Variable("statistic", shared))
            arrays |= {f"{name}_{statistic}": array for statistic, array in own.items()}
    return xarray.Dataset(_with_elements_gathered(arrays, model))


def _full(by_name: Mapping[str, Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    return [own for own in by_name.values() if "mean" in own] or list(by_name.values())


def _with_elements_gathered(arrays: dict[str, Any], model: Callable[[], Mapping[str, Any]]) -> dict[str, Any]:
    """`S[child]` and `S[adult]` become `S`, along `age`."""
    elements: dict[str, dict[tuple[str, ...], Any]] = defaultdict(dict)
    for name in [it for it in arrays if it.endswith("]") and it.partition("[")[0] not in ("", *arrays)]:
        stem, _, labels = name[:-1].partition("[")
        elements[stem][tuple(labels.split(","))] = arrays.pop(name)
    declared = model() if elements else {}
    for stem, members in elements.items():
        axes = [list(dict.fromkeys(labels)) for labels in zip(*members, strict=True)]
        first = next(iter(members.values()))
        values = np.full((*first.shape, *map(len, axes)), np.nan)
        places = [{label: place for place, label in enumerate(labels)} for labels in axes]
        for key, array in members.items():
            at: list[Any] = [..., *(place[label] for place, label in zip(places, key, strict=True))]
            values[tuple(at)] = array.values
        dimensions = _dimensions(stem, axes, declared, list(first.dims))
        coordinates = dict(first.coords) | dict(zip(dimensions, map(_typed, axes), strict=True))
        arrays[stem] = optional("xarray").DataArray(values, coordinates, [*first.dims, *dimensions])
    return arrays


def _dimensions(stem: str, axes: list[list[str]], model: Mapping[str, Any], taken: list[str]) -> list[str]:
    """The index that the array was declared with, or else the smallest that has all the labels."""
    indices = {
        name: set(map(str, range(1, it + 1) if isinstance(it, int) else it))
        for name, it in (model.get("indices") or {}).items()
    }
    keys = [key for it in ("species", "variables", "observables") for key in model.get(it) or ()]
    declared: list[str] = next(
        (key[:-1].partition("[")[2].split(",") for key in keys if key.startswith(f"{stem}[")), []
    )
    names: list[str] = []
    for at, labels in enumerate(axes):
        fitting = sorted((name for name in indices if indices[name] >= set(labels)), key=lambda it: len(indices[it]))
        own = [it.strip() for it in declared[at : at + 1] if it.strip() in fitting]
        name = next(iter(own + fitting), f"{stem}_index")
        names.append(f"{name}_{at + 1}" if name in names + taken else name)
    return names


def _typed(labels: list[str]) -> list[str] | list[int]:
    return list(map(int, labels)) if all(it.isdecimal() for it in labels) else labels
