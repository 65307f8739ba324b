"""A short way to use the engine as a library."""

import numpy as np

from jumpchain.engine.model.lowered import lower
from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.simulate.simulator import Simulator
from jumpchain.schemas.requests import parse_request


def simulator_of(model, t_end, varying=(), times=(), outputs=None, **setup):
    """`outputs` holds fields of an ensemble's request."""
    request = parse_request({"kind": "ensemble", "model": model, "t_end": t_end} | (outputs or {}))
    lowered = lower(request.network, request.outputs, varying)
    return Simulator(Setup(lowered, t_end, times=np.array(times, float), **setup))
