"""What the table-driven methods share. Their code does not grow with the network: only general laws become code.

`terms` splits the propensities, and `tables` and `laws` write them as the records of `layout`. `rates` emits code that
reads those, `bounds` keeps an upper bound on every propensity, and `trials` draws reactions against the bounds.
"""
