"""The probability of the data given a set of values: estimated by particles, exact, or from the rate equations."""
