"""Sampled trajectories: a `Simulator` starts a `Population` and advances it."""
