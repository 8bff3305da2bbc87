"""Carry offsets measured on calibrators to the target, as Erickson did."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.horizon import apart_rad, horizon_axes
from iono_casa.core.observation import Observation, Site
from iono_casa.core.quantities import format_time
from iono_casa.ionosphere.scatter import Sightlines, leftover_rad
from iono_casa.ionosphere.sun import near_sunrise
from iono_casa.predict.sampling import SampleGrid, shift_text
from iono_casa.predict.summary import expectation_text, field_figures, track_line
from iono_casa.predict.track import Track, integration_times, interpolation_weights
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.info import TransferInfo
from iono_casa.solution.refine import with_detail
from iono_casa.transfer.calibrators import Measurement, read_measurements

# A longer gap between calibrators earns a warning.
_LONG_GAP_DAYS = 3 / 24
# A calibrator with no time is taken to be this long before the target.
_FAR_DAYS = 1 / 24
# Calibrators within half a day are used. Only if there are none are those within two days.
_SAME_DAY = 0.5
_TOO_FAR_DAYS = 2.0
# The weights form a matrix over times and measurements, so their number is limited.
_MOST_MEASUREMENTS = 5000
# The uncertainty costs the square of the number of measurements, so this many stand for all.
_MOST_FOR_ERRORS = 24
# Near sunrise the uncertainty is at least this many times the usual one.
_SUNRISE_FACTOR = 2.0
# Calibrators that agree show a quiet day only in part: disturbances can pass between them.
_LEAST_FACTOR = 0.5
# A calibrator's site is another one if it is this far from the target's, about 330 km.
_SAME_SITE_DEG = 3
_PRIOR_WEIGHT = 3.0  # in calibrators: what the usual scatter counts for against the day's own


@dataclass(frozen=True, eq=False)
class _Transfer:
    """The calibrators' measurements, and the rule by which they are combined at any time."""

    measurements: list[Measurement]
    mean: bool
    grid: SampleGrid
    site: Site | None
    frequency_hz: float

    @property
    def times_mjd(self) -> Floats:
        return np.array([one.time_mjd for one in self.measurements])

    def weights(self, times_mjd: Floats) -> Floats:
        """Give weights (times, measurements). Measurements made at one time share a weight."""
        if self.mean:
            return np.full((len(times_mjd), len(self.measurements)), 1 / len(self.measurements))
        known, group, size = np.unique(self.times_mjd, return_inverse=True, return_counts=True)
        return np.asarray((interpolation_weights(times_mjd, known) / size)[:, group])

    def offsets(self, weights: Floats, xyz: Floats) -> Floats:
        """Sum the measurements with these weights, as offsets (n, 3) in radians at `xyz`."""
        pairs = [(weights[row], self.measurements[row]) for row in np.flatnonzero(weights)]
        shift = sum((w * one.shift_rad for w, one in pairs if one.field is None), np.zeros(2))
        rigid = OffsetField.shift(self.grid.circle, *shift).offsets(xyz)
        whole = (w * one.scale * one.field.offsets(xyz) for w, one in pairs if one.field)
        return np.asarray(sum(whole, rigid))

    def _lines(self, times_mjd: Floats, xyz: Floats) -> Sightlines:
        if self.site is None:  # the target is taken to be overhead
            axes = sphere.local_axes(self.grid.circle.centre)
        else:
            axes = horizon_axes(self.site, times_mjd)
        return Sightlines.along(times_mjd, xyz @ axes.swapaxes(-1, -2), self.frequency_hz)

    def sigma_rad(self, weights: Floats, track: Track, xyz: Floats) -> Floats:
        """Estimate the error from the calibrators' noise and their distance from the target."""
        noise = sum(
            (w * m.error_rad(xyz)) ** 2
            for w, m in zip(weights, self.measurements, strict=True)
            if w
        )
        # Many measurements are stood for by a few, taken at equal steps of their summed weight.
        rows = np.flatnonzero(weights)
        shares = weights[rows]
        if len(rows) > _MOST_FOR_ERRORS:
            shares = np.full(_MOST_FOR_ERRORS, 1 / _MOST_FOR_ERRORS)
            rows = np.searchsorted(np.cumsum(weights), np.cumsum(shares) - shares / 2)
        used = [self.measurements[row] for row in rows]
        removed = self._lines(self.times_mjd[rows], np.array([one.toward(xyz) for one in used]))
        target = self._lines(
            track.times_mjd, np.broadcast_to(xyz, (len(track.weights), *xyz.shape))
        )
        return np.asarray(
            np.sqrt(leftover_rad((target, track.weights), (removed, shares)) ** 2 + noise)
        )

    def scatter_factor(self) -> float:
        """Estimate the day's scatter over the usual, by leave-one-out on the calibrators."""
        count, ratios = len(self.measurements), []
        for row in range(0, count if count > 1 else 0, max(count // _MOST_FOR_ERRORS, 1)):
            left, xyz = self.measurements[row], self.measurements[row].xyz[None]
            rest = replace(
                self, measurements=self.measurements[:row] + self.measurements[row + 1 :]
            )
            then = Track(np.array([left.time_mjd]), np.ones(1))
            weights, centre = rest.weights(then.times_mjd)[0], self.grid.circle.centre
            own = replace(self, measurements=[left]).offsets(np.ones(1), centre)
            miss = sphere.norm(own - rest.offsets(weights, centre))
            expected = np.hypot(rest.sigma_rad(weights, then, xyz), left.error_rad(xyz))[0]
            if expected > 0:
                ratios.append(float(miss / expected) ** 2)
        variance = (_PRIOR_WEIGHT + sum(ratios)) / (_PRIOR_WEIGHT + len(ratios))
        return max(float(np.sqrt(variance)), _LEAST_FACTOR)

    def field(self, track: Track, factor: float) -> OffsetField:
        """Make the mean field over a track, with its uncertainty multiplied by `factor`."""
        weights = track.mean(self.weights(track.times_mjd))
        sigma = factor * self.sigma_rad(weights, track, self.grid.error_nodes)
        field = self.grid.field(self.offsets(weights, self.grid.nodes), sigma)
        if not any(one.field for one in self.measurements):
            return field
        # A calibrator's own field can be far finer than a prediction's grid.
        return with_detail(
            field,
            lambda stored, xyz: self.offsets(weights, xyz) - stored.offsets(xyz),
            self.grid.probes,
            field.uncertainty(self.grid.probes),
        )


def transfer_solution(
    circle: Circle,
    observation: Observation,
    calibrators: list[str],
    *,
    interpolation: str = "linear",
) -> SolutionData:
    """Make a solution for a target from the files of its calibrators.

    Their offsets are scaled as 1/frequency^2. `interpolation` is "linear" in time, or "mean" for
    the mean of the day.
    """
    if interpolation not in ("linear", "mean"):
        raise IonoError(f"interpolation={interpolation!r} must be 'linear' or 'mean'.")
    if not calibrators:
        raise IonoError("A transfer needs calibrators: solutions, or a table of offsets.")
    if observation.frequency_hz is None:
        raise IonoError(
            "A transfer needs the target's frequency. Set frequency='74MHz' or the like."
        )
    found, warnings = read_measurements(calibrators, circle.centre, observation.frequency_hz)
    mean = interpolation == "mean"
    found, track = _in_time(found, observation, mean, warnings)
    site = _common_site(found, observation.site)
    if observation.time_mjd is None:
        site = None  # with no time, the site says nothing of where the field or the Sun is
    transfer = _Transfer(found, mean, SampleGrid(circle), site, observation.frequency_hz)
    used = transfer.weights(track.times_mjd).any(axis=0)
    times = np.unique(transfer.times_mjd[used])
    warnings += _gap_warnings(times, track, mean)
    factor = transfer.scatter_factor()
    span = np.r_[times, track.times_mjd]
    if site is None:
        warnings.append("Sunrise could not be checked. Set the site and the time.")
    elif near_sunrise(site, np.linspace(span.min(), span.max(), 200)).any():
        factor = max(factor, _SUNRISE_FACTOR)
        warnings.append(
            "The calibrators and target are near sunrise, or on both sides of it, when offsets "
            "change too fast to be carried over. The uncertainty is raised."
        )
    moments = track.times_mjd.tolist() * (len(track.times_mjd) > 1)
    epochs = tuple(
        (float(t), transfer.field(Track(np.array([t]), np.ones(1)), factor)) for t in moments
    )
    data = SolutionData("transfer", observation, transfer.field(track, factor), epochs)
    info, figures = field_figures(data, track, transfer.grid.probes)
    count, how = int(used.sum()), "averaged" if mean else "interpolated in time"
    summary = (
        f"Transferred from {count} calibrator measurement{'s' * (count > 1)}, scaled to "
        f"{observation.frequency_hz / 1e6:.5g} MHz and {how}: the field centre is displaced "
        f"{shift_text(figures.offset_east_arcsec, figures.offset_north_arcsec)}.",
        *track_line(track, figures.smearing_arcsec),
        f"{expectation_text(info)}, from changes between calibrator and target.",
    )
    info = replace(
        info, transfer=TransferInfo(count, interpolation), summary=summary, warnings=tuple(warnings)
    )
    return replace(data, info=info)


def _in_time(
    found: list[Measurement], observation: Observation, mean: bool, warnings: list[str]
) -> tuple[list[Measurement], Track]:
    """Keep the measurements that are near the observation in time, and give its track too."""
    undated = [one.name for one in found if np.isnan(one.time_mjd)]
    middle_mjd = observation.time_mjd
    if undated or middle_mjd is None:
        whose = f"{undated[0]}: has no time" if undated else "The target has no time"
        if not mean and len(found) > 1:
            raise IonoError(f"{whose} to interpolate by. Give one, or set interpolation='mean'.")
        warnings.append(f"{whose}, so the uncertainty is that for calibrators an hour away.")
        middle_mjd = middle_mjd or next((m.time_mjd for m in found if m.time_mjd > 0), 51544.0)
        found = [replace(one, time_mjd=middle_mjd - _FAR_DAYS) for one in found]
    times = integration_times(observation if observation.time_mjd else Observation(), middle_mjd)
    waits = np.array([max(times[0] - m.time_mjd, m.time_mjd - times[-1], 0) for m in found])
    if waits.min() > _TOO_FAR_DAYS:
        nearest = found[int(waits.argmin())]
        raise IonoError(
            f"{nearest.name}: the nearest calibrator is at {format_time(nearest.time_mjd)}, over "
            f"two days from the target at {format_time(middle_mjd)}. Give calibrators of the same "
            "day."
        )
    reach_days = _SAME_DAY if waits.min() <= _SAME_DAY else _TOO_FAR_DAYS
    found = [one for one, wait in zip(found, waits, strict=True) if wait <= reach_days]
    if len(found) > _MOST_MEASUREMENTS:
        raise IonoError(
            f"{found[0].name}: over {_MOST_MEASUREMENTS} calibrator offsets on one day are too "
            "many to transfer. Fit them with ionofit, and give its solutions."
        )
    return found, Track.through(times)


def _common_site(found: list[Measurement], own: Site | None) -> Site | None:
    """Give the site of the target and its calibrators, and refuse any from another place."""
    site = own or next((one.site for one in found if one.site), None)
    for one in found:
        if site and one.site and apart_rad(site, one.site) > np.radians(_SAME_SITE_DEG):
            raise IonoError(
                f"{one.name}: was observed at {one.site.name or 'another site'}, under another "
                "part of the ionosphere than the target. Give calibrators of the same telescope."
            )
    return site


def _gap_warnings(times: Floats, track: Track, mean: bool) -> list[str]:
    outside_days = max(times[0] - track.times_mjd[0], track.times_mjd[-1] - times[-1])
    wait_days = np.abs(track.times_mjd[:, None] - times).min(axis=1).max()
    found = []
    if outside_days > 10 / 1440 and not mean:
        found.append(
            "The calibrators do not bracket the target in time, so the nearest is held for "
            f"{outside_days * 24:.1f} hours."
        )
    if not mean and len(times) > 1 and (gap_days := np.diff(times).max()) > _LONG_GAP_DAYS:
        found.append(f"There is a long gap, of {gap_days * 24:.1f} hours, between calibrators.")
    elif wait_days > _LONG_GAP_DAYS / 2:
        found.append(
            f"There is a long gap, of {wait_days * 24:.1f} hours, to the nearest calibrator."
        )
    return found
