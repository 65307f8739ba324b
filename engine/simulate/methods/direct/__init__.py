"""The direct method (Gillespie, 1977): straight-line SIMD code for a small model, and tables for a large one."""
