"""What the tests of the master equation share."""

import numpy as np

from jumpchain.schemas.kinds.master_equation import MasterEquationResult
from tests.support.running import run


def job(species, reactions, t_end=1, model=None, **fields):
    model = {"species": species, "reactions": reactions, **(model or {})}
    return {"kind": "master_equation", "model": model, "t_end": t_end, "points": 11, **fields}


def solve(*arguments, **fields):
    result = run(job(*arguments, **fields))
    MasterEquationResult.model_validate(result)
    return result


def l1_error(values, probabilities, law):
    """Against a SciPy law, counting all that it has outside the values."""
    exact = law.pmf(values)
    return np.abs(probabilities - exact).sum() + max(1 - exact.sum(), 0)


def assert_follows(result, name, law_at, tolerance=1e-8):
    """At every time the true error is within the bound, which is within the tolerance. SciPy's laws err by 1e-13."""
    marginal = result["marginals"][name]
    for time, row in zip(result["times"], marginal["probabilities"], strict=True):
        assert l1_error(marginal["values"], row, law_at(time)) <= result["error_bound"] + 1e-13, time
    assert result["error_bound"] <= tolerance
