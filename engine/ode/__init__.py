"""The `ode` job.

`equations` compiles the right-hand side, `events` finds and fires events, `crowding` notices when they come too
fast, `course` drives the solver from one discontinuity to the next, and `planning` cuts a long run into parts.
"""
