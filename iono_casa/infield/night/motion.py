"""Turn a night's learned models into a drift and waves, in degrees, seconds and metres."""

from __future__ import annotations

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.horizon import horizon_axes
from iono_casa.core.observation import Site
from iono_casa.infield.gp.data import Points
from iono_casa.infield.night.components import MovingWave
from iono_casa.infield.night.learn import LearnedNight
from iono_casa.infield.night.model import NightModel
from iono_casa.solution.info import Motion, TravellingWave

# The height of the F layer's peak, which `theory` assumes too. Angles alone cannot measure it.
HEIGHT_KM = 350.0
# Below this elevation the thin shell is a poor guide, or the site or the time is wrong.
_LOWEST_ELEVATION_DEG = 10.0


def motion_of(
    windows: list[tuple[float, LearnedNight]], plane: Circle, step_s: float, site: Site | None
) -> Motion | None:
    """Average the drift over the windows that show one. Each comes with its middle, as an MJD.

    `plane` is the circle of unit radius in the models, and `step_s` their unit of time.
    """
    moving = [(time, learned) for time, learned in windows if learned.moving]
    if not moving:
        return None
    radius_rad = sphere.Chart.plane_radius(plane.radius_rad)
    rates = [learned.model.screen.velocity * radius_rad / step_s for _, learned in moving]
    errors = [learned.drift_covariance * (radius_rad / step_s) ** 2 for _, learned in moving]
    maps = [site and _to_ground(plane.centre, site, time) for time, _ in moving]
    grounded = [one for one in maps if one]
    if not (on_ground := len(grounded) == len(maps)):
        grounded = [(HEIGHT_KM * 1e3 * np.eye(2), np.zeros(2))] * len(maps)
    rate, rate_covariance = _mean(rates, errors)
    velocity, covariance = _mean(
        [matrix @ one + still for (matrix, still), one in zip(grounded, rates, strict=True)],
        [matrix @ one @ matrix.T for (matrix, _), one in zip(grounded, errors, strict=True)],
    )
    speed, heading = float(np.hypot(*velocity)), np.arctan2(*velocity)
    axes = np.array([[np.sin(heading), np.cos(heading)], [np.cos(heading), -np.sin(heading)]])
    along, across = np.sqrt(np.diag(axes @ covariance @ axes.T))
    models = [learned.model for _, learned in moving]
    # A wave that does not keep its phase for half a period has no period to speak of.
    steady = ([w for w in one.waves if abs(w.rate) * w.decay_steps > np.pi] for one in models)
    waves = max(steady, key=lambda found: sum(map(_power, found)))
    east, north, east_error, north_error = (
        np.degrees(np.r_[rate, np.sqrt(rate_covariance.diagonal())]) * 3600
    ).tolist()
    return Motion(
        east_deg_per_hour=east,
        north_deg_per_hour=north,
        east_error_deg_per_hour=east_error,
        north_error_deg_per_hour=north_error,
        height_km=HEIGHT_KM,
        speed_m_per_s=speed,
        speed_error_m_per_s=float(along),
        heading_deg=float(np.degrees(heading) % 360),
        heading_error_deg=float(min(np.degrees(across / max(speed, 1e-9)), 180)),
        relative_to="ground" if on_ground else "sky",
        decay_time_s=float(np.median([model.screen.decay_steps for model in models]) * step_s),
        source_offset_arcsec=float(np.median([one.errors.own_variance for one in models]) ** 0.5),
        waves=tuple(_wave(one, radius_rad, step_s) for one in sorted(waves, key=_power)[::-1]),
    )


def _mean(values: list[Floats], covariances: list[Floats]) -> tuple[Floats, Floats]:
    """Give the weighted mean, and its covariance, which includes the scatter of the values."""
    weights = 1 / np.array([np.trace(one) for one in covariances])
    weights /= weights.sum()
    mean = weights @ np.array(values)
    away = (np.array(values) - mean) * weights[:, None] ** 0.5
    return mean, np.tensordot(weights**2, np.array(covariances), 1) + away.T @ away


def _to_ground(centre: Floats, site: Site, time_mjd: float) -> tuple[Floats, Floats] | None:
    """Give M and c, for which a drift r past the sources, in radians a second, is M r + c in m/s.

    c is the velocity of the pierce point itself, as the Earth turns. None if the field is too low.
    """
    from iono_casa.ionosphere.first_order import pierce
    from iono_casa.ionosphere.layers import EARTH_RADIUS_KM

    now, later = horizon_axes(site, [time_mjd, time_mjd + 10 / 86400])
    if (now @ centre)[2] < np.sin(np.radians(_LOWEST_ELEVATION_DEG)):
        return None
    nudged = sphere.move(centre, 1e-4 * sphere.east_north(centre))
    local = np.array([now @ centre, *(nudged @ now.T), later @ centre])
    # The site's axes are rows of `now`, so this gives each pierce point's vertical in the ICRS.
    verticals = pierce(local, HEIGHT_KM)[0] @ now
    steps = sphere.components(verticals[1:] - verticals[0], sphere.east_north(verticals[0]))
    steps_m = steps * (EARTH_RADIUS_KM + HEIGHT_KM) * 1e3
    return steps_m[:2].T / 1e-4, steps_m[2] / 10


def _power(wave: MovingWave) -> float:
    """Give the mean square of a wave's offsets at the centre."""
    return float(np.sum(wave.patterns(Points.at(np.zeros((1, 2)), 0.01), 0.0) ** 2))


def _wave(wave: MovingWave, radius_rad: float, step_s: float) -> TravellingWave:
    toward = wave.wavevector * np.copysign(1, wave.rate)
    return TravellingWave(
        period_s=2 * np.pi * step_s / max(abs(wave.rate), 1e-6),
        wavelength_deg=float(np.degrees(2 * np.pi * radius_rad / max(np.hypot(*toward), 1e-6))),
        heading_deg=float(np.degrees(np.arctan2(*toward)) % 360),
        amplitude_arcsec=(2 * _power(wave)) ** 0.5,
    )


def wander_arcsec(model: NightModel, interval: float, carried: bool = True) -> float:
    """Give the radial rms by which the field midway differs from the mean of those at the ends.

    If `carried`, those are first moved along the drift.
    """
    times = np.array([-0.5, 0, 0.5]) * interval
    points = Points.at(np.outer(times, model.screen.velocity) * carried, 0.01)
    matrix, weights = model.covariance(points, times), np.array([-0.5, 1, -0.5])
    return float(np.sqrt(max(weights @ (matrix[0, :, 0] + matrix[1, :, 1]) @ weights, 0)))
