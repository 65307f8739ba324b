"""Comparing samples with exact laws."""

import numpy as np
from scipy import stats

SIGNIFICANCE = 1e-4
_SMALLEST_EXPECTED = 10
_CLASSES = 40


def p_value(histogram, law):
    """Pearson's test of a result's `final` histogram against a discrete law, in classes of about equal probability."""
    values, counts = np.array(histogram["values"]), np.array(histogram["counts"])
    if (law.pmf(values) == 0).any():
        return 0.0
    total = counts.sum()
    tail = _SMALLEST_EXPECTED / total
    edges = np.unique(law.ppf(np.linspace(tail, 1 - tail, _CLASSES)))
    edges = edges[law.sf(edges) >= tail]
    expected = total * np.diff([0, *law.cdf(edges), 1])
    observed = np.bincount(np.searchsorted(edges, values), counts, len(expected))
    return stats.chisquare(observed, expected).pvalue


def fits(histogram, law):
    return p_value(histogram, law) > SIGNIFICANCE
