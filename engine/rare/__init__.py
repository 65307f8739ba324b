"""Probabilities of rare events, by a weighted ensemble (Huber and Kim, 1996).

`question` lowers what is asked, with the `scores` that its condition suggests, and `forcing` speeds up reactions that
would never fire. Each of the `runs` gives an unbiased estimate by `resampling`, whatever their `Design`. The `pilot`
tunes that, and `learning` finds it a better score. `estimate` pools the runs, and `paths` retraces ways to the event.
"""
