"""The rows that a kernel traces, as a page of jumps."""

from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.simulate.kernel.recording import UNCAUSED
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.trajectories import Jumps


def jumps_from(model: LoweredModel, index: int, offset: int, rows: Floats, more: bool) -> Jumps:
    def name(cause: int) -> str | None:
        """Reactions count from 0. Events follow them, once for each member of a schedule."""
        if cause < len(model.reactions):
            return None if cause == UNCAUSED else model.network.reactions[cause].name
        member, event = divmod(cause - len(model.reactions), len(model.program.events))
        return model.event_name(event, member)

    return Jumps(
        index=index,
        offset=offset,
        times=rows[:, 0] + model.origin,
        names=list(model.outputs.recorded),
        values=rows[:, 2:].T.copy(),
        whole=model.whole(model.program.recorded),
        reactions=list(map(name, rows[:, 1].astype(int).tolist())),
        more=more,
    )
