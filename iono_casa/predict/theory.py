"""Predict a solution from a model of the ionosphere."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.horizon import horizon_axes
from iono_casa.core.observation import Observation, Site
from iono_casa.core.quantities import format_time
from iono_casa.formats.ms.info import MsInfo
from iono_casa.ionosphere.first_order import opacity, pierce_lonlat
from iono_casa.ionosphere.layers import PEAK_KM, Forecast, IonosphereState
from iono_casa.ionosphere.scatter import Sightlines, leftover_rad
from iono_casa.predict import sky
from iono_casa.predict.calibration import GainCalibration, choose_reference
from iono_casa.predict.inputs import choose_ionosphere
from iono_casa.predict.sampling import SampleGrid
from iono_casa.predict.summary import Outcome, describe
from iono_casa.predict.track import Track, integration_times
from iono_casa.solution.content import SolutionData

# A longer duration is a mistake of unit or header.
_LONGEST_DAYS = 31
# A reference point outside the field, and this far away, is that of a projection and no pointing.
_FARTHEST_POINTING_RAD = np.radians(15)


@dataclass(frozen=True, eq=False)
class View:
    """The ionosphere over a site at some times. Results have the times on their first axis."""

    site: Site
    frequency_hz: float
    times_mjd: Floats
    snapshots: list[IonosphereState]

    @cached_property
    def _axes(self) -> Floats:
        return horizon_axes(self.site, self.times_mjd)

    def local(self, xyz: Floats) -> Floats:
        """Turn ICRS directions (n, 3) onto the site's axes."""
        return np.asarray(xyz @ self._axes.swapaxes(-1, -2))

    def celestial(self, local: Floats) -> Floats:
        """Turn vectors (t, parts, n, 3) from the site's axes into ICRS."""
        return local @ self._axes[:, None]

    def refraction(self, xyz: Floats, traced: bool) -> Floats:
        """Compute the wedge and spherical offsets on the site's axes, shape (t, 2, n, 3)."""
        each = zip(self.snapshots, self.local(xyz), strict=True)
        return np.array(
            [sky.refraction(s, self.site, at, self.frequency_hz, traced) for s, at in each]
        )

    def opacity(self, xyz: Floats) -> Floats:
        """Compute Komesaroff's sigma toward each direction. It is zero below the horizon."""
        each = zip(self.snapshots, self.local(xyz), strict=True)
        return np.array(
            [
                opacity(s, self.site, sky.lifted(at), self.frequency_hz) * (at[:, 2] > 0)
                for s, at in each
            ]
        )

    def sightlines(self, xyz: Floats) -> Sightlines:
        """Give the lines of sight, from which the irregular part of the offsets is estimated."""
        return Sightlines.along(self.times_mjd, self.local(xyz), self.frequency_hz)

    def check(self, xyz: Floats, what: str, source: str) -> None:
        """Refuse directions that cannot be seen, or that the model does not cover.

        The first of `xyz` is the centre. Messages call the directions `what` and the model
        `source`.
        """
        each = zip(
            self.times_mjd, self.snapshots, self.local(xyz), self.opacity(xyz[:1]), strict=True
        )
        for time, snapshot, local, (sigma,) in each:
            if local[0, 2] <= 0:
                raise _below_horizon(what, self.site, time, local[0])
            if sigma >= 1:
                raise IonoError(
                    f"At {format_time(time)} the ionosphere turns back rays from {what} below "
                    f"{self.frequency_hz * sigma**0.5 / 1e6:.1f} MHz, according to {source}, so "
                    f"{self.frequency_hz / 1e6:g} MHz does not get through. Check the frequency."
                )
            places = pierce_lonlat(self.site, local[local[:, 2] > 0], snapshot.layers[0].peak_km)
            if snapshot.known and not snapshot.known(*places).all():
                raise IonoError(
                    f"There is a gap in {source} where rays from {what} cross the ionosphere at "
                    f"{format_time(time)}. Use another map, or ionosphere='iri'."
                )


def theory_solution(
    circle: Circle,
    observation: Observation,
    *,
    ionosphere: list[str],
    relativeto: str,
    ms: MsInfo | None = None,
    f107: float = 0.0,
    pointing: Floats | None = None,
) -> SolutionData:
    """Predict the mean field over the track, and a field for each epoch if the track is long.

    Parameters
    ----------
    circle
        The field of sky.
    observation
        Its site, frequency, time and duration.
    ionosphere
        The words, numbers or files that name the model, as in ionopredict.
    relativeto
        What calibration has removed: "auto", "calibrator", "centre" or "none".
    ms
        The measurement set, for the unflagged times and the calibrator scans.
    f107
        The solar flux for IRI, in solar flux units, or 0 for the mean of that half year.
    pointing
        Where the telescope was phased, if that is not the centre, as in a cutout.
    """
    centre = circle.centre
    if ms is not None:
        observation = observation.filled_from(ms.observation(centre))
    site, frequency_hz, time_mjd = required(observation)
    model = choose_ionosphere(ionosphere, f107)
    track, notes = _visible_track(centre, site, _times(observation, time_mjd, ms, centre))
    if pointing is None:
        pointing = centre if ms is None else ms.field_near(centre).xyz
    if sphere.separation(pointing, centre) > max(circle.radius_rad, _FARTHEST_POINTING_RAD):
        pointing = centre
    reference = choose_reference(relativeto, track, pointing, circle.radius_rad, ms)

    count, grid = len(track.times_mjd), SampleGrid(circle)
    own_times = reference is not None and reference.kind == "calibrator"
    times = np.r_[track.times_mjd, reference.times_mjd if reference and own_times else []]
    forecast = model(site, times.tolist())
    view = View(site, frequency_hz, track.times_mjd, forecast.snapshots[:count])
    view.check(grid.probes, "the field", forecast.description)
    gains = (
        View(site, frequency_hz, times[count:], forecast.snapshots[count:]) if own_times else view
    )
    if reference and own_times:
        gains.check(reference.xyz[None], "the calibrator", forecast.description)
    prediction = _Prediction(view, gains, track, reference, forecast, grid)
    if ms is not None:
        observation = replace(observation, time_mjd=track.middle_mjd)
    return prediction.solution(observation, notes)


@dataclass(frozen=True, eq=False)
class _Prediction:
    """A prediction in the making. `view` is toward the target and `gains` toward its calibrator."""

    view: View
    gains: View
    track: Track
    reference: GainCalibration | None
    forecast: Forecast
    grid: SampleGrid

    @cached_property
    def _opacity(self) -> float:
        return float(self.view.opacity(self.grid.probes).max())

    @cached_property
    def _traced(self) -> bool:
        toward_gains = self.gains.opacity(self.reference.xyz[None]).max() if self.reference else 0
        return bool(max(self._opacity, toward_gains) > sky.TRACE_ABOVE)

    @cached_property
    def _removed_slope(self) -> Floats:
        if self.reference is None:
            return np.zeros((len(self.track.times_mjd), 2, 1, 2))
        xyz = self.reference.xyz[None]
        offsets = self.gains.refraction(xyz, self._traced)
        slopes = sky.ground_slope(offsets, self.gains.local(xyz)[:, None])
        return np.asarray(np.tensordot(self.reference.weights, slopes, 1))

    def _parts(self, xyz: Floats) -> Floats:
        """Compute the offsets that calibration leaves, in ICRS, shape (t, 2, n, 3)."""
        removed = sky.offsets_of_slope(self._removed_slope, self.view.local(xyz)[:, None])
        return self.view.celestial(self.view.refraction(xyz, self._traced) - removed)

    def _sigmas(self) -> list[Floats]:
        """Compute the radial rms at the error nodes, for the mean field and then for each epoch."""
        xyz, reference = self.grid.error_nodes, self.reference
        parts, lines = self._parts(xyz), self.view.sightlines(xyz)
        # The nearer a ray is to being turned back, the more an error in the density matters.
        gain = 1 / np.sqrt(1 - np.minimum(self.view.opacity(xyz), sky.MOST_OPACITY))
        errors = np.array([self.forecast.gradient_error, self.forecast.column_error])[:, None]
        gain_lines = reference and self.gains.sightlines(reference.xyz[None])
        found = []
        for weights in (self.track.weights, *np.eye(len(parts))[: len(parts) * (len(parts) > 1)]):
            removed, blur_km = None, 0.0
            if reference and gain_lines and not reference.is_guess:
                removed = _nonzero(gain_lines, weights @ reference.weights)
                blur_km = reference.blur_rad * PEAK_KM
            irregular = leftover_rad(_nonzero(lines, weights), removed, blur_km)
            regular = np.hypot(*(errors * sphere.norm(np.tensordot(weights, parts, 1))))
            found.append(np.hypot(irregular, regular) * (weights @ gain))
        return found

    def solution(self, observation: Observation, notes: list[str]) -> SolutionData:
        grid, track, view = self.grid, self.track, self.view
        parts = self._parts(grid.nodes)
        (wedge, spherical), (sigma, *sigmas) = track.mean(parts), self._sigmas()
        static = grid.field(wedge + spherical, sigma)
        epochs = tuple(
            (float(time), grid.field(part.sum(axis=0), error))
            for time, part, error in zip(track.times_mjd, parts, sigmas, strict=False)
        )
        named = {"wedge": grid.field(wedge), "spherical": grid.field(spherical)}
        data = SolutionData("theory", observation, static, epochs, parts=named)
        centre = grid.circle.centre[None]
        absolute = view.celestial(view.refraction(centre, self._traced)).sum(axis=1)[:, 0]
        outcome = Outcome(
            site=view.site,
            track=track,
            forecast=self.forecast,
            reference=self.reference,
            probes=grid.probes[track.mean(view.local(grid.probes)[..., 2]) > 0],
            absolute_rad=sphere.components(
                track.mean(absolute), sphere.east_north(grid.circle.centre)
            ),
            elevations_deg=sky.elevation_deg(view.local(centre))[:, 0],
            opacity=self._opacity,
            traced=self._traced,
        )
        return replace(data, info=describe(data, outcome, notes))


def _nonzero(lines: Sightlines, weights: Floats) -> tuple[Sightlines, Floats]:
    rows = np.flatnonzero(weights)
    return lines[rows], weights[rows]


def required(observation: Observation, name: str = "the input") -> tuple[Site, float, float]:
    """Give the site, frequency and time, or raise an IonoError that says which are missing."""
    site, frequency_hz, time_mjd = observation.site, observation.frequency_hz, observation.time_mjd
    if site is not None and frequency_hz is not None and time_mjd is not None:
        return site, frequency_hz, time_mjd
    wanted = (
        ("time", time_mjd, "2020-01-08T08:00:00"),
        ("site", site, "VLA"),
        ("frequency", frequency_hz, "74MHz"),
    )
    missing = {key: example for key, value, example in wanted if value is None}
    raise IonoError(
        f"A prediction needs the {' and the '.join(missing)} of the observation, which {name} "
        f"does not give. Set {', '.join(f'{k}={v!r}' for k, v in missing.items())} or the like, or "
        "give the measurement set as vis."
    )


def _times(observation: Observation, time_mjd: float, ms: MsInfo | None, centre: Floats) -> Floats:
    """Give the times of the observation's integrations, as MJDs."""
    times = integration_times(observation, time_mjd)
    if ms is not None:
        whole = ms.field_near(centre).times_mjd
        inside = whole[(whole >= times[0]) & (whole <= times[-1])]
        # Only an image of clearly less than the whole track is taken to be a part of it.
        if np.ptp(times) >= 0.9 * np.ptp(whole):
            return whole
        times = inside if len(inside) else times
    if np.ptp(times) > _LONGEST_DAYS:
        raise IonoError("The observation lasts over a month. Check its duration, or give vis.")
    return times


def _visible_track(centre: Floats, site: Site, times: Floats) -> tuple[Track, list[str]]:
    """Make a track of the times at which the field is up, and warn of any others."""
    local = horizon_axes(site, times) @ centre
    up = local[:, 2] > 0
    if up.mean() < 0.5:
        first = np.flatnonzero(~up)[(~up).sum() // 2]
        raise _below_horizon("the field", site, times[first], local[first])
    notes = [
        f"The field is below the horizon for {(~up).mean():.0%} of the time, which is left out."
    ]
    return Track.through(times[up]), notes[: not up.all()]


def _below_horizon(what: str, site: Site, time_mjd: float, local: Floats) -> IonoError:
    return IonoError(
        f"At {format_time(time_mjd)} UTC {what} is {-sky.elevation_deg(local):.1f} degrees below "
        f"the horizon at {site.name or 'the site'}. Check the time, the direction and the site, "
        "whose longitude is positive to the east."
    )
