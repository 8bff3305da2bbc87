"""The relative TEC screen that would cause a field of offsets.

A source moves toward more electrons by K / f^2 times the gradient of slant TEC as the observer
moves across the ray. On a thin shell, where a step ds of the pierce point is crossed at a zenith
angle k, that makes dTEC = f^2 / K cos(k) offset . ds for the vertical column. It holds to first
order in 1 / f^2, and takes the shell's own (spherical) refraction for structure.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix, identity  # SciPy 1.11 cannot factorise a coo_array
from scipy.sparse.linalg import splu

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.ionosphere.first_order import pierce
from iono_casa.ionosphere.layers import EARTH_RADIUS_KM, PEAK_KM, TECU, K


@dataclass(frozen=True, eq=False)
class TecScreen:
    """A map of relative TEC.

    `tecu` is the vertical TEC less its best-fitting plane, and NaN outside the field. `slope` is
    that plane's gradient in TECU per km, as a vector along the shell. `offset_rad` is the rms
    offset that `tecu` causes, which leaves out the bulk shift and all that is not a gradient.
    """

    tecu: Floats
    slope: Floats
    offset_rad: float


def tec_screen(
    xyz: Floats, offsets_rad: Floats, inside: Bools, zenith: Floats, frequency_hz: float
) -> TecScreen:
    """Integrate a field of offsets to a TEC screen, by least squares.

    A rotation of the whole field, which no screen can cause, is fitted too, so that it does not
    leak into the screen.

    Parameters
    ----------
    xyz, offsets_rad
        A grid of directions, shape (ny, nx, 3), and the offset at each as a tangent vector.
    inside
        A mask of the cells to use, which must be connected.
    zenith
        The direction of the zenith.
    frequency_hz
        The frequency at which the offsets hold.
    """
    site = sphere.local_axes(zenith)
    rays = xyz[inside]
    vertical, sec_k = pierce(rays @ site.T, PEAK_KM)
    places_km = (EARTH_RADIUS_KM + PEAK_KM) * vertical @ site

    numbers = np.cumsum(inside).reshape(inside.shape) - 1
    down, across = inside[1:] & inside[:-1], inside[:, 1:] & inside[:, :-1]
    start = np.r_[numbers[:-1][down], numbers[:, :-1][across]]
    end = np.r_[numbers[1:][down], numbers[:, 1:][across]]
    steps_km, links = places_km[end] - places_km[start], np.arange(len(start))
    turn = np.cross(sphere.unit(rays.mean(axis=0)), rays)
    slopes = np.array([offsets_rad[inside], turn]) / sec_k[:, None]
    rises = sphere.dot(slopes[:, start] + slopes[:, end], steps_km / 2).T

    signs = np.r_[np.ones(len(links)), -np.ones(len(links))]
    differences = coo_matrix((signs, (np.r_[links, links], np.r_[end, start]))).tocsr()
    normal = differences.T @ differences + 1e-10 * identity(differences.shape[1])
    heights = splu(normal.tocsc()).solve(differences.T @ rises)
    own, turned = (rises - differences @ heights).T
    tecu_per_rad_km = 1e3 * frequency_hz**2 / (K * TECU)
    tecu = heights @ [1, -(own @ turned) / (turned @ turned)] * tecu_per_rad_km

    along = sphere.east_north(sphere.unit(places_km.mean(axis=0)))
    plane = np.c_[places_km @ along.T, np.ones(len(rays))]
    terms = np.linalg.lstsq(plane, tecu, rcond=None)[0]
    found = np.full(inside.shape, np.nan)
    found[inside] = tecu - plane @ terms
    # Each link gives one of the gradient's two components.
    gradients = differences @ found[inside] / sphere.norm(steps_km) * sec_k[start]
    offset_rad = float(np.sqrt(2 * np.mean(gradients**2))) / tecu_per_rad_km
    return TecScreen(found, terms[:2] @ along, offset_rad)
