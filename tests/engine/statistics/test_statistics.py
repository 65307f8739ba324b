"""The statistics of a result against NumPy's on the very same trajectories."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from jumpchain.engine.statistics.buckets import even_scale, relative_scale
from jumpchain.engine.statistics.histograms import Histograms
from jumpchain.engine.statistics.moments import Moments
from jumpchain.schemas.trajectories import Selection
from tests.support.ensembles import ensemble, means, model, simulate
from tests.support.running import replay, run

SHARES = [0, 0.001, 0.07, 0.5, 0.95, 1]


def result_and_values(body):
    body = body | {"quantiles": SHARES}
    paths = replay(body, Selection(0, body["trajectories"]))
    return run(body, workers=2), dict(zip(paths.names, paths.values.transpose(1, 0, 2), strict=True))


def quantiles(values):
    ranks = [max(-(-round(share * 1000) * len(values) // 1000), 1) for share in SHARES]
    return np.sort(values, axis=0)[np.array(ranks) - 1]


@pytest.mark.parametrize("size", [1, 2, 100, 2777])
def test_counts_are_summarised_exactly(size):
    body = ensemble("sir", 250, size, points=11)
    body["model"]["observables"] = {"lead": "I - S", "square": "(I > 500)^2"}
    result, paths = result_and_values(body)
    for name, values in paths.items():
        statistics = result["statistics"][name]
        assert statistics["mean"] == list(values.sum(axis=0) / size)
        assert (statistics["min"], statistics["max"]) == (list(values.min(axis=0)), list(values.max(axis=0)))
        assert list(statistics["quantiles"]) == ["0", "0.001", "0.07", "0.5", "0.95", "1"]
        assert list(statistics["quantiles"].values()) == quantiles(values).tolist()
        assert not statistics["approximate"]
        if size > 1:
            assert statistics["sd"] == pytest.approx(values.std(axis=0, ddof=1), rel=1e-13)
            assert statistics["sem"] == pytest.approx(stats.sem(values), rel=1e-13)
        else:
            assert statistics["sd"] == [None] * 11
        final, (seen, counts) = result["final"][name], np.unique(values[:, -1], return_counts=True)
        assert (final["values"], final["counts"], final["approximate"]) == (list(seen), list(counts), False)


def test_wide_counts_and_reals_keep_their_stated_relative_error():
    wide = model(
        {"X": "exp(z)"}, parameters={"z": {"normal": [12, 3]}}, observables={"real": "z - 11", "tiny": "1e-200*z"}
    )
    result, paths = result_and_values(ensemble(wide, 1, 5000))
    for name, values in paths.items():
        statistics, final = result["statistics"][name], result["final"][name]
        assert statistics["approximate"] and final["approximate"]
        assert statistics["mean"] == pytest.approx(values.mean(axis=0), rel=1e-13, abs=0)
        np.testing.assert_allclose(list(statistics["quantiles"].values()), quantiles(values), rtol=2**-8)
        inside = abs(values[:, -1, None] - np.array(final["values"])) < final["bin_width"] / 2
        assert list(inside.sum(axis=0)) == final["counts"]


def test_a_constant_real_is_reported_as_it_is():
    result = simulate(model({"X": 1}, observables={"tenth": "X/10"}), 1, 777)
    statistics = result["statistics"]["tenth"]
    assert statistics["mean"] == statistics["quantiles"]["0.5"] == [0.1, 0.1]
    assert (statistics["sd"], statistics["approximate"], result["final"]["tenth"]["values"]) == ([0, 0], False, [0.1])


def test_an_undefined_observable_is_null_only_while_it_is_undefined():
    result = simulate(model({"X": 2}, "1, X --> 0", observables={"inverse": "1/X"}), 1, 100)
    assert means(result, "inverse") == [0.5, None]
    assert "Not always a finite number: inverse" in result["warnings"][0]


def test_a_passage_has_wilsons_interval():
    passage = simulate("decay", 1, 400, passages={"low": "X < 35"})["passages"]["low"]
    interval = stats.binomtest(round(passage["probability"] * 400), 400).proportion_ci(method="wilson")
    assert passage["ci95"] == pytest.approx(interval, rel=1e-12)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.integers(0, 2**32), st.lists(st.integers(1, 299), max_size=6, unique=True), st.booleans())
def test_merging_in_any_grouping_and_order_gives_the_same_bits(seed, cuts, even):
    random = np.random.default_rng(seed)
    rows = random.standard_cauchy((300, 8)) * 10.0 ** random.integers(-3, 9, 8) + random.choice([0, 1e6], 8)
    rows[:, :4], whole = np.floor(rows[:, :4]), np.arange(8) < 4
    rows[random.random(rows.shape) < 0.01] = np.nan
    rows[:100, 7] = 0
    rows[:, 6] = rows[:, 6] ** random.choice([1, 5, 25])
    rows[:, 5] *= 10.0 ** -random.choice([0, 30, 300], 300, p=[0.98, 0.015, 0.005])

    def summed(pieces):
        def rule(low, high, smallest):
            return even_scale(low, high, whole, 256) if even else relative_scale(low, high, smallest, whole, 256, 1024)

        moments, histograms = Moments(), Histograms(rule, relative=~whole)
        for piece in pieces:
            part, counts = Moments(), Histograms(rule, relative=~whole)
            for block in np.array_split(piece, min(len(piece), 3)):
                part.add(int(block[0]), rows[block])
                counts.add(rows[block], *part.range())
            moments.merge(part)
            histograms.merge(counts, *moments.range())
        histograms.fit_range(*moments.range())
        return np.array(moments.total()).tobytes(), np.array(histograms.occupied()).tolist()

    pieces = np.split(np.arange(300), sorted(cuts))
    assert summed([pieces[place] for place in random.permutation(len(pieces))]) == summed([np.arange(300)])


@pytest.mark.parametrize("exponent", [-1000, -600, 600, 900])
def test_the_spread_of_tiny_and_huge_values_is_as_accurate_as_any(exponent):
    scaled = model({"X": 100}, "1, X --> 0", observables={"y": f"X*{2.0**exponent!r}"})
    statistics = simulate(scaled, 1, 1003)["statistics"]
    for moment in ("mean", "sd", "sem"):
        assert statistics["y"][moment][-1] / 2.0**exponent == pytest.approx(statistics["X"][moment][-1], rel=1e-14)


def test_counts_widen_before_they_pass_32_bits():
    rows, whole = np.zeros((2, 8)), np.ones(8, bool)
    histograms = Histograms(lambda low, high, _: even_scale(low, high, whole, 256))
    histograms.add(rows, rows[0], rows[0])
    for _ in range(32):
        histograms.merge(Histograms(histograms._rule, histograms.record()), rows[0], rows[0])
    assert histograms.occupied()[2].tolist() == [2**33] * 8


def test_counts_widen_before_they_pass_16_bits_and_leave_their_records_alone():
    rows, whole = np.zeros((2**15, 8)), np.ones(8, bool)
    histograms, records = Histograms(lambda low, high, _: even_scale(low, high, whole, 256)), []
    for size in (2**14, 2**14, 2**15 - 1, 1):
        histograms.add(rows[:size], rows[0], rows[0])
        records.append(histograms.record())
    Histograms(histograms._rule, records[0]).merge(Histograms(histograms._rule, records[1]), rows[0], rows[0])
    assert [it["counts"].max() for it in records] == [2**14, 2**15, 2**16 - 1, 2**16]
