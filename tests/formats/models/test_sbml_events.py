"""SBML's events. Each model runs as an ensemble and as an `ode` job, and must end in the state that SBML defines."""

import math

import pytest
from scipy import stats

from jumpchain.schemas.errors import InputError
from tests.formats.models.files import compartment, ensemble, event, imported, model_of, refusal, sbml, solved, species
from tests.support.laws import fits

NOW = "time >= 1"
DISTRIB = 'xmlns:distrib="http://www.sbml.org/sbml/level3/version1/distrib/version1" distrib:required="true"'


def with_events(*events, **options):
    return sbml(species("A", 1), species("B", 0), *events, **options)


def end_state(text, **options):
    counts = {name: it["values"] for name, it in ensemble(model_of(text, **options), 2, 2)["final"].items()}
    assert counts == {name: list(it) for name, it in solved(text, [2], **options).items()}
    return counts["A"][0], counts["B"][0]


def test_higher_priority_fires_first():
    add = event("add", NOW, {"A": "A + 3"}, priority="1", from_trigger=False)
    double = event("double", NOW, {"A": "2*A"}, priority="2", from_trigger=False)
    assert end_state(with_events(add, double)) == (5, 0)


@pytest.mark.parametrize(("from_trigger", "copied"), [(True, 1), (False, 7)])
def test_values_come_from_the_trigger_time_if_asked(from_trigger, copied):
    copy = event("copy", NOW, {"B": "A"}, priority="1", from_trigger=from_trigger)
    assert end_state(with_events(copy, event("set", NOW, {"A": "7"}, priority="2"))) == (7, copied)


@pytest.mark.parametrize(("persistent", "fired"), [(True, 1), (False, 0)])
def test_only_a_persistent_event_survives_its_trigger_turning_false(persistent, fired):
    late = event("late", f"{NOW} && A == 1", {"B": "1"}, priority="1", persistent=persistent)
    assert end_state(with_events(late, event("set", NOW, {"A": "7"}, priority="2"))) == (7, fired)


@pytest.mark.parametrize(("level", "initial", "fired"), [((3, 2), False, 1), ((3, 2), True, 0), ((2, 4), False, 0)])
def test_an_event_fires_at_the_start_only_if_its_trigger_was_false_before(level, initial, fired):
    assert end_state(with_events(event("go", "A > 0", {"B": "1"}, initial=initial), level=level)) == (1, fired)


def test_one_event_triggers_another():
    second = event("second", "A > 5", {"B": "A + 1"})
    assert end_state(with_events(second, event("first", NOW, {"A": "7"}))) == (7, 8)


def test_an_assigned_concentration_uses_the_size_from_before_the_event():
    diluted = species("A", 0, hasOnlySubstanceUnits=False)
    text = sbml(
        compartment(size=4, constant=False), diluted, species("B", 0), event("e", NOW, {"cell": "10", "A": "2"})
    )
    assert end_state(text) == (8, 0)


def test_scaled_events_read_and_assign_amounts_in_the_files_unit():
    text = sbml(species("A", 0.3), species("B", 0), event("e", f"{NOW} && A < 0.5", {"B": "A/3 + 0.07"}))
    assert end_state(text, scale=100) == (30, 17)


def rivals(*priorities, when=NOW):
    return with_events(*(event(f"e{at}", when, {"A": str(at)}, priority=it) for at, it in enumerate(priorities)))


def test_an_order_that_sbml_leaves_open_or_that_cannot_be_kept_is_named():
    assert "twice" in refusal(rivals("3", "2", "1", when="A > 0")).detail
    assert "no priorities order them" in imported(rivals(None, None)).warnings[0]


@pytest.mark.parametrize(("priority", "last"), [("B + time", 0), ("3*A*time", 1)])
def test_a_priority_is_read_when_the_events_fire(priority, last):
    assert end_state(rivals(priority, "2")) == (last, 0)


def test_priorities_are_read_again_after_each_firing():
    first = event("first", NOW, {"B": "5"}, priority="9")
    rising = event("rising", NOW, {"A": "A + 3"}, priority="B", from_trigger=False)
    fixed = event("fixed", NOW, {"A": "2*A"}, priority="2", from_trigger=False)
    assert end_state(with_events(fixed, rising, first)) == (8, 5)


@pytest.mark.conformance
def test_equal_priorities_fire_in_a_fresh_random_order_each_time_and_an_ode_job_refuses():
    tick = "sin(pi*(time - 0.5)) > 0"
    claims = (event(f"e{at}", tick, {"A": str(at)}, priority="1") for at in range(3))
    tally = event("tally", tick, {"B": "B + piecewise(1, A == 0, 0)"}, priority="0", from_trigger=False)
    text = with_events(*claims, tally)
    assert "random order" in imported(text).warnings[0]
    assert fits(ensemble(model_of(text), 8, 20_000)["final"]["B"], stats.binom(4, 1 / 3))
    with pytest.raises(InputError, match="e0_lot"):
        solved(text, [2])


@pytest.mark.parametrize(("from_trigger", "copied"), [(True, 1), (False, 7)])
def test_a_delayed_event_takes_its_values_from_the_trigger_time_if_asked(from_trigger, copied):
    copy = event("copy", "time >= 0.5", {"B": "A"}, delay="A", from_trigger=from_trigger)
    assert end_state(with_events(copy, event("set", NOW, {"A": "7"}))) == (7, copied)


@pytest.mark.parametrize(("persistent", "fired"), [(True, 1), (False, 0)])
def test_only_a_persistent_event_survives_its_trigger_turning_false_during_the_delay(persistent, fired):
    late = event("late", "time >= 0.5 && A == 1", {"B": "1"}, delay="1", persistent=persistent)
    assert end_state(with_events(late, event("set", NOW, {"A": "7"}))) == (7, fired)


def test_each_pending_firing_keeps_its_own_values():
    digit = event("digit", "sin(10*pi*(time - 0.05)) > 0 && time < 0.4", {"B": "floor(10*time)"}, delay="1.9 - 2*time")
    assert end_state(with_events(digit)) == (1, 0)
    assert solved(with_events(digit), [1.7])["B"] == [2]


def test_an_event_may_draw_its_value_and_its_delay():
    burst = event("burst", NOW, {"B": "poisson(3)", "A": "0"}, delay="exponential(2)")
    model = model_of(with_events(burst, root=DISTRIB))
    assert fits(ensemble(model, 1.5, 50_000)["final"]["A"], stats.bernoulli(math.exp(-1)))
    assert fits(ensemble(model, 30, 50_000)["final"]["B"], stats.poisson(3))
    assert "twice" in refusal(with_events(event("e", NOW, {"B": "sinh(poisson(3))"}), root=DISTRIB)).detail


def test_an_order_that_does_not_matter_needs_no_word_and_no_helper():
    apart = [event(f"dose{at}", f"time >= {at}", {"A": "A + 1"}, priority="1") for at in (1, 2)]
    answer = imported(with_events(*apart, event("other", NOW, {"B": "3"}, priority="A")))
    assert (len(answer.model.events), answer.warnings) == (3, [])
