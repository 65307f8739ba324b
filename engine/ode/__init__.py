"""What is built on the method `ode`: solutions for many parameter sets, their derivatives, and steady states."""

from jumpchain.engine.ode.solutions import RateEquations, Solutions

__all__ = ["RateEquations", "Solutions"]
