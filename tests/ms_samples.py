"""Small measurement sets for tests."""

import shutil
import tarfile

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.sources import Sources
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms.info import is_ms
from iono_casa.sim.ms import Sampling, simulate_ms
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField

CENTRE_DEG = (153.8, 30.0)
CENTRE = sphere.to_xyz(*CENTRE_DEG)
NOON_MJD = 58856.43  # the centre is near the VLA's zenith
BAND = Observation(74e6, bandwidth_hz=16e6, beam=Beam(60, 60))


def drifting(start=(40, -25), end=(100, 35), centre=CENTRE, time_mjd=NOON_MJD, frequency_hz=74e6):
    """A shift, in arcsec east and north, that changes steadily over an hour."""
    epochs = tuple(
        (
            time_mjd + hours / 24,
            OffsetField.shift(Circle(centre, 0.03), *np.multiply(at, sphere.ARCSEC)),
        )
        for hours, at in ((-0.5, start), (0.5, end))
    )
    return SolutionData("infield", Observation(frequency_hz), epochs=epochs)


def point_source_ms(path, data, sampling=None, **options):
    """One source of 1 Jy that truly lies at the centre, so that every visibility should be 1."""
    source = Sources.at(*CENTRE_DEG, flux_jy=1.0)
    sampling = sampling or Sampling(antennas=6, integrations=6)
    simulate_ms(path, source, data, observation=BAND, sampling=sampling, **options)
    return path


def cells(path, column="DATA"):
    """Every cell of a column, in a list because their shapes may differ."""
    with open_table(path) as table:
        return [table.getcell(column, row) for row in range(table.nrows())]


def flat(path, column="DATA"):
    return np.concatenate([np.ravel(cell) for cell in cells(path, column)])


def columns(path):
    with open_table(path) as table:
        return table.colnames()


def unpack(archive, folder):
    """The measurement set in an archive."""
    can_filter = archive.suffix != ".zip" and hasattr(tarfile, "data_filter")
    shutil.unpack_archive(archive, folder, **({"filter": "data"} if can_filter else {}))
    return next(path for path in folder.iterdir() if is_ms(path))
