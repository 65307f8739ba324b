"""Sobol's indices: one round, whose items are blocks of the sequence."""

from functools import cached_property

import numpy as np

from jumpchain.engine.jobs.protocol import Record, Step
from jumpchain.engine.jobs.rounds import Round, Unfinished
from jumpchain.engine.jobs.sensitivity.study import BLOCK_VALUES, Study
from jumpchain.engine.sensitivity import sobol
from jumpchain.engine.sensitivity.sampling import Variant
from jumpchain.schemas.errors import InputError, JobError

_FEWEST_GROUPS_TO_SHOW = 4


class SobolIndices(Study):
    @cached_property
    def _rows(self) -> int:
        """In a block: a power of 2."""
        request = self.request
        fitting = min(4 * BLOCK_VALUES // (request.columns * (len(request.inputs) + 2)), self.subject.rows) // self.size
        return min(1 << max(fitting.bit_length() - 1, 0), (request.samples or 0) // sobol.GROUPS)

    @property
    def _blocks_in_a_group(self) -> int:
        return (self.request.samples or 0) // sobol.GROUPS // self._rows

    def begin(self, tally: Record) -> Round:
        tally |= {"groups": [], "blocks": 0, "events": 0, "warnings": []}
        return Round(sobol.GROUPS * self._blocks_in_a_group, {})

    def work(self, task: Record, item: int, checkpoint: Record | None, deadline: float) -> Record | Unfinished:
        request, count = self.request, self._rows * self.size
        group, block = divmod(item, self._blocks_in_a_group)
        matrices = sobol.design(request.laws, (self.subject.seed, group), block * self._rows, self._rows)
        variants = [  # B has random numbers of its own
            Variant(
                dict(zip(request.inputs, rows.repeat(self.size, axis=1), strict=True)),
                (2 * item + (place == 1)) * count,
            )
            for place, rows in enumerate(matrices)
        ]
        try:
            sampled = self.subject.sample(variants, count, checkpoint, deadline)
        except (InputError, JobError) as error:
            detail = error.detail if isinstance(error, JobError) else error.faults[0].detail
            raise JobError(f"The job fails for some values within 'ranges'. {detail}") from None
        if isinstance(sampled, Unfinished):
            return sampled
        with np.errstate(all="ignore"):
            sums = sobol.block_sums(sampled.values.reshape(len(variants), self._rows, self.size, -1))
        return {"sums": sums, "events": sampled.events}

    def take(self, tally: Record, task: Record, outcome: Record) -> None:
        with np.errstate(all="ignore"):
            tally.setdefault("centre", outcome["sums"]["mean"])
            sums = sobol.about(outcome["sums"], tally["centre"])
            if tally["blocks"] % self._blocks_in_a_group:
                sums = {name: total + sums[name] for name, total in tally["groups"].pop().items()}
        tally["groups"].append(sums)
        tally["blocks"] += 1
        tally["events"] += outcome["events"]

    def conclude(self, tally: Record, task: Record) -> Step:
        return Step(result=self._result(tally, sobol.GROUPS))

    def progress(self, tally: Record, share_of_round: float) -> float:
        return share_of_round

    def preview(self, state: Record) -> Record | None:
        groups = state["tally"]["blocks"] // self._blocks_in_a_group
        return self._result(state["tally"], groups) if groups >= _FEWEST_GROUPS_TO_SHOW else None

    def _result(self, tally: Record, groups: int) -> Record:
        with np.errstate(all="ignore"):
            found = sobol.indices(tally["groups"][:groups], self._blocks_in_a_group, tally["centre"])
        names = self.request.inputs
        return self.frame(tally, found.mean) | {
            "method": "sobol",
            "samples": groups * self._blocks_in_a_group * self._rows,
            "first_order": self.nested(names, value=found.first_order[0], ci95=found.first_order[1]),
            "total": self.nested(names, value=found.total[0], ci95=found.total[1]),
            "variance": self.by_output(found.variance),
            "intrinsic_share": self.by_output(found.intrinsic_share) if self.request.replicates else None,
        }
