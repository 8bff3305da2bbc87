"""Cut a field into tiles, each small enough for VizieR to send before it times out.

The tiles are cells of one fixed grid in right ascension and declination, so a download that starts
again finds the same ones. VizieR is asked for the circle around a cell, and only the rows inside
the cell are kept. No source is therefore lost or doubled at an edge.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Ints
from iono_casa.core.circle import Circle
from iono_casa.core.sources import Sources
from iono_casa.surveys.records import Survey

# Chosen by hand, and not tried against VizieR. Larger tiles are fewer, but more likely to time out.
# This keeps a tile of an optical table under the radius of 1 degree at which users report that.
ROWS_PER_TILE = 25_000
# The radio tables are small and answer faster, so a field of this many tiles is asked for whole.
_RADIO_TILES_AT_ONCE = 4
_FEWEST_BANDS = 6
_OVERLAP_DEG = 0.002  # more than the rounding of any position or radius in a query


@dataclass(frozen=True)
class SkyTile:
    """One cell of a grid of `bands` equal bands of declination, each cut into near squares."""

    bands: int
    band: int
    column: int

    @property
    def name(self) -> str:
        """Return a name that no cell of this or another grid shares."""
        return f"{self.bands}_{self.band}_{self.column}"

    @property
    def circle(self) -> Circle:
        """Return a circle that holds the whole cell."""
        width_deg = 360 / _columns(self.bands, self.band)
        edges_deg = _edges_deg(self.bands, self.band)
        centre = sphere.to_xyz((self.column + 0.5) * width_deg, sum(edges_deg) / 2)
        corners = sphere.to_xyz(np.full(2, self.column * width_deg), np.array(edges_deg))
        radius_deg = float(np.degrees(sphere.separation(corners, centre).max()))
        return Circle.of_degrees(centre, round(radius_deg + _OVERLAP_DEG, 4))

    def select(self, sources: Sources) -> Sources:
        """Return the sources that belong to this cell and to no other."""
        band = np.clip(np.floor((sources.dec_deg + 90) / 180 * self.bands), 0, self.bands - 1)
        columns = _columns(self.bands, self.band)
        column = np.floor(sources.ra_deg / 360 * columns) % columns
        return sources[(band == self.band) & (column == self.column)]


def fits_one_request(survey: Survey, field: Circle) -> bool:
    """Say whether a field has few enough rows to be asked for without tiles."""
    most = ROWS_PER_TILE * (1 if survey.lists_hosts else _RADIO_TILES_AT_ONCE)
    return field.radius_deg < 180 and _density(survey, field) * field.square_degrees <= most


def tiles_of(survey: Survey, field: Circle) -> list[SkyTile]:
    """Return the tiles that touch a field, less those that are well outside the survey."""
    # The circle around a square has pi / 2 times its area.
    side_deg = math.sqrt(ROWS_PER_TILE / _density(survey, field) / (math.pi / 2))
    bands = max(math.ceil(180 / side_deg), _FEWEST_BANDS)
    tiles = [
        SkyTile(bands, band, int(column))
        for band in range(bands)
        for column in _columns_touching(bands, band, field)
    ]
    # The margin keeps a tile of which the survey covers only a corner.
    around = ((tile, tile.circle) for tile in tiles)
    return [tile for tile, c in around if survey.may_reach(c.with_radius(1.2 * c.radius_rad))]


def _density(survey: Survey, field: Circle) -> float:
    """Return the rows in a square degree, in steps of two so that nearby fields share a grid."""
    crowding = survey.rows_in(field) / (survey.per_square_degree * field.square_degrees)
    return float(survey.per_square_degree * 2 ** round(math.log2(max(crowding, 1))))


def _edges_deg(bands: int, band: int) -> tuple[float, float]:
    return 180 * band / bands - 90, 180 * (band + 1) / bands - 90


def _columns(bands: int, band: int) -> int:
    """Return the number of cells in a band. None is wider than it is high."""
    widest_deg = np.clip(0, *_edges_deg(bands, band))
    return math.ceil(round(2 * bands * math.cos(math.radians(widest_deg)), 6))


def _columns_touching(bands: int, band: int, field: Circle) -> Ints:
    """Return the cells of a band whose nearest point to a field's centre is inside the field."""
    ra, dec = np.radians(field.radec_deg)
    south, north = np.radians(_edges_deg(bands, band))
    count = _columns(bands, band)
    half_width = np.pi / count
    to_middle = ((2 * np.arange(count) + 1) * half_width - ra + np.pi) % (2 * np.pi) - np.pi
    to_side = np.maximum(np.abs(to_middle) - half_width, 0)
    # Along the nearer side, the cosine of the distance is up sin(dec) + out cos(dec).
    up, out = np.sin(dec), np.cos(dec) * np.cos(to_side)
    places = (south, north, np.clip(np.arctan2(up, out), south, north))
    nearest = np.max([up * np.sin(place) + out * np.cos(place) for place in places], axis=0)
    return np.flatnonzero(nearest >= np.cos(field.radius_rad) - 1e-12)
