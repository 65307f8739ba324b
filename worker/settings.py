"""What the environment says about running jobs."""

import math
import os
from pathlib import Path

from jumpchain.schemas.limits import Limit

COMPUTE_SECONDS = Limit("COMPUTE_SECONDS", 86_400, "seconds of computing for one job")
STORED_BYTES = Limit("STORED_BYTES", 4 << 30, "bytes stored for one key")
STATE_BYTES = Limit("STATE_BYTES", 1 << 30, "bytes of state in the running jobs of one key")
QUEUED_JOBS = Limit("QUEUED_JOBS", 10_000, "unfinished jobs for one key")
ATTEMPTS = Limit("ATTEMPTS", 5, "attempts at one part of a job")
SOLVES = Limit("SOLVES", 4, "long solves at once in one worker")

ONE_BLAS_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
"""Defaults for our processes. There is one for each core already, so pools of threads would only spin at each other."""


def positive(variable: str, default: float) -> float:
    text = os.environ.get(variable)
    try:
        value = float(text or default)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise RuntimeError(f"{variable} must be a positive number, not {text!r}.")
    return value


def check() -> None:
    """Refuses a malformed setting at the start, and not at the first request that reads it."""
    replicas()
    for variable, text in os.environ.items():
        if variable.startswith("JUMPCHAIN_MAX_"):
            Limit(variable.removeprefix("JUMPCHAIN_MAX_"), 0, "").value  # noqa: B018 - raises
        elif variable.startswith("JUMPCHAIN_") and variable.endswith("_SECONDS") and text:
            positive(variable, 1)


def redis_url() -> str | None:
    return os.environ.get("JUMPCHAIN_REDIS_URL") or os.environ.get("REDIS_URL") or None


def replicas() -> int:
    """How many replicas must have a job before it is accepted."""
    text = os.environ.get("JUMPCHAIN_REDIS_REPLICAS") or "0"
    if not text.isdecimal():
        raise RuntimeError(f"JUMPCHAIN_REDIS_REPLICAS must be a whole number, not {text!r}.")
    return int(text)


def retention_seconds() -> float:
    return positive("JUMPCHAIN_RETENTION_SECONDS", 7 * 86_400)


def lease_seconds() -> float:
    """How long a worker may be silent before its parts go to another."""
    return positive("JUMPCHAIN_LEASE_SECONDS", 8)


def cores() -> int:
    """The cores that this process may use, within a container's quota."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(usable, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):
        return usable
