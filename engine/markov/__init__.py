"""Finite Markov chains: their analyses and their sample paths."""
