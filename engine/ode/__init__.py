"""The rate equations.

`equations` compiles the right-hand side, `events` finds and fires events, `zeno` notices when they come too fast, and
`course` drives the solver from one discontinuity to the next.
"""
