"""The task ionopredict."""

from pathlib import Path
from typing import Literal

from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, existing, tagged
from iono_casa.core.observation import Observation
from iono_casa.core.paths import expanded, possible_files
from iono_casa.core.quantities import (
    is_given,
    parse_angle,
    parse_direction,
    parse_frequency,
    parse_quantity,
    parse_site,
    parse_time,
)
from iono_casa.interface.results.fit import PredictResult
from iono_casa.interface.spec import InFile, InFiles, Names, OutFile, Value, as_list, task
from iono_casa.solution.records import to_json


@task("imagename", example="image.fits --ionosphere iri --solution theory.fits")
def ionopredict(
    imagename: InFile = "",
    vis: InFile = "",
    direction: Value = "",
    time: Value = "",
    site: Value = "",
    frequency: Value = "",
    ionosphere: Names = "auto",
    relativeto: Literal["auto", "calibrator", "centre", "none"] = "auto",
    solution: OutFile = "",
    *,
    duration: Value = "",
    radius: Value = "",
    f107: float = 0.0,
    calibrators: InFiles = "",
    interpolation: Literal["linear", "mean"] = "linear",
    overwrite: bool = False,
) -> PredictResult:
    """Predict the offsets of a field that has no reference sources.

    Give an image, a measurement set, or a direction, time, site and frequency. A prediction
    removes the regular refraction only, and its uncertainty includes the rest. With calibrators,
    their measured offsets are carried over instead.

    Parameters
    ----------
    imagename
        FITS or CASA image, whose header gives the field, time, site and frequency.
    vis
        Measurement set. It gives the unflagged times and the calibrator scans.
    direction
        Field centre, as in "J2000 10h15m03s +18d47m30s". With vis, it picks the nearest field.
    time
        Middle of the observation in UTC, as in "2020-01-08T08:00:00".
    site
        Observatory name, or "-107.62deg,34.08deg,2124m".
    frequency
        Observing frequency, as in "74MHz".
    ionosphere
        "auto" takes a TEC map from the cache, or else IRI, and never downloads. Or "iri";
        "download" to fetch the day's TEC map; IONEX files; ionosonde tables; a result of ionosound;
        or numbers such as "tec=20,dtec_dlat=-0.8,dtec_dlon=0.3" or "fof2=7".
    relativeto
        What calibration has already removed: the refraction toward the "calibrator" scans of vis;
        that at the field "centre", for data calibrated on a sky model; or "none". "auto" takes the
        calibrator if vis shows one, or else the centre.
    solution
        File to write. By default it is named after the image or measurement set; for a direction
        alone, none is written.
    duration
        Length of the observation, as in "4h", if vis does not give it.
    radius
        Radius of the field, as in "5deg". By default that of the image, or one that suits the site.
    f107
        Solar flux at 10.7 cm for IRI, in solar flux units. 0 takes the mean for that half year.
    calibrators
        Solutions, or tables of offsets, measured on calibrators before and after the target.
    interpolation
        Between calibrators: "linear" in time, or their "mean".
    overwrite
        Replace the solution file if it exists.
    """
    from iono_casa.predict.target import read_target
    from iono_casa.predict.theory import required, theory_solution
    from iono_casa.solution.file import write_solution
    from iono_casa.solution.statement import with_statement
    from iono_casa.transfer.solution import transfer_solution

    duration_s = parse_quantity(duration, "s", "duration", "4h")
    if duration_s is not None and duration_s < 0:
        raise IonoError(f"duration={duration!r} must not be negative.")
    given = Observation(
        frequency_hz=parse_frequency(frequency),
        time_mjd=parse_time(time),
        duration_s=duration_s,
        site=parse_site(site),
    )
    image, ms = (existing(name) if is_given(name) else None for name in (imagename, vis))
    centre, radius_arcsec = parse_direction(direction), parse_angle(radius, "radius")
    words, measured = expanded(as_list(ionosphere)), expanded(as_list(calibrators))
    inputs = [path for path in (image, ms) if path]
    output = tagged(inputs[0], "sol", ".fits") if inputs else None
    if output := Path(solution).expanduser() if is_given(solution) else output:
        check_output(output, overwrite, [*inputs, *possible_files([*words, *measured])])

    target = read_target(image, ms, centre, given, radius_arcsec)
    field = target.circle, target.observation
    if measured:
        data = transfer_solution(*field, measured, interpolation=interpolation)
    else:
        required(target.observation, str(inputs[0]) if inputs else "the input")
        data = theory_solution(
            *field,
            ionosphere=words,
            relativeto=relativeto,
            ms=target.ms,
            f107=f107,
            pointing=target.pointing,
        )
    data = with_statement(data)
    if output:
        write_solution(data, output, overwrite)
    result: PredictResult = {"method": data.method, "n_matched": 0, "solution": str(output or "")}
    result |= to_json(data.info)
    result["summary"].append(
        f"Wrote {output}." if output else "No solution was written: name a file with solution."
    )
    return result
