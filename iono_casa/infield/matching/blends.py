"""Blend the reference catalogue as the image's wider beam would."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.sources import Sources

# This bounds time and memory. It is set by hand, and a deeper catalogue loses its faintest.
_MOST_SOURCES = 400_000


def brightness(sources: Sources) -> Floats:
    """Return fluxes that can be ranked, in which an unknown one counts as the median."""
    known = np.isfinite(sources.flux_jy) & (sources.flux_jy > 0)
    return np.where(known, sources.flux_jy, np.median(sources.flux_jy[known]) if known.any() else 1)


def blended_at_beam(reference: Sources, beam_arcsec: float | None, measured: int) -> Sources:
    """Merge each source with the fainter ones inside its beam, at their centroid.

    Spectra differ, so the centre is uncertain by a good part of how far it moved. A catalogue
    that is very much deeper than the `measured` count loses its faintest sources first.
    """
    flux = brightness(reference)
    # References beyond 200 for each measured source are too faint to be its counterpart.
    deepest = min(max(200 * measured, 30_000), _MOST_SOURCES)
    if len(reference) > deepest and np.ptp(flux) > 0:
        rows = np.argpartition(-flux, deepest)[:deepest]
        reference, flux = reference[rows], flux[rows]
    # With no beam, only a source that is listed twice is merged.
    beam, xyz, count = (beam_arcsec or 3.0) * sphere.ARCSEC, reference.xyz, len(reference)
    tree, radius = cKDTree(xyz), sphere.chord(0.9 * beam)
    if np.ptp(flux) == 0 and count > 20:
        # Most neighbours in a deep list are too faint to matter. With no fluxes to tell which,
        # only those far closer than chance would put them are taken for doubles.
        radius = min(radius, 0.1 * float(np.median(tree.query(xyz[::7], [6])[0])))
    pairs = tree.query_pairs(radius, output_type="ndarray")
    if not len(pairs):
        return reference
    swap = flux[pairs[:, 1]] > flux[pairs[:, 0]]
    bright, faint = np.where(swap[:, None], pairs[:, ::-1], pairs).T
    apart, shift = xyz[faint] - xyz[bright], np.zeros_like(xyz)
    for _ in range(4):  # iterate to the peak that a fit of the beam would find
        away = sphere.norm(apart - shift[bright]) / beam
        # Fitting a Gaussian beam to a point source weights it by 4^-(distance / FWHM)².
        weight = flux[faint] * 4.0 ** -(away**2)
        total = flux * 4.0 ** -((sphere.norm(shift) / beam) ** 2) + np.bincount(
            bright, weight, count
        )
        shift = (
            np.stack([np.bincount(bright, weight * a, count) for a in apart.T], 1) / total[:, None]
        )
    # A larger share, set by hand, trusts blends less.
    centroid_error = 0.6 * sphere.norm(shift) / sphere.ARCSEC
    east, north = (
        # Where the list gives no errors, a tiny one marks the others as known all the same.
        np.hypot(
            np.where(error > 0, error, np.median(error[error > 0]) if (error > 0).any() else 1e-3),
            centroid_error,
        )
        for error in (reference.east_error_arcsec, reference.north_error_arcsec)
    )
    merged = Sources.at(
        *sphere.to_radec(xyz + shift),
        flux_jy=total if np.ptp(flux) > 0 else np.nan,
        east_error_arcsec=east,
        north_error_arcsec=north,
    )
    return merged[np.setdiff1d(np.arange(count), faint)]
