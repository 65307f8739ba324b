"""How a model's outputs depend on its parameters and initial values.

`sampling` simulates variants of a model side by side, by the split `coupling` or on common random numbers. `contrasts`
averages their differences, `steps` chooses those that give derivatives, and `sobol` apportions the variance.
"""
