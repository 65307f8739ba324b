"""Results, trajectories, plots and files, through a real server."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from jumpchain.schemas.examples import example
from tests.service.jobs import numbers, problem, sir, undisturbed


@pytest.fixture(scope="module")
def kept(server):
    return server.run(sir(keep=20))


@pytest.fixture(scope="module")
def partly_kept(server):
    return server.run(sir(keep=5))


def read(server, job, path, **query):
    answer = server.http.get(job["links"]["self"] + path, params=query)
    assert answer.status_code == 200, answer.text
    return answer


def number(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def table(answer):
    assert answer.headers["content-type"].startswith("text/csv")
    return pd.read_csv(io.BytesIO(answer.content), dtype=str).apply(lambda column: column.map(number))


def test_the_csv_holds_the_results_numbers(server, kept):
    frame = table(read(server, kept, "/result", format="csv"))
    assert frame["time"].tolist() == kept["result"]["times"]
    assert frame["I_mean"].tolist() == kept["result"]["statistics"]["I"]["mean"]


def test_the_trajectories_are_those_behind_the_statistics(server, kept):
    page = read(server, kept, "/trajectories").json()
    assert page["total"] == 20 and [each["index"] for each in page["trajectories"]] == list(range(20))
    mean = np.mean([each["values"]["I"] for each in page["trajectories"]], axis=0)
    np.testing.assert_allclose(mean, kept["result"]["statistics"]["I"]["mean"], rtol=1e-12)


@pytest.mark.parametrize("path", ["?offset=1&limit=3", "?offset=3&limit=5", "?offset=15", "?offset=20", "/4", "/19"])
def test_recomputed_trajectories_equal_stored_ones(server, kept, partly_kept, path):
    stored, recomputed = (server.http.get(job["links"]["trajectories"] + path) for job in (kept, partly_kept))
    assert stored.status_code == 200 and stored.json() == recomputed.json()
    assert server.http.get("/v1/jobs?limit=1").json()["jobs"][0]["id"] in (kept["id"], partly_kept["id"])


def test_each_format_holds_the_same_trajectories(server, partly_kept):
    as_json, as_csv, as_npz = (
        read(server, partly_kept, "/trajectories", offset=4, limit=2, format=format)
        for format in ("json", "csv", "npz")
    )
    infected = [each["values"]["I"] for each in as_json.json()["trajectories"]]
    assert table(as_csv).groupby("trajectory")["I"].apply(list).to_dict() == dict(enumerate(infected, 4))
    arrays = np.load(io.BytesIO(as_npz.content))
    assert arrays["values"][:, list(arrays["names"]).index("I")].tolist() == infected
    assert len(table(read(server, partly_kept, "/trajectories", offset=99, format="csv"))) == 0


def test_the_pages_of_jumps_pass_through_the_grid_values(server, kept):
    index = max(read(server, kept, "/trajectories").json()["trajectories"], key=lambda it: it["values"]["R"][-1])[
        "index"
    ]
    times, infected, offset = [], [], 0
    while offset is not None:
        page = read(server, kept, f"/trajectories/{index}", resolution="events", offset=offset, limit=700).json()
        times, infected, offset = times + page["times"], infected + page["values"]["I"], page["next_offset"]
    assert len(times) > 700 and set(page["reactions"]) <= {"infection", "recovery"}
    on_grid = read(server, kept, f"/trajectories/{index}").json()
    assert [infected[np.searchsorted(times, time, "right") - 1] for time in on_grid["times"]] == on_grid["values"]["I"]


def test_requests_out_of_range_are_refused(server, kept):
    link = kept["links"]["trajectories"]
    problem(server.http.get(f"{link}/20"), 404)
    problem(server.http.get(f"{link}?case=0"), 422)
    problem(server.http.get(f"{link}/0?limit=5"), 422)
    too_many = server.http.get(f"{link}/0?resolution=events&limit={10**12}")
    assert "JUMPCHAIN_MAX_OUTPUT_VALUES" in problem(too_many, 422)["detail"]
    ode = server.run(example("lotka_ode"))
    assert "trajectories" not in ode["links"]
    problem(server.http.get(ode["links"]["self"] + "/trajectories"), 404)


def test_trajectories_of_a_lost_random_stream_are_not_recomputed(server):
    job = server.run(sir(keep=1))
    server.redis().hset(f"jumpchain:job:{job['id']}", "outline", json.dumps({"paths": 20, "stream": 0}))
    assert read(server, job, "/trajectories/0")
    assert "version 0" in problem(server.http.get(job["links"]["trajectories"] + "/1"), 409)["detail"]


def test_a_sweep_serves_each_case_as_its_own_job(server):
    body = {"kind": "sweep", "job": sir(keep=2), "grid": {"I": [5, 1, -1]}}
    job, alone = server.run(body), server.run(sir())
    assert numbers(job["result"]) == undisturbed(body)
    for path in ("/trajectories/1", "/trajectories"):
        assert read(server, job, path, case=1).json() == read(server, alone, path).json()
    link = job["links"]["trajectories"]
    problem(server.http.get(link), 422)
    problem(server.http.get(f"{link}?case=3"), 422)
    assert problem(server.http.get(f"{link}?case=2"), 409)["error"] == job["result"]["cases"][2]["error"]
    assert table(read(server, job, "/result", format="csv"))["case"].tolist() == [0] * 6 + [1] * 6 + [2]


def test_a_chains_paths_are_served_and_its_names_stay_text(server):
    chain = {"states": ["=1+1", "b"], "matrix": [[0, 1], [1, 0]]}
    job = server.run({"kind": "markov_chain", "chain": chain, "initial": "b", "steps": 3, "paths": 9, "keep": 1})
    page = read(server, job, "/trajectories", offset=7).json()
    assert page["total"] == 9 and [each["values"] for each in page["trajectories"]] == [{"state": [1, 0, 1, 0]}] * 2
    text = read(server, job, "/result", format="csv").text
    assert "'=1+1" in text and text.count("=1+1") == text.count("'=1+1")


def test_a_result_of_many_pieces_arrives_whole(server):
    body = sir(points=12_001, trajectories=10, keep=10)
    job = server.run(body)
    assert len(read(server, job, "/result").content) > 1 << 20
    assert numbers(job["result"]) == undisturbed(body)
    assert len(table(read(server, job, "/result", format="csv"))) == 12_001
    assert np.load(io.BytesIO(read(server, job, "/trajectories", format="npz").content))["values"].shape == (
        10,
        3,
        12_001,
    )


def test_plots_are_drawn_from_the_links(server, partly_kept):
    links = partly_kept["links"]["plots"]
    svg = server.http.get(links["paths"], params={"index": 18, "paths": 5})
    assert svg.headers["content-type"] == "image/svg+xml" and b"<svg" in svg.content
    assert "default-src 'none'" in svg.headers["Content-Security-Policy"]
    assert server.http.get(links["mean"].replace(".svg", ".png")).content.startswith(b"\x89PNG")
    assert "'mean'" in problem(server.http.get(links["mean"].replace("mean", "maen")), 404)["detail"]
    problem(server.http.get(links["mean"], params={"names": "Q"}), 422)


def test_a_model_goes_out_as_a_file_and_comes_back(server):
    file = server.http.post("/v1/models/export", json=sir()["model"])
    assert b"<sbml" in file.content
    imported = server.http.post("/v1/models/import", content=file.content).json()
    assert server.http.post("/v1/models/import", files={"file": ("sir.xml", file.content)}).json() == imported
    assert undisturbed(sir(model=imported["model"]))["statistics"] == undisturbed(sir())["statistics"]
    assert "'scale'" in problem(server.http.post("/v1/models/import?scael=2", content=file.content), 422)["detail"]
    problem(server.http.post("/v1/models/import", content=b"\0\1\2"), 422)
    problem(server.http.post("/v1/models/import", content=b"x", headers={"Content-Type": "multipart/form-data"}), 422)


def test_a_matrix_file_becomes_a_chain(server):
    imported = server.http.post("/v1/chains/import?orientation=rows&normalize=true", content=b"9,1\n1,1\n").json()
    result = server.run({"kind": "markov_chain", "chain": imported["chain"]})["result"]
    np.testing.assert_allclose(result["stationary"], [[5 / 6, 1 / 6]])


def test_every_example_is_served_and_valid(server):
    entries = server.http.get("/v1/examples").json()["examples"]
    assert "sir" in [entry["name"] for entry in entries]
    for entry in entries:
        body = server.http.get(f"/v1/examples/{entry['name']}").json()
        assert server.http.post("/v1/jobs/validate", json=body).json()["request"]["kind"] == entry["kind"]
