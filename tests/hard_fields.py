"""Fields and source lists that lack the regularity of those in synthetic.py.

Like those, they are made without iono_casa. Each function in CASES takes a random generator and
returns a `Sky` and its `Survey`.
"""

import json

import numpy as np
from astropy import units as u
from astropy.constants import c
from astropy.coordinates import SkyCoord
from astropy.table import vstack
from synthetic import Sky, Survey, ducts, scaled, survey, table_of, turbulence

REFERENCE_MHZ, REFERENCE_BEAM = 1400.0, 45.0  # those of NVSS


def bent_ducts(rng, width, rms, count=8, sigmas=(0.02, 0.05)):
    """The gradient of ridges of electron content that bend and fade.

    They share an arc, which turns them by 15 to 35 degrees across the field. Each also wanders by
    about its own width, and fades along its length as a Gaussian of 20% to 50% of the field.
    """
    angle = rng.uniform(0, np.pi)
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    curvature = rng.choice([-1, 1]) * np.radians(rng.uniform(15, 35)) / width
    place, middle = width * rng.uniform(-0.5, 0.5, (2, count))
    sigma, length = width * rng.uniform(*sigmas, count), width * rng.uniform(0.2, 0.5, count)
    k, phase = 2 * np.pi / (width * rng.uniform(0.6, 1.5, count)), rng.uniform(0, 2 * np.pi, count)
    size = rng.uniform(0.5, 1, count)

    def content(xy):
        across, along = (xy @ axes.T).T[..., None]
        crest = place + curvature * along**2 / 2 + sigma * np.sin(k * along + phase)
        exponent = ((across - crest) / sigma) ** 2 + ((along - middle) / length) ** 2
        return np.exp(-exponent / 2) @ (size * sigma)

    def field(xy):
        return np.transpose([content(xy + h) - content(xy - h) for h in 1e-5 * width * np.eye(2)])

    return scaled(field, width, rms)


def converging_ducts(rng, width, rms, apart_deg=None, count=40):
    """The gradient of irregular ridges that meet `apart_deg` from the centre, or never.

    They lie on the tangent plane, in any direction, and are 0.5% to 3% of the field wide. A
    generator with the same seed gives the same ridges through the centre, wherever they meet.
    """
    angle = rng.uniform(0, 2 * np.pi)
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    reach = np.degrees(np.tan(np.radians(apart_deg))) if apart_deg else np.inf
    place, size = width * rng.uniform(-0.8, 0.8, count), rng.normal(size=count)
    sigma = width * np.exp(rng.uniform(np.log(0.005), np.log(0.03), count))

    def content(xy):
        across, along = (xy @ axes.T).T[..., None]
        return np.exp(-(((across / (1 - along / reach) - place) / sigma) ** 2) / 2) @ (size * sigma)

    def field(xy):
        return np.transpose([content(xy + h) - content(xy - h) for h in 1e-5 * width * np.eye(2)])

    return scaled(field, width, rms), axes[1] * reach if apart_deg else None


def fine_turbulence(rng, count=300):
    """A 3 degree field of 5" turbulence that is finer than its sources' spacing, and their pairs.

    The reference is as far off as the turbulence leaves them, and states no errors.
    """
    sky = Sky(turbulence(rng, 3, 5, 0.006), 3, (10, -5))
    pairs = survey(rng, sky, count, beam=15, depth=1, orphans=0, doubles=0).pairs()
    off = rng.normal(0, 1.5 / 3600, (count, 2))
    pairs["RAJ2000"] += off[:, 0] / np.cos(np.radians(sky.centre[1]))
    pairs["DEJ2000"] += off[:, 1]
    return sky, pairs


def uneven_places(rng, sky, count):
    """Places as a primary beam leaves them, with a hole such as a bright source makes.

    The density falls 15 times from the centre to the middle of an edge. The hole is empty, and a
    quarter of the field across.
    """
    xy = sky.places(rng, 40 * count)
    kept = rng.uniform(size=len(xy)) < 15.0 ** -np.sum((2 * xy / sky.width) ** 2, axis=1)
    kept &= np.hypot(*(xy - sky.places(rng, 1, 0.5)).T) > sky.width / 8
    return xy[kept][:count]


class Doubles:
    """Sources of which 40% are two components, 20 to 110 arcsec apart, with different spectra."""

    def __init__(self, rng, count):
        double = rng.uniform(size=count) < 0.4
        self.apart, angle = double * rng.uniform(20, 110, count), rng.uniform(0, 2 * np.pi, count)
        self.axis = self.apart[:, None] / 3600 * np.c_[np.cos(angle), np.sin(angle)]
        self.ratio, self.index_gap = rng.lognormal(0, 0.7, count), rng.normal(0, 0.35, count)

    def second_share(self, mhz):
        """The second component's share of each source's light."""
        return 1 / (1 + self.ratio * (mhz / REFERENCE_MHZ) ** self.index_gap)

    def moved(self, mhz):
        """Degrees from each centre of light in the reference to that at this frequency."""
        return (self.second_share(mhz) - self.second_share(REFERENCE_MHZ))[:, None] * self.axis


def survey_of_doubles(rng, sky, count, xy=None):
    """A 74 MHz survey of `Doubles`: their centres of light, with errors that know nothing of it.

    The catalogue lists both components where its beam resolves them. `pairs()` gives the centres
    of light at the catalogue's frequency.
    """
    xy = sky.places(rng, count) if xy is None else xy
    sources = Doubles(rng, count)
    axis, apart, second = sources.axis, sources.apart, sources.second_share(REFERENCE_MHZ)
    lists = survey(rng, sky, count, doubles=0, xy=xy + sources.moved(74))
    paired, flux = lists.paired, np.array(lists.catalogue["flux"][: lists.paired])
    xy, axis, second = xy[:paired], axis[:paired], second[:paired]
    partners, split = table_of(sky.coords(xy), flux=flux), apart[:paired] > REFERENCE_BEAM
    components = [
        table_of(sky.coords(xy + step[:, None] * axis), flux=flux * part)[split]
        for step, part in ((-second, 1 - second), (1 - second, second))
    ]
    catalogue = vstack([partners[~split], *components, lists.catalogue[paired:]])
    return Survey(lists.measured, catalogue, paired, partners)


def bands_of_doubles(rng, bands_mhz=(74, 110, 160)):
    """Weak turbulence as it is at the first frequency, and pairs of the same `Doubles` at each."""
    sky = Sky(turbulence(rng, 10, 10, 0.05), 10, (30, -20))
    xy, sources, tables = sky.places(rng, 200), Doubles(rng, 200), []
    true = sky.coords(xy)
    for mhz in bands_mhz:
        ratio, at = bands_mhz[0] / mhz, xy + sources.moved(mhz)
        table = survey(rng, sky, 200, 90 * ratio, doubles=0, scale=ratio**2, xy=at).measured
        table["RAJ2000"], table["DEJ2000"] = true.ra.deg * u.deg, true.dec.deg * u.deg
        tables.append(table)
    return sky, tables


def core_and_outliers(rng, distant=12, kind=ducts):
    """An 8 degree core of 900 sources under fine ducts, and some 15 to 35 degrees from its centre.

    Generators with the same seed give the same core, however many are `distant`. Every source has
    its counterpart, so fit `pairs()`. The `Sky` is the core alone.
    """
    sky = Sky(kind(rng, 8, 30, 16, (0.012, 0.025)), 8, (30, -20))
    core = survey(rng, sky, 900, depth=1, orphans=0, doubles=0)
    if not distant:
        return sky, core
    radius = np.degrees(np.tan(np.radians(np.linspace(35, 15, distant))))
    angle = rng.uniform(0, 2 * np.pi, distant)
    xy = radius[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    far = survey(rng, sky, distant, depth=1, orphans=0, doubles=0, xy=xy)
    lists = vstack([core.measured, far.measured]), vstack([core.catalogue, far.catalogue])
    return sky, Survey(*lists, 900 + distant)


def peeled_pairs(path, mhz):
    """The sources of the first time block of hyperdrive's peel JSON, as a table of pairs.

    Apparent minus true is -(alpha, beta) times the wavelength squared, in radians. It is laid out
    east and north of each source.
    """
    sources = json.loads(path.read_text()).values()
    places = [source["weighted_catalogue_pos_j2000"] for source in sources]
    true = SkyCoord([p["ra"] for p in places], [p["dec"] for p in places], unit="deg")
    constants = np.array([[source["alphas"][0], source["betas"][0]] for source in sources])
    seen = true.spherical_offsets_by(*(-constants.T * (c.value / mhz / 1e6) ** 2 * u.rad))
    return table_of(seen, RAJ2000=true.ra.deg * u.deg, DEJ2000=true.dec.deg * u.deg)


def _sky(rng, kind):
    return Sky(kind(rng, 20, 50), shift=(30, -20))


def bending(rng):
    """Ducts that bend and fade."""
    sky = _sky(rng, bent_ducts)
    return sky, survey(rng, sky, 600)


def doubles(rng):
    """Turbulence, seen through resolved doubles."""
    sky = _sky(rng, turbulence)
    return sky, survey_of_doubles(rng, sky, 600)


def uneven(rng):
    """Turbulence, seen through sources of uneven density."""
    sky = _sky(rng, turbulence)
    return sky, survey(rng, sky, 600, xy=uneven_places(rng, sky, 600))


def everything(rng):
    """Bent ducts over weaker turbulence, seen through doubles of uneven density."""
    ridges, screen = bent_ducts(rng, 20, 45), turbulence(rng, 20, 22)
    sky = Sky(lambda xy: ridges(xy) + screen(xy), shift=(30, -20))
    return sky, survey_of_doubles(rng, sky, 600, xy=uneven_places(rng, sky, 600))


CASES = {case.__name__: case for case in (bending, doubles, uneven, everything)}
