"""The table of a night's sources, and which snapshots lean on their neighbours."""

from __future__ import annotations

import numpy as np

from iono_casa.core import sphere
from iono_casa.infield.night.fit import NightFit
from iono_casa.infield.night.tracks import Tracks
from iono_casa.solution.matches import FOLLOWED, MatchTable

# A time with under this share of the sources of a good one has a field that is mostly its
# neighbours'. It is set by hand, and decides what is reported, not the fit.
_POOR_SHARE = 0.4


def night_table(tracks: Tracks, fit: NightFit) -> MatchTable:
    """Give a row for every source of every snapshot, with what the fit made of it.

    In a relative frame a source's reference is its own mean position. Otherwise one that has no
    counterpart is no calibrator, though it shows how the field changed and has a residual.
    """
    seen, snapshots = tracks.sightings, tracks.snapshots
    table = np.concatenate([snapshot.table() for snapshot in snapshots])
    usable = np.flatnonzero(np.concatenate([snapshot.reasons == "" for snapshot in snapshots]))
    starts = np.cumsum([0, *(len(snapshot.usable) for snapshot in snapshots)])
    rows = usable[starts[tracks.snapshot] + tracks.row]

    # What a snapshot matched by itself gives way to what its track agreed on.
    table["reason"][table["used"]], table["used"] = "no counterpart", False
    for name in ("ref_ra", "ref_dec", "offset_east", "offset_north"):
        table[name] = np.nan
    true = (fit.positions if seen.is_relative else seen.reference)[seen.source]
    paired = np.isfinite(true[:, 0])
    table["ref_ra"][rows], table["ref_dec"][rows] = sphere.to_radec(true)
    axes = sphere.east_north(seen.apparent)
    offsets = -sphere.components(sphere.step_between(seen.apparent, true), axes) / sphere.ARCSEC
    table["offset_east"][rows], table["offset_north"][rows] = offsets.T
    residuals = fit.residuals_arcsec
    if seen.is_relative and fit.model == "field":
        # These are from the mean of the source's other sightings. The offsets, with which they
        # are compared, are from the mean of all n, which is nearer by (n - 1) / n.
        residuals = residuals * (1 - 1 / np.bincount(seen.source))[seen.source, None]
    table["residual_east"][rows], table["residual_north"][rows] = residuals.T
    table["error"][rows] = fit.noise_arcsec
    table["used"][rows] = paired & ~fit.outliers
    table["reason"][rows] = np.select([fit.outliers, paired], ["outlier", ""], FOLLOWED)
    return table


def leaning(tracks: Tracks) -> list[int]:
    """Number the snapshots that did not match alone, or whose time has few sources."""
    seen, snapshots = tracks.sightings, tracks.snapshots
    counts = np.bincount(seen.epoch, minlength=len(seen.times_mjd))
    poor = counts <= _POOR_SHARE * np.percentile(counts, 75)
    times = [snapshot.observation.time_mjd or 0.0 for snapshot in snapshots]
    epochs = np.searchsorted(seen.times_mjd, times, side="right") - 1
    return [k for k, snapshot in enumerate(snapshots) if snapshot.failure or poor[epochs[k]]]
