"""The plots of an ensemble."""

from jumpchain.plots import joint, laws, series

PLOTS = {
    "mean": series.ensemble_mean,
    "paths": series.paths,
    "jumps": series.jumps,
    "phase": series.ensemble_phase,
    "final": laws.final_histogram,
    "passages": laws.passages,
    "joint": joint.joint_histogram,
}
