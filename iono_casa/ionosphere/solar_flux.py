"""The Sun's 10.7 cm flux, for when the user gives none."""

from __future__ import annotations

import numpy as np

# Half-year means of the daily observed flux, from the first half of 1958 to that of 2025.
# Measured by the National Research Council of Canada, and taken from CelesTrak's SW-All file.
_FIRST_YEAR = 1958.25
_HALF_YEARS = (
    234, 230, 226, 194, 169, 155, 108, 103, 97, 84, 81, 81, 73, 72, 76, 77, 92, 112, 141, 145, 155,
    143, 157, 145, 163, 149, 123, 114, 127, 115, 99, 88, 84, 89, 72, 80, 73, 73, 81, 93, 139, 148,
    185, 198, 200, 197, 193, 212, 180, 170, 130, 110, 123, 79, 76, 74, 75, 73, 78, 92, 118, 164,
    214, 213, 187, 192, 216, 200, 170, 131, 123, 97, 90, 81, 80, 74, 71, 73, 74, 88, 103, 133, 141,
    166, 182, 179, 168, 199, 188, 172, 129, 130, 105, 108, 95, 92, 80, 82, 76, 71, 70, 68, 70, 71,
    79, 81, 101, 127, 119, 121, 118, 127, 146, 146, 129, 107, 94, 83, 76, 78, 71, 69, 71, 68, 70,
    77, 76, 88, 119, 131, 164, 156, 171, 211, 161,
)  # fmt: skip
_CYCLE_YEARS = 11.0


def typical_f107(time_mjd: float) -> tuple[float, str]:
    """Return the usual flux for a date in solar flux units, and its origin in words."""
    years = _FIRST_YEAR + np.arange(len(_HALF_YEARS)) / 2
    year = 2000 + (time_mjd - 51544) / 365.25
    if years[0] - 0.25 <= year <= years[-1] + 0.25:
        return float(np.interp(year, years, _HALF_YEARS)), "the half-year mean for that date"
    same_phase = np.arange(years[0] + (year - years[0]) % _CYCLE_YEARS, years[-1], _CYCLE_YEARS)
    mean = float(np.interp(same_phase, years, _HALF_YEARS).mean())
    return mean, "the mean of other solar cycles at that phase"
