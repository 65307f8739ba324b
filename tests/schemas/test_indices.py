"""Indexed models, as they are written out."""

import pytest

from jumpchain.schemas.base import validated
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.expression import render
from jumpchain.schemas.language.model import Model
from jumpchain.schemas.language.resolve import resolve
from jumpchain.schemas.overrides import with_overrides

INDICES = {"age": ["child", "adult", "65+"], "patch": 3, "road": [[1, 2], [2, 3], [1, 3]]}
BASE = {
    "indices": INDICES,
    "species": {"S[age]": [5, 6, 7], "X[patch]": 0},
    "parameters": {"w[road]": [0.1, 0.2, 0.3], "k": 1},
}


def network_of(*reactions, **sections):
    model = BASE | {key: BASE[key] | it if key in BASE else it for key, it in sections.items()}
    return resolve(validated(Model.model_validate, model | {"reactions": list(reactions)}))


def written(*reactions, **sections):
    return {it.name: (render(it.law), it.changes) for it in network_of(*reactions, **sections).reactions}


def test_keys_fill_arrays_and_narrower_ones_override_in_any_order():
    parameters = {"C[adult, 65+]": 9, "C[child, age]": [1, 2, 3], "C[age, age]": [0, [4, 5, 6], 7]}
    parameters |= {"half[patch]": "patch/2", "twice[i] for i in patch if i > 1": "2*half[i - 1]"}
    values = network_of(parameters=parameters).starting_values()
    assert [value for name, value in values.items() if name.startswith("C[")] == [1, 2, 3, 4, 5, 9, 7, 7, 7]
    assert (values["C[adult,65+]"], values["w[2,3]"], values["twice[2]"], values["twice[3]"]) == (9, 0.2, 1, 2)


def test_loops_nest_filter_and_step():
    assert written(
        "hop[i]: i, X[i] --> X[i + 1] for i in patch if i < 3",
        "1, X[i] --> X[mod(i, size(patch)) + 1] for i in patch if i == 3",
        "grow: if(a == child, 2, k), S[a] --> S[a + 1] for a in age if a != '65+'",
        "meet: w[a, b], X[a] + X[b] => S[g] for (a, b) in road if b == a + 2 for g in age if g > adult",
    ) == {
        "hop[1]": ("1", {"X[1]": -1, "X[2]": 1}),
        "hop[2]": ("2", {"X[2]": -1, "X[3]": 1}),
        "r2[3]": ("1", {"X[3]": -1, "X[1]": 1}),
        "grow[child]": ("if(1, 2, k)", {"S[child]": -1, "S[adult]": 1}),
        "grow[adult]": ("if(0, 2, k)", {"S[adult]": -1, "S[65+]": 1}),
        "meet[1,3,65+]": ("w[1,3]", {"X[1]": -1, "X[3]": -1, "S[65+]": 1}),
    }


def test_a_sum_over_edges_takes_each_nodes_own():
    laws = written("sum(w[a, b]*X[a] for a, b in road if b == i), 0 => X[i] for i in patch")
    assert [law for law, _ in laws.values()] == ["0", "w[1,2]*X[1]", "w[2,3]*X[2] + w[1,3]*X[1]"]


def test_a_sum_that_all_turns_share_is_one_definition_which_is_not_reported():
    network = network_of("k*sum(S), 0 => X[i] for i in patch")
    assert {render(it.law) for it in network.reactions} == {"k*sum(S)"}
    assert render(network.definitions["sum(S)"]) == "S[child] + S[adult] + S[65+]"
    assert network.reported == network.species


def test_firings_are_counted_by_element_and_by_array():
    observables = {"all": "fired(go_forward)", "one[patch]": "fired(go_reverse[patch])"}
    laws = written("go[i]: (1, 2), 0 <--> X[i] for i in patch", observables=observables)
    assert laws["go_forward[2]"][1] == {"X[2]": 1, "fired(go_forward)": 1}
    assert laws["go_reverse[2]"][1] == {"X[2]": -1, "fired(go_reverse[2])": 1}


@pytest.mark.parametrize(
    "entry",
    [
        {"u[age]": {"initial": 1, "drift": "-u[age]"}},
        {"u[a] for a in age": {"initial": [1, 1, 1], "drift": "-u[a]"}},
        {"u[a]": {"initial": 1, "drift": "-u[a]", "for": "a in age"}},
        {"u[a]": {"initial": 1, "drift": "-u[a] for a in age"}},
        {"u[age]": {"initial": 2, "drift": "-u[a] for a in age"}, "u[adult]": {"initial": 1}},
    ],
)
def test_variables_loop(entry):
    network = network_of(variables=entry)
    assert (render(network.variables["u[adult]"].drift), network.starting_values()["u[adult]"]) == ("-u[adult]", 1)


def test_events_tables_and_assignments_loop():
    network = network_of(
        tables={"dose[age]": {"x": [0], "y": [1]}, "dose[child]": {"x": [0], "y": [2]}},
        events=[
            {"name": "full", "when": "S[a] > dose[a](t)", "assign": {"S[a]": 0}, "for": "a in age if a < '65+'"},
            {"when": "t > i for i in patch if i == 2", "assign": {"X[patch]": "i*patch"}},
        ],
    )
    assert [(it.name, it.entry) for it in network.events] == [("full[child]", 0), ("full[adult]", 0), ("e2[2]", 1)]
    assert [it.when.args[1].op.table.y for it in network.events[:2]] == [(2,), (1,)]
    assert [render(it) for it in network.events[2].assign.values()] == ["2*1", "2*2", "2*3"]


@pytest.mark.parametrize(
    ("reactions", "sections", "message"),
    [
        (["1, X[i] --> X[i + 1] for i in patch"], {}, r"0, line 1, column 13: .*no element X\[4\] \(when i = 3\)"),
        (["1, S[a] --> S[a + 1] for a in age"], {}, r"column 13: .*beyond its index \(when a = 65\+\)"),
        (["k*w[i, 1], 0 => X[i] for i in patch"], {}, r"column 3: 'w' has no element w\[1,1\]"),
        (["1, X[i] --> 0 for i in pach"], {}, "column 24: Unknown index 'pach'. Did you mean 'patch'"),
        (["1, X[i] --> 0 for i in road"], {}, "column 19: .*takes 2 variables, not 1"),
        (["1, X[i] --> 0"], {}, "column 6: 'i' is neither a label nor a loop variable"),
        (["1, S[adlt] --> 0"], {}, "Did you mean 'adult'"),
        (["1, X --> 0"], {}, r"column 4: 'X' is an array. Take one element, such as X\[1\]"),
        (["X, 0 => X[1]"], {}, r"column 1: 'X' is an array"),
        (["k[1], 0 => X[1]"], {}, "'k' is no array"),
        (["2*a, S[a] --> 0 for a in age"], {}, "column 3: 'a' stands for a label, not a number"),
        (["1, X[i] --> 0 for i in patch if i < k"], {}, "column 37: .*only loop variables"),
        (["sum(X[i] for i in patch), 0 => X[i] for i in patch"], {}, "column 14: 'i' is already a loop variable"),
        (["sum(X[patch]), 0 => X[1]"], {}, "sum takes an array or a loop"),
        (["go[i]: 1, 0 => X[i] for i in patch for a in age"], {}, r"Two reactions are called 'go\[1\]'"),
        (["X[i], X[i] --> 0 for i in patch"], {}, r"names its own reactant 'X\[1\]'"),
        ([{"rate": 1, "assign": {"X[i]": 0, "X[2]": 1}, "for": "i in patch"}], {}, r"assigned twice \(when i = 2\)"),
        ([], {"parameters": {"C[age, patch]": [[1, 2, 3], [1, 2], 0]}}, r"\]/1: Expected 3 values, .* found 2"),
        ([], {"parameters": {"C[age]": [1, [2], 3]}}, r"\]/1: Expected one value"),
        ([], {"parameters": {"C[agee]": [1, 2, 3]}}, "A list needs an index.*Did you mean 'age'"),
        ([], {"parameters": {"C": [1, 2, 3]}}, "A list needs an index"),
        ([], {"species": {"S[adlt]": 1}}, r"no element S\[adlt\]. Did you mean 'S\[adult\]'"),
        ([], {"parameters": {"S[patch]": 1}}, "'S' is already among the species"),
        ([], {"indices": {"z": [1, 2, 1]}}, "/indices/z/2: '1' is listed twice"),
        ([], {"indices": {"z": [[1, 2], 3]}}, "/indices/z/1: This entry has 1 labels"),
        ([], {"indices": {"z": ["a,b"]}}, "cannot be a label"),
        ([], {"indices": {"z": 10**12}}, "JUMPCHAIN_MAX_EXPANDED_TERMS"),
        ([], {"indices": {"z": 5000}, "species": {"Y[z, z]": 0}}, "JUMPCHAIN_MAX_EXPANDED_TERMS"),
        (["sum(i*j for j in z), 0 => X[1] for i in z"], {"indices": {"z": 5000}}, "JUMPCHAIN_MAX_EXPANDED_TERMS"),
    ],
)
def test_faults_name_their_cause_and_place(reactions, sections, message):
    with pytest.raises(InputError, match=message):
        network_of(*reactions, **sections)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"S": 1, "S[adult]": 2}, {"S[child]": 1, "S[adult]": 2, "S[65+]": 1}),
        ({"S[ adult ]": 2, "S": [3, 4, 5]}, {"S[child]": 3, "S[adult]": 2, "S[65+]": 5}),
        ({"half": 7, "C[1, 2]": 8}, {"half[3]": 7, "C[1,2]": 8, "C[2,1]": 0}),
        ({"half[2]": 7, "u[2]": 9}, {"half[1]": 0.5, "half[2]": 7, "u[2]": 9, "u[3]": 2}),
        ({"u": [4, 5, 6]}, {"u[1]": 4, "u[3]": 6}),
    ],
)
def test_set_reaches_arrays_and_elements_and_leaves_the_rest(given, expected):
    model = {
        "indices": INDICES,
        "species": {"S[65+]": 9, "S[age]": 5},
        "parameters": {"half[i]": "i/2 for i in patch", "C[patch, patch]": 0},
        "variables": {"u[patch]": {"initial": 1, "drift": "-u[patch]"}, "u[3]": {"initial": 2, "drift": 3}},
        "reactions": [],
    }
    job = with_overrides({"model": model, "set": given})
    assert with_overrides(job) == job
    network = resolve(Model.model_validate(job["model"]))
    assert network.starting_values().items() >= expected.items()
    assert [render(flow.drift) for flow in network.variables.values()] == ["-u[1]", "-u[2]", "3"]


def test_the_limit_on_expanding_holds_for_all_entries_together(monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_EXPANDED_TERMS", "2000")
    long_rate = f"{' + '.join(['X[i]'] * 100)}, 0 => X[i] for i in patch"
    assert len(written(long_rate)) == 3
    with pytest.raises(InputError, match="JUMPCHAIN_MAX_EXPANDED_TERMS"):
        written(*[long_rate] * 10)
