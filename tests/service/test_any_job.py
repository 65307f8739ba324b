"""What every kind of job takes: a model as text, `set` and `labels`."""

from jumpchain.worker.store.tasks import Tasks
from tests.service.jobs import numbers, sir, undisturbed

SIR = "S = 999\nI = 1\nR = 0\ninfection: c1, S + I --> 2 I\nrecovery: 0.01, I --> R\n"


def test_a_model_as_text_gives_the_numbers_of_its_json(server):
    job = server.run(sir(model=SIR, set={"c1": 1e-4}))
    assert numbers(job["result"])["statistics"] == undisturbed(sir())["statistics"]
    assert job["request"]["model"]["parameters"] == {"c1": 1e-4}


def test_the_warnings_of_an_import_reach_the_result(server):
    text = "A -> B; k*A - r*B\nA = 3; B = 0; k = 1; r = 2"
    warnings = server.http.post("/v1/models/import", content=text).json()["warnings"]
    body = {"kind": "ensemble", "model": text, "t_end": 1, "points": 2}
    assert warnings
    assert server.http.post("/v1/jobs/validate", json=body).json()["warnings"][: len(warnings)] == warnings
    assert server.run(body)["result"]["warnings"][: len(warnings)] == warnings
    assert server.http.post("/v1/jobs/validate", json=body | {"kind": "ode"}).json()["warnings"] == []


def test_jobs_are_found_by_their_labels(server):
    labels = [{"trial": "flu: B", "arm": "é\n1"}, {"trial": "flu: B", "arm": ""}, {"trial": "flu"}]
    jobs = [server.submit(sir(labels=it)) for it in labels]

    def found(*wanted):
        return [job["id"] for job in server.http.get("/v1/jobs", params={"label": wanted}).json()["jobs"]][::-1]

    first, second, third = (job["id"] for job in jobs)
    assert [job["labels"] for job in jobs] == labels
    assert found("trial:flu: B") == [first, second]
    assert found("trial:flu: B", "arm:é\n1") == [first]
    assert found("arm:") == [second]
    assert found("trial") == [first, second, third]
    assert found("trial:fl") == []


def test_a_large_chain_is_shown_as_it_was_sent_and_read_by_workers_as_arrays(server):
    matrix = [[(1 + (row * column) % 3) for column in range(320)] for row in range(320)]
    chain = {"matrix": matrix, "orientation": "rows", "normalize": True}
    body = {
        "kind": "markov_chain",
        "chain": chain,
        "analyses": ["stationary"],
        "paths": 2,
        "steps": 3,
        "keep": 0,
        "seed": 1,
    }
    job = server.run(body)
    assert job["request"]["chain"]["matrix"] == matrix and numbers(job["result"]) == undisturbed(body)
    assert b'"arrays":{' in Tasks(server.redis()).request(job["id"])
    assert server.http.get(job["links"]["trajectories"]).json()["total"] == 2
