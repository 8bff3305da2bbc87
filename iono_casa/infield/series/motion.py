"""Turn the learned models of a series into a drift and waves, in degrees, seconds and metres."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.horizon import horizon_axes
from iono_casa.core.observation import Site
from iono_casa.infield.gp.data import chi_squared
from iono_casa.infield.gp.learn import Learned
from iono_casa.infield.gp.likelihood import MarginalLikelihood
from iono_casa.infield.gp.search import is_eddy, screen_of
from iono_casa.infield.gp.terms import Wave
from iono_casa.ionosphere.layers import EARTH_RADIUS_KM, PEAK_KM
from iono_casa.solution.info import Motion, TravellingWave

# Below this elevation the thin shell is a poor guide, or the site or the time is wrong.
_LOWEST_ELEVATION_DEG = 10.0
# Among fewer sources many drifts fit, and the error of one does not cover the others.
_FEWEST_FOR_A_DRIFT = 8
# The gain, in nats, over a screen that stands still. Being the best of a search, a chance drift
# reached 6 in simulations. The drift must also differ from zero by this χ², which is 4 sigma.
_DRIFT_PENALTY, _DRIFT_CHI2 = 12.0, 19.0
# The error that the model's own shape gives the drift, as a share of it. Seen in simulations.
_DRIFT_FLOOR = 0.025


def shown_drift(learned: Learned) -> tuple[Floats, Floats] | None:
    """Give the screen's drift past the sources and its covariance, if the data show one.

    A pattern that stands still on the sky is no sign of wind: the sources' own errors do that.
    """
    model, screen = learned.full, screen_of(learned.full)
    if learned.name != "field" or learned.data.n_sources < _FEWEST_FOR_A_DRIFT:
        return None
    if not screen.velocity.any():
        return None
    rows = model.index_of(screen, "drift_x", "drift_y")
    # Twice the formal one, since blocks that share no sighting still share eddies.
    covariance = 2 * learned.covariance[np.ix_(rows, rows)]
    covariance += np.sum((_DRIFT_FLOOR * screen.velocity) ** 2) * np.eye(2)
    if chi_squared(covariance.ravel()[[0, 1, 3]], screen.velocity) < _DRIFT_CHI2:
        return None
    likelihood = MarginalLikelihood(learned.data, max_blocks=6)
    still = likelihood.maximise(model.replacing(screen, screen.without("drift_x", "drift_y")), 3)
    gain = likelihood.log_p(model) - still.log_p
    return (screen.velocity, covariance) if gain > _DRIFT_PENALTY else None


def motion_of(
    drifts: Sequence[tuple[float, Learned, Floats, Floats]],
    plane: Circle,
    step_s: float,
    site: Site | None,
) -> Motion | None:
    """Average the drift over the runs that show one.

    Each of `drifts` has a run's middle as an MJD, its model, and the two parts of `shown_drift`.
    `plane` is the circle of unit radius in the models, and `step_s` their unit of time.
    """
    if not drifts:
        return None
    radius_rad = sphere.Chart.plane_radius(plane.radius_rad)
    rates = [velocity * radius_rad / step_s for _, _, velocity, _ in drifts]
    errors = [covariance * (radius_rad / step_s) ** 2 for *_, covariance in drifts]
    maps = [site and _to_ground(plane.centre, site, time) for time, *_ in drifts]
    grounded = [one for one in maps if one]
    if not (on_ground := len(grounded) == len(maps)):
        grounded = [(PEAK_KM * 1e3 * np.eye(2), np.zeros(2))] * len(maps)
    rate, rate_covariance = _mean(rates, errors)
    velocity, covariance = _mean(
        [matrix @ one + still for (matrix, still), one in zip(grounded, rates, strict=True)],
        [matrix @ one @ matrix.T for (matrix, _), one in zip(grounded, errors, strict=True)],
    )
    speed, heading = float(np.hypot(*velocity)), np.arctan2(*velocity)
    axes = np.array([[np.sin(heading), np.cos(heading)], [np.cos(heading), -np.sin(heading)]])
    along, across = np.sqrt(np.diag(axes @ covariance @ axes.T))
    models = [learned.full for _, learned, *_ in drifts]
    waves = max((_steady_waves(one) for _, one, *_ in drifts), key=lambda w: sum(map(_power, w)))
    east, north, east_error, north_error = (
        np.degrees(np.r_[rate, np.sqrt(rate_covariance.diagonal())]) * 3600
    ).tolist()
    return Motion(
        east_deg_per_hour=east,
        north_deg_per_hour=north,
        east_error_deg_per_hour=east_error,
        north_error_deg_per_hour=north_error,
        height_km=PEAK_KM,
        speed_m_per_s=speed,
        speed_error_m_per_s=float(along),
        heading_deg=float(np.degrees(heading) % 360),
        heading_error_deg=float(min(np.degrees(across / max(speed, 1e-9)), 180)),
        relative_to="ground" if on_ground else "sky",
        decay_time_s=float(np.median([screen_of(model).lifetime for model in models]) * step_s),
        source_offset_arcsec=float(
            np.exp(np.median([m.noise["log_variance_own"] for m in models]) / 2)
        ),
        waves=tuple(_wave(one, radius_rad, step_s) for one in sorted(waves, key=_power)[::-1]),
    )


def _steady_waves(learned: Learned) -> list[Wave]:
    """List the waves that are no eddies, and turn half a period within the run and their life."""
    screen, span = screen_of(learned.full), float(np.ptp(learned.data.times))
    waves = (wave for wave in learned.full.all_of(Wave) if not is_eddy(wave, screen, learned.data))
    return [wave for wave in waves if abs(wave.get("rate")) * min(wave.lifetime, span) > np.pi]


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

    now, later = horizon_axes(site, [time_mjd, time_mjd + 10 / 86400])
    if (now @ centre)[2] < np.sin(np.radians(_LOWEST_ELEVATION_DEG)):
        return None
    nudged = sphere.move(centre, 1e-4 * sphere.east_north(centre))
    local = np.array([now @ centre, *(nudged @ now.T), later @ centre])
    # The site's axes are rows of `now`, so this gives each pierce point's vertical in the ICRS.
    verticals = pierce(local, PEAK_KM)[0] @ now
    steps = sphere.components(verticals[1:] - verticals[0], sphere.east_north(verticals[0]))
    steps_m = steps * (EARTH_RADIUS_KM + PEAK_KM) * 1e3
    return steps_m[:2].T / 1e-4, steps_m[2] / 10


def _power(wave: Wave) -> float:
    """Give the mean square of a wave's offsets at the centre."""
    return float(np.exp(wave["log_variance"]))


def _wave(wave: Wave, radius_rad: float, step_s: float) -> TravellingWave:
    toward = wave.wavevector * np.copysign(1, wave["rate"])
    return TravellingWave(
        period_s=2 * np.pi * step_s / max(abs(wave["rate"]), 1e-6),
        wavelength_deg=float(np.degrees(2 * np.pi * radius_rad / max(np.hypot(*toward), 1e-6))),
        heading_deg=float(np.degrees(np.arctan2(*toward)) % 360),
        amplitude_arcsec=(2 * _power(wave)) ** 0.5,
    )
