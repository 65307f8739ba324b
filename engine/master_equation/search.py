"""Generated code for a set of states: a hash table of rows, and a best-first search that adds a margin to them.

A state that has been seen has a row. A member has had its jumps worked out as well.
"""

from collections.abc import Callable
from dataclasses import dataclass

from jumpchain.engine.codegen.elementary import log
from jumpchain.engine.codegen.functions import INT32, Array, Function
from jumpchain.engine.codegen.lanes import INFINITY, at_most, bits, where
from jumpchain.engine.codegen.values import INT, Operand, Value

SEEN, MEMBERS, QUEUED, FULL, OUTCOMES = range(5)
"""The places of the array `counts`."""

_MULTIPLIER = 0x9E3779B97F4A7C15
_LEAST_COST, _MOST_COST = 0.05, 3.0
"""Of one jump. In a stiff model a jump that is seldom chosen is still made soon, so its cost is capped."""


@dataclass(frozen=True)
class Table:
    """Open addressing. A bucket holds a state's number plus one."""

    width: int

    def copy(self, f: Function, source: Array, target: Array) -> None:
        with f.range(0, self.width) as column:
            target[column] = source[column]

    def locate(self, f: Function) -> None:
        """A function's body: the number of the state in `work`, which is added if it is new."""
        work, counts, buckets = f.array("work"), f.array("counts", INT), f.array("buckets", INT32)
        digest = f.variable(0)
        with f.range(0, self.width) as column:
            mixed = digest ^ bits(work[column])
            digest.set((mixed ^ (mixed >> 32)) * _MULTIPLIER)
        bucket = f.variable(digest >> 32)
        with f.loop():
            bucket.set((bucket + 1) & f.integer("mask"))
            state = buckets[bucket.get()] - 1
            with f.when(state < 0):
                fresh = counts[SEEN]
                with f.when(fresh >= f.integer("capacity")):
                    counts[FULL] = 1
                    f.finish(0)
                self.copy(f, work, f.array("rows").at(fresh * self.width))
                f.array("places", INT32)[fresh], f.array("costs")[fresh] = -1, INFINITY
                buckets[bucket.get()], counts[SEEN] = fresh + 1, fresh + 1
                f.finish(fresh)
            row, same = f.array("rows").at(state * self.width), f.variable(True)
            with f.range(0, self.width) as column:
                same.set(same & (row[column] == work[column]))
            f.finish_if(same, state)


def _push(f: Function, cost: Value, state: Value) -> None:
    """Queues a state on a binary heap. One that is there already stays, and is passed over when it comes up again."""
    keys, items, counts = f.array("keys"), f.array("items", INT32), f.array("counts", INT)
    place = f.variable(counts[QUEUED])
    with f.when(place >= f.integer("capacity")):
        counts[FULL] = 1
        f.finish()
    counts[QUEUED], f.array("costs")[state] = place + 1, cost
    with f.loop() as rising:
        rising.leave_if(place == 0)
        parent = (place - 1) >> 1
        rising.leave_if(keys[parent] <= cost)
        keys[place], items[place] = keys[parent], items[parent]
        place.set(parent)
    keys[place], items[place] = cost, state


def _pop(f: Function) -> Value:
    keys, items, counts = f.array("keys"), f.array("items", INT32), f.array("counts", INT)
    best, last, place = items[0], counts[QUEUED] - 1, f.variable(0)
    counts[QUEUED] = last
    with f.loop() as sinking:
        left = 2 * place + 1
        sinking.leave_if(left >= last)
        child = where(keys[left + 1] < keys[left], left + 1, left)
        sinking.leave_if(keys[last] <= keys[child])
        keys[place], items[place] = keys[child], items[child]
        place.set(child)
    keys[place], items[place] = keys[last], items[last]
    return best


def explore(f: Function, table: Table, jumps: Operand, expand: Callable[..., Operand]) -> int:
    """Makes members of the given rows, then of the likeliest states near them, up to a quota (Dijkstra, 1959).

    A neighbour's cost is minus the logarithm of the flow into it; each further jump adds that of its share.
    """
    counts, places, costs = f.array("counts", INT), f.array("places", INT32), f.array("costs")
    with f.range(0, f.integer("count")) as index:
        table.copy(f, f.array("given").at(index * table.width), f.array("work"))
        f.array("found", INT32)[index] = state = f.call(table.locate)
        places[state], costs[state] = state, at_most(costs[state], f.array("given_costs")[index])
    given = counts[SEEN]
    with f.loop() as growing:
        member = counts[MEMBERS]
        growing.leave_if((counts[FULL] == 1) | (member >= f.integer("quota")))
        chosen = f.variable(member)
        with f.when(member >= given):
            growing.leave_if(counts[QUEUED] == 0)
            chosen.set(f.call(_pop))
            with f.when(places[chosen] >= 0):
                growing.repeat()
        state = chosen.get()
        places[state], f.array("states", INT32)[member], counts[MEMBERS] = member, state, member + 1
        f.finish_if(f.call(expand, state, member) != 0, 1)
        growing.leave_if(counts[FULL] == 1)
        rates, targets = f.array("rates").at(member * jumps), f.array("targets", INT32).at(member * jumps)
        total = f.variable(0.0)
        with f.range(0, jumps) as which:
            total.set(total + rates[which])
        with f.range(0, jumps) as which, f.when(places[targets[which]] < 0):
            step = log(where(member < given, 1.0, total.get()) / rates[which])
            cost = costs[state] + where(member < given, at_most(step, 1000.0), _LEAST_COST + at_most(step, _MOST_COST))
            with f.when(cost < costs[targets[which]]):
                f.call(_push, cost, targets[which])
    return 0
