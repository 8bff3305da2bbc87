"""Images of point sources, drawn and measured through astropy and none of the package's grids."""

import warnings

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import write_solution

PIXEL = 20.0
BEAM = 80.0
NX, NY = 160, 128


def header(ra=150.0, dec=30.0, nx=NX, ny=NY, pixel=PIXEL, **changes):
    """A clean header for 74 MHz. A change of None removes a card."""
    cards = {
        "CTYPE1": "RA---SIN",
        "CRVAL1": ra,
        "CRPIX1": nx / 2 + 1,
        "CDELT1": -pixel / 3600,
        "CTYPE2": "DEC--SIN",
        "CRVAL2": dec,
        "CRPIX2": ny / 2 + 1,
        "CDELT2": pixel / 3600,
        "CTYPE3": "FREQ",
        "CRVAL3": 74e6,
        "CRPIX3": 1.0,
        "CDELT3": 1e3,
        "CTYPE4": "STOKES",
        "CRVAL4": 1.0,
        "CRPIX4": 1.0,
        "CDELT4": 1.0,
        "BMAJ": BEAM / 3600,
        "BMIN": BEAM / 3600,
        "BPA": 0.0,
        "BUNIT": "Jy/beam",
        "RADESYS": "ICRS",
        "TELESCOP": "VLA",
        "DATE-OBS": "2020-01-08T08:00:00",
    } | {key.replace("__", "-"): value for key, value in changes.items()}
    return fits.Header({key: value for key, value in cards.items() if value is not None})


def wcs_of(cards):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return WCS(cards).celestial


def write(path, data, cards, *others):
    fits.HDUList([fits.PrimaryHDU(data, cards), *others]).writeto(path, overwrite=True)
    return path


def spots(nx=NX, ny=NY, count=4):
    """Pixel positions on a lattice, at uneven fractions of a pixel."""
    x, y = np.meshgrid(np.linspace(20, nx - 21, count), np.linspace(20, ny - 21, count))
    return np.stack([x.ravel(), y.ravel()]) + np.random.default_rng(1).uniform(-1, 1, (2, x.size))


def draw(x, y, nx=NX, ny=NY, width=BEAM / PIXEL):
    """Gaussians of peak one and that full width in pixels."""
    across, down = (
        np.exp(-4 * np.log(2) * ((np.arange(n) - np.asarray(at)[:, None]) / width) ** 2)
        for n, at in ((nx, x), (ny, y))
    )
    return (down.T @ across).astype(np.float32)


def measure(plane, x, y):
    """x, y and peak of the Gaussians near those pixels, from a parabola through the logarithms."""
    found = []
    for near_x, near_y in zip(np.rint(x).astype(int), np.rint(y).astype(int), strict=True):
        patch = plane[near_y - 2 : near_y + 3, near_x - 2 : near_x + 3].astype(float).ravel()
        v, u = np.indices((5, 5)).reshape(2, -1) - 2
        terms = np.column_stack([u * u, u * v, v * v, u, v, np.ones(25)]) * patch[:, None]
        a, b, c, d, e, f = np.linalg.lstsq(terms, np.log(np.abs(patch)) * patch, rcond=None)[0]
        at = np.linalg.solve([[2 * a, b], [b, 2 * c]], [-d, -e])
        found.append((near_x + at[0], near_y + at[1], np.exp(f + (d * at[0] + e * at[1]) / 2)))
    return np.transpose(found)


def errors_arcsec(plane, cards, true):
    """How far the sources that should be at `true` are from there, and their peaks."""
    wcs = wcs_of(cards)
    x, y, peaks = measure(plane, *wcs.world_to_pixel(true))
    return wcs.pixel_to_world(x, y).icrs.separation(true).arcsec, peaks


def xyz(coords):
    return sphere.to_xyz(coords.icrs.ra.deg, coords.icrs.dec.deg)


class Screen:
    """Offsets in closed form: a shift, linear terms and a wave, in arcseconds at 74 MHz."""

    def __init__(self, centre, shift=(40, -25), linear=0.0, wave=0.0, radius_deg=0.8):
        self.centre, self.radius_rad = xyz(centre), np.radians(radius_deg)
        self.shift, self.linear, self.wave = np.array(shift, float), linear, wave

    @classmethod
    def over(cls, cards, nx=NX, ny=NY, **terms):
        return cls(wcs_of(cards).pixel_to_world(nx / 2, ny / 2), **terms)

    def steps(self, apparent):
        axes = sphere.east_north(self.centre)
        uv = apparent @ axes.T / self.radius_rad
        pairs = self.shift + self.linear * uv @ np.array([[1.0, 0.6], [-0.3, -0.8]])
        pairs = pairs + self.wave * np.sin(uv @ [7.0, 4.0])[:, None] * [0.87, 0.5]
        steps = pairs @ axes * sphere.ARCSEC
        return steps - apparent * sphere.dot(steps, apparent)[:, None]

    def true(self, apparent):
        """True positions of sources that are seen there at 74 MHz."""
        seen = xyz(apparent)
        return SkyCoord(*sphere.to_radec(sphere.move(seen, -self.steps(seen))), unit="deg")

    def seen_at(self, apparent, frequency_hz):
        """Where those sources are seen at another frequency."""
        true = self.true(apparent)
        reach = true.separation(apparent.icrs) * (74e6 / frequency_hz) ** 2
        return true.directional_offset_by(true.position_angle(apparent.icrs), reach)

    def field(self, sigma_arcsec=0.2):
        sigma = np.array(sigma_arcsec * sphere.ARCSEC)
        return OffsetField.sampled(
            Circle(self.centre, self.radius_rad), lambda p: (self.steps(p), sigma), 49
        )

    def solution(self, path, sigma_arcsec=0.2, frequency_hz=74e6):
        data = SolutionData("infield", Observation(frequency_hz), self.field(sigma_arcsec))
        write_solution(data, path, overwrite=True)
        return path


def field(folder, name="sky.fits", cards=None, **terms):
    """An image of sources, a solution for it, and the sources' true positions."""
    cards = header() if cards is None else cards
    screen = Screen.over(cards, **terms)
    image = write(folder / name, draw(*spots())[None, None], cards)
    true = screen.true(wcs_of(cards).pixel_to_world(*spots()))
    return image, screen.solution(folder / "solution.fits"), true


def errors_in(path, true):
    data, cards = fits.getdata(path, header=True)
    return errors_arcsec(np.squeeze(data), cards, true)


def to_casa(source, target, masked=None):
    """A CASA image made by casacore's own importer."""
    from casacore.images import image

    image(str(source)).saveas(str(target))
    if masked is not None:
        image(str(target)).putmask(masked)
    return target


def from_casa(source):
    """The data, with NaN where masked, and the header, by casacore's own exporter."""
    from casacore.images import image

    copy = source.with_name(source.name + ".exported")
    image(str(source)).tofits(str(copy), velocity=False)
    return fits.getdata(copy, header=True, memmap=False)
