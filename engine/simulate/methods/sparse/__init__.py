"""What the table-driven methods share. Their code does not grow with the network: only general laws become code.

`tables` and `laws` write a network as the records of `layout`. `rates` emits code that reads
them, `bounds` keeps an upper bound on every propensity, and `trials` is the loop that draws reactions against them.
"""
