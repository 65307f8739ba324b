"""The plots of a solution of the master equation."""

from jumpchain.plots import laws, series

PLOTS = {
    "marginals": laws.marginals,
    "mean": series.exact_mean,
    "final": laws.final_law,
    "passages": laws.passages,
    "stationary": laws.stationary,
}
