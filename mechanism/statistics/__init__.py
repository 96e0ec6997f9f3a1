"""Regressions, survival curves and tests on weighted rows. They see released values only.

Each estimator gives its values with their influence function, from which all its errors follow:
a replicate moves the values by the sum of each row's influence times the change in its weight.
"""
