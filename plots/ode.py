"""The plots of a solution of the rate equations."""

from jumpchain.plots import series

PLOTS = {"values": series.ode_values, "phase": series.ode_phase}
