"""Compute Slee & Lee's tables of mean and rms offsets, and other statistics of a long sample."""

from __future__ import annotations

from typing import cast

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.observation import Site
from iono_casa.interface.results.stats import (
    BandRms,
    BinLabels,
    BinStatistics,
    FrequencySlope,
    OffsetStatistics,
    VarianceParts,
)
from iono_casa.sounding.regression import regress
from iono_casa.sounding.sample import Sample

AXES = ("east", "north")
SEASONS = ("summer", "autumn", "winter", "spring")
TABLES = (
    ("zenith_angle",),
    ("local_time",),
    ("season",),
    ("zenith_angle", "season"),
    ("local_time", "season"),
    ("local_time", "zenith_angle"),
)

_ZONE_EDGES_DEG = np.array([-90, -75, -55, -35, -15, 5, 25, 45, 65, 90])
# A source gets a row of its own if it was seen in this many hours. Fewer would give a noisy rms.
_LEAST_VISITS = 5
_MOST_SOURCES = 50
# A slope is fitted only if the frequencies span this ratio. Over less it would be mostly noise.
_LEAST_RATIO = 1.2
_BAND_RATIO = 1.05  # frequencies this close are plotted as one band

Bins = dict[str, tuple[Ints, list[float | str]]]
"""By name: each row's class, and the label of each class."""


def bins_of(sample: Sample) -> Bins:
    """Bin the sample by zenith angle, local time and season, as far as those are known."""
    times, site, found = sample.table.time_mjd, sample.site, Bins()
    if site is None or np.isnan(times).any():
        return found
    if sample.is_placed:
        # As at Culgoora, the angle is positive on the equator's side of the zenith.
        side = np.where(sample.local[:, 1] * (site.latitude_deg or 1) <= 0, 1, -1)
        angle_deg = side * np.degrees(np.arccos(np.clip(sample.local[:, 2], 0, 1)))
        middles = (_ZONE_EDGES_DEG[:-1] + _ZONE_EDGES_DEG[1:]) / 2
        found["zenith_angle"] = np.digitize(angle_deg, _ZONE_EDGES_DEG[1:-1]), middles.tolist()
    hours = (times * 24 + site.longitude_deg / 15 + 2) % 24
    found["local_time"] = (hours // 4).astype(int) % 6, list(range(0, 24, 4))
    found["season"] = season_of(times, site), list(SEASONS)
    return found


def season_of(times_mjd: Floats, site: Site) -> Ints:
    """Return indices into SEASONS, which centre on the solstices and equinoxes at the site."""
    days = np.datetime64("1858-11-17") + np.floor(times_mjd).astype("timedelta64[D]")
    month = days.astype("datetime64[M]").astype(int) % 12
    return np.asarray(((month + 2) // 3 + 2 * (site.latitude_deg >= 0)) % 4)


def summarise(offsets_arcsec: Floats, blocks: Ints) -> OffsetStatistics:
    """Return the mean offset on each axis, its error, and the rms about it.

    `offsets_arcsec` (n, 2) are east and north. `blocks` (n,) numbers the hour of each, since
    offsets within an hour are not independent.
    """
    count, (east, north) = len(offsets_arcsec), offsets_arcsec.T

    def error(values: Floats) -> float | None:
        fit = regress(np.ones((count, 1)), values, blocks)
        return float(fit[1][0]) if fit else None

    return {
        "n": count,
        "mean_east": float(east.mean()),
        "error_east": error(east),
        "rms_east": float(east.std(ddof=1)) if count > 1 else None,
        "mean_north": float(north.mean()),
        "error_north": error(north),
        "rms_north": float(north.std(ddof=1)) if count > 1 else None,
    }


def tables_of(sample: Sample) -> dict[str, list[BinStatistics]]:
    """Make each table that the sample allows, with a row for each bin that has data."""
    bins, found = bins_of(sample), {}
    for names in TABLES:
        if not all(name in bins for name in names):
            continue
        shape = [len(bins[name][1]) for name in names]
        cell = np.ravel_multi_index([bins[name][0] for name in names], shape)
        rows: list[BinStatistics] = []
        for one in np.unique(cell):
            places = zip(names, np.unravel_index(one, shape), strict=True)
            labels = cast(BinLabels, {name: bins[name][1][at] for name, at in places})
            figures = summarise(sample.offsets_arcsec[cell == one], sample.blocks[cell == one])
            rows.append({**labels, **figures})
        found["_and_".join(names)] = rows
    return found


def disturbed_rms(observed: Floats | float, regular: Floats | float) -> Floats:
    """Subtract the regular rms from the observed in quadrature, as in Slee & Lee's Table 3."""
    return np.asarray(np.sqrt(np.maximum(np.square(observed) - np.square(regular), 0)))


def split_variance(sample: Sample, regular_arcsec: Floats) -> list[VarianceParts]:
    """Split the scatter of the whole sample, and then of the sources seen in the most hours.

    `regular_arcsec` (n, 2) is the predicted offset of each row, east and north, or NaN.
    """
    known = np.isfinite(regular_arcsec).all(axis=1)
    names, source = np.unique(sample.table.source, return_inverse=True)
    pairs = np.unique(np.stack([source, sample.blocks], axis=-1)[known], axis=0)
    visits = np.bincount(pairs[:, 0], minlength=len(names)) * (names != "")
    often = [
        i for i in np.argsort(-visits, kind="stable")[:_MOST_SOURCES] if visits[i] >= _LEAST_VISITS
    ]
    found: list[VarianceParts] = []
    for name, rows in [("all", known), *((names[i], known & (source == i)) for i in sorted(often))]:
        if rows.sum() < 2:
            continue
        observed, regular = (
            v[rows].std(axis=0, ddof=1) for v in (sample.offsets_arcsec, regular_arcsec)
        )
        disturbed = disturbed_rms(observed, regular)
        found.append(
            {
                "source": str(name),
                "n": int(rows.sum()),
                "observed_east": float(observed[0]),
                "regular_east": float(regular[0]),
                "disturbed_east": float(disturbed[0]),
                "observed_north": float(observed[1]),
                "regular_north": float(regular[1]),
                "disturbed_north": float(disturbed[1]),
            }
        )
    return found


def frequency_slope(sample: Sample) -> FrequencySlope | None:
    """Fit the power of frequency by which offsets change, which is -2 for the ionosphere."""
    lengths, frequencies_hz = np.hypot(*sample.table.offsets_arcsec.T), sample.table.frequency_hz
    moved = lengths > 0
    if not moved.any() or frequencies_hz[moved].max() < _LEAST_RATIO * frequencies_hz[moved].min():
        return None
    design = np.stack([np.log(frequencies_hz / sample.frequency_hz), np.ones(len(moved))], axis=-1)
    design, logs = design[moved], np.log(lengths[moved])
    fit = regress(design, logs, sample.blocks[moved])
    band = np.round(np.log(frequencies_hz) / np.log(_BAND_RATIO))
    bands: list[BandRms] = [
        {
            "frequency": float(np.median(frequencies_hz[band == one]) / 1e6),
            "n": int((band == one).sum()),
            "rms": float(np.sqrt(np.mean(lengths[band == one] ** 2) / 2)),
        }
        for one in np.unique(band)
    ]
    slope = np.linalg.lstsq(design, logs, rcond=None)[0][0]
    return {"slope": float(slope), "error": float(fit[1][0]) if fit else None, "bands": bands}
