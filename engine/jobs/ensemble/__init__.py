"""The `ensemble` job, a client of the simulator.

`batches` runs a span of trajectories, `summary` sums them up, and `planning` and `replaying` cut the work into parts.
"""

from jumpchain.engine.jobs.ensemble.planning import EnsembleEngine as engine
from jumpchain.engine.jobs.ensemble.replaying import Replay as replay

__all__ = ["engine", "replay"]
