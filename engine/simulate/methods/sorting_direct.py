"""The sorting direct method (McCollum, Peterson, Cox, Simpson and Samatova, 2006).

The search for the next reaction is linear, but whatever fires moves one place forward, so the busiest come first. Only
the propensities that read a changed count are worked out again. Every trajectory starts from the model's own order.
"""

import numpy as np

from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.codegen.lanes import at_least
from jumpchain.engine.codegen.streams import unit_interval
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.simulate.kernel.memory import Arrays
from jumpchain.engine.simulate.methods.sparse.sampler import Draw, Sampler
from jumpchain.engine.simulate.methods.sparse.trials import TrialStepper

_TOTAL, _WEAR = 0, 1
_MOST_WEAR = 2.0**16


class SortedList(Sampler):
    """The total is kept by adding differences. Each adds at most 2^−52 of the sums involved to its error, and `wear`
    adds up those sums, so adding afresh when the wear is too great keeps the relative error below 2^−36.
    """

    tolerance = 0.5
    most_ahead = 1

    def memory(self) -> Arrays:
        order, places = (np.zeros(self.families + 1, np.int32) for _ in range(2))
        return {"weights": np.zeros(self.families + 1), "order": order, "places": places, "sums": np.zeros(2)}

    def clear(self, f: Function) -> None:
        f.array("sums")[_TOTAL], f.array("sums")[_WEAR] = 0.0, 0.0
        with f.range(0, f.integer("family_count") + 1) as family:
            f.array("weights")[family], f.array("order", INT32)[family] = 0.0, family
            f.array("places", INT32)[family] = family

    def weigh(self, f: Function, family: Value, weight: Value) -> None:
        weights, sums, place = f.array("weights"), f.array("sums"), f.array("places", INT32)[family]
        sums[_WEAR] = sums[_WEAR] + (abs(sums[_TOTAL]) + weight)
        sums[_TOTAL] = sums[_TOTAL] + (weight - weights[place])
        weights[place] = weight

    def close(self, f: Function) -> Value:
        sums = f.array("sums")
        with f.when(~(sums[_WEAR] <= sums[_TOTAL] * _MOST_WEAR), rare=True):
            total = f.variable(0.0)
            with f.range(0, f.integer("family_count")) as place:
                total.set(total + f.array("weights")[place])
            sums[_TOTAL], sums[_WEAR] = total, 0.0
        return sums[_TOTAL]

    def draw(self, f: Function, random: Value) -> Draw:
        weights, order, places = f.array("weights"), f.array("order", INT32), f.array("places", INT32)
        height, place = f.variable(unit_interval(random) * f.array("sums")[_TOTAL]), f.variable(0)
        with f.loop() as search:
            search.leave_if(height < weights[place])
            height.set(height - weights[place])
            place.set(place + 1)
            search.leave_if(place >= f.integer("family_count"))
        draw = Draw(order[place], weights[place], height.get())
        with f.when(place < f.integer("family_count")):
            ahead = at_least(place - 1, 0)
            passed = order[ahead]
            weights[place], order[place], places[passed] = weights[ahead], passed, place
            weights[ahead], order[ahead], places[draw.family] = draw.ceiling, draw.family, ahead
        return draw


class SortingDirect(TrialStepper):
    sampler_class = SortedList
    loose = False
