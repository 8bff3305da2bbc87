"""The task ionobudget."""

import math

from iono_casa.core.errors import IonoError
from iono_casa.core.quantities import parse_frequency, parse_quantity
from iono_casa.interface.results.budget import BudgetResult
from iono_casa.interface.spec import Value, task


@task("frequency", example="74MHz --elevation 45deg --baseline 11km --fieldsize 10deg")
def ionobudget(
    frequency: Value = "",
    *,
    elevation: Value = "60deg",
    baseline: Value = "10km",
    fieldsize: Value = "5deg",
    duration: Value = "10min",
    tec: float = 20.0,
    gradient: float = 0.5,
) -> BudgetResult:
    """Say what shift, scatter and smearing to expect, and whether correction is worth it.

    The irregular figures are typical of nights at middle latitudes. Any one night may be three
    times better or worse.

    Parameters
    ----------
    frequency
        Observing frequency, as in "74MHz".
    elevation
        Elevation of the field.
    baseline
        Longest baseline that is imaged.
    fieldsize
        Diameter of the field.
    duration
        Length of the data in one image.
    tec
        Vertical electron content in TECU: about 5 on a quiet night, and 50 on an active day.
    gradient
        Its gradient, in TECU per degree of latitude or the same distance east.
    """
    from iono_casa.budget.estimate import PlannedObservation, budget

    if (frequency_hz := parse_frequency(frequency)) is None:
        raise IonoError("ionobudget needs a frequency, as in '74MHz'.")
    if not (0 <= tec <= 1000 and 0 <= abs(gradient) <= 100):
        raise IonoError("tec must be from 0 to 1000 TECU, and gradient at most 100 TECU a degree.")
    plan = PlannedObservation(
        frequency_hz=frequency_hz,
        elevation_rad=math.radians(_size(elevation, "elevation", "deg", 90)),
        baseline_m=_size(baseline, "baseline", "km", 13000) * 1e3,
        field_rad=math.radians(_size(fieldsize, "fieldsize", "deg", 180)),
        duration_s=_size(duration, "duration", "h", 24) * 3600,
        tec=tec,
        gradient=abs(gradient),
    )
    return budget(plan)


def _size(value: Value, name: str, unit: str, most: float) -> float:
    number = parse_quantity(value, unit, name, f"10{unit}")
    if number is None or not 0 < number <= most:
        raise IonoError(f"{name}={value!r} must be above zero and at most {most:g} {unit}.")
    return number
