"""The kinds of fault that users of other simulators have met."""

from itertools import pairwise
from math import exp

import numpy as np
import pytest
from scipy import stats

from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.trajectories import Selection
from tests.support.ensembles import ensemble, every_exact_engine, means, model, simulate
from tests.support.laws import fits
from tests.support.running import replay

pytestmark = every_exact_engine


@pytest.mark.parametrize(
    ("start", "reaction", "left"),
    [(3, "1, 2 A --> 0", 1), (1, "5, 2 A => B", 1), (2, "3, A => 0", 0), (5, "1/(A - 2), 3 A => B", 2)],
)
def test_a_reaction_never_takes_what_is_not_there(engine, start, reaction, left):
    assert simulate(model({"A": start, "B": 0}, reaction), 100, 200, **engine)["final"]["A"]["values"] == [left]


def test_a_constant_species_is_needed_by_mass_action_but_not_by_a_propensity(engine):
    species = {"X": {"initial": 0, "constant": True}, "A": 0, "B": 0}
    result = simulate(model(species, "5, X --> A", "5, X => B"), 2, 20_000, **engine)
    assert result["final"]["A"]["values"] == result["final"]["X"]["values"] == [0]
    assert fits(result["final"]["B"], stats.poisson(10))


def test_a_slow_reaction_keeps_its_law_after_a_fast_one_ends(engine):
    mixed = model({"A": 1000, "B": 0, "C": 100, "D": 0}, "1e12, A --> B", "1e-6, C --> D")
    assert fits(simulate(mixed, 1e6, 5000, **engine)["final"]["C"], stats.binom(100, exp(-1)))


def test_a_rate_follows_a_species_that_is_no_reactant(engine):
    """While M lasts, each step makes a P with probability 0.1/1.1, so P ends negative binomial."""
    through_observable = model({"M": 30, "P": 0}, "0.1*made, 0 => P", "1, M --> 0", observables={"made": "M + 0"})
    result = simulate(through_observable, None, 50_000, times=[100, 1000], **engine)
    assert fits(result["final"]["P"], stats.nbinom(30, 1 / 1.1))
    assert means(result, "P")[0] == means(result, "P")[1]


@pytest.mark.parametrize("rate", ["if(t > 5, 2, 0)", "if(t > 5 and t < 5.001, 10000, 0)", "1e4*exp(-(t - 7)^2*pi*1e6)"])
def test_a_rate_is_followed_between_jumps(engine, rate):
    assert fits(simulate(model({"X": 0}, f"{rate}, 0 => X"), 10, 20_000, **engine)["final"]["X"], stats.poisson(10))


def test_the_grid_holds_the_state_in_force_at_each_time(engine):
    body = ensemble(model({"X": 5}, "0.3, X --> 0"), 10, points=1001, **engine)
    on_grid, jumps = replay(body, Selection(0, 1)), replay(body, Selection(0, 1, jumps=(0, 100)))
    in_force = jumps.values[0][np.searchsorted(jumps.times, on_grid.times, "right") - 1]
    assert len(jumps.times) > 3
    assert list(on_grid.values[0, 0]) == list(in_force)


def test_a_late_start_is_exact_or_refused(engine):
    late = {"t_start": 1e15, **engine}
    assert fits(simulate(model({"X": 0}, "1000, 0 --> X"), 1e15 + 0.5, 5000, **late)["final"]["X"], stats.poisson(500))
    with pytest.raises(InputError, match="too coarse"):
        simulate(model({"X": 0}, "1000*(1 + sin(t)), 0 => X"), 1e15 + 1, **late)


def test_members_of_an_ensemble_all_differ(engine):
    values = replay(ensemble("birth_death", 10, 300, points=21, **engine), Selection(0, 300)).values
    assert len(np.unique(values, axis=0)) == 300


def test_a_trajectory_runs_to_its_end_or_the_job_fails(engine):
    assert means(simulate("decay", 100, 9, max_events=100, **engine), "X")[-1] == 0
    with pytest.raises(JobError, match=r"More than max_events \(99\).*trajectory \d at t = .*stop_when"):
        simulate("decay", 100, 9, max_events=99, **engine)


@pytest.mark.parametrize("reactions", [[], ["0, X --> 0"], ["1, 2 Y --> X"], ["-0.0, 0 => X"]])
def test_the_state_holds_when_nothing_can_fire_and_events_still_do(engine, reactions):
    idle = model({"X": 4, "Y": 0}, *reactions, events=[{"when": "t >= 7", "assign": {"X": "9"}}])
    assert means(simulate(idle, 10, 3, points=3, **engine), "X") == [4, 4, 9]


def test_an_explosion_fails_with_its_time_and_state(engine):
    with pytest.raises(JobError, match=r"at t = 0\.\d+, with X = 2011\.") as failure:
        simulate(model({"X": 10}, "1, 2 X --> 3 X"), 10, 4, max_events=2000, **engine)
    assert failure.value.facts["state"] == {"X": 2011}


@pytest.mark.parametrize(
    ("species", "reaction", "message"),
    [
        ({"X": 0}, "up: 2.5 - X, 0 => X", "propensity of reaction 'up' became -0.5 .* X = 3"),
        ({"X": 0}, "up: 1/(2 - X), 0 => X", "'up' became inf .* X = 2"),
        ({"X": 0}, "up: sqrt(1.5 - X), 0 => X", "'up' became nan .* X = 2"),
        ({"X": 0}, "up: sin(t), 0 => X", r"'up' became -.* at t = 3\."),
        ({"X": 2**53 - 2}, "up: 1, 0 --> X", f"'up' would take a count past 2.53 .* X = {2**53}"),
        ({"X": 3}, {"name": "half", "propensity": 1, "assign": {"X": "X/2"}}, "'half' would set X to 1.5"),
        ({"X": 3}, {"name": "drop", "propensity": 1, "assign": {"X": "X - 2"}}, "'drop' would set X to -1"),
    ],
)
def test_an_impossible_rate_or_count_fails_by_name(engine, species, reaction, message):
    with pytest.raises(JobError, match=message):
        simulate(model(species, reaction), 1000, 5, **engine)


def test_a_rate_may_turn_negative_after_the_end(engine):
    assert fits(simulate(model({"X": 0}, "4 - t, 0 => X"), 4, 20_000, **engine)["final"]["X"], stats.poisson(8))


def test_huge_counts_stay_exact(engine):
    result = simulate(model({"X": 2**53}, "5, X => 0"), 2, 20_000, **engine)
    final = result["final"]["X"]
    assert fits({"values": [2**53 - value for value in final["values"]], "counts": final["counts"]}, stats.poisson(10))
    assert result["statistics"]["X"]["sd"][-1] == pytest.approx(10**0.5, rel=0.03)


def test_names_never_collide_with_the_implementation(engine):
    names = ["lambda", "gamma", "E", "S1", "S10", "β", "pi", "exp", "s0", "c0", "d0", "e1"]
    chain = [f'x"; ret {n}: 1e6, {a} --> {b}' for n, (a, b) in enumerate(pairwise(names))]
    result = simulate(model(dict.fromkeys(names, 1), *chain), 1, 2, **engine)
    assert [means(result, name)[-1] for name in names] == [0] * 11 + [12]
    assert result["firings"]['x"; ret 3'] == 4
    with pytest.raises(InputError, match="cannot be a name"):
        simulate(model({'x"; ret': 1}), 1, **engine)
