"""Judge snapshots against the beam and against one another. Fits, batches and mosaics ask here."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.finder.blur import blur_of
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.summary import median_noise_arcsec
from iono_casa.solution.content import SolutionData
from iono_casa.solution.info import SnapshotVerdict
from iono_casa.solution.matches import MatchTable

# A median of fewer pairs says less than the solution's own uncertainty.
_FEWEST_PAIRS = 8
_MEDIAN_OVER_RMS = 0.83  # of a round Gaussian's radius
# Fewer snapshots than this have no usual value. One is compared with those in this ratio of it in
# frequency, as noise and flux follow the band.
FEWEST_ALIKE, _SAME_BAND = 3, 1.1
# If the better snapshots come near a default limit, it is the sky or the reference that sets
# the figure. The limit is then this many times theirs.
_ERROR_OVER_USUAL, _BLUR_OVER_USUAL = 2.0, 1.12
# The residuals of a ruined snapshot understate its error, as its worst sources go unmatched. So one
# that is this many times worse than the usual one is bad from this many beams on.
_FAR_WORSE, _LEAST_ERROR_BEAMS = 5.0, 0.12
# Matches are too few under this share of the usual count, if the share of the sources that match
# has fallen as far. Noise alone lowers the count, but not that share.
_FEW_MATCHES = 0.25
# So are under this many matches, where ten times as many are usual.
_HANDFUL = 5
_MOST_WARNINGS = 5


@dataclass(frozen=True)
class VerdictLimits:
    """The worst figures of a good snapshot. None is the default, which follows the others."""

    error_arcsec: float | None = None
    blur: float | None = None
    noise: float = 5.0
    """The noise over the usual noise."""
    flux: float = 1.7
    """The factor, up or down, between the flux scale and the usual one."""
    matches: float | None = None


# GLEAM-X rejects a blur above 1.15 to 1.25. A median error of 0.2 beams blurs a sum as much.
BLUR_LIMIT, ERROR_LIMIT_BEAMS = 1.2, 0.2


def with_verdicts(
    data: SolutionData, fits: Sequence[tuple[SolutionData, Sequence[Snapshot]]]
) -> SolutionData:
    """Add each snapshot's figures and verdict to a solution.

    `fits` pairs that solution, and any that a misdated input has to itself, with their snapshots.
    """
    figures = []
    for fit, snapshots in fits:
        table = fit.matches[np.isfinite(fit.matches["ref_ra"])]
        table = table[np.argsort(table["ra"], kind="stable")]
        expected = _usual_fluxes(table) if fit.epochs else None
        found = [_with_fit(one, fit, table, expected) for one in snapshots]
        # A fit of its own has another measure of the flux scale than the series has.
        figures += found if fit is data else [replace(one, flux_scale=None) for one in found]
    limits = _limits_alone(*fits[0]) if len(figures) < FEWEST_ALIKE else VerdictLimits()
    return summed_up(data, judged(figures, limits))


def _limits_alone(data: SolutionData, snapshots: Sequence[Snapshot]) -> VerdictLimits:
    """Lift the limits on figures that only other snapshots could tell from the sky's own."""
    matchings = [one.matching for one in snapshots if one.matching]
    # Scatter with no pattern may be the reference's, if that states no errors.
    is_unknown = data.info.model != "field" and any(
        not (one.partners.east_error_arcsec > 0).any() for one in matchings
    )
    # At a resolution that calls for hosts, most sources may be resolved.
    is_resolved = any(one.hosts for one in snapshots)
    return VerdictLimits(np.inf if is_unknown else None, np.inf if is_resolved else None)


def summed_up(data: SolutionData, found: Sequence[SnapshotVerdict]) -> SolutionData:
    """Put verdicts in a solution, with their median blur and a warning of each bad one."""
    bad = [one for one in found if one.reason]
    blurs = [one.blur for one in found if one.blur]
    # A snapshot with no matches has a warning already.
    warnings = [f"{one.name}: is a bad snapshot: {one.reason}." for one in bad if one.n_matched]
    info = replace(
        data.info,
        snapshots=tuple(found),
        verdict="good" if not bad else "bad" if len(bad) == len(found) else "mixed",
        blur=float(np.median(blurs)) if blurs else None,
        warnings=tuple(dict.fromkeys([*data.info.warnings, *warnings[:_MOST_WARNINGS]])),
    )
    return replace(data, info=info)


def own_figures(snapshot: Snapshot) -> SnapshotVerdict:
    """Give the figures that need no fit."""
    known, shapes = snapshot.observation, snapshot.shapes
    blur = shapes and blur_of(shapes, snapshot.reasons == "")
    stated = shapes.beam if shapes else known.beam
    return SnapshotVerdict(
        snapshot.name,
        n_compact=len(snapshot.usable),
        frequency_hz=known.frequency_hz,
        beam_arcsec=stated.mean_arcsec if stated else None,
        blur=blur.area if blur else None,
        blur_error=blur.error if blur else None,
        noise=float(np.median(shapes.noise)) if shapes and len(shapes.noise) else None,
    )


def _with_fit(
    snapshot: Snapshot, data: SolutionData, table: MatchTable, expected: Floats | None
) -> SnapshotVerdict:
    """Complete a snapshot's figures from `table`, the solution's pairs in order of RA.

    `expected` is each pair's usual flux in a series. Without it the reference's is taken.
    """
    sources, figures = snapshot.sources, own_figures(snapshot)
    rows = np.minimum(np.searchsorted(table["ra"], sources.ra_deg), len(table) - 1)
    mine = np.flatnonzero(table["ra"][rows] == sources.ra_deg) if len(table) else rows[:0]
    pairs = table[rows[mine]]
    if data.method != "infield":
        return replace(figures, n_matched=0)
    variance = np.nan_to_num((sources.east_error_arcsec**2 + sources.north_error_arcsec**2) / 2)
    flux = np.full(len(sources), np.nan)
    if snapshot.matching:
        matched = np.flatnonzero(snapshot.reasons == "")[snapshot.matching.rows]
        partners = snapshot.matching.partners
        variance[matched] += np.nan_to_num(
            (partners.east_error_arcsec**2 + partners.north_error_arcsec**2) / 2
        )
        flux[matched] = partners.flux_jy
    left = np.hypot(pairs["residual_east"], pairs["residual_north"])
    sigmas = np.sqrt(variance[mine])
    precise = np.isfinite(left) & (sigmas <= np.median(sigmas) if len(mine) else False)
    if precise.sum() >= _FEWEST_PAIRS and not snapshot.hosts:
        error = _excess(left[precise], sigmas[precise])
    else:
        # The solution's own figure allows for structure that a few sources cannot rule out.
        error = _MEDIAN_OVER_RMS * _uncertainty_arcsec(data, snapshot)
        if (known := np.isfinite(left)).sum() >= FEWEST_ALIKE:
            error = min(error, _excess(left[known], sigmas[known]))
    if snapshot.refinement:
        error = max(error, snapshot.refinement.unexplained_arcsec or 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = pairs["flux"] / (flux[mine] if expected is None else expected[rows[mine]])
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    scale = float(np.median(ratios)) if len(ratios) >= _FEWEST_PAIRS else None
    return replace(figures, n_matched=len(pairs), error_arcsec=float(error), flux_scale=scale)


def _excess(left_arcsec: Floats, sigmas_arcsec: Floats) -> float:
    """Give the median residual, less what noise of these sizes per axis would leave."""
    squared = float(np.median(left_arcsec)) ** 2 - median_noise_arcsec(sigmas_arcsec) ** 2
    return float(np.sqrt(max(squared, 0)))


def _uncertainty_arcsec(data: SolutionData, snapshot: Snapshot) -> float:
    """Give a solution's median uncertainty at a snapshot's sources, or else over its field."""
    known, xyz = snapshot.observation, snapshot.sources.xyz[:200]
    own_hz = data.observation.frequency_hz and known.frequency_hz
    held = [time for time, _ in data.epochs]
    time_mjd = float(np.clip(known.time_mjd or 0, held[0], held[-1])) if held else None
    sigmas = data.at(own_hz, time_mjd).uncertainty(xyz if len(xyz) else snapshot.circle.probes)
    return float(np.median(sigmas) / ARCSEC)


def _usual_fluxes(table: MatchTable) -> Floats:
    """Give each pair the median flux of its source in its band, or NaN if it was seen only once."""
    from scipy.ndimage import median

    if not len(table):
        return np.zeros(0)
    band = np.round(np.log(np.nan_to_num(table["frequency"], nan=1.0)) / np.log(_SAME_BAND))
    keys = np.c_[table["ref_ra"], table["ref_dec"], band]
    _, source, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    medians = median(table["flux"], source.ravel() + 1, np.arange(len(counts)) + 1)
    return np.asarray(np.where(counts > 1, medians, np.nan)[source.ravel()])


def judged(figures: Sequence[SnapshotVerdict], limits: VerdictLimits) -> list[SnapshotVerdict]:
    """Give each snapshot its verdict and, if that is bad, the reasons."""
    bands: list[list[int]] = []
    for k in sorted(range(len(figures)), key=lambda k: figures[k].frequency_hz or 0):
        lowest = bands and (figures[bands[-1][0]].frequency_hz or 0)
        if not bands or (figures[k].frequency_hz or 0) > _SAME_BAND * float(lowest or 0):
            bands.append([])
        bands[-1].append(k)
    found = list(figures)
    for band in bands:
        usual = _usual([figures[k] for k in band])
        for k in band:
            reason = "; ".join(_faults(figures[k], usual, limits))
            found[k] = replace(figures[k], verdict="bad" if reason else "good", reason=reason)
    return found


def _usual(alike: Sequence[SnapshotVerdict]) -> dict[str, float]:
    """Give the figures of the usual snapshot, or 0 for one that too few have.

    Of the error and the blur it is the lower quartile, so that most may be bad.
    """
    kinds: dict[str, tuple[Callable[[SnapshotVerdict], float | None], int]] = {
        "error": (lambda one: one.error_arcsec, 25),
        "middle error": (lambda one: one.error_arcsec, 50),
        "blur": (lambda one: one.blur, 25),
        "noise": (lambda one: one.noise, 50),
        "flux": (lambda one: one.flux_scale, 50),
        "matches": (lambda one: one.n_matched, 50),
        "share": (lambda one: one.n_matched and one.n_matched / max(one.n_compact, 1), 50),
    }
    usual: dict[str, float] = defaultdict(float)
    for name, (figure, rank) in kinds.items():
        values = [value for one in alike if (value := figure(one)) is not None]
        if len(values) >= FEWEST_ALIKE:
            usual[name] = float(np.percentile(values, rank, method="lower"))
    return usual


def _faults(one: SnapshotVerdict, usual: dict[str, float], limits: VerdictLimits) -> list[str]:
    faults = []
    if one.n_matched is not None:
        count, share = one.n_matched, one.n_matched / max(one.n_compact, 1)
        is_few = count < min(_HANDFUL, usual["matches"] / 10) or (
            count < _FEW_MATCHES * usual["matches"]
            and share < _FEW_MATCHES * usual["share"]
            and one.n_compact * usual["share"] > 2 * _HANDFUL
        )
        if one.error_arcsec is None:
            faults.append(f"none of its {one.n_compact} compact sources could be matched")
        elif is_few if limits.matches is None else count < limits.matches:
            others = f", where {usual['matches']:.0f} are usual" * bool(usual["matches"])
            faults.append(f"only {count} of its {one.n_compact} compact sources match{others}")
    beam = one.beam_arcsec or np.inf
    default = ERROR_LIMIT_BEAMS * beam
    if "middle error" in usual:
        default = min(default, max(_LEAST_ERROR_BEAMS * beam, _FAR_WORSE * usual["middle error"]))
    limit = limits.error_arcsec or max(default, _ERROR_OVER_USUAL * usual["error"])
    if one.error_arcsec and one.error_arcsec > limit:
        faults.append(
            f'its sources are left {one.error_arcsec:.1f}" off, over the limit of {limit:.1f}"'
        )
    limit = limits.blur or max(BLUR_LIMIT, _BLUR_OVER_USUAL * usual["blur"])
    doubt = 0 if limits.blur else 2 * (one.blur_error or 0)
    if one.blur and one.blur - doubt > limit:
        faults.append(
            f"its compact sources are blurred to {one.blur:.2f} times the beam's area, over the "
            f"limit of {limit:.2f}"
        )
    scale = one.flux_scale / usual["flux"] if one.flux_scale and usual["flux"] else 1.0
    if max(scale, 1 / scale) > limits.flux:
        faults.append(
            f"its flux scale is {scale:.2g} times the usual one, beyond a factor of {limits.flux:g}"
        )
    if one.noise and usual["noise"] and (ratio := one.noise / usual["noise"]) > limits.noise:
        faults.append(
            f"its noise is {ratio:.1f} times the usual one, over the limit of {limits.noise:g}"
        )
    return faults
