"""How sure a counted share is."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_Z95 = 1.959963984540054


def wilson_interval(successes: Any, trials: Any) -> NDArray[np.float64]:
    """The 95% interval of Wilson (1927), along a new last axis. Without trials it is all of [0, 1]."""
    reach = _Z95 * np.sqrt(1.0 * successes * (trials - successes) / np.maximum(trials, 1) + _Z95**2 / 4)
    low, high = ((successes + _Z95**2 / 2 + sign * reach) / (trials + _Z95**2) for sign in (-1, 1))
    return np.stack([np.where(successes == 0, 0.0, low), np.where(successes == trials, 1.0, high)], axis=-1)
