"""Small random chains, reducible and badly scaled ones among them, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.engine.markov.chains import solve

QUICK = settings(max_examples=120, derandomize=True, deadline=None, database=None)
ENTRIES = st.sampled_from([0, 0, 0, 0, 0, 1, 2, 7, Fraction(1, 10**9), Fraction(3, 10**25)])


@st.composite
def chains(draw):
    """The exact rates off the diagonal, and the chain as a request gives it."""
    size, continuous, random = draw(st.integers(2, 7)), draw(st.booleans()), draw(st.randoms(use_true_random=True))
    choices = draw(st.lists(ENTRIES, min_size=3, max_size=6))
    rates = np.array([[Fraction(random.choice([0, *choices])) for _ in range(size)] for _ in range(size)])
    rates[np.diag_indices(size)] += rates.sum(axis=1) == 0
    if continuous:
        np.fill_diagonal(rates, 0)
    else:
        rates /= rates.sum(axis=1, keepdims=True)
    chain = {"matrix": rates.astype(float).tolist(), "orientation": "rows"}
    np.fill_diagonal(rates, Fraction(0))
    return rates, chain | {"time": "continuous" if continuous else "discrete"}


def inverse(rates, states):
    """Of minus the generator on some states, by Gauss and Jordan."""
    size = len(states)
    table = np.hstack(
        [(np.diag(rates.sum(axis=1)) - rates)[np.ix_(states, states)], np.eye(size, dtype=int).astype(object)]
    )
    for k in range(size):
        table[k] = table[k] / table[k, k]
        for i in set(range(size)) - {k}:
            table[i] = table[i] - table[i, k] * table[k]
    return table[:, size:]


def reach(rates):
    return np.linalg.matrix_power((rates > 0) + np.eye(len(rates)), len(rates)) > 0


def exact_hitting(rates, targets):
    """Probabilities, and mean times given arrival."""
    way = [i for i in range(len(rates)) if i not in targets and reach(rates)[i, targets].any()]
    chance, time = np.zeros(len(rates), object), np.full(len(rates), None)
    chance[targets], time[targets] = 1, 0
    if way:
        chance[way] = inverse(rates, way) @ rates[np.ix_(way, targets)].sum(axis=1)
        time[way] = inverse(rates, way) @ chance[way] / chance[way]
    return chance, time


def same(found, exact, rtol=1e-13):
    assert_allclose(np.array(found, float), np.array(exact, float), rtol=rtol, atol=0)


@QUICK
@given(chains())
def test_classes_and_stationary_laws(drawn):
    rates, chain = drawn
    result, reaches = solve(chain, ["classes", "stationary"]), reach(rates)
    classes = sorted({tuple(np.flatnonzero(row)) for row in reaches & reaches.T})
    closed = [list(states) for states in classes if reaches[states[0]].sum() == len(states)]
    assert [(it["states"], it["recurrent"]) for it in result["classes"]] == [
        (list(map(str, states)), list(states) in closed) for states in classes
    ]
    for found, (root, *others) in zip(result["stationary"], closed, strict=True):
        law = np.zeros(len(rates), object)
        law[root], law[others] = Fraction(1), rates[root, others] @ inverse(rates, others)
        assert (law @ rates == law * rates.sum(axis=1)).all()
        same(found, law / law.sum())


@QUICK
@given(chains())
def test_hitting_and_first_passage(drawn):
    rates, chain = drawn
    targets = list(range(0, len(rates), 4))
    result = solve(chain, ["hitting", "mean_first_passage"], targets=targets)
    chance, time = exact_hitting(rates, targets)
    same(result["hitting"]["probability"], chance)
    same(result["hitting"]["conditional_mean_time"], time)
    same(result["hitting"]["mean_time"], np.where(chance == 1, time, None))
    for target, column in enumerate(zip(*result["mean_first_passage"], strict=True)):
        chance, time = exact_hitting(rates, [target])
        exact, onward = np.where(chance == 1, time, None), rates[target] > 0
        stay = rates[target].sum() if chain["time"] == "continuous" else 1
        returns = stay and (chance[onward] == 1).all()
        exact[target] = (1 + rates[target, onward] @ time[onward]) / stay if returns else None
        same(column, exact)


@QUICK
@given(chains())
def test_absorption(drawn):
    rates, chain = drawn
    found, reaches = solve(chain, ["absorption"])["absorption"], reach(rates)
    transient = np.flatnonzero((reaches & ~reaches.T).any(axis=1))
    if not len(transient):
        assert found is None
        return
    visits = inverse(rates, transient)
    mean = visits.sum(axis=1)
    variance = visits @ (2 * mean - (chain["time"] == "discrete")) - mean**2
    into = [rates[np.ix_(transient, list(map(int, states)))].sum(axis=1) for states in found["targets"]]
    assert found["transient"] == list(map(str, transient))
    same(found["visits"], visits)
    same(found["mean_time"], mean)
    same(found["probabilities"], visits @ np.column_stack(into))
    assert_allclose(found["sd_time"], np.sqrt(variance.astype(float)), rtol=1e-9, atol=1e-14)


@QUICK
@given(chains(), st.randoms(use_true_random=True))
def test_relabelling_transposing_or_listing_changes_nothing(drawn, random):
    _, chain = drawn
    matrix = np.array(chain["matrix"])
    order = random.sample(range(len(matrix)), len(matrix))
    back, states = np.argsort(order), list(map(str, order))
    fields = {"initial": "0", "targets": ["1"]} | ({"steps": 5} if chain["time"] == "discrete" else {"times": [0.1, 3]})
    transitions = [[str(i), str(j), float(weight)] for (i, j), weight in np.ndenumerate(matrix)]
    first = solve(chain, **fields)
    for other in (
        chain | {"states": states, "matrix": matrix[np.ix_(order, order)].T.tolist(), "orientation": "columns"},
        {"states": states, "time": chain["time"], "transitions": transitions},
    ):
        second = solve(other, **fields)
        same(np.sum(second["stationary"], axis=0)[back], np.sum(first["stationary"], axis=0))
        same(np.array(second["hitting"]["mean_time"])[back], first["hitting"]["mean_time"])
        same(np.array(second["mean_first_passage"])[np.ix_(back, back)], first["mean_first_passage"])
        assert_allclose(np.array(second["evolution"])[:, back], first["evolution"], atol=1e-12)
        assert_allclose(np.array(second["power"])[np.ix_(back, back)], first["power"], atol=1e-12)
        assert_allclose(second["evolution"][-1], second["power"][back[0]], atol=1e-12)
        same(second["spectrum"]["mixing_time"], first["spectrum"]["mixing_time"], rtol=1e-9)


@QUICK
@given(chains())
def test_eigenvalues_lie_in_the_discs_and_have_the_right_power_sums(drawn):
    _, chain = drawn
    result, matrix = solve(chain, ["spectrum", "gershgorin"]), np.array(chain["matrix"])
    if chain["time"] == "continuous":
        matrix -= np.diag(matrix.sum(axis=1))
    values, scale = np.array(result["spectrum"]["eigenvalues"]) @ [1, 1j], np.abs(matrix).max()
    for discs in result["gershgorin"].values():
        outside = [np.abs(values - disc["center"]) - disc["radius"] for disc in discs]
        assert np.min(outside, axis=0).max() <= 1e-12 * scale
    for power in (1, 2, 3):
        assert abs((values**power).sum() - np.trace(np.linalg.matrix_power(matrix, power))) <= 1e-9 * scale**power
    assert (np.diff(values.real if chain["time"] == "continuous" else np.abs(values)) <= 1e-12 * scale).all()
