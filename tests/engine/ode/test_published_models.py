"""Curated models from BioModels against libroadrunner at tight tolerances."""

import numpy as np
import pytest

from jumpchain.schemas.errors import InputError
from tests.support.running import needs_shared_data, run

peers = pytest.importorskip("benchmarks.rate_equations_peers", reason="libroadrunner is in the bench extra")

pytestmark = [needs_shared_data, pytest.mark.conformance]

NOT_IMPORTED = {490: "Fast reactions", 770: "web page", 780: "web page"}
ALLOWED = {206: 1e-3}
"""It oscillates 4,000 times, and libroadrunner's own phase is no better."""


@pytest.mark.parametrize("number", list(peers.FILES) or ["absent"])
def test_a_published_model_is_solved_rightly_and_without_doubts(number):
    if number in NOT_IMPORTED:
        with pytest.raises(InputError, match=NOT_IMPORTED[number]):
            peers.Published(number)
        return
    model = peers.Published(number)
    result = run(model.body)
    values = np.array(list(result["values"].values()), float).T
    assert peers.error(values, model.reference()) < ALLOWED.get(number, 1e-5)
    assert not [it for it in result["warnings"] if "cannot vouch" in it or "fell below" in it]
