"""What the three kinds of study share: their subject, and the frame of their result."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from jumpchain.engine.jobs.protocol import Record
from jumpchain.engine.jobs.rounds import RoundsEngine
from jumpchain.engine.jobs.sensitivity.subjects import Subject, subject_of
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.kinds.common import ModelRequest
from jumpchain.schemas.kinds.sensitivity import SensitivityRequest
from jumpchain.schemas.language.checks import listed

BLOCK_VALUES = 2**20
"""The outputs that one item holds at once."""


class Study(RoundsEngine):
    def __init__(self, request: SensitivityRequest) -> None:
        self.request, self.size = request, request.replicates or 1
        self.times = request.job.grid if isinstance(request.job, ModelRequest) else None

    @cached_property
    def subject(self) -> Subject:
        return subject_of(self.request)

    @property
    def blocking(self) -> bool:
        return self.subject.blocking

    def by_output(self, columns: Floats) -> dict[str, Any]:
        """From values that are indexed by column first."""
        found, start = {}, 0
        for name, is_series in self.request.outputs:
            stop = start + (len(self.times) if is_series and self.times is not None else 1)
            found[name], start = (
                np.ascontiguousarray(columns[start:stop]) if is_series else columns[start].tolist(),
                stop,
            )
        return found

    def nested(self, names: Sequence[str], **figures: Floats) -> Record:
        """By output, name and figure, from figures that are indexed by name and then by column."""
        split = {figure: list(map(self.by_output, rows)) for figure, rows in figures.items()}
        return {
            output: {
                name: {figure: rows[place][output] for figure, rows in split.items()}
                for place, name in enumerate(names)
            }
            for output, _ in self.request.outputs
        }

    def frame(self, tally: Record, baseline: Floats, warnings: Sequence[str] = ()) -> Record:
        request, outputs = self.request, self.by_output(baseline)
        warnings = [*self.subject.warnings, *tally["warnings"], *warnings]
        if undefined := [name for name, values in outputs.items() if not np.isfinite(values).all()]:
            warnings.append(f"Not always a finite number: {listed(undefined)}. There the results are null.")
        return {
            "kind": request.kind,
            "job_kind": request.job.kind,
            "method": self.subject.method,
            "seed": request.seed,
            "times": self.times,
            "trajectories": request.replicates,
            "events": tally["events"],
            "baseline": outputs,
            "warnings": list(dict.fromkeys(warnings)),
        }
