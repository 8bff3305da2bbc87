"""The Gaussian process that models the offset field.

The offsets y of n sources, in arcseconds, are a vector of length 2n, every x before every y:

    y ~ Normal(0, K),   K = Σ_c K_c + N + O

Each K_c is one of `components`, N is the measurement noise and O is the noise added to
`outliers`. `likelihood` gives the probability of K's hyperparameters, `learn` maximises it and
selects a model, and `posterior` predicts the field. Lengths are on the unit plane, where the
field has radius one.

The notation follows Rasmussen & Williams (2006), Gaussian Processes for Machine Learning, MIT
Press.
"""
