"""Finding the first double at which a condition on the time changes, without stepping over a pulse.

Stretches over which interval arithmetic rules a change out are skipped, and doubtful ones are halved. Where doubt
remains down to the last bit, as within rounding error of a slow crossing, the search looks at points in slowly growing
blind steps, and goes back to small ones once it has seen the change.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import INFINITY, NAN, Lanes, at_least, at_most, next_up, where
from jumpchain.engine.codegen.scope import Definition, Definitions, inputs
from jumpchain.engine.codegen.values import Value
from jumpchain.schemas.language.expression import COMPARISONS, TIME, Call, Expression, Name, nodes_through
from jumpchain.schemas.language.functions import APPROXIMATE

LONGEST_SEARCH = 2_000_000
_FINEST_BLIND_STEP, _COARSEST_BLIND_STEP, _BLIND_GROWTH = 2.0**-70, 2.0**-18, 1.125
_SHARE_OF_THE_TIME = 2.0**-6
_SHORTEST_NOISY_CHANGE = 2.0**-36


class Search(NamedTuple):
    """Nothing changes up to `reached`, and the search ends at `limit`."""

    reached: Lanes
    limit: Lanes
    stride: Lanes
    blind: Lanes

    @property
    def shortest(self) -> Lanes:
        return at_least(self.reached + self.blind, next_up(self.reached))

    def stretch_end(self, thresholds: Sequence[Lanes] = ()) -> Lanes:
        """The end of the next stretch to look at. It stops just short of `thresholds`, where changes are expected."""
        end = self.reached + self.stride
        for threshold in thresholds:
            end = where(threshold >= self.reached, at_most(end, -next_up(-threshold)), end)
        return at_most(at_least(end, self.shortest), self.limit)

    def has_found(self, end: Lanes, changed: Lanes) -> Lanes:
        return changed & (end <= next_up(self.reached))

    def after(self, end: Lanes, doubtful: Lanes, changed: Lanes, span: Lanes) -> "Search":
        """`doubtful` is about the stretch, `changed` about its end, and `span` is the length of the whole search."""
        length, scale = end - self.reached, at_least(abs(end) * _SHARE_OF_THE_TIME, at_most(span, 1.0))
        halve = doubtful & (end > self.shortest)
        grown = _BLIND_GROWTH * at_least(length, self.blind)
        blind = at_most(at_least(grown, scale * _FINEST_BLIND_STEP), scale * _COARSEST_BLIND_STEP)
        return Search(
            reached=where(halve | changed, self.reached, end),
            limit=where(changed, end, self.limit),
            stride=where(halve, 0.5 * length, where(doubtful, self.stride, at_least(2.0 * length, self.stride))),
            blind=where(halve, self.blind, where(doubtful & ~changed, blind, 0.0)),
        )


def first_change(
    f: Function,
    start: Value,
    end: Value,
    differs: Callable[[Bounded], Lanes],
    thresholds: Sequence[Value] = (),
    patience: int | None = None,
) -> Value:
    """The first double in (start, end] at which `differs`: infinity if there is none, NaN if the search does not end.

    Of an interval, `differs` tells whether it may. With `patience`, the search goes on for so many stretches without
    seeing a change, and then takes as many even steps over what is left.
    """
    variables = [f.variable(it) for it in (start, end, end - start, 0.0)]
    found, tries, unrewarded, spacing = f.variable(INFINITY), f.variable(0), f.variable(0), f.variable(0.0)
    with f.loop() as loop:
        search = Search(*(variable.get() for variable in variables))
        loop.leave_if(search.reached >= search.limit)
        tries.set(tries + 1)
        if patience:
            spacing.set(where(unrewarded == patience, (search.limit - search.reached) / float(patience), spacing))
            search = search._replace(blind=at_least(search.blind, spacing.get()))
        high = search.stretch_end(thresholds)
        doubtful, changed = differs(Interval(search.reached, high)), f.variable(False)
        with f.when(doubtful & (high <= search.shortest)):
            changed.set(differs(high))
        with f.when(search.has_found(high, changed) | (tries > LONGEST_SEARCH)):
            found.set(where(changed, high, NAN))
            loop.leave()
        unrewarded.set(where(changed, 0, unrewarded + 1))
        spacing.set(where(changed, 0.0, spacing))
        for variable, value in zip(variables, search.after(high, doubtful, changed.get(), end - start), strict=True):
            variable.set(value)
    return found.get()


def is_noisy(condition: Expression, definitions: Definitions, moving: frozenset[str] = frozenset()) -> bool:
    """Whether rounding may make a condition turn back and forth as it crosses, which must not fire an event twice.

    That cannot happen where each comparison reads the time once, through operations that round monotonically, or
    compares two whole numbers that each do.
    Names that are `moving` with the time are interpolated, and so always noisy.
    """
    readings = dict.fromkeys(moving, 2) | {TIME: 1}

    def count(node: Expression) -> int:
        if not isinstance(node, Call):
            return readings.get(node.name, 0) if isinstance(node, Name) else 0
        return min(sum(map(count, node.args)) * (2 if node.op in APPROXIMATE else 1), 2)

    def may_flicker(comparison: Call) -> bool:
        whole = all(isinstance(side, Call) and side.op in ("floor", "ceil") for side in comparison.args)
        return (max(map(count, comparison.args)) if whole else count(comparison)) > 1

    for definition in sorted(inputs([condition], definitions, Definition), key=lambda it: it.index):
        readings[definition.name] = count(definitions[definition.name])
    parts = nodes_through([condition], definitions)
    return any(isinstance(node, Call) and node.op in COMPARISONS and may_flicker(node) for node in parts)


def a_moment_after(time: Lanes) -> Lanes:
    """A noisy condition has changed only if it is still changed by then."""
    return time + abs(time) * _SHORTEST_NOISY_CHANGE
