"""Laws of indexed models that are split into terms of mass action, or summed as dot products, keep their law."""

import math

import numpy as np
import pytest

from jumpchain.engine.simulate import methods
from jumpchain.engine.simulate.methods.sparse.terms import terms_of
from jumpchain.schemas.errors import JobError
from tests.engine.simulate.sparse.support import every_table_driven_method
from tests.engine.simulate.sparse.test_exactness import assert_exact, rescaled
from tests.support.ensembles import ensemble, setup_of, simulate

FORCE = "sum(C[a, b]*I[b]/N[b] for b in age)"
SPLIT = [
    f"0.3*{FORCE}, S[a] --> I[a]",
    f"k*S[a]*{FORCE}/(1 + k), S[a] => I[a]",
    "force[a]/3 + 0.05, S[a] --> I[a]",
    "(I[a] + 2)*(S[a] + 1)/(k + 90), 0 => R[a]",
]
WHOLE = [
    f"{FORCE}/(1 + R[a]/9), S[a] --> I[a]",
    "(k - 1.5)*I[a]/90 + 1.5*I[a]/90, S[a] --> I[a]",  # the first term can be negative
    "0.01*I[a], S[a] => I[a]",  # it would not vanish with S
    "0.01*I[a]*I[a], I[a] => S[a]",
    "0.001*R[a], 2 S[a] --> 2 I[a]",
]


def epidemic(*infections):
    onward = ["1, I[a] --> S[a]", "0.5, R[a] --> 0", "0.1, S[a] --> I[a]"]
    flip = {"propensity": 2, "assign": {"k": "2.1 - k"}}
    return {
        "indices": {"age": 9},
        "species": {"S[age]": 12, "I[age]": 3, "R[age]": 0},
        "parameters": {
            "C[a, b]": "mod(a*a + 2*b, 5) for a in age for b in age",
            "N[a]": "50 + 9*a for a in age",
            "k": 2,
        },
        "observables": {"force[a]": f"{FORCE} for a in age", "k_now": "k"},
        "reactions": [*(f"{it} for a in age" for it in (*infections, *onward)), flip],
    }


@pytest.mark.parametrize("law", SPLIT + WHOLE)
def test_only_sums_of_mass_action_are_split(law):
    setup = setup_of(ensemble(epidemic(law), 1, method="rssa"))
    assert methods.stepper_class(setup)(setup, 1).layout.general == (law in WHOLE)


def test_the_terms_of_a_reaction_add_up_to_its_propensity():
    model = setup_of(ensemble(epidemic(*SPLIT), 1)).model
    state, sums = np.random.default_rng(1).integers(30, size=model.program.slots) + 0.0, np.zeros(len(model.reactions))
    scope = model.scope(state, 0.0)
    for term in terms_of(model, split=True):
        factor = scope.value(term.law.rate) if term.law else 1
        sums[term.reaction] += term.constant * factor * math.prod(state[slot] for slot, _ in term.needs)
    assert sums == pytest.approx([float(scope.value(jump.propensity)) for jump in model.jumps], rel=1e-14)


@every_table_driven_method
def test_waits_and_choices_follow_the_laws_as_written(method):
    assert_exact(*rescaled(epidemic(*SPLIT, *WHOLE), method))


def test_split_terms_fail_when_their_common_factor_turns_bad():
    source = epidemic(f"rare: 1e-30*(k - 1)*{FORCE}, S[a] --> I[a]")
    with pytest.raises(JobError, match=r"'rare\[1\]' became -"):
        simulate(source, 100, method="rssa")
