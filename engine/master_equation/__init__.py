"""The master equation, by finite state projection (Munsky and Khammash, 2006).

`rules` picks what bears on a question, and `kernel` generates the code with which `space` enumerates its states.
`projection` moves the probabilities along the grid, with `time_varying` for rates that depend on time, and `summary`
reports on them. `forecast` refuses hopeless models early. `arrival` and `long_run` give the results over all time, on
sets that `truncations` grows.
"""
