"""Fields of resolved radio galaxies, with a dense list of galaxies that holds some of their hosts.

Only numpy and astropy are used, so no mistake can be shared with the solver. Places and offsets
are in arcseconds east and north, on the tangent plane at the field's centre.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

CENTRE_DEG = (161.0, 52.0)
FREQUENCY_HZ = 144e6
_FWHM = np.sqrt(8 * np.log(2))


@dataclass(frozen=True)
class Recipe:
    """What to simulate. Angles are in arcseconds, and each rms is per axis."""

    sources: int = 800
    width: float = 4320.0
    beam: float = 6.0
    galaxies_per_deg2: float = 25_000
    host_share: float = 0.55
    size: float = 8.0  # the median major axis, without the beam
    size_spread: float = 0.7  # in its natural log
    host_part: float = 0.2  # the rms of a host's offset, over its source's size
    along_axis: bool = False  # hosts lie off along the major axis only
    shift: float = 2.0
    structure: float = 1.5
    clustered: float = 0.3  # the share of galaxies, and of radio sources, that are in groups
    magnitudes: bool = False
    sizes: bool = True
    errors: bool = True


def plane(pixel=1.0, reference_pixel=0.0, east=1):
    """The tangent plane as a WCS. By default its zero-based pixels are the places."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], CENTRE_DEG
    wcs.wcs.cdelt = east * pixel / 3600, pixel / 3600
    wcs.wcs.crpix, wcs.wcs.radesys = [reference_pixel + 1] * 2, "ICRS"
    return wcs


def sky(places):
    return SkyCoord(*plane().wcs_pix2world(places, 0).T, unit="deg")


@dataclass(frozen=True)
class HostField:
    """`true` and `seen` are the radio centres. `host` is a row of `galaxies`, or -1."""

    recipe: Recipe
    offsets: Callable
    true: np.ndarray
    seen: np.ndarray
    snr: np.ndarray
    size: np.ndarray
    angle: np.ndarray
    error: np.ndarray
    host: np.ndarray
    galaxies: np.ndarray
    magnitude: np.ndarray

    def write_sources(self, path):
        """Write the radio sources, with PyBDSF's column names."""
        seen = sky(self.seen)
        table = Table({"RA": seen.ra, "DEC": seen.dec, "Peak_flux": self.snr * 1e-4 * units.Jy})
        if self.recipe.errors:
            table["E_RA"] = table["E_DEC"] = self.error / 3600 * units.deg
        if self.recipe.sizes:
            table["DC_Maj"] = self.size / 3600 * units.deg
        table.write(path, overwrite=True)
        return str(path)

    def write_galaxies(self, path):
        places = sky(self.galaxies)
        table = Table({"ra": places.ra, "dec": places.dec})
        if self.recipe.magnitudes:
            table["W1mag"] = self.magnitude
        table.write(path, overwrite=True)
        return str(path)

    def write_image(self, path, pixel=2.0):
        """Draw elliptical Gaussians, twice as long as wide, on noise that has the beam's shape."""
        beam, side = self.recipe.beam / _FWHM / pixel, int(self.recipe.width / pixel) + 40
        k2 = np.fft.fftfreq(side)[:, None] ** 2 + np.fft.rfftfreq(side) ** 2
        white = np.random.default_rng(len(self.galaxies)).normal(size=(side, side))
        image = np.fft.irfft2(np.fft.rfft2(white) * np.exp(-(np.pi**2) * beam**2 * k2), white.shape)
        image /= image.std()
        centres = (self.true + self.offsets(self.true)) * [-1, 1] / pixel + side / 2
        for (x, y), snr, size, angle in zip(centres, self.snr, self.size, self.angle, strict=True):
            major, minor = np.hypot(beam, np.array([1, 0.5]) * size / _FWHM / pixel)
            rows, columns = (
                slice(max(int(c - 5 * major), 0), min(int(c + 5 * major) + 2, side)) for c in (y, x)
            )
            north, west = np.mgrid[rows, columns] - np.array([y, x])[:, None, None]
            along = north * np.sin(angle) - west * np.cos(angle)
            across = north * np.cos(angle) + west * np.sin(angle)
            image[rows, columns] += snr * np.exp(
                -((along / major) ** 2 + (across / minor) ** 2) / 2
            )
        header = plane(pixel, side / 2, east=-1).to_header()
        width_deg = self.recipe.beam / 3600
        header.update(BMAJ=width_deg, BMIN=width_deg, BPA=0.0, BUNIT="Jy/beam")
        header.update(RESTFRQ=FREQUENCY_HZ, TELESCOP="LOFAR")
        fits.writeto(path, (image * 1e-4).astype("f4"), header, overwrite=True)
        return str(path)

    def judge(self, solution):
        """Return the rms of a `Solution`'s error at the radio sources, and the rms it states."""
        apparent = sky(self.true + self.offsets(self.true))
        error = solution.correct(apparent).separation(sky(self.true)).arcsec
        stated = solution.uncertainty(apparent).to_value("arcsec")
        return float(np.sqrt(np.mean(error**2))), float(np.sqrt(np.mean(stated**2)))


def smooth_offsets(rng, recipe):
    """A shift, and the gradient of a Kolmogorov screen with waves of 0.3 to 4 field widths."""
    length = recipe.width * np.exp(rng.uniform(np.log(0.3), np.log(4), 60))
    turn, phase = rng.uniform(0, 2 * np.pi, (2, 60))
    direction = np.c_[np.cos(turn), np.sin(turn)]

    def waves(places):
        angles = 2 * np.pi * places @ direction.T / length + phase
        return np.cos(angles) * length ** (1 / 3) @ direction

    sample = waves(rng.uniform(-0.5, 0.5, (500, 2)) * recipe.width)
    mean, gain = sample.mean(axis=0), recipe.structure / np.sqrt(sample.var(axis=0).mean())
    shift = recipe.shift * np.sqrt(2) * direction[0]
    return lambda places: shift + gain * (waves(places) - mean)


def simulate(seed, recipe=None, extra=None):
    """Make a field. `extra` maps true places to further offsets, such as those of facets."""
    recipe, rng = recipe or Recipe(), np.random.default_rng(seed)
    smooth, count = smooth_offsets(rng, recipe), recipe.sources

    def offsets(places):
        return smooth(places) + (extra(places) if extra else 0)

    def scattered(number, width, groups):
        places = rng.uniform(-0.5, 0.5, (number, 2)) * width
        members = np.flatnonzero(rng.random(number) < recipe.clustered)
        places[members] = rng.choice(groups, len(members)) + rng.normal(0, 25, (len(members), 2))
        return places

    wider = recipe.width + 600
    total = int(recipe.galaxies_per_deg2 * (wider / 3600) ** 2)
    groups = rng.uniform(-0.5, 0.5, (int(500 * (wider / 3600) ** 2) + 1, 2)) * wider
    true = scattered(
        count, recipe.width, groups[np.abs(groups).max(axis=1) < recipe.width / 2 - 60]
    )
    snr = np.minimum(6 * rng.random(count) ** (-1 / 0.9), 3000)
    size = recipe.size * np.exp(rng.normal(0, recipe.size_spread, count))
    angle = rng.uniform(0, np.pi, count)
    error = np.hypot(0.6 * np.hypot(recipe.beam, size) / snr, 0.1)
    seen = true + offsets(true) + error[:, None] * rng.normal(size=(count, 2))

    away = rng.normal(size=(count, 2))
    if recipe.along_axis:
        away = np.sqrt(2) * away[:, :1] * np.c_[np.cos(angle), np.sin(angle)]
    hosts = true + recipe.host_part * size[:, None] * away + rng.normal(0, 0.15, (count, 2))
    listed = rng.random(count) < recipe.host_share
    others = scattered(total - listed.sum(), wider, groups)
    # Counts double with each magnitude down to the limit, and hosts are among the brighter.
    faint = 20.5 + np.log2(rng.random(len(others)))
    magnitude = np.r_[np.minimum(rng.normal(17.8, 1.3, listed.sum()), 20.5), faint]
    order, host = rng.permutation(total), np.full(count, -1)
    host[listed] = np.argsort(order)[: listed.sum()]
    galaxies = np.r_[hosts[listed], others][order]
    return HostField(
        recipe, offsets, true, seen, snr, size, angle, error, host, galaxies, magnitude[order]
    )
