"""A sample of BioModels, imported with `scale=auto` and run as ensembles."""

from collections import Counter

import pytest

from tests.formats.models.biomodels import FILES, NO_REACTIONS, RUNS, distances, outcome
from tests.support.running import needs_shared_data

pytestmark = [needs_shared_data, pytest.mark.conformance]


def test_nearly_all_import_and_most_fire():
    outcomes = Counter(outcome(number, 10, 1_500_000) for number in FILES)
    refused = sum(count for found, count in outcomes.items() if found.startswith("refused"))
    assert refused <= 0.03 * len(FILES), outcomes
    assert outcomes[RUNS] >= 0.8 * (len(FILES) - refused - outcomes[NO_REACTIONS]), outcomes


# Among them are hidden reversible laws, declared units, remainders, events and logistic growth.
@pytest.mark.parametrize("number", [10, 90, 100, 120, 173, 380, 900])
def test_means_approach_the_rate_equations_as_the_scale_grows(number):
    coarse, fine = distances(number, 0.5, (1, 100))
    assert fine < min(coarse / 3, 0.02)
