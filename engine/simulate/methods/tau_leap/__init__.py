"""Tau-leaping: many firings at once, in numbers drawn from Poisson laws."""
