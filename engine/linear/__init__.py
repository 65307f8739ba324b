"""Numerical methods for finite Markov chains, shared by the `markov_chain` and `master_equation` jobs.

A chain is given by its `rates`: a dense or CSR matrix whose entry i,j is the rate from i to j, with a zero diagonal.
The probabilities of a chain in discrete time serve as rates: its stationary laws, hitting probabilities and mean
times are the same. The diagonal is never an input, since 1 − 1e-17 cannot be told from 1.
"""
