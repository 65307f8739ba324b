"""IF2 (Ionides et al., 2015): each particle's own values walk at random, ever less, while filters select among them."""

import numpy as np

from jumpchain.engine.fit.likelihoods.particle_filter import ParticleFilter, Swarm
from jumpchain.engine.fit.priors import Box
from jumpchain.engine.fit.problem import Effort
from jumpchain.engine.record import Record
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.network import effects


def iterated(
    particle_filter: ParticleFilter, box: Box, effort: Effort, x: Floats, spreads: Floats, key: np.uint64
) -> Record:
    """The centre of the last swarm. Each row of `spreads` is how far each coordinate walks in one whole pass."""
    problem, random, size = particle_filter.problem, np.random.default_rng(int(key)), effort.particles
    slots, data, swarm_x = particle_filter.simulator.setup.model.slots, problem.data, np.tile(x, (size, 1))
    ongoing = _ongoing(particle_filter)
    moving = [slots[name] for name, it in zip(problem.estimated, ongoing, strict=True) if it]

    def walked(x: Floats, spread: Floats) -> Floats:
        return np.clip(x + spread * random.standard_normal(x.shape), box.low, box.high)

    for spread in spreads:
        for series in range(len(data.labels)):
            # What acts only at the start takes its whole walk there.
            swarm_x = walked(swarm_x, spread * np.where(ongoing, len(data), len(data.labels)) ** -0.5)
            given = dict(zip(problem.estimated, box.values(swarm_x).T, strict=True))
            keys = random.integers(2**64, size=1, dtype=np.uint64)
            swarm = Swarm(particle_filter, np.array([series]), keys, given, effort)
            while swarm.advance():
                if (chosen := swarm.weigh()) is not None:
                    swarm_x = walked(swarm_x[chosen.ancestors], spread * ongoing * len(data) ** -0.5)
                    swarm.population.states[:, moving] = box.values(swarm_x)[:, ongoing]
    return {"x": np.where(spreads[0] > 0, swarm_x.mean(axis=0), x)}


def _ongoing(particle_filter: ParticleFilter) -> np.ndarray:
    """For each estimated name, whether it is a parameter that is read during a run and never assigned."""
    network = particle_filter.problem.network
    flows = [term for it in network.variables.values() for term in (it.drift, it.noise) if term]
    jumps = [*(it.when for it in network.events), *(it for jump in network.jumps for it in effects(jump))]
    read = network.reads([*network.laws, *flows, *jumps, *particle_filter.measurement.signals])
    names = particle_filter.problem.estimated
    return np.array([it in read and it in network.parameters and it not in network.assigned for it in names])
