"""The kinds of fault that users of other simulators have met, for leaps and for jumps beside a variable."""

from itertools import pairwise
from math import exp

import numpy as np
import pytest
from scipy import stats

from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.trajectories import Selection
from tests.support.ensembles import ensemble, means, model
from tests.support.hybrid import ADAPTIVE, both_leaps, paths, variables
from tests.support.laws import fits
from tests.support.running import replay, run


@pytest.fixture(params=["variable", "adaptive", "fixed"])
def job(request):
    def body(source, t_end, *arguments, **fields):
        length = (t_end or fields["times"][-1]) - fields.get("t_start", 0)
        if request.param == "variable":
            return ensemble(source | {"variables": variables(age=(0, 1))}, t_end, *arguments, **fields)
        fixed = {"dt": length / 100} if request.param == "fixed" else {}
        return ensemble(source, t_end, *arguments, **ADAPTIVE, **fixed, **fields)

    return body


@pytest.mark.parametrize(("start", "rate"), [(2, 1), (3, 1)])
def test_reactants_of_one_kind_count_their_combinations(job, start, rate):
    final = run(job(model({"A": start}, f"{rate}, {start} A --> 0"), 1, 50_000))["final"]["A"]
    assert fits({"values": [0, 1], "counts": final["counts"]}, stats.bernoulli(exp(-1)))


@both_leaps
def test_a_leap_counts_combinations_too(leap):
    result = run(ensemble(model({"A": 1e12, "B": 1e12}, "1e-12, 2 A --> 0", "1e-24, 3 B --> 0"), 1, **leap))
    assert [means(result, name)[-1] for name in "AB"] == pytest.approx([1e12 / 2, 1e12 / 2**0.5], rel=1e-3)


@pytest.mark.parametrize(
    ("start", "reaction", "left"),
    [(3, "1, 2 A --> 0", 1), (1, "5, 2 A => B", 1), (2, "3, A => 0", 0), (2001, "50, 2 A => B", 1)],
)
def test_a_reaction_never_takes_what_is_not_there(job, start, reaction, left):
    assert run(job(model({"A": start, "B": 0}, reaction), 100, 100))["final"]["A"]["values"] == [left]


@pytest.mark.parametrize("start", [3, 50, 10**12])
@pytest.mark.parametrize("control", [{"dt": 1}, {"epsilon": 0.9}])
def test_long_leaps_never_go_negative_and_conserve_exactly(start, control):
    greedy = model({"A": start, "B": 0, "C": 0}, "10, A --> B", "20, 2 A => C", "1, B --> A")
    values = paths(ensemble(greedy, 5, 200, points=6, **control, **ADAPTIVE)).values
    assert values.min() == 0
    assert (values[:, 0] + values[:, 1] + 2 * values[:, 2] == start).all()


def test_a_leap_longer_than_a_lifetime_keeps_the_law_of_a_few_molecules():
    body = ensemble(model({"A": 3}, "10, A --> 0"), 0.1, 50_000, dt=1, **ADAPTIVE)
    assert fits(run(body)["final"]["A"], stats.binom(3, exp(-1)))


def test_a_slow_reaction_keeps_its_law_after_a_fast_one_ends(job):
    mixed = model({"A": 1000, "B": 0, "C": 100, "D": 0}, "1e12, A --> B", "1e-6, C --> D")
    assert fits(run(job(mixed, 1e6, 3000))["final"]["C"], stats.binom(100, exp(-1)))


def test_a_rate_follows_a_species_that_is_no_reactant(job):
    result = run(job(model({"M": 30, "P": 0}, "0.1*M, 0 => P", "1, M --> 0"), None, 10_000, times=[25, 30]))
    assert fits(result["final"]["P"], stats.nbinom(30, 1 / 1.1))
    assert means(result, "P")[0] == means(result, "P")[1]


@pytest.mark.parametrize("rate", ["if(t > 5, 2, 0)", "if(t > 5 and t < 5.001, 10000, 0)"])
def test_a_rate_is_followed_between_jumps(job, rate):
    assert fits(run(job(model({"X": 0}, f"{rate}, 0 => X"), 10, 5000))["final"]["X"], stats.poisson(10))


@pytest.mark.parametrize("start", [5, 5000])
def test_the_grid_holds_the_state_in_force_at_each_time(job, start):
    body = job(model({"X": start}, "0.3, X --> 0"), 10, points=201)
    on_grid, jumps = replay(body, Selection(0, 1)), replay(body, Selection(0, 1, jumps=(0, 10_000)))
    assert len(jumps.times) > 3
    assert list(on_grid.values[0, 0]) == list(jumps.values[0][np.searchsorted(jumps.times, on_grid.times, "right") - 1])


def test_a_late_start_is_right_or_refused(job):
    late = run(job(model({"X": 0}, "1000, 0 --> X"), 1e15 + 0.5, 2000, t_start=1e15))
    assert fits(late["final"]["X"], stats.poisson(500))
    with pytest.raises(InputError, match="too coarse"):
        run(job(model({"X": 0}, "1000*(1 + sin(t)), 0 => X"), 1e15 + 1, t_start=1e15))


def test_members_of_an_ensemble_all_differ(job):
    assert len(np.unique(paths(job(model({"X": 0}, "100, 0 --> X"), 10, 300, points=21)).values, axis=0)) == 300


def test_a_trajectory_runs_to_its_end_or_the_job_fails(job):
    with pytest.raises(JobError, match=r"More than max_events \(150\).*trajectory 0 at t = "):
        run(job(model({"G": 1, "H": 0}, "(100, 100), G <--> H"), 100, max_events=150))


@pytest.mark.parametrize("reactions", [[], ["0, X --> 0", "1, 2 Y --> X", "-0.0, 0 => X"]])
def test_the_state_holds_when_nothing_can_fire_and_events_still_do(job, reactions):
    events = [{"when": f"t >= {time}", "assign": {"X": "X + 1"}} for time in (0, 5, 7)]
    assert means(run(job(model({"X": 4, "Y": 0}, *reactions, events=events), 10, 3, points=3)), "X") == [5, 6, 7]


def test_an_explosion_fails_with_its_time_and_state(job):
    with pytest.raises(JobError, match=r"at t = 0\.\d+, with X = \d{5}"):
        run(job(model({"X": 10}, "1, 2 X --> 3 X"), 10, 4, max_events=20_000))


@pytest.mark.parametrize(
    ("species", "reaction", "message"),
    [
        ({"X": 0}, "up: 2.5 - X, 0 => X", "propensity of reaction 'up' became -0.5 .* X = 3"),
        ({"X": 0}, "up: sqrt(5000.5 - X), 0 => X", "'up' became nan .* X = 5001"),
        ({"X": 0}, "up: 1e4*sin(t), 0 => X", r"'up' became -.* at t = 3\.1"),
        ({"X": 2**53 - 2000}, "up: 100, 0 --> X", f"'up' would take a count past 2.53 .* X = {2**53}"),
        ({"X": 3}, {"name": "half", "propensity": 1, "assign": {"X": "X/2"}}, "'half' would set X to 1.5"),
    ],
)
def test_an_impossible_rate_or_count_fails_by_name(job, species, reaction, message):
    with pytest.raises(JobError, match=message):
        run(job(model(species, reaction), 1000, 5))


def test_names_never_collide_with_the_implementation(job):
    names = ["lambda", "gamma", "E", "S1", "S10", "β", "pi", "exp", "s0", "c0", "d0", "rates"]
    chain = [f'x"; ret {n}: 1e6, {a} --> {b}' for n, (a, b) in enumerate(pairwise(names))]
    result = run(job(model(dict.fromkeys(names, 100), *chain), 1, 2))
    assert [means(result, name)[-1] for name in names] == [0] * 11 + [1200]
