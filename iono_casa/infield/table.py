"""The table of a fit's sources, and which snapshots borrow from their neighbours."""

from __future__ import annotations

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.infield.gp.data import Data, mean_variance, sums_by
from iono_casa.infield.sightings import Sightings
from iono_casa.solution.matches import FOLLOWED, MatchTable

# A time with under this share of the sources of a good one has a field that is mostly its
# neighbours'. It is set by hand, and decides what is reported, not the fit.
_POOR_SHARE = 0.4


def about_own_places(data: Data, residuals: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Place each source that has no counterpart by its own sightings.

    `residuals` (n, 2) are from the sources' anchors, and `noise` (n, 3) is their covariance.
    Returns each sighting's residual from the mean of its source's others, and each source's mean
    residual on each of its rows. A catalogued source keeps its residuals, and its mean is zero.
    """
    weights = 1 / mean_variance(noise + data.outlier_covariance)[:, None]
    sums = sums_by(data.source, np.c_[residuals * weights, weights])[data.source]
    others = np.maximum(sums[:, 2:] - weights, 1e-9 * weights)
    free = ~data.catalogued[:, None]
    own = residuals - free * (sums[:, :2] - residuals * weights) / others
    return own, free * sums[:, :2] / sums[:, 2:]


def fitted_table(
    seen: Sightings, true: Floats, residuals: Floats, errors_arcsec: Floats, outliers: Bools
) -> MatchTable:
    """Give a row for every source of every snapshot, with what the fit made of it.

    In a relative frame a source's reference is its own mean position. Otherwise one that has no
    counterpart is no calibrator, though it shows how the field changed and has a residual.

    Parameters
    ----------
    seen
        The sightings.
    true, residuals, outliers
        For each sighting: its source's true direction, the tangent vector in arcseconds by which
        a fit without that source misses it, and whether it was rejected.
    errors_arcsec
        The noise per axis of every row.
    """
    table = np.concatenate([snapshot.table() for snapshot in seen.snapshots])
    by_hosts = seen.per_row([snapshot.hosts is not None for snapshot in seen.snapshots]) > 0
    # The fit's own places among hosts lean toward it, so the table keeps the likely hosts.
    has_host = by_hosts[seen.row] & seen.catalogued
    hosts = sphere.to_xyz(table["ref_ra"][seen.row], table["ref_dec"][seen.row])
    relative, reasons = not len(seen.references), table["reason"][seen.row]
    residuals = residuals + np.where(
        has_host[:, None], sphere.step_between(hosts, true) / sphere.ARCSEC, 0
    )
    true = np.where(
        has_host[:, None], hosts, np.where((seen.catalogued | relative)[:, None], true, np.nan)
    )
    if relative:
        # These are from the mean of the source's other sightings. The offsets, with which they
        # are compared, are from the mean of all n, which is nearer by (n - 1) / n.
        residuals = residuals * (1 - 1 / np.bincount(seen.source))[seen.source, None]

    table["error"] = errors_arcsec
    first = 0
    for snapshot in seen.snapshots:
        if snapshot.hosts and snapshot.matching:
            own = table["error"][first : first + len(snapshot.sources)]
            stated = np.nan_to_num(snapshot.sources.east_error_arcsec)
            own[:] = np.hypot(stated, snapshot.hosts.floor_arcsec)
            own[np.flatnonzero(snapshot.reasons == "")[snapshot.matching.rows]] = (
                snapshot.hosts.pair_noise_arcsec
            )
        first += len(snapshot.sources)
    # What a snapshot matched by itself gives way to what its track agreed on.
    table["reason"][table["used"]], table["used"] = "no counterpart", False
    for name in ("ref_ra", "ref_dec", "offset_east", "offset_north"):
        table[name] = np.nan
    rows, axes, paired = seen.row, sphere.east_north(seen.apparent), np.isfinite(true[:, 0])
    offsets = -sphere.components(sphere.step_between(seen.apparent, true), axes) / sphere.ARCSEC
    table["ref_ra"][rows], table["ref_dec"][rows] = sphere.to_radec(true)
    table["offset_east"][rows], table["offset_north"][rows] = offsets.T
    table["residual_east"][rows], table["residual_north"][rows] = sphere.components(
        residuals, axes
    ).T
    table["used"][rows] = paired & ~outliers
    table["reason"][rows] = np.select(
        [has_host & ~paired, outliers, paired], [reasons, "outlier", ""], FOLLOWED
    )
    return table


def borrowing(seen: Sightings) -> list[str]:
    """Name the snapshots that did not match alone, or whose time has few sources."""
    numbers = [number for number, epoch in enumerate(seen.epochs) for _ in epoch]
    counts = np.bincount(seen.per_row(numbers)[seen.row], minlength=len(seen.epochs))
    poor = counts <= _POOR_SHARE * np.percentile(counts, 75)
    return [
        one.name for k, one in zip(numbers, seen.snapshots, strict=True) if one.failure or poor[k]
    ]
