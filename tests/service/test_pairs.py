"""Each method with each feature, through the service: the pair works everywhere, or is refused with the reason."""

import csv
import io

import pytest

from jumpchain.schemas.methods import EXACT_METHODS
from tests.support.ensembles import ensemble, model
from tests.support.server import until

ENGINES = {method: {"method": method} for method in (*EXACT_METHODS, "tau_leap")} | {"numpy": {"backend": "numpy"}}
JUMPING = model(
    {"X": {"poisson": 30}, "Y": 0},
    "k*(1 + 0.5*sin(t)), X --> Y",
    {"propensity": 0.3, "assign": {"Y": "floor(Y/2)"}},
    parameters={"k": 0.5},
    observables={"share": "Y/(1 + X + Y)"},
    events=[{"when": "t >= 1", "assign": {"X": "X + 100"}}, {"when": "Y > 40", "assign": {"k": "k/2"}, "once": True}],
)
FLOWING = JUMPING | {"variables": {"u": {"initial": 0, "drift": "X - u", "noise": 0.1}}}
WATCHING = {"passages": {"many": "Y > 20"}, "extremes": ["Y"], "stop_when": "Y > 70", "given": "X > 0"}

every_engine = pytest.mark.parametrize("engine", ENGINES)


@every_engine
@pytest.mark.parametrize("source", [JUMPING, FLOWING], ids=["jumps", "variables"])
def test_a_sweep_with_every_feature_is_served_in_every_form(server, engine, source):
    job = ensemble(source, 2, 6, points=5, keep=2, **WATCHING, **ENGINES[engine])
    body = {"kind": "sweep", "job": job, "grid": {"k": [0.4, 0.8]}}
    if source is FLOWING and engine not in ("direct", "tau_leap"):
        refusal = server.http.post("/v1/jobs", json=body)
        assert refusal.status_code == 422 and "variables" in refusal.json()["detail"]
        return
    swept = server.run(body)
    links, result = swept["links"], swept["result"]["cases"][1]["result"]
    assert result["matched"] == 6 and result["passages"]["many"]["probability"] > 0

    stored = server.http.get(links["trajectories"], params={"case": 1, "limit": 2}).json()["trajectories"]
    recomputed = server.http.get(links["trajectories"], params={"case": 1}).json()["trajectories"]
    assert recomputed[:2] == stored
    assert sum(path["values"]["Y"][-1] for path in recomputed) / 6 == result["statistics"]["Y"]["mean"][-1]

    jumps = server.http.get(f"{links['trajectories']}/4", params={"case": 1, "resolution": "events"}).json()
    assert jumps["times"][jumps["reactions"].index("e1")] == 1
    assert jumps["values"]["Y"][-1] == recomputed[4]["values"]["Y"][-1]

    rows = list(csv.DictReader(io.StringIO(server.http.get(links["result"], params={"format": "csv"}).text)))
    assert [float(row["Y_mean"]) for row in rows[5:]] == result["statistics"]["Y"]["mean"]
    picture = server.http.get(next(iter(links["plots"].values())))
    assert picture.status_code == 200 and "<svg" in picture.text


@every_engine
def test_an_endless_trajectory_can_be_canceled(server, engine):
    flipping = model({"A": 1, "B": 0}, "(1, 1), A <--> B")
    job = server.submit(ensemble(flipping, 1e15, max_events=2**53, **ENGINES[engine]))
    until(lambda: server.http.get(job["links"]["self"]).json()["progress"] > 0 or engine == "numpy")
    assert server.http.post(job["links"]["cancel"]).json()["status"] == "canceled"
    until(lambda: "jumpchain_chunks_running 0.0" in server.http.get("/metrics").text)
