"""The rows that a kernel traces, as a page of jumps."""

from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.simulate.population import Reals
from jumpchain.schemas.trajectories import Jumps


def jumps_from(model: LoweredModel, index: int, offset: int, rows: Reals, more: bool) -> Jumps:
    causes = [*(it.name for it in model.network.reactions), *(it.name for it in model.network.events), None]
    return Jumps(
        index=index,
        offset=offset,
        times=rows[:, 0] + model.origin,
        names=list(model.outputs.recorded),
        values=rows[:, 2:].T.copy(),
        whole=model.whole(model.program.recorded),
        reactions=[causes[cause] for cause in rows[:, 1].astype(int).tolist()],
        more=more,
    )
