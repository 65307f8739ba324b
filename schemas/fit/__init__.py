"""The parts of a `fit` job: its data, how they were measured, its priors and its experiments."""
