"""Simulators that serve one case of a sweep after another, since making one takes longer than a small solution."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.simulate.simulator import Simulator


class Simulators:
    """For setups that differ only in their models' values and in `rtol`. Threads may share it."""

    def __init__(self) -> None:
        self._idle: dict[float, list[Simulator]] = defaultdict(list)

    @contextmanager
    def lent(self, setup: Setup) -> Iterator[Simulator]:
        """One with the setup's parameter vector. Only `start_from` and `advance` follow that."""
        idle = self._idle[setup.rtol]
        try:
            simulator = idle.pop()
        except IndexError:
            simulator = None
        if simulator is None or simulator.setup.model.program is not setup.model.program:
            simulator = Simulator(replace(setup, model=replace(setup.model)))  # The copy has a vector of its own.
        simulator.setup.model.constants[:] = setup.model.constants
        yield simulator
        idle.append(simulator)
