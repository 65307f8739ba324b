"""Short ways to write models with variables, and to read every trajectory of a job."""

import numpy as np
import pytest

from jumpchain.engine.jobs.registry import engine_for
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.trajectories import Selection
from tests.support.ensembles import model
from tests.support.running import replay

ADAPTIVE = {"method": "tau_leap"}
both_leaps = pytest.mark.parametrize("leap", [ADAPTIVE, ADAPTIVE | {"dt": 0.02}], ids=["adaptive", "fixed"])


def variables(**flows):
    """Each is its initial value, its drift and perhaps its noise."""
    return {name: dict(zip(("initial", "drift", "noise"), flow, strict=False)) for name, flow in flows.items()}


def equations(**flows):
    return model({}, variables=variables(**flows))


def paths(body):
    return replay(body, Selection(0, body["trajectories"]))


def _rows(body):
    """Straight from the kernel, which is far quicker for a large sample than a replay."""
    batches, rows = engine_for(parse_request(body)).batches, []
    batches.run({"first": 0, "count": body["trajectories"]}, np.inf, lambda batch: rows.append(batch.rows.copy()))
    return batches.setup, np.concatenate(rows)


def finals(body):
    """By name, the last value of each trajectory."""
    setup, rows = _rows(body)
    names = setup.model.outputs.recorded
    return dict(zip(names, rows[:, setup.cells - len(names) : setup.cells].T, strict=True))


def stop_times(body):
    setup, rows = _rows(body)
    return rows[:, setup.cells + setup.program.outcomes - 1]
