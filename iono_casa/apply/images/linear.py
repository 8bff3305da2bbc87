"""Fit the linear WCS keywords (CRVAL, CRPIX and the matrix) that come closest to a correction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.formats.images import PixelGrid

# Pixels this many times wider on the sky than the smallest are left out of a fit. A higher limit
# reaches nearer the horizon, but lets a few huge pixels decide the header.
_MAX_STRETCH = 8.0
# The gain, in rms pixels, for which CRVAL is moved. Lower is more exact, but changes CRVAL oftener.
_WORTHWHILE_PIXELS = 0.002
# A scale, a rotation and two shifts, each as the six terms of an affine map.
_SIMILARITY = np.array(
    [[1.0, 0, 0, 0, 1, 0], [0, -1, 0, 1, 0, 0], [0, 0, 1, 0, 0, 0], [0, 0, 0, 0, 0, 1]]
)


def sky_per_pixel(grid: PixelGrid, x: Floats, y: Floats) -> Floats:
    """Return the tangent vectors (n, 3, 2) on the sky of a step of one pixel in x and in y."""
    here = grid.to_xyz(x, y)
    return 10 * np.stack([grid.to_xyz(x + 0.1, y) - here, grid.to_xyz(x, y + 0.1) - here], axis=-1)


def well_sampled(grid: PixelGrid, x: Floats, y: Floats) -> Bools:
    """Mark the pixels that are on the sky and not stretched by a nearby horizon."""
    stretch = np.linalg.norm(sky_per_pixel(grid, x, y), axis=(1, 2))
    known = np.isfinite(stretch)
    if not known.any():
        return np.asarray(known)
    return np.asarray(stretch <= _MAX_STRETCH * stretch[known].min())


def best_grid(grid: PixelGrid, x: Floats, y: Floats, wanted: Floats, square: bool) -> PixelGrid:
    """Fit the grid of the same projection that puts pixels nearest to the wanted directions.

    CRPIX and the matrix take up any linear change in the projection plane. Across a wide field a
    shift is a rotation of the sphere and not linear, so CRVAL moves too where that is better. It is
    not the first choice because near a pole it turns north, from which the beam's position angle
    counts, through large angles.

    Parameters
    ----------
    grid
        The image's present grid.
    x, y
        Sample pixels.
    wanted
        The unit vector at which each sample pixel belongs.
    square
        Allow only a rotation and one scale, so that square pixels stay square.
    """
    steps = sky_per_pixel(grid, x, y)

    def left_pixels(candidate: PixelGrid) -> float:
        miss = sphere.separation(candidate.to_xyz(x, y), wanted) / sphere.ARCSEC
        return float(np.sqrt(np.mean(np.nan_to_num(miss, nan=3600) ** 2))) / grid.pixel_arcsec

    plain = _with_linear_terms(grid, x, y, wanted, steps, square)
    if left_pixels(plain) <= _WORTHWHILE_PIXELS:
        return plain
    try:
        turned = _turned(grid, grid.to_xyz(x, y), wanted)
        turned = _with_linear_terms(turned, x, y, wanted, steps, square)
    except ValueError:  # in CAR and its kin, the stated poles may not suit the new CRVAL
        return plain
    gain = left_pixels(plain) - left_pixels(turned)
    turn = np.abs(np.linalg.solve(plain.matrix_deg, turned.matrix_deg) - np.eye(2)).max()
    wanted_gain = _WORTHWHILE_PIXELS * (1 if turn < 0.01 else 25)
    return turned if gain > max(wanted_gain, 0.02 * left_pixels(plain)) else plain


def _turned(grid: PixelGrid, seen: Floats, wanted: Floats) -> PixelGrid:
    """Move the grid's reference point by the rotation that fits best (Kabsch 1976)."""
    u, _, v = np.linalg.svd(wanted.T @ seen)
    rotation = u @ np.diag([1, 1, np.linalg.det(u @ v)]) @ v
    cards = {key: value for key, value in grid.cards.items() if key != "LATPOLE"}
    if abs(grid.crval_deg[grid.latitude_axis]) == 90:
        cards["LONPOLE"] = float(grid.wcs.wcs.lonpole)  # its default differs off the pole
    return replace(grid, crval_deg=grid.to_world(rotation @ grid.reference_xyz), cards=cards)


def _with_linear_terms(
    grid: PixelGrid, x: Floats, y: Floats, wanted: Floats, steps: Floats, square: bool
) -> PixelGrid:
    """Fit CRPIX and the matrix by least squares on the sky.

    `steps` is from `sky_per_pixel`, and weights each pixel by the angle that it spans. The other
    arguments are those of `best_grid`.
    """
    pixels = np.stack([x, y], axis=-1)
    middle = pixels.mean(axis=0)
    shifts = np.stack(grid.to_pixel(wanted), axis=-1) - pixels
    known = np.isfinite(shifts[:, 0])
    terms = np.column_stack([pixels - middle, np.ones(len(x))])
    design = np.einsum("nki,nj->nkij", steps, terms)[known].reshape(-1, 6)
    goal = np.einsum("nki,ni->nk", steps, shifts)[known].ravel()
    free = _SIMILARITY.T if square else np.eye(6)
    fit = (free @ np.linalg.lstsq(design @ free, goal, rcond=1e-9)[0]).reshape(2, 3)
    # Rounding noise must not turn a plain shift into a matrix with off-diagonal terms.
    slopes = np.where(np.abs(fit[:, :2]) * max(grid.shape) < 1e-5, 0, fit[:, :2])
    matrix = np.eye(2) + slopes
    crpix = middle + np.linalg.solve(matrix, grid.crpix - middle - fit[:, 2])
    matrix_deg = grid.matrix_deg @ matrix
    if square:  # to the last bit, since CASA allows the sides to differ by one part in 1e13
        (a, b), (c, d) = matrix_deg
        hand = np.sign(a * d - b * c)
        a, b = (a + hand * d) / 2, (b - hand * c) / 2
        matrix_deg = np.array([[a, b], [-hand * b, hand * a]])
    return replace(grid, crpix=crpix, matrix_deg=matrix_deg)
