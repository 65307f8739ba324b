"""The maximum-likelihood chain of states that are seen only at visits (Kalbfleisch and Lawless, 1985)."""

from jumpchain.engine.markov.panel.fitting import Fit, fit

__all__ = ["Fit", "fit"]
