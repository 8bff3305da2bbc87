"""Distorted fields for the tests and benchmarks, made with astropy alone.

Nothing here comes from iono_casa, so a sign or a projection that it has wrong shows as an error.
A field is a function from degrees east and north, on the tangent plane, to the arcseconds by which
a source that is truly there appears displaced.
"""

from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import gaussian_filter, maximum_filter, median_filter


def scaled(field, width, rms):
    """The same field, with that radial rms about its mean."""
    sample = field(np.random.default_rng(0).uniform(-width / 2, width / 2, (3000, 2)))
    factor = rms / np.sqrt(np.sum(sample.var(axis=0)))
    return lambda xy: factor * field(xy)


def turbulence(rng, width, rms, inner=0.015):
    """The gradient of a Kolmogorov screen, smoothed over `inner` of the field's width."""
    ticks = np.linspace(-1.5, 1.5, 384) * width
    k = 2 * np.pi * np.fft.fftfreq(len(ticks), ticks[1] - ticks[0])
    k2 = np.add.outer(k**2, k**2)
    power = (k2 + (np.pi / width) ** 2) ** (-11 / 6) * np.exp(-k2 * (inner * width) ** 2)
    screen = np.fft.ifft2(np.fft.fft2(rng.normal(size=k2.shape)) * np.sqrt(power)).real
    spline = RectBivariateSpline(ticks, ticks, screen, kx=5, ky=5)
    return scaled(lambda xy: np.c_[spline.ev(*xy.T, dx=1), spline.ev(*xy.T, dy=1)], width, rms)


def waves(rng, width, rms, count=3, lengths=(0.2, 0.8)):
    """Plane waves, of `lengths` times the field's width, which push along their direction."""
    angle, phase = rng.uniform(0, 2 * np.pi, (2, count))
    along = np.c_[np.cos(angle), np.sin(angle)]
    k, size = 2 * np.pi / (width * rng.uniform(*lengths, count)), rng.uniform(0.5, 1, count)
    return scaled(lambda xy: size * np.sin(k * (xy @ along.T) + phase) @ along, width, rms)


def ducts(rng, width, rms, count=8, sigmas=(0.02, 0.05)):
    """Straight, parallel ridges of electron content, each `sigmas` times the field's width."""
    angle = rng.uniform(0, np.pi)
    across = np.array([np.cos(angle), np.sin(angle)])
    place, sigma = width * rng.uniform(-0.6, 0.6, count), width * rng.uniform(*sigmas, count)
    size = rng.uniform(0.5, 1, count)

    def field(xy):
        t = ((xy @ across)[:, None] - place) / sigma
        return np.outer((size * t * np.exp(-t * t / 2)).sum(axis=1), across)

    return scaled(field, width, rms)


def quiet(rng, width, rms):
    return np.zeros_like


def plane_wcs(centre, projection="TAN", pixel_deg=1.0, size=1):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = [f"RA---{projection}", f"DEC--{projection}"]
    wcs.wcs.crval, wcs.wcs.cdelt = centre, [-pixel_deg, pixel_deg]
    wcs.wcs.crpix = [size // 2 + 1] * 2
    return wcs


@dataclass
class Sky:
    """A square field, with a shift in arcseconds east and north on top of its structure."""

    field: object = np.zeros_like
    width: float = 20.0
    shift: tuple = (0.0, 0.0)
    centre: tuple = (150.0, 30.0)

    def places(self, rng, count, share=1.0):
        return rng.uniform(-0.5, 0.5, (count, 2)) * self.width * share

    def coords(self, xy):
        return SkyCoord(*plane_wcs(self.centre).wcs_pix2world(xy * [-1, 1], 0).T, unit="deg")

    def seen(self, xy, noise=0.0, scale=1.0):
        return self.coords(xy + (scale * (self.field(xy) + self.shift) + noise) / 3600)

    def errors(self, solution, count=1500, **when):
        """Arcseconds left at places that the fit never saw, and the stated uncertainty there."""
        xy = self.places(np.random.default_rng(1), count, 0.95)
        seen = self.seen(xy)
        left = solution.correct(seen, **when).separation(self.coords(xy))
        return left.arcsec, solution.uncertainty(seen, **when).arcsec

    def coverage(self, solution):
        """The shares of those errors inside the stated rms, and inside the 95% ellipse."""
        xy = self.places(np.random.default_rng(1), 1500, 0.95)
        seen = self.seen(xy)
        corrected, true = solution.correct(seen), self.coords(xy)
        (major, minor, angle), left = solution.ellipse(seen), true.separation(corrected)
        turn = true.position_angle(corrected) - angle
        reach = np.hypot(left * np.cos(turn) / major, left * np.sin(turn) / minor)
        return np.mean(left < solution.uncertainty(seen)), np.mean(reach < 1)


def at(result):
    """The place that a part of a task's result names."""
    return SkyCoord(result["ra"], result["dec"], unit="deg")


def table_of(coords, **columns):
    return Table({"ra": coords.ra.deg * u.deg, "dec": coords.dec.deg * u.deg, **columns})


def saved(table, path):
    table.write(path, overwrite=True)
    return str(path)


@dataclass
class Survey:
    """A measured list, of which the first `paired` rows have counterparts, and a catalogue.

    The counterparts are `partners` or, without that, the first rows of the catalogue.
    """

    measured: Table
    catalogue: Table
    paired: int
    partners: Table | None = None

    def files(self, folder, drop=()):
        tables = {"sourcelist": self.measured, "reference": self.catalogue}
        return {
            key: saved(table[[c for c in table.colnames if c not in drop]], folder / f"{key}.fits")
            for key, table in tables.items()
        }

    def pairs(self):
        table = self.measured[: self.paired].copy()
        partners = self.catalogue[: self.paired] if self.partners is None else self.partners
        table["RAJ2000"], table["DEJ2000"] = partners["ra"], partners["dec"]
        return table


def survey(rng, sky, count, beam=90.0, depth=6, orphans=0.1, doubles=0.05, scale=1.0, xy=None):
    """Centroid errors are half the beam over the signal-to-noise ratio, and a 60th of it at best.

    `orphans` have no counterpart, and `doubles` are off by about half a beam. The sources are
    truly at `xy`, or else spread evenly.
    """
    xy = sky.places(rng, count) if xy is None else xy
    snr = 6 * rng.uniform(1e-3, 1, count) ** (-1 / 1.2)
    error = np.hypot(beam / 2 / snr, beam / 60)
    noise = rng.normal(size=(count, 2)) * error[:, None]
    noise += (rng.uniform(size=(count, 1)) < doubles) * rng.normal(0, beam / 3, (count, 2))
    stated = error * u.arcsec
    measured = table_of(sky.seen(xy, noise, scale), flux=snr, err_ra=stated, err_dec=stated)
    paired, faint = round(count * (1 - orphans)), round(count * (depth - 1 + orphans))
    flux = np.r_[snr[:paired], rng.uniform(1, 6, faint)] * rng.lognormal(0, 0.5, paired + faint)
    catalogue = table_of(sky.coords(np.r_[xy[:paired], sky.places(rng, faint, 1.02)]), flux=flux)
    return Survey(measured, catalogue, paired)


def image_of(rng, coords, peaks, centre, size, pixel=22.5, beam=(90.0, 90.0, 0.0), noise=1.0):
    """A SIN image at 74 MHz. Pixel and beam are in arcseconds, the beam's angle in degrees."""
    wcs = plane_wcs(centre, "SIN", pixel / 3600, size)
    sigma, angle = np.array(beam[:2]) / pixel / 2.35482, np.radians(beam[2])
    pixels = gaussian_filter(rng.normal(size=(size, size)), sigma[1] / 2**0.5)
    pixels *= noise / pixels.std()
    for x, y, peak in zip(*wcs.world_to_pixel(coords), peaks, strict=True):
        reach = int(5 * sigma[0]) + 2
        rows, columns = (
            np.arange(max(int(at) - reach, 0), min(int(at) + reach, size)) for at in (y, x)
        )
        north, east = (rows - y)[:, None], x - columns
        major = (north * np.cos(angle) + east * np.sin(angle)) / sigma[0]
        minor = (east * np.cos(angle) - north * np.sin(angle)) / sigma[1]
        pixels[np.ix_(rows, columns)] += peak * np.exp(-(major**2 + minor**2) / 2)
    header = wcs.to_header()
    header.update(BMAJ=beam[0] / 3600, BMIN=beam[1] / 3600, BPA=beam[2], BUNIT="Jy/beam")
    header["RESTFRQ"] = 74e6
    return fits.PrimaryHDU(pixels.astype("f4"), header)


def remeasure(path, coords, half=3):
    """Positions and peaks near `coords`, from a parabola through the pixels' logarithm."""
    with fits.open(path) as hdus:
        pixels, wcs = hdus[0].data.squeeze().astype(float), WCS(hdus[0].header, fix=False).celestial
    dy, dx = (a.ravel() for a in np.mgrid[-1:2, -1:2])
    design, found = np.c_[np.ones(9), dx, dy, dx * dx / 2, dx * dy, dy * dy / 2], []
    for x, y in np.round(wcs.world_to_pixel(coords)).astype(int).T:
        window = pixels[y - half : y + half + 1, x - half : x + half + 1]
        y, x = np.add(np.unravel_index(np.argmax(window), window.shape), [y - half, x - half])
        c = np.linalg.lstsq(design, np.log(pixels[y + dy, x + dx]), rcond=None)[0]
        step = -np.linalg.solve([[c[3], c[4]], [c[4], c[5]]], c[1:3])
        found.append([x + step[0], y + step[1], np.exp(c[0] + c[1:3] @ step / 2)])
    x, y, peaks = np.transpose(found)
    return wcs.pixel_to_world(x, y), peaks


def median_offset_from_vlssr(image, vlssr):
    """Arcseconds from an all-sky image's peaks to the VLSSr sources over 5 Jy within 20 arcmin."""
    with fits.open(image) as hdus:
        pixels, wcs = hdus[0].data.squeeze().astype(float), WCS(hdus[0].header, fix=False).celestial
    pixels = np.nan_to_num(pixels)
    pixels -= median_filter(pixels, 9)
    noise = 1.48 * median_filter(np.abs(pixels), 15)
    y, x = np.nonzero(((pixels == maximum_filter(pixels, 3)) & (pixels > 6 * noise))[1:-1, 1:-1])
    dy, dx = (a.ravel() for a in np.mgrid[-1:2, -1:2])
    light = np.maximum(pixels[y[:, None] + 1 + dy, x[:, None] + 1 + dx], 0)
    found = wcs.pixel_to_world(x + 1 + light @ dx / light.sum(1), y + 1 + light @ dy / light.sum(1))
    table = fits.getdata(vlssr, 1)
    bright = table[table["Flux"] > 5]
    catalogue = SkyCoord(bright["RA_J2000"], bright["DEC_J2000"], unit="deg")
    apart = found[np.isfinite(found.ra)].match_to_catalog_sky(catalogue)[1].arcsec
    return np.median(apart[apart < 1200])
