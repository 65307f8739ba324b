"""Where steps of a chosen length end."""

from jumpchain.engine.codegen.lanes import at_least, at_most, next_up, where
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.simulate.kernel.memory import Lane

_STRETCH = 1 + 1e-6


def coming_grid_time(lane: Lane) -> Value:
    """The first grid time after the lane's own, or the pause if that is sooner."""
    point = lane.integer("next_point")
    coming = lane.f.array("grid")[point + (lane.next_grid_time <= lane.time).to_int()]
    stop: Value = at_most(coming, lane.f.real("pause_time"))
    return stop


def toward_grid(lane: Lane, length: Value) -> Value:
    """The end of a step from the lane's time. It stops at a grid time, and rounding leaves no sliver before one."""
    now, coming = lane.time, coming_grid_time(lane)
    end: Value = where(coming - now <= length * _STRETCH, coming, at_least(now + length, next_up(now)))
    return end
