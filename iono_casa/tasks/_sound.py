"""The ionosound task."""

from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, existing
from iono_casa.core.observation import Observation
from iono_casa.core.quantities import (
    is_given,
    parse_frequency,
    parse_quantity,
    parse_site,
    parse_time,
)
from iono_casa.interface.results.sound import SoundResult
from iono_casa.interface.spec import InFile, OutFile, Value, task


@task("solution", example="allsky.sol.fits --outfile sounding.json")
def ionosound(
    solution: InFile = "",
    *,
    outfile: OutFile = "",
    layers: int = 1,
    sectors: int = 0,
    minelevation: Value = "10deg",
    time: Value = "",
    site: Value = "",
    frequency: Value = "",
    f107: float = 0.0,
    overwrite: bool = False,
) -> SoundResult:
    """Measure the ionosphere from the offsets in a wide-field or all-sky solution.

    The part of the offsets that is symmetric about the zenith gives the vertical TEC, and near the
    horizon the layer's height. The rest gives the gradients and the instrument's rotation.

    Parameters
    ----------
    solution
        Solution that ionofit made, from sources over at least 25 degrees of zenith angle.
    outfile
        JSON file for the result, which ionopredict takes as its ionosphere.
    layers
        1 fits the F layer, 2 adds the E layer, and 3 a topside.
    sectors
        Also give the TEC in this many sectors of azimuth, the first centred on north.
    minelevation
        Leave out sources below this, where the troposphere starts to matter.
    time
        Time of the observation, if the solution lacks it; or the epoch to take from a series.
    site
        Observatory name or "longitude,latitude,height", if the solution lacks it.
    frequency
        Observing frequency, if the solution lacks it.
    f107
        Solar flux at 10.7 cm for the comparison with IRI. 0 takes the mean for that half year.
    overwrite
        Replace outfile if it exists.
    """
    from iono_casa.solution.file import read_solution
    from iono_casa.sounding.fit import MOST_LAYERS
    from iono_casa.sounding.result import sound, write_sounding

    if not is_given(solution):
        raise IonoError("ionosound needs a solution. Make one with ionofit.")
    if not 1 <= layers <= MOST_LAYERS or not 0 <= sectors <= 36:
        raise IonoError(f"layers must be from 1 to {MOST_LAYERS}, and sectors from 0 to 36.")
    lowest_deg = parse_quantity(minelevation, "deg", "minelevation", "10deg")
    if lowest_deg is None or not 1 <= lowest_deg < 90:
        raise IonoError(f"minelevation={minelevation!r} must be from 1 up to 90 degrees.")
    given = Observation(
        parse_frequency(frequency), time_mjd=parse_time(time), site=parse_site(site)
    )
    source, target = existing(solution), Path(outfile).expanduser()
    if is_given(outfile):
        check_output(target, overwrite, [source])
    result = sound(read_solution(source), given, lowest_deg, layers, sectors, f107)
    return write_sounding(result, target, overwrite) if is_given(outfile) else result
