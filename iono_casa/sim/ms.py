"""Observe a sky through an ionosphere with a simulated interferometer.

Each source is moved to its apparent direction at every time and channel, and summed as
S exp(+2 pi i (u l + v m + w (n - 1))), with UVW from ANTENNA1 minus ANTENNA2. Spectra are flat,
and there is no primary beam and no smearing within a channel or an integration.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import erfa
import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.constants import DAY_S, FWHM_OVER_SIGMA, LIGHT_M_S
from iono_casa.core.errors import IonoError
from iono_casa.core.files import replacing
from iono_casa.core.horizon import horizon_axes, site_axes
from iono_casa.core.observation import Observation, Site
from iono_casa.core.progress import progress
from iono_casa.core.quantities import format_time
from iono_casa.core.sites import site_named
from iono_casa.core.sources import Sources
from iono_casa.formats.ms.columns import Complexes
from iono_casa.formats.ms.create import Integration, Pointing, Setup, create_ms
from iono_casa.solution.content import SolutionData

_WGS84 = 1
_SOME_DAY_MJD = 58856.0
_SOURCES_AT_ONCE = 512


@dataclass(frozen=True)
class Sampling:
    """How finely the observation is sampled. `channels` has the count for each spectral window."""

    antennas: int = 27
    integrations: int = 24
    channels: tuple[int, ...] = (4,)


@dataclass(frozen=True, eq=False)
class _Plan:
    setup: Setup
    site: Site
    local_m: Floats
    times_mjd: Floats


def simulate_ms(
    path: Path,
    sources: Sources,
    data: SolutionData,
    *,
    observation: Observation | None = None,
    pointings: Sequence[Pointing] = (),
    sampling: Sampling | None = None,
    noise_jy: float = 0.0,
    seed: int = 0,
    overwrite: bool = False,
) -> None:
    """Write a measurement set of sources that are seen through an ionosphere.

    The array is sized so that natural weighting gives about the observation's beam at the zenith.

    Parameters
    ----------
    path, overwrite
        The measurement set to write, and whether to replace one that exists.
    sources
        The sky, at its true positions.
    data
        The ionosphere, as a solution.
    observation
        What it lacks comes from the solution, and then from these defaults: the VLA's site,
        74 MHz, a 4% band, a 90 arcsec beam, and the solution's epochs or an hour about transit.
    pointings
        Fields that are observed in turn. By default, the solution's centre.
    sampling
        The numbers of antennas, integrations and channels.
    noise_jy, seed
        The noise in a naturally weighted image, and the seed from which it is drawn.
    """
    sampling = sampling or Sampling()
    if sampling.antennas < 3 or min(sampling.integrations, *sampling.channels) < 1:
        raise IonoError(f"{path}: needs at least 3 antennas, 1 integration and 1 channel.")
    pointings = pointings or [Pointing("target", data.main_field.circle.centre)]
    known = (observation or Observation()).filled_from(data.observation)
    random = np.random.default_rng(seed)
    plan = _plan(known.filled_from(_span_of(data)), pointings, sampling)
    zeniths = horizon_axes(plan.site, plan.times_mjd)[:, 2]
    if (down := np.flatnonzero(zeniths @ pointings[0].xyz <= 0)).size:
        raise IonoError(
            f"{path}: the field is below the horizon at {format_time(plan.times_mjd[down[0]])}. "
            "Choose another time, duration, site or direction."
        )
    baselines = sampling.antennas * (sampling.antennas - 1) // 2
    samples = 2 * baselines * sampling.integrations * sum(sampling.channels) / len(pointings)
    integrations = _observe(plan, sources, data, noise_jy * np.sqrt(samples), random)
    with replacing(path, overwrite) as partial:
        create_ms(partial, plan.setup, integrations)


def _span_of(data: SolutionData) -> Observation:
    if len(data.epochs) < 2:
        return (
            Observation(time_mjd=data.epochs[0][0], duration_s=60) if data.epochs else Observation()
        )
    first, last = data.epochs[0][0], data.epochs[-1][0]
    return Observation(time_mjd=(first + last) / 2, duration_s=(last - first) * DAY_S)


def _plan(known: Observation, pointings: Sequence[Pointing], sampling: Sampling) -> _Plan:
    site, frequency_hz = known.site or cast("Site", site_named("VLA")), known.frequency_hz or 74e6
    middle_mjd = known.time_mjd or _transit_mjd(site, pointings[0].xyz)
    interval_s = (known.duration_s or 3600.0) / sampling.integrations
    times_mjd = middle_mjd + _about_zero(sampling.integrations) * interval_s / DAY_S

    width_hz = (known.bandwidth_hz or 0.04 * frequency_hz) / sum(sampling.channels)
    centres_hz = frequency_hz + _about_zero(sum(sampling.channels)) * width_hz
    windows_hz = np.split(centres_hz, np.cumsum(sampling.channels)[:-1])

    beam_rad = (known.beam.mean_arcsec if known.beam else 90.0) * sphere.ARCSEC
    # The beam's curvature at its peak is set by the variance of the baselines.
    baseline_rms_m = LIGHT_M_S / frequency_hz * FWHM_OVER_SIGMA / (2 * np.pi * beam_rad)
    local_m = _layout(sampling.antennas) * baseline_rms_m / np.sqrt(2)
    centre_m = erfa.gd2gc(
        _WGS84, *np.radians([site.longitude_deg, site.latitude_deg]), site.height_m
    )
    positions_m = centre_m + local_m @ site_axes(site)[:2]

    setup = Setup(
        site.name or "simulated", positions_m, pointings, windows_hz, width_hz, interval_s
    )
    return _Plan(setup, site, local_m, times_mjd)


def _about_zero(count: int) -> Floats:
    return np.arange(count) - (count - 1) / 2


def _transit_mjd(site: Site, xyz: Floats) -> float:
    day = _SOME_DAY_MJD + np.arange(1440) / 1440
    return float(day[np.argmax(horizon_axes(site, day)[:, 2] @ xyz)])


def _layout(count: int) -> Floats:
    """Place antennas (east, north) on a sunflower spiral of unit variance, for low sidelobes."""
    turns = np.arange(count, dtype=float)
    places = sphere.sunflower(turns, np.sqrt(-np.log(1 - 0.9 * (turns + 0.5) / count)))
    return np.asarray((places - places.mean(axis=0)) / places.std(axis=0))


def _observe(
    plan: _Plan, sources: Sources, data: SolutionData, sigma_jy: float, random: np.random.Generator
) -> Iterator[Integration]:
    """Yield the integrations of `plan`, with noise of `sigma_jy` on each part of a visibility."""
    first, second = np.triu_indices(len(plan.local_m), 1)
    pointings = plan.setup.pointings
    for step in progress(range(len(plan.times_mjd)), "Simulating"):
        time_mjd, field = float(plan.times_mjd[step]), step % len(pointings)
        centre = pointings[field].xyz
        horizon = horizon_axes(plan.site, time_mjd)
        baselines_m = (plan.local_m[first] - plan.local_m[second]) @ horizon[:2]
        uvw_m = baselines_m @ sphere.local_axes(centre).T
        risen = sources[sources.xyz @ horizon[2] > 0]
        for window, centres_hz in enumerate(plan.setup.windows_hz):
            values = np.empty((len(uvw_m), len(centres_hz), 2), np.complex64)
            for channel, frequency_hz in enumerate(centres_hz):
                apparent = data.at(float(frequency_hz), time_mjd).distort(risen.xyz)
                waves = baselines_m * frequency_hz / LIGHT_M_S
                values[:, channel] = _visibilities(waves, centre, apparent, risen)[:, None]
            if sigma_jy:
                values += sigma_jy * (random.normal(size=(*values.shape, 2)) @ np.array([1, 1j]))
            yield Integration(
                time_s=time_mjd * DAY_S,
                scan=1 + step if len(pointings) > 1 else 1,
                field=field,
                window=window,
                antennas=(first, second),
                uvw_m=uvw_m,
                visibilities=values,
            )


def _visibilities(waves: Floats, centre: Floats, apparent: Floats, sources: Sources) -> Complexes:
    """Sum the sources on baselines in wavelengths along the ICRS axes. Extended ones are round."""
    flux_jy = np.nan_to_num(sources.flux_jy, nan=1.0)
    sigma_rad = np.nan_to_num(sources.size_arcsec) * sphere.ARCSEC / FWHM_OVER_SIGMA
    across_squared = sphere.dot(waves, waves) - (waves @ centre) ** 2
    total = np.zeros(len(waves), complex)
    for start in range(0, len(sources), _SOURCES_AT_ONCE):
        some = slice(start, start + _SOURCES_AT_ONCE)
        phase = 2 * np.pi * waves @ (apparent[some] - centre).T
        taper = 2 * np.pi**2 * np.outer(across_squared, sigma_rad[some] ** 2)
        total += np.exp(1j * phase - taper) @ flux_jy[some]
    return total
