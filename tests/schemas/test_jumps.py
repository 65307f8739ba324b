"""Tables, draws, delays and counts of firings, as the network holds them."""

import math

import pytest

from jumpchain.schemas.base import validated
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.checks import check_values
from jumpchain.schemas.language.expression import Number, render
from jumpchain.schemas.language.features import Feature, uses
from jumpchain.schemas.language.model import Model
from jumpchain.schemas.language.resolve import resolve

RAMP = {"x": [1, 2, 4], "y": [10, 20, 0]}


def network_of(*reactions, also_read=(), **sections):
    model = {"species": {"A": 5, "B": 0, "E": 0}, "reactions": list(reactions)} | sections
    network = resolve(validated(Model.model_validate, model), also_read)
    check_values(network, counting=True)
    return network


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ({}, {-9: 10, 1: 10, 1.5: 15, 2: 20, 3.5: 5, 4: 0, math.inf: 0}),
        ({"interpolation": "step"}, {0: 10, 1.99: 10, 2: 20, 3.99: 20, 4: 0, 9: 0}),
        ({"period": 5}, {5: 5, 6: 10, 6.5: 15, 0: 5, -3: 20}),
        ({"period": 5, "interpolation": "step"}, {5.9: 0, 6: 10, 0.5: 0, 12: 20}),
    ],
)
def test_a_table_is_called_like_a_function(options, values):
    law = network_of("beta(t), 0 => A", tables={"beta": RAMP | options}).reactions[0].law
    assert render(law) == "beta(t)"
    assert {at: evaluate(law, {"t": at}) for at in values} == values


def test_a_delay_parts_net_reactants_from_net_products():
    written = {
        "reactants": {"A": 2},
        "products": {"A": 1, "B": 3},
        "rate": 1,
        "delay": "gamma(4, 2)",
        "in_transit": "E",
    }
    for reaction in ("1, 2 A --> A + 3 B after gamma(4, 2) via E", written):
        (channel,) = network_of(reaction).reactions
        assert (channel.changes, channel.arrivals) == ({"A": -1, "E": 1}, {"B": 3, "E": -1})
        assert render(channel.delay) == "gamma(4, 2)"


def test_a_species_may_be_called_after():
    (channel,) = network_of("1, A --> 2 after + A", species={"A": 1, "after": 0}).reactions
    assert (channel.changes, channel.delay) == ({"after": 2}, None)


def test_a_delayed_event_assigns_later():
    network = network_of(events=[{"when": "A < 2", "let": {"n": "A"}, "delay": 3, "assign": {"B": "n"}}])
    (event,) = network.events
    assert (event.assign, list(event.later), event.delay) == ({}, ["B"], Number(3))
    assert {use[0] for use in uses(network)} == {Feature.EVENTS, Feature.DELAYED_EVENTS, Feature.LET}


def test_only_firings_that_are_read_are_counted():
    reactions = "1/(1 + fired(decay)), 0 => A", "decay: 1, A --> 0", "1, A --> B"
    network = network_of(*reactions, also_read=["fired(r1) > 3"])
    assert network.species[3:] == network.counters == ("fired(decay)", "fired(r1)")
    assert [it.changes.keys() - {"A", "B"} for it in network.reactions] == [{"fired(r1)"}, {"fired(decay)"}, set()]
    assert network.reported == ("A", "B", "E")


@pytest.mark.parametrize(
    ("reactions", "sections", "message"),
    [
        (["1, A --> B after -1"], {}, "/reactions/0: The delay of 'r1' is -1"),
        (["1, A --> B after gamma(-4, k)"], {"parameters": {"k": 2}}, r"gamma\(-4, 2\) cannot be drawn"),
        (["1, A --> B after gamma(4)"], {}, r"column 18: gamma takes 2 arguments \(shape, scale\)"),
        (["poisson(3), A --> B"], {}, "column 1: .*only assign, let, later and delay"),
        (["(1, 2), A <--> B after 1"], {}, "column 18: A reversible reaction cannot be delayed"),
        (["1, A --> B after 1 via F"], {}, "column 24: Unknown species 'F'"),
        (["1, 0 --> B after 1 via A"], {}, "/species/A: .*must start at 0"),
        (["1, A --> B after 1 via B"], {}, "cannot also react in it"),
        (["1, A --> B after 1 via E", "1, 0 --> E"], {}, "/reactions/1: .*not make or assign it"),
        (["decay: 1, A --> 0", "2*fired(decya), 0 => B"], {}, "/reactions/1, line 1, column 9: .*mean 'decay'"),
        ([{"rate": 1, "later": {"A": 0}}], {}, "/reactions/0/later: 'later' needs a 'delay'"),
        ([{"rate": 1, "let": {"A": 0}}], {}, "/let/A: 'A' is already among the species"),
        ([{"rate": 1, "let": {"n": "m", "m": 1}}], {}, "/let/n.*Unknown name 'm'"),
        ([{"rate": 1, "assign": {"A": "mm(poisson(2), 1, 1)"}}], {}, "Name the draw with 'let'"),
        (["c, 0 => A"], {"tables": {"c": RAMP}}, r"'c' is a table. Call it"),
        ([], {"tables": {"c": RAMP | {"x": [1, 4, 2]}}}, "/tables/c/x/2: .*2 follows 4"),
        ([], {"tables": {"c": RAMP | {"y": [1]}}}, "/tables/c/y: There are 3 values of x but 1 of y"),
        ([], {"tables": {"c": RAMP | {"period": 2}}}, "/tables/c/period: .*more than its period"),
        ([{"k": 1e300, "reactants": {"A": 60}}], {"volume": 1e-15}, "/reactions/0/k: .*too small for double"),
        ([], {"parameters": {"k": {"binomial": [2.5, 0.1]}}}, "/parameters/k/binomial: .*whole count"),
    ],
)
def test_faults_name_their_cause_and_place(reactions, sections, message):
    with pytest.raises(InputError, match=message):
        network_of(*reactions, **sections)
