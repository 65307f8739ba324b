"""Indexed models against exact laws, and against the same models written out by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.scope import portable_value
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.examples import example
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.trajectories import Selection
from tests.support.ensembles import ensemble, every_exact_method, model, simulate
from tests.support.laws import fits
from tests.support.running import replay, run


@pytest.mark.conformance
@every_exact_method
def test_diffusion_is_multinomial(method):
    hops = np.eye(10, k=1) + np.eye(10, k=-1)
    walker = linalg.expm(3 * (hops - np.diag(hops.sum(axis=1))))[0]
    result = simulate("diffusion", 3, 10_000, method=method, joint=[["X[1]", "X[2]"]])
    assert all(fits(result["final"][f"X[{i}]"], stats.binom(100, p)) for i, p in enumerate(walker, 1))
    assert result["joint"][0]["covariance"][-1] == pytest.approx(-100 * walker[0] * walker[1], abs=0.9)


def test_age_groups_have_the_trajectories_of_the_model_written_out():
    contacts, sizes = [[12, 4, 1], [2, 8, 1], [1, 3, 4]], [2000, 6000, 2000]
    forces = [" + ".join(f"{row[b]}*I{b}/{sizes[b]}" for b in range(3)) for row in contacts]
    reactions = [f"0.04*contact(t)*S{a}*({forces[a]}), S{a} => I{a}" for a in range(3)]
    species = {"S0": 2000, "S1": 5990, "S2": 2000, "I0": 0, "I1": 10, "I2": 0}
    tables = example("age_groups")["model"]["tables"]
    flat = model(species, *reactions, *(f"0.25, I{a} --> 0" for a in range(3)), tables=tables)
    indexed, twin = (replay(ensemble(it, 200, 8, points=21), Selection(0, 8)) for it in ("age_groups", flat))
    assert (indexed.values[:, :6] == twin.values).all() and twin.values[:, 0, -1].min() < 400


@st.composite
def twins(draw):
    """A random indexed model, and the same written out here by Python's own loops."""
    size, weights = draw(st.integers(2, 3)), st.sampled_from([0, 0.5, 1, 3])
    labels = draw(st.sampled_from([[1, 2, 3], ["x", "0-4", "y"]]))[:size]
    pairs = draw(st.lists(st.tuples(*[st.sampled_from(range(size))] * 2), min_size=1, max_size=4, unique=True))
    w, c = [draw(weights) for _ in pairs], [[draw(weights) for _ in labels] for _ in labels]
    starts, nodes = [draw(st.integers(0, 2)) for _ in labels], range(size)
    choices = {
        "w[a, b], X[a] --> X[b] for (a, b) in road": [
            f"{k}, X{a} --> X{b}" for k, (a, b) in zip(w, pairs, strict=True)
        ],
        "2, X[a] --> X[a + 1] for a in g if a + 1 != a and a < LAST": [f"2, X{a} --> X{a + 1}" for a in nodes[:-1]],
        "C[a, b], X[a] + X[b] --> Y for a in g for b in g if a <= b": [
            f"{c[a][b]}, X{a} + X{b} --> Y" for a in nodes for b in nodes[a:]
        ],
        "sum(C[a, b]*X[b] for b in g if b != a), X[a] => Y for a in g": [
            f"{' + '.join(f'{c[a][b]}*X{b}' for b in nodes if b != a)}, X{a} => Y" for a in nodes
        ],
        "1 + sum(w[a, b]*X[a] for (a, b) in road if b == i)/(1 + sum(X)), Y => X[i] for i in g": [
            f"1 + (0{''.join(f' + {k}*X{a}' for k, (a, b) in zip(w, pairs, strict=True) if b == i)})"
            f"/(1 + {' + '.join(f'X{a}' for a in nodes)}), Y => X{i}"
            for i in nodes
        ],
    }
    chosen = draw(st.lists(st.sampled_from(list(choices)), min_size=1, unique=True))
    indexed = {
        "indices": {"g": labels, "road": [[labels[a], labels[b]] for a, b in pairs]},
        "species": {"X[g]": starts, "Y": 1},
        "parameters": {"w[road]": w, "C[g, g]": c},
        "reactions": [it.replace("LAST", repr(labels[-1])) for it in chosen],
    }
    species = {f"X{a}": starts[a] for a in nodes} | {"Y": 1}
    return indexed, model(species, *(line for it in chosen for line in choices[it]))


def master_equation(source):
    return {"kind": "master_equation", "model": source, "t_end": 0.7, "points": 1}


def generator(source, state):
    """The rate of each change out of one state."""
    network, rates = parse_request(master_equation(source)).network, {}
    scope = network.starting_values() | dict(zip(network.species, state, strict=False))
    scope |= {name: evaluate(it, scope) for name, it in network.observables.items()}
    for reaction in network.reactions:
        change = tuple(reaction.changes.get(name, 0) for name in network.species)
        rates[change] = rates.get(change, 0) + evaluate(reaction.guarded_propensity(), scope)
    return rates


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(twins(), st.lists(st.integers(0, 5), min_size=4, max_size=4))
def test_an_indexed_model_and_its_flattened_twin_have_the_same_generator(models, state):
    assert generator(models[0], state) == pytest.approx(generator(models[1], state), rel=1e-14)


@pytest.mark.conformance
@settings(derandomize=True, deadline=None, max_examples=5, database=None)
@given(twins())
def test_an_indexed_model_and_its_flattened_twin_have_the_same_solution(models):
    indexed, flat = (run(master_equation(it))["marginals"].values() for it in models)
    for ours, theirs in zip(indexed, flat, strict=True):
        assert ours["values"] == theirs["values"]
        np.testing.assert_allclose(ours["probabilities"], theirs["probabilities"], atol=1e-9)


def cells(size):
    """Each cell has bursts, and a queue whose customers may give up, at rates read from arrays of observables."""
    burst = {"propensity": "speed[i]", "let": {"n": "geometric(i)"}, "assign": {"P[i]": "P[i] + n"}, "for": "i in cell"}
    return {
        "indices": {"cell": size},
        "species": {"P[cell]": 0, "Q[cell]": 0, "K[cell]": 2},
        "observables": {"all": "sum(K)", "speed[cell]": "K[cell]^1.5/sqrt(all/size(cell))", "y[cell]": "P[cell]/all"},
        "reactions": [
            burst,
            "1, P[i] --> 0 for i in cell",
            "3, 0 --> 0 after i/4 via Q[i] for i in cell",
            "0.5, Q[i] --> 0 for i in cell",
        ],
    }


@pytest.mark.conformance
@pytest.mark.parametrize("method", ["direct", "rssa"])
def test_arrays_of_jumps_delays_and_observables_keep_each_elements_own_values(method):
    result = simulate(cells(12), 12, 2000, method=method)
    for i in range(1, 13):
        assert fits(result["final"][f"P[{i}]"], stats.nbinom(2, 1 / (1 + i)))
        assert fits(result["final"][f"Q[{i}]"], stats.poisson(6 * (1 - np.exp(-i / 8))))
        assert result["statistics"][f"y[{i}]"]["max"][-1] == result["statistics"][f"P[{i}]"]["max"][-1] / 24


def test_the_code_does_not_grow_with_the_index(monkeypatch):
    sizes, text = [], jit.Module.text
    monkeypatch.setattr(jit.Module, "text", lambda self: sizes.append(len(text(self))) or text(self))
    largest = []
    for size in (20, 200):
        source = cells(size) | {"parameters": {"k": 2}}
        source["observables"] = source["observables"] | {"all": f"k*{size}"}
        simulate(source, 0.01, method="rssa_cr")
        largest.append(max(sizes))
    assert largest[1] < 1.2 * largest[0]


def test_many_observables_and_long_sums_are_recorded_to_the_bit():
    observables = {"power[cell]": "X[cell]^(0.3*cell)/mix", "mix": "1 + sum(X)/7"}
    observables["share"] = "sum(X[i]/(i + mix) for i in cell)/sum(sum(X[i]*j for j in cell) for i in cell)"
    source = {"indices": {"cell": 40}, "species": {"X[cell]": {"poisson": 9}}, "reactions": []}
    body = ensemble(source | {"observables": observables}, 1, 3, points=1)
    network, paths = parse_request(body).network, replay(body, Selection(0, 3))
    values = dict(zip(paths.names, paths.values[:, :, 0].T, strict=True))
    scope = {name: values[name] for name in network.species}
    for name, formula in network.observables.items():
        scope[name] = portable_value(formula, scope)
    assert all((scope[name] == recorded).all() for name, recorded in values.items())


def test_what_would_take_minutes_to_compile_is_refused_at_once():
    passages = {f"p{i}": f"(X + t)^1.5{' + X' * (i % 25)} > {i}" for i in range(500)}
    with pytest.raises(InputError, match="JUMPCHAIN_MAX_COMPILED_TERMS"):
        parse_request(ensemble("decay", 1, passages=passages))
    parse_request(ensemble(model({"X": 1}, observables={f"y{i}": f"X^{i}.5" for i in range(5000)}), 1))
