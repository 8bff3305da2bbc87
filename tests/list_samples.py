"""A solution whose effect is known in closed form, and readers that share no code with ours."""

import gzip
import re
import warnings

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import ascii
from astropy.table import Table
from regions import Regions
from scipy.spatial.transform import Rotation

from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.sphere import ARCSEC, to_xyz
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField

EAST, NORTH = 40.0, -25.0


def shift(ra, dec, east=EAST, north=NORTH, radius_deg=20, frequency_hz=None, sigma=0.0):
    """The sky appears turned so that this direction is off by (east, north) arcseconds."""
    field = OffsetField.shift(
        Circle(to_xyz(ra, dec), np.radians(radius_deg)),
        east * ARCSEC,
        north * ARCSEC,
        sigma * ARCSEC,
    )
    return SolutionData("infield", Observation(frequency_hz=frequency_hz), field)


def truly_at(seen, ra, dec, scale=1.0):
    """Where `shift(ra, dec)` must put these sources, by astropy's and SciPy's geometry."""
    centre = SkyCoord(ra, dec, unit="deg")
    apparent = centre.spherical_offsets_by(EAST * units.arcsec, NORTH * units.arcsec)
    axis = np.cross(_vectors(apparent), _vectors(centre))
    turned = Rotation.from_rotvec(scale * axis).apply(_vectors(seen))
    return SkyCoord(*turned.T, representation_type="cartesian")


def _vectors(coords):
    return np.array(coords.icrs.represent_as("unitspherical").to_cartesian().xyz.value.T)


def miss_arcsec(first, second):
    """The largest distance between two sets of positions."""
    return np.linalg.norm(_vectors(first) - _vectors(second), axis=-1).max() / ARCSEC


def coords_of(sources):
    return SkyCoord(sources.ra_deg, sources.dec_deg, unit="deg")


def quiet_table(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Table.read(path, **options)


def pair(table, ra, dec, frame="icrs"):
    """Two columns as a SkyCoord: text is sexagesimal, and numbers are degrees."""
    if table[ra].dtype.kind in "fi":
        values = (np.array(table[name], float) for name in (ra, dec))
        return SkyCoord(*values, unit="deg", frame=frame)
    cells = (np.char.strip(np.array(table[name], str)) for name in (ra, dec))
    return SkyCoord(*cells, unit=("hourangle", "deg"), frame=frame)


def pybdsf_text(path):
    return ascii.read(path, format="commented_header", header_start=-1)


def sky_model(path):
    """Every position of a sky model, patches included."""
    found = re.findall(r"(-?)(\d+):(\d+):([\d.]+), *\+?(\d+)\.(\d+)\.([\d.]+)", path.read_text())
    numbers = np.array([row[1:] for row in found], float).reshape(-1, 2, 3) @ [1, 1 / 60, 1 / 3600]
    hours = numbers[:, 0] * [-1 if row[0] else 1 for row in found]
    return SkyCoord(hours, numbers[:, 1], unit=("hourangle", "deg"))


def region_centres(path, dialect):
    return SkyCoord([region.center for region in Regions.read(path, format=dialect)])


def content(path):
    data = path.read_bytes()
    return gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
