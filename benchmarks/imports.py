"""Reading large networks: jumpchain's import, with every name and rate checked, beside bngsim's loader.

Usage: python -m benchmarks.imports [FOLDER], where FOLDER holds `.net` and SBML files.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import bngsim

from jumpchain.formats.models import import_model
from tests.support.running import SHARED_DATA

REPEATS = 3
LARGEST_SBML_FOR_PEER = 1_000_000
"""Bytes. A larger file would hold up the whole benchmark."""


def _best_seconds(read: Callable[[], object]) -> float:
    """By the wall clock, since SBML is read in another process."""
    times = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        read()
        times.append(time.perf_counter() - began)
    return min(times)


def main(folder: Path = SHARED_DATA / "networks") -> None:
    files = sorted([*folder.glob("*.net"), *folder.glob("*.xml")], key=lambda it: (it.suffix, it.stat().st_size))
    if not files:
        print("Import was not measured: give a folder of .net or SBML files.")
        return
    print("| File | Species | Reactions | jumpchain, s | bngsim, s |\n|---|---|---|---|---|")
    for file in files:
        read = partial(import_model, file.read_bytes())
        load = partial(bngsim.Model.from_net if file.suffix == ".net" else bngsim.Model.from_sbml, str(file))
        model = read().model
        sizes = f"{len(model.species):,} | {len(model.reactions):,}"
        too_large = file.suffix == ".xml" and file.stat().st_size > LARGEST_SBML_FOR_PEER
        peer = "not run" if too_large else f"{_best_seconds(load):.3f}"
        print(f"| `{file.name}` | {sizes} | {_best_seconds(read):.3f} | {peer} |")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
