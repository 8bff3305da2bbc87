"""The public `Solution`, which takes and gives astropy objects."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from iono_casa.core.arrays import Bools
from iono_casa.core.ellipse import ellipse_of
from iono_casa.core.frames import skycoord_of, xyz_of
from iono_casa.core.quantities import parse_frequency, parse_time
from iono_casa.core.sphere import ARCSEC
from iono_casa.solution.content import SolutionData
from iono_casa.solution.file import read_solution, write_solution
from iono_casa.solution.mapping import SkyMapping
from iono_casa.solution.matches import COLUMNS

if TYPE_CHECKING:
    from astropy.coordinates import Angle, SkyCoord
    from astropy.table import Table
    from astropy.units import Quantity


class Ellipse(NamedTuple):
    """An error ellipse: its semi-axes, and the major axis's angle east of ICRS north."""

    major: Angle
    minor: Angle
    pa: Angle


class Solution:
    """Maps apparent directions to true ones, with an uncertainty. Get one from `read`.

    In every method `frequency` (``"74MHz"`` or a Quantity) defaults to the solution's own, and
    `time` (text or an astropy Time) is needed only if the solution changes with time.
    """

    def __init__(self, _data: SolutionData) -> None:
        self._data = _data

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Solution:
        """Open a solution file."""
        return cls(read_solution(path))

    def write(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Save the solution."""
        write_solution(self._data, Path(path).expanduser(), overwrite)

    @property
    def method(self) -> str:
        """``"infield"``, ``"transfer"``, ``"theory"`` or ``"none"``."""
        return self._data.method

    @property
    def frequency(self) -> Quantity | None:
        """The frequency at which the offsets were found, if it is known."""
        from astropy.units import Quantity

        frequency_hz = self._data.observation.frequency_hz
        return None if frequency_hz is None else Quantity(frequency_hz / 1e6, "MHz")

    @property
    def matches(self) -> Table:
        """The measured sources, with their references, offsets and held-out residuals."""
        from astropy.table import Table

        units = {name: unit for name, (_, unit, _) in COLUMNS.items() if unit}
        return Table(self._data.matches, units=units)

    def correct(self, coords: SkyCoord, frequency: Any = None, time: Any = None) -> SkyCoord:
        """Give the true positions of sources seen at `coords`, in the same frame."""
        return skycoord_of(self._at(frequency, time).correct(xyz_of(coords)), coords)

    def distort(self, coords: SkyCoord, frequency: Any = None, time: Any = None) -> SkyCoord:
        """Give the positions at which sources that are truly at `coords` are seen."""
        return skycoord_of(self._at(frequency, time).distort(xyz_of(coords)), coords)

    def uncertainty(self, coords: SkyCoord, frequency: Any = None, time: Any = None) -> Angle:
        """Give the radial rms error of the correction, without a source's own centroid noise."""
        from astropy.coordinates import Angle

        xyz = xyz_of(coords)
        sigma = self._at(frequency, time).uncertainty(xyz)
        return Angle(np.where(np.isfinite(xyz[..., 0]), sigma, np.nan) / ARCSEC, "arcsec")

    def covariance(self, coords: SkyCoord, frequency: Any = None, time: Any = None) -> Quantity:
        """Give the covariance of the correction's error, in square arcseconds.

        Its shape is that of `coords` and then (2, 2), for ICRS east and north. Its trace is the
        square of `uncertainty`.
        """
        from astropy.units import Quantity

        return Quantity(self._at(frequency, time).covariance(xyz_of(coords)) / ARCSEC**2, "arcsec2")

    def ellipse(
        self, coords: SkyCoord, confidence: float = 0.95, frequency: Any = None, time: Any = None
    ) -> Ellipse:
        """Give the ellipse that holds a share `confidence` of the correction's errors.

        The result has the semi-axes `major` and `minor`, and `pa`, east of ICRS north. It allows
        for the heavy tails that the fit found, and leaves out a source's own centroid noise.
        """
        from astropy.coordinates import Angle

        covariance = self.covariance(coords, frequency, time).value
        major, minor, angle = ellipse_of(covariance, confidence, self._data.info.tail_dof)
        return Ellipse(Angle(major, "arcsec"), Angle(minor, "arcsec"), Angle(angle, "deg"))

    def covers(self, coords: SkyCoord, time: Any = None) -> Bools:
        """Tell which positions lie in the solution's field. Elsewhere it only extrapolates."""
        return self._at(None, time).covers(xyz_of(coords))

    def _at(self, frequency: Any, time: Any) -> SkyMapping:
        return self._data.at(parse_frequency(frequency), parse_time(time))

    def __repr__(self) -> str:
        calibrators = int(self._data.matches["used"].sum())
        return f"<Solution: {self.method}, {calibrators} calibrators, at {self.frequency}>"
