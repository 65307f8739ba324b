"""The `ensemble` job.

`setup` lowers a request; `kernel` and `methods` generate the code that fills a `batch` of trajectories, as `reference`
does in NumPy; `statistics` sums batches up; `planning` and `replaying` cut the work into parts.
"""

from jumpchain.engine.jobs.ensemble.planning import EnsembleEngine as engine
from jumpchain.engine.jobs.ensemble.replaying import replay

__all__ = ["engine", "replay"]
