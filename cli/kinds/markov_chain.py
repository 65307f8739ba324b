"""Chains and observed states on the command line."""

import math
from argparse import ArgumentParser

from jumpchain.cli.counts import count
from jumpchain.cli.flags import Body, Flags, is_json_object
from jumpchain.formats.matrices import ChainOptions, import_chain, looks_like_chain
from jumpchain.schemas.chain.definition import FORMS
from jumpchain.schemas.documents import read_json
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.limits import POINTS
from jumpchain.schemas.trajectories import DEFAULT_POINTS


def add_flags(parser: ArgumentParser) -> None:
    chains = parser.add_argument_group("files of chains and of observed states")
    chains.add_argument("--steps", type=count, metavar="N", help="how far to follow the chain")
    chains.add_argument("--orientation", choices=["auto", "rows", "columns"], help="which of them sum to one")
    chains.add_argument("--time", choices=["discrete", "continuous"])
    chains.add_argument("--normalize", action="store_true", help="rescale any weights, such as counts")
    chains.add_argument("--sequences", choices=["rows", "columns"], help="each of them is a sequence of states")
    for role in ("subject", "time", "state"):
        chains.add_argument(f"--{role}-column", metavar="NAME", help=f"the column that gives each row's {role}")
    chains.add_argument("--covariates", action="append", metavar="NAME,…", help="columns to give hazard ratios for")
    chains.add_argument("--allowed", action="append", metavar="1-2,…", help="the moves that can happen directly")
    chains.add_argument("--exact", action="append", metavar="STATE,…", help="states whose entry is timed exactly")


def recognise(data: bytes, flags: Flags) -> tuple[Body, list[str]] | None:
    if is_json_object(data):
        document = read_json(data)
        if "kind" in document or document.keys().isdisjoint(FORMS):
            return None
    elif flags.keys().isdisjoint({"sequences", "state_column"}) and not looks_like_chain(data):
        return None
    imported = import_chain(data, **{name: flags.pop(name) for name in ChainOptions.model_fields if name in flags})
    return {"kind": "markov_chain", "chain": imported.chain}, imported.warnings


def apply_flags(job: Body, flags: Flags) -> None:
    if "trajectories" in flags:
        job["paths"] = flags.pop("trajectories")
    of_chain = {
        name: flags.pop(name) for name in ("orientation", "time", "normalize", "allowed", "exact") if name in flags
    }
    t_end, points = flags.pop("t_end", None), flags.pop("points", None)
    if not isinstance(chain := job.get("chain"), dict):
        return
    chain |= ChainOptions(**of_chain).of_chain([])
    if t_end is not None and not (math.isfinite(t_end) and t_end >= 0):
        raise InputError(f"--t-end cannot be {t_end:g}.")
    if chain.get("time") == "continuous" and t_end is not None:
        POINTS.check(size := points or DEFAULT_POINTS)
        job["times"] = [t_end * at / (size - 1) for at in range(size - 1)] + [t_end]
    elif points is not None:
        raise InputError("For a chain, --points goes with --t-end in continuous time.")
    elif t_end is not None and flags.setdefault("steps", t_end) != t_end:
        raise InputError("Give --steps or --t-end, not both.")
