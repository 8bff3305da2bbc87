"""The ionosim task."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from iono_casa.core import quantities
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.sphere import ARCSEC
from iono_casa.interface.results.sim import SimResult
from iono_casa.interface.spec import InFile, OutFile, Value, task

if TYPE_CHECKING:
    from iono_casa.core.arrays import Floats
    from iono_casa.sim.sky import SimulatedGrid

_MOST_PIXELS, _MOST_SOURCES, _WIDEST_DEG = 16384, 100_000, 60


@task("outdir", example="field --width 5deg --structure turbulence")
def ionosim(
    outdir: OutFile = "iono_casa_sim",
    *,
    direction: Value = "J2000 10h15m00s +20d00m00s",
    width: Value = "7deg",
    frequency: Value = "74MHz",
    beam: Value = "90arcsec",
    time: Value = "2020-01-08T10:00:00",
    site: Value = "VLA",
    nsources: int = 300,
    structure: Literal["waves", "turbulence", "ducts", "none"] = "waves",
    rms: Value = "35arcsec",
    shift: Value = "35arcsec",
    solution: InFile = "",
    vis: OutFile = "",
    duration: Value = "1h",
    drift: Value = "0arcsec",
    seed: int = 0,
    overwrite: bool = False,
) -> SimResult:
    """Simulate an image, and on request a measurement set, through a known ionosphere.

    The folder gets image.fits, a catalogue reference.csv, the true positions of the sources that
    the catalogue lacks in unlisted.csv, and the true offsets in truth.sol.fits.

    Parameters
    ----------
    outdir
        Folder for the files. It is made if need be.
    direction
        Field centre.
    width
        Side of the square field.
    frequency
        Observing frequency.
    beam
        Width of the round restoring beam. A pixel is a quarter of it.
    time
        Middle of the observation in UTC.
    site
        Observatory name, or "-107.62deg,34.08deg,2124m".
    nsources
        Number of sources in the image.
    structure
        What varies across the field.
    rms
        Radial rms of the offsets that the structure causes.
    shift
        Size of the shift of the whole field, in a random direction.
    solution
        Observe through this solution, and at its centre, instead of a random ionosphere.
    vis
        Also write the observation as this measurement set.
    duration
        Length of the measurement set.
    drift
        How far eastward the shift moves from the start of the measurement set to its end.
    seed
        The same seed gives the same files.
    overwrite
        Replace files that exist.
    """
    from iono_casa.sim.simulate import RandomIonosphere, Simulation
    from iono_casa.solution.file import read_solution

    data = read_solution(solution) if solution else None
    centre = data.main_field.circle.centre if data else quantities.parse_direction(direction)
    canvas = _canvas(centre, width, beam)
    if not 1 <= nsources <= _MOST_SOURCES or seed < 0:
        raise IonoError(f"nsources must be from 1 to {_MOST_SOURCES}, and seed not negative.")
    observation = Observation(
        frequency_hz=quantities.parse_frequency(frequency or "74MHz"),
        time_mjd=quantities.parse_time(time),
        duration_s=quantities.parse_quantity(duration, "s", "duration", "1h"),
        site=quantities.parse_site(site),
        beam=Beam(canvas.beam_arcsec, canvas.beam_arcsec),
    )
    rms_arcsec, shift_arcsec, drift_arcsec = (
        quantities.parse_quantity(value, "arcsec", name, "35arcsec") or 0.0
        for name, value in (("rms", rms), ("shift", shift), ("drift", drift))
    )
    ionosphere = data or RandomIonosphere(structure, rms_arcsec, shift_arcsec, drift_arcsec)
    return Simulation(canvas, observation, nsources, ionosphere, seed).write(
        Path(outdir or ".").expanduser(), Path(vis).expanduser() if vis else None, overwrite
    )


def _canvas(centre: "Floats | None", width: Value, beam: Value) -> "SimulatedGrid":
    """Parse the size of the image, and refuse one that is too small or too large."""
    from iono_casa.sim.sky import SimulatedGrid

    width_arcsec = quantities.parse_angle(width, "width")
    beam_arcsec = quantities.parse_angle(beam, "beam")
    if centre is None or width_arcsec is None or beam_arcsec is None:
        raise IonoError("ionosim needs a direction, a width and a beam.")
    canvas = SimulatedGrid(centre, width_arcsec * ARCSEC, beam_arcsec)
    if not 32 <= canvas.size <= _MOST_PIXELS or math.degrees(canvas.width_rad) > _WIDEST_DEG:
        raise IonoError(
            f"width={width!r} and beam={beam!r} give {canvas.size} pixels a side. Keep that from "
            f"32 to {_MOST_PIXELS}, and the width within {_WIDEST_DEG} degrees."
        )
    return canvas
