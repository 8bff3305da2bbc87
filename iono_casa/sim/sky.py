"""Simulate a field of point sources, and the image that a telescope would make of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from scipy.ndimage import gaussian_filter

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.constants import FWHM_OVER_SIGMA
from iono_casa.core.observation import Observation
from iono_casa.core.quantities import format_time
from iono_casa.core.sources import Sources

PIXELS_A_BEAM = 4
# The faintest source in an image is this many times the noise, so above the default threshold of 5.
_FAINTEST_SNR = 7
# The number of sources over a flux falls as this power of it, about as in low-frequency surveys.
_COUNT_SLOPE = 1.1


@dataclass(frozen=True, eq=False)
class SimulatedGrid:
    """The grid of a simulated image: a square in SIN projection, with a round beam."""

    centre: Floats
    width_rad: float
    beam_arcsec: float

    @property
    def size(self) -> int:
        """The number of pixels along each side."""
        return round(self.width_rad / sphere.ARCSEC / self.beam_arcsec * PIXELS_A_BEAM)

    @property
    def radius_rad(self) -> float:
        """The angle from the centre to a corner."""
        return float(np.arcsin(self.width_rad / 2**0.5))

    def header(self, observation: Observation) -> fits.Header:
        """Make the FITS header that an imager would write."""
        header, pixel_deg = fits.Header(), self.beam_arcsec / PIXELS_A_BEAM / 3600
        ra_deg, dec_deg = map(float, sphere.to_radec(self.centre))
        axes = [
            ("RA---SIN", ra_deg, -pixel_deg, self.size // 2 + 1, "deg"),
            ("DEC--SIN", dec_deg, pixel_deg, self.size // 2 + 1, "deg"),
            ("FREQ", observation.frequency_hz, 1e5, 1, "Hz"),
            ("STOKES", 1.0, 1.0, 1, ""),
        ]
        for number, axis in enumerate(axes, 1):
            for key, value in zip(("CTYPE", "CRVAL", "CDELT", "CRPIX", "CUNIT"), axis, strict=True):
                header[f"{key}{number}"] = value
        beam_deg = self.beam_arcsec / 3600
        header.update(RADESYS="ICRS", BUNIT="Jy/beam", BMAJ=beam_deg, BMIN=beam_deg, BPA=0.0)
        header.update(SPECSYS="TOPOCENT", ORIGIN="iono_casa simulation")
        if observation.time_mjd is not None:
            header["DATE-OBS"] = format_time(observation.time_mjd)
        if (site := observation.site) is not None:
            header["TELESCOP"] = site.name or "unknown"
            header["OBSGEO-L"], header["OBSGEO-B"] = site.longitude_deg, site.latitude_deg
            header["OBSGEO-H"] = site.height_m
        return header

    def scatter(self, rng: np.random.Generator, count: int, faintest_jy: float) -> Sources:
        """Draw sources at random positions, with a power law of fluxes."""
        cosines = rng.uniform(-0.485, 0.485, (count, 2)) * self.width_rad
        xyz = cosines @ sphere.east_north(self.centre)
        xyz += np.sqrt(1 - sphere.dot(cosines, cosines))[:, None] * self.centre
        flux_jy = faintest_jy * rng.uniform(0.002, 1, count) ** (-1 / _COUNT_SLOPE)
        return Sources.at(*sphere.to_radec(xyz), flux_jy=flux_jy)

    def paint(self, rng: np.random.Generator, seen: Sources, noise_jy: float) -> Floats:
        """Render sources as Gaussian beams, over noise correlated as in a cleaned image."""
        sigma = PIXELS_A_BEAM / FWHM_OVER_SIGMA
        pixels = gaussian_filter(
            rng.standard_normal((self.size, self.size), np.float32), sigma / 2**0.5
        )
        pixels *= noise_jy / pixels.std()
        wcs = WCS(self.header(Observation(frequency_hz=1e8)), fix=False).celestial
        places = wcs.wcs_world2pix(seen.ra_deg, seen.dec_deg, 0)
        for x, y, flux_jy in zip(*places, seen.flux_jy, strict=True):
            rows, columns = (
                np.arange(max(round(at) - 10, 0), min(round(at) + 11, self.size)) for at in (y, x)
            )
            squared = np.add.outer((rows - y) ** 2, (columns - x) ** 2)
            pixels[np.ix_(rows, columns)] += flux_jy * np.exp(-squared / (2 * sigma**2))
        return np.asarray(pixels)


def populate(
    rng: np.random.Generator, canvas: SimulatedGrid, count: int, noise_jy: float
) -> tuple[Sources, Sources, Sources]:
    """Draw the sources in the image, those of them that the catalogue lacks, and the catalogue.

    The catalogue lacks a tenth, all bright. It adds twice as many that are too faint to be seen,
    and has errors of its own in flux and position.
    """
    sky = canvas.scatter(rng, count, _FAINTEST_SNR * noise_jy)
    rank = np.argsort(np.argsort(-sky.flux_jy))
    unlisted = (rank % 3 == 2) & (rank < 0.3 * count)
    faint = canvas.scatter(rng, 2 * count, 1.0)
    listed = Sources.join([sky[~unlisted], faint])
    flux_jy = np.r_[sky.flux_jy[~unlisted], rng.uniform(0.5, 3, len(faint)) * noise_jy]
    error_rad = canvas.beam_arcsec / 150 * sphere.ARCSEC
    xyz = sphere.unit(listed.xyz + rng.normal(0, error_rad, listed.xyz.shape))
    flux_jy *= rng.lognormal(0, 0.25, len(listed))
    return sky, sky[unlisted], Sources.at(*sphere.to_radec(xyz), flux_jy=flux_jy)
