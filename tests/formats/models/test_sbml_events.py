"""SBML's events. Each model runs as an ensemble and as an `ode` job, and must end in the state that SBML defines."""

import pytest

from tests.formats.models.files import compartment, ensemble, event, imported, model_of, refusal, sbml, solved, species

NOW = "time >= 1"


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


def test_an_order_that_matters_and_cannot_be_kept_is_refused():
    def rivals(*priorities, when=NOW):
        return with_events(*(event(f"e{at}", when, {"A": str(at)}, priority=it) for at, it in enumerate(priorities)))

    assert "random order" in refusal(rivals("1", "1")).detail
    assert "change during a run" in refusal(rivals("B", "1")).detail
    assert "twice" in refusal(rivals("3", "2", "1", when="A > 0")).detail
    assert "no priorities order them" in imported(rivals(None, None)).warnings[0]


def test_an_order_that_does_not_matter_needs_no_word_and_no_helper():
    apart = [event(f"dose{at}", f"time >= {at}", {"A": "A + 1"}, priority="1") for at in (1, 2)]
    answer = imported(with_events(*apart, event("other", NOW, {"B": "3"}, priority="A")))
    assert (len(answer.model.events), answer.warnings) == (3, [])
