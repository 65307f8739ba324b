"""The rate equations as a method of simulation: a stiff solver whose steps `TrajectoryControl` watches."""
