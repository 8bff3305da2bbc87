"""The Gaussian process that models the offset field in space, time and frequency.

The offsets y of n sightings, in arcseconds, are a vector of length 2n, every x before every y:

    y ~ Normal(0, K),   K = Σ K_term + N

Each K_term is one of `terms`: a kernel in space, times one in time, times a law in frequency. N is
the `noise`, with what is added for `outliers`. `likelihood` gives the probability of K's
parameters, and `learn` finds them and selects a model. `posterior` predicts the field by a direct
solve, and `smoother` does the same at less cost for many times.

Lengths are on the unit plane, where the field has radius one. Times are in steps: the median
interval between snapshots. The notation follows Rasmussen & Williams (2006), Gaussian Processes
for Machine Learning, MIT Press.
"""
