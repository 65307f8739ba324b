"""Fitting a model to data.

A `problem` has a likelihood of one of three kinds, in `likelihoods`, which all weigh states by `measurement`. A goal is
an `inference`: `evaluation`, `maximum` or `posterior`. It asks for rounds of `tasks` that any workers may share, and
decides between them. `bands` summarises the states behind the data and beyond them.
"""
