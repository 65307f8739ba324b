"""Probabilities of rare events, by a weighted ensemble (Huber and Kim, 1996).

`question` lowers what is asked, with the `scores` that its condition suggests, and `forcing` speeds up reactions that
would never fire. A `run` gives one unbiased estimate, whatever its `Design`. The `pilot` tunes that design, and
`learning` finds a better score for it. `estimate` pools independent runs, and `paths` retraces ways to the event.
"""
