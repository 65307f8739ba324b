"""Reaction text: our own line-by-line form of a model, and Catalyst's."""
