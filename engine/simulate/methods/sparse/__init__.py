"""What the table-driven methods share. Their code does not grow with the network: only general laws become code.

`tables` lays a network out and `forms` finds the shapes of its laws. `rates` emits code that reads the
tables, `bounds` keeps an upper bound on every propensity, and `trials` is the loop that draws reactions against them.
"""
