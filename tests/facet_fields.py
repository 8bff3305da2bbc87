"""Faceted fields: a Voronoi tessellation of the field of `host_fields`, with a shift for each cell.

A place's true facet is that of the nearest direction of calibration, so no polygon is consulted.
"""

from dataclasses import dataclass, replace

import host_fields
import numpy as np
from astropy.table import Table
from host_fields import Recipe, sky
from scipy.spatial import Voronoi, cKDTree

from iono_casa import Solution
from iono_casa.tasks import ionofit

# The noise and the smooth structure were chosen so that a fit without facets is off by about 0.55".
LOFAR = Recipe(structure=0.5, clustered=0.0)
NOISE_ARCSEC = 0.6


@dataclass(frozen=True)
class Tessellation:
    """Directions of calibration, and each one's shift, in arcseconds on the tangent plane."""

    directions: np.ndarray
    shifts: np.ndarray
    width: float

    def index(self, places):
        return cKDTree(self.directions).query(places)[1]

    def offsets(self, places):
        return self.shifts[self.index(places)]

    def polygons(self):
        """The cells, closed by mirroring the directions in each side of the field."""
        mirrors = [
            self.directions + (side * self.width - 2 * self.directions) * axis
            for side in (-1, 1)
            for axis in np.eye(2)
        ]
        cells = Voronoi(np.vstack([self.directions, *mirrors]))
        return [cells.vertices[cells.regions[k]] for k in cells.point_region[: len(self.shifts)]]

    def write(self, path, without=()):
        """Write the cells as rapthor does, but for those whose numbers are in `without`."""
        lines = ["# Region file format: DS9 version 4.0", "global color=green", "fk5"]
        for number, corners in enumerate(self.polygons()):
            places = sky(np.vstack([corners, self.directions[number]]))
            *ring, point = (f"{a:.5f}, {b:.5f}" for a, b in np.c_[places.ra.deg, places.dec.deg])
            if number not in without:
                lines += [
                    f"polygon({', '.join(ring)})",
                    f"point({point}) # text={{Patch_{number}}}",
                ]
        path.write_text("\n".join(lines) + "\n")
        return str(path)


def tessellate(seed, side=5, rms=1.0, width=LOFAR.width + 100):
    """Make side² uneven facets, whose shifts have that radial rms."""
    rng = np.random.default_rng([seed, 1])
    lattice = np.indices((side, side)).reshape(2, -1).T + rng.uniform(0.1, 0.9, (side**2, 2))
    shifts = rng.normal(size=(side**2, 2))
    shifts *= rms / np.sqrt(np.mean(shifts**2) * 2)
    return Tessellation((lattice / side - 0.5) * width, shifts, width)


def simulate(seed, cells, recipe=LOFAR):
    """Make a field whose sources take the shift of the facet into which the rest moves them."""
    smooth = host_fields.simulate(seed, recipe).offsets
    return host_fields.simulate(seed, recipe, lambda true: cells.offsets(true + smooth(true)))


def radio_reference(field, path, noise=NOISE_ARCSEC):
    """Write a catalogue that has every source, with that error per axis."""
    rng = np.random.default_rng(len(field.true))
    places = sky(field.true + rng.normal(0, noise, field.true.shape))
    Table({"ra": places.ra, "dec": places.dec}).write(path, overwrite=True)
    return str(path)


def write_example(folder):
    """Write the files that docs/how-to/facets.md names, for a field half a degree wide."""
    recipe = replace(LOFAR, sources=250, width=1800.0, size=4.0)
    cells = tessellate(0, side=3, rms=1.5, width=2000.0)
    field = simulate(0, cells, recipe)
    cells.write(folder / "facets.reg")
    field.write_image(folder / "lofar.fits")
    field.write_sources(folder / "sources.fits")
    field.write_galaxies(folder / "galaxies.fits")
    return field


def fitted(field, folder, reference, **options):
    """Fit the field's list, and return the result and the solution."""
    result = ionofit(
        sourcelist=field.write_sources(folder / "sources.fits"),
        reference=reference,
        frequency="144MHz",
        beam="6arcsec",
        fallback="none",
        overwrite=True,
        **options,
    )
    return result, Solution.read(result["solution"])


def errors(field, solution):
    """Return the error of the correction, and the rms it states, at places with no calibrator."""
    true = np.random.default_rng(0).uniform(-0.5, 0.5, (3000, 2)) * field.recipe.width
    apparent = sky(true + field.offsets(true))
    error = solution.correct(apparent).separation(sky(true)).arcsec
    return error, solution.uncertainty(apparent).arcsec


def trial(seed, folder, recipe=LOFAR, hosts=False, noise=NOISE_ARCSEC, **facets):
    """Return the rms error without facets and with them, and the share inside the stated rms."""
    cells = tessellate(seed, **facets)
    field = simulate(seed, cells, recipe)
    path = folder / "reference.fits"
    reference = field.write_galaxies(path) if hosts else radio_reference(field, path, noise)
    plain, _ = errors(field, fitted(field, folder, reference)[1])
    solution = fitted(field, folder, reference, facets=cells.write(folder / "facets.reg"))[1]
    error, stated = errors(field, solution)
    return np.sqrt(np.mean(plain**2)), np.sqrt(np.mean(error**2)), np.mean(error < stated)
