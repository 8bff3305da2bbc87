"""The in-field fit: find sources, match them, and fit the offset field. Arrays in and out.

Read it in this order: `finder` measures sources, `matching` pairs them with a reference,
`sightings` gathers the pairs of all times and bands, `problem` puts them on a plane, `gp` learns a
Gaussian process from them, `solve` conditions it, and `store` samples it for a solution. `fit` runs
the last four.

A number for which no paper or derivation is given was set by hand. Its comment says what it
trades, and benchmarks/accuracy measures the effect of changing it.
"""
