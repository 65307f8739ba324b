"""What a notebook asks of results and models: saving, pandas in, xarray out, own axes and a readable display."""

import copy
import io
import json
import math
from multiprocessing.reduction import ForkingPickler

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from jumpchain import local
from jumpchain.client import Client, InvalidRequest, Model
from jumpchain.client.frames import with_frames_read
from jumpchain.client.inputs import encode
from tests.plots.jobs import JOBS

DECAY = "X = 100\nk = 1\nk, X --> 0"
AGES = {"indices": {"age": ["child", "adult"]}, "species": {"S[age]": 0}, "parameters": {"C[age, age]": 0}}


def sent(fields):
    return json.loads(encode(with_frames_read(fields)))


def test_a_result_goes_to_another_process_with_its_job(client):
    result = client.ensemble(DECAY, t_end=1, trajectories=120, seed=1)
    for twin in (ForkingPickler.loads(ForkingPickler.dumps(result)), copy.deepcopy(result), copy.copy(result)):
        assert twin == result and twin.to_frame().equals(result.to_frame())
        assert (twin.job.trajectories()["X"] == result.job.trajectories()["X"]).all()
    copy.deepcopy(result).mean["X"][0] = 0
    assert result.mean["X"][0] == 100


def test_a_saved_result_holds_no_key(server):
    result = Client(server.url, api_key="open sesame").ode(DECAY, t_end=1)
    assert b"sesame" not in bytes(ForkingPickler.dumps(result))


def test_pandas_objects_go_where_arrays_do():
    table = pd.DataFrame({"day": [0.5, 1.0], "k": [1, 2]}, index=["a", "b"])
    job = {"kind": "ode", "model": DECAY, "times": table["day"], "record": pd.Index(["X"])}
    for cases in ({"grid": {"k": table["k"]}}, {"cases": table[["k"]]}):
        assert local.sweep(job, **cases).to_frame().loc[(2, 1), "X"] == pytest.approx(100 * math.exp(-2))
    start = pd.Series({"rain": 1.0, "sun": 0.0})
    chain = local.markov_chain([[0.9, 0.1], [0.5, 0.5]], states=pd.Index(["sun", "rain"]), initial=start, steps=1)
    assert chain.evolution[0].tolist() == [0, 1]


def test_a_series_is_a_table():
    dose = pd.Series([0, 4], index=pd.to_datetime(["2020-03-01", "2020-03-03"]))
    assert Model(species={}, reactions=[], tables={"dose": dose}).tables["dose"].x == [0, 2]


def test_a_frame_of_data_keeps_its_dates_and_gaps():
    days = pd.to_datetime(["2020-03-01", "2020-03-08"])
    wanted = {"data": {"time": ["2020-03-01", "2020-03-08"], "cases": [3, None]}}
    assert sent({"data": pd.DataFrame({"cases": [3, None]}, index=days)}) == wanted
    assert sent({"data": pd.DataFrame({"time": days, "cases": pd.array([3, pd.NA])}, index=[7, 9])}) == wanted
    assert sent({"data": {"time": days.to_numpy("datetime64[ns]"), "cases": np.array([3, np.nan])}}) == wanted


def test_labelled_values_go_to_the_elements_of_their_labels():
    contacts = pd.DataFrame([[4, 3], [2, 1]], index=["adult", "child"], columns=["adult", "child"])
    values = {"S": pd.Series({"adult": 20, "child": 10}), "C": contacts}
    assert sent({"model": AGES, "set": values})["set"] == {"S": [10, 20], "C": [[1, 2], [3, 4]]}
    assert sent({"job": {"model": AGES}, "set": {"C": contacts.stack()}})["set"]["C"] == [[1, 2], [3, 4]]
    assert sent({"model": AGES | {"species": {"S[age]": pd.Series([1, 2])}}})["model"]["species"] == {"S[age]": [1, 2]}
    with pytest.raises(InvalidRequest, match="index 'age': child, adult"):
        sent({"model": AGES, "set": {"S": pd.Series({"kid": 1, "adult": 2})}})


def test_a_sweeps_frame_and_csv_have_the_extremes():
    job = {"kind": "ensemble", "model": DECAY, "t_end": 1, "points": 3, "extremes": ["X"], "passages": {"low": "X < 9"}}
    sweep = local.sweep(job, grid={"X": [10, 20], "k": [1, 2, 3]})
    assert sweep.to_frame().loc[(20, 2, 0.5), ("X", "peak_mean")] == 20
    table = pd.read_csv(io.StringIO(sweep.job.csv()))
    assert (table["X_peak_mean"] == table["X"]).all() and (table["X_peak_time_sd"] == 0).all()


def test_a_dataset_has_a_dimension_for_each_thing_that_varies():
    job = {"kind": "ensemble", "model": DECAY, "t_end": 1, "points": 3, "passages": {"low": "X < 50"}}
    sweep = local.sweep(job, grid={"k": [1, 2]})
    data = sweep.to_xarray()
    assert (data["X"].dims, data["low_cdf"].dims) == (("statistic", "k", "time"), ("k", "time"))
    assert data["X"].sel(k=2, statistic="sd").values.tolist() == sweep.cases[1].result.statistics["X"].sd.tolist()
    paths = sweep.job.trajectories(case=1)
    assert (paths.to_xarray()["X"].values == paths["X"]).all()


def test_frames_have_pairs_and_drawn_values():
    result = local.ensemble(DECAY + "\nY := 2*X", t_end=1, draws=pd.DataFrame({"k": [0, 3]}), joint=[["X", "Y"]])
    frame = result.to_frame()
    assert frame["X:Y", "covariance"].to_numpy() == pytest.approx(2 * frame["X", "sd"].to_numpy() ** 2)
    assert result.job.trajectories(limit=3).to_frame().xs(1, level="time")["k"].tolist() == [0, 3, 0]


def test_an_array_of_the_model_lies_along_its_index():
    model = "index age = old, young\nC[age, age] = [[1, 2], [3, 4]]\nX[age, age] = 0\n"
    model += "C[a, b], 0 => X[a, b] for a in age for b in age"
    values = local.ode(model, t_end=1).to_xarray()["X"]
    assert values.dims == ("time", "age", "age_2")
    assert values.sel(time=1, age="young").values == pytest.approx([3, 4])


def test_a_plot_goes_on_the_callers_axes(client):
    result = client.run(JOBS["ensemble"])
    one, *panels = Figure().subplots(1 + len(result.final))
    assert result.plot(ax=one, paths=2) is one
    for mean in result.mean.values():
        assert any(np.array_equal(line.get_ydata(), mean) for line in one.lines)
    result.plot("final", ax=panels)
    assert all(axes.has_data() for axes in panels) and len(one.figure.axes) == 1 + len(panels)
    with pytest.raises(InvalidRequest, match="panels"):
        result.plot("final", ax=one)


def test_a_result_shows_its_figures_and_names_stay_text():
    result = local.ensemble(DECAY, t_end=50, seed=7)
    heading, header, row, _ = repr(result).splitlines()
    assert "seed 7" in heading and header.startswith("at t = 50") and row.split() == ["X", *"00000"]
    chain = local.markov_chain([[0.5, 0.5], [0.5, 0.5]], states=["<b>", "c"], steps=1000)
    assert "&lt;b&gt;" in chain._repr_html_() and len(repr(chain).splitlines()) < 20


def test_a_model_loads_and_changes(tmp_path):
    (file := tmp_path / "decay.txt").write_text("X = 100\nk, X --> 0")
    model = Model.from_file(str(file))
    faster = model.set(k=np.float64(2), X=10)
    assert (model.parameters, faster.parameters, faster.species) == ({"k": None}, {"k": 2}, {"X": 10})
    assert local.ode(faster, times=[1]).values["X"] == pytest.approx([10 * math.exp(-2)])
    assert local.ode(file, times=[1], set=pd.Series({"k": 0})).values["X"] == [100]
    file.write_text(faster.model_dump_json())
    assert Model.from_file(file) == faster and Model.from_text(faster.to_text()).parameters == {"k": 2}
    with pytest.raises(InvalidRequest, match="'K' is no parameter"):
        model.set(K=1)
