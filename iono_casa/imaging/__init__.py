"""Image visibilities through a moving ionosphere: the field-based calibration of Cotton (2004).

`run` takes these steps. `store` keeps Stokes I on disk, and `weighting` weights it. `intervals`
cuts the track, and `snapshots` finds the sources of each piece. `solve` fits the offsets, and
improves them with what `remeasure` sees in the residuals. `clean` runs the major cycle, in which
`gridding` applies the warp and `workers` shares out the intervals. `outputs` and `outvis` write.
`spectra` chooses the sub-bands, `outside` and `peeling` subtract sources beyond the image, and
`overlays` reads masks and primary beams.

ducc0 grids and radler cleans. A number for which no source is given was set by hand.
"""
