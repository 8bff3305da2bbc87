"""Work out the figures, summary and warnings of an in-field solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.gp.learn import FEWEST_SOURCES
from iono_casa.infield.snapshot import Snapshot
from iono_casa.solution.content import SolutionData
from iono_casa.solution.info import FieldLines, InfieldInfo, Motion
from iono_casa.solution.matches import FOLLOWED, MatchTable
from iono_casa.solution.statement import statement_of

# More warnings of one kind than this would bury the others.
_MOST_ALIKE = 5

_MODELS = {
    "none": "no significant offset",
    "shift": "a shift",
    "affine": "a shift with linear terms",
    "field": "a full offset field",
}


def described(
    data: SolutionData, figures: InfieldInfo, snapshots: list[Snapshot], related: bool
) -> SolutionData:
    """Add the median offsets, the uncertainty, the summary and the warnings to a new fit.

    `related` says that the snapshots of a series inform one another.
    """
    pairs = data.matches[np.isfinite(data.matches["ref_ra"])]
    given = [
        s.catalogue.name if s.catalogue else "the given table" for s in snapshots if s.n_matched
    ]
    names = dict.fromkeys(["self"] if data.info.relative_frame else given)
    before = float(np.median(np.hypot(pairs["offset_east"], pairs["offset_north"])))
    after = float(np.nanmedian(np.hypot(pairs["residual_east"], pairs["residual_north"])))
    info = replace(
        data.info,
        reference=", ".join(names),
        offset_before_arcsec=before,
        offset_after_arcsec=after,
        uncertainty_arcsec=statement_of(data).arcsec,
    )
    counted = "sightings" if figures.borrowed is not None else "sources"
    matched = "are followed through time" if info.relative_frame else f"match {info.reference}"
    summary = [
        f"In-field fit: {len(pairs)} of {len(data.matches)} {counted} {matched}, "
        f"and show {_MODELS[info.model or 'none']}"
        + " beyond theory's" * (figures.prior == "theory")
        + " apart from the facets" * (data.facets is not None)
        + ".",
        f"Median offset{' from the mean positions' * info.relative_frame} "
        f'{before:.1f}" before, {after:.1f}" after on sources left out of the fit '
        f'(their own noise is {figures.centroid_noise_arcsec:.1f}").',
    ]
    if figures.host_share is not None:
        summary.append(
            f"About {figures.host_share:.0%} of the sources have a host in {info.reference}. Those "
            "medians are of the pairs that are likelier than not; the fit weighs every neighbour."
        )
    if data.fixed is not None:
        centre = data.fixed.circle.centre
        east, north = data.fixed.offsets(centre) @ sphere.east_north(centre).T / ARCSEC
        figures = replace(figures, fixed_east_arcsec=float(east), fixed_north_arcsec=float(north))
        summary.append(
            f'A part does not scale with frequency: {east:.1f}" east and {north:.1f}" north '
            f'(+/- {data.fixed.uncertainty(centre) / ARCSEC:.1f}") at the centre.'
        )
    if info.field_lines:
        summary.append(_of_the_ducts(info.field_lines, data.main_field.circle.centre))
    if data.epochs:
        summary += _of_the_series(data, figures, related)
    data = replace(data, info=replace(info, infield=figures, summary=tuple(summary)))
    # A source that was seen in many times or bands is still one calibrator.
    count = len(np.unique(pairs[["ref_ra", "ref_dec"]]))
    warnings = _warnings(data, figures, snapshots, count)
    return replace(data, info=replace(data.info, warnings=tuple(warnings)))


def figures_of(
    matches: MatchTable, snapshots: list[Snapshot], storage_error_arcsec: float
) -> InfieldInfo:
    """Give the figures that every in-field fit has."""
    pairs = matches[np.isfinite(matches["ref_ra"])]
    shares = [snapshot.hosts.share for snapshot in snapshots if snapshot.hosts]
    return InfieldInfo(
        n_outliers=int(np.sum(~pairs["used"])),
        centroid_noise_arcsec=median_noise_arcsec(pairs["error"]),
        significance=_significance(snapshots),
        storage_error_arcsec=storage_error_arcsec,
        host_share=float(np.mean(shares)) if shares else None,
    )


def _of_the_ducts(lines: FieldLines, centre: Floats) -> str:
    """Say where the ducts meet, beside IGRF's magnetic zenith if that is known."""
    point = sphere.to_xyz(lines.ra_deg, lines.dec_deg)
    distance = _with_error(float(np.degrees(sphere.separation(point, centre))), lines.error_deg)
    line = (
        f'Ducts of {lines.rms_arcsec:.1f}" rms meet at RA {lines.ra_deg:.1f}, Dec '
        f"{lines.dec_deg:+.1f} deg, {distance} deg from the centre."
    )
    if lines.igrf_ra_deg is None or lines.igrf_dec_deg is None:
        return f"{line} Give the site and the time to compare that with the magnetic zenith."
    apart = np.degrees(
        sphere.separation(point, sphere.to_xyz(lines.igrf_ra_deg, lines.igrf_dec_deg))
    )
    return (
        f"{line} IGRF's magnetic zenith is {apart:.1f} deg from there, at RA "
        f"{lines.igrf_ra_deg:.1f}, Dec {lines.igrf_dec_deg:+.1f} deg."
    )


def _of_the_series(data: SolutionData, figures: InfieldInfo, related: bool) -> list[str]:
    """Describe the times of a solution, and what was learned of the ionosphere's motion."""
    motion = data.info.motion
    together = "fitted as one night" if related else "which tell little about one another"
    lines = [f"It has {len(data.epochs)} times, {together}."]
    if related and not motion:
        lines[0] += " They show no measurable drift."
    if count := len(figures.borrowed or ()):
        lines[0] += (
            f" {count} poor snapshot{'s borrow' if count > 1 else ' borrows'} from the rest."
        )
    if followed := int(np.sum(data.matches["reason"] == FOLLOWED)):
        lines[0] += f" {followed} sightings with no counterpart show how the field changed."
    return lines + (_of_the_motion(motion, data.observation.duration_s or 0) if motion else [])


def _with_error(value: float, error: float) -> str:
    digits = 0 if error >= 1 else 1 if error >= 0.1 else 2
    return f"{value:.{digits}f} +/- {error:.{digits}f}"


def _of_the_motion(motion: Motion, length_s: float) -> list[str]:
    """Describe the drift and the waves of a series that is `length_s` long."""
    frame = "over the ground" if motion.relative_to == "ground" else "past the sources"
    speed = _with_error(motion.speed_m_per_s, motion.speed_error_m_per_s)
    heading = _with_error(motion.heading_deg, motion.heading_error_deg)
    line = f"The pattern drifts {frame} at {speed} m/s if it is {motion.height_km:.0f} km up"
    # A speed within twice its error of zero has no heading to speak of.
    if motion.speed_m_per_s > 2 * motion.speed_error_m_per_s:
        line += f", toward {heading} deg east of north"
    # A series cannot measure a decay that takes far longer than it does.
    if motion.decay_time_s > 5 * length_s:
        lines = [f"{line}. It hardly changes on the way."]
    else:
        lines = [f"{line}. It changes in about {float(f'{motion.decay_time_s / 60:.2g}'):g} min."]
    if waves := [
        f'{wave.amplitude_arcsec:.1f}" with a period of {wave.period_s / 60:.3g} min'
        for wave in motion.waves
    ]:
        lines.append(f"Travelling wave{'s' * (len(waves) > 1)}: {'; '.join(waves)}.")
    return lines


def _significance(snapshots: list[Snapshot]) -> float | None:
    """Give the log10 of the odds against chance for the least certain snapshot's matches."""
    odds = [s.matching.log_odds for s in snapshots if s.matching and s.matching.log_odds]
    return float(min(odds) / np.log(10)) if odds else None


def median_noise_arcsec(sigmas_arcsec: Floats) -> float:
    """Give the median offset that noise of these sizes per axis leaves after a perfect fit."""
    rayleigh_quantiles = np.sqrt(-2 * np.log((np.arange(21) + 0.5) / 21))
    return float(np.median(np.outer(sigmas_arcsec, rayleigh_quantiles)))


def _warnings(
    data: SolutionData, figures: InfieldInfo, snapshots: list[Snapshot], count: int
) -> list[str]:
    """List the reasons to distrust a fit to `count` matched sources."""
    info = data.info
    before, after = info.offset_before_arcsec or 0.0, info.offset_after_arcsec or 0.0
    found = _first_few(
        [
            f"{s.failure.rstrip('.')}; the other inputs stand in for it."
            for s in snapshots
            if s.failure
        ]
    )
    if count < FEWEST_SOURCES["field"]:
        found.append(
            f"With {count} calibrator{'s' * (count > 1)}, structure across the field goes "
            f"{'partly ' * (info.model == 'field')}uncorrected. The uncertainty allows for it."
        )
    if count > 2 and info.model != "none" and after > before:
        found.append(
            "Sources left out of the fit come no closer, so this correction may gain nothing."
        )
    found += _first_few(_about_matching(snapshots))
    if (lost := figures.storage_error_arcsec or 0.0) > 0.5 * (info.uncertainty_arcsec or 0.0):
        found.append(
            f"The field has more detail than a solution can store, and misses the fit by "
            f'{lost:.1f}" rms, which offset_after includes. Fit a smaller region.'
        )
    beam = data.observation.beam
    if floors := [snapshot.hosts.floor_arcsec for snapshot in snapshots if snapshot.hosts]:
        # A large galaxy's host may lie a beam from its radio centre, however good the fit.
        after = max(*floors, info.uncertainty_arcsec or 0.0)
    if beam and count > 1 and after > beam.mean_arcsec / 2:
        found.append("Offsets of over half a beam remain. Treat the positions with care.")
    if data.observation.frequency_hz is None:
        found.append(
            f"{snapshots[0].name}: has no usable frequency, so this solution cannot be scaled to "
            "others. Give frequency= if you need that."
        )
    return found


def _about_matching(snapshots: list[Snapshot]) -> list[str]:
    """List the signs that a snapshot was matched only in part."""
    found = []
    for snapshot in snapshots:
        if snapshot.matching is None or (refinement := snapshot.refinement) is None:
            continue
        possible = snapshot.matching.n_possible
        if refinement.unexplained_arcsec:
            found.append(
                f"{snapshot.name}: its offsets vary too fast to be followed with this reference. "
                f'Most sources remain about {refinement.unexplained_arcsec:.0f}" off, which the '
                "uncertainty includes and offset_after does not. Try a brighter reference."
            )
        elif possible >= 50 and snapshot.n_matched < possible / 4:
            found.append(
                f"{snapshot.name}: only {snapshot.n_matched} of its compact sources match, where "
                f"the reference has enough for {possible}. Distrust the fit, and check maxoffset."
            )
        elif (lost := float(refinement.lost.mean())) > (0.05 if snapshot.hosts else 0.2):
            found.append(
                f"{snapshot.name}: {lost:.0%} of its sources lie where nothing matches, and the "
                "field there is extrapolated. Check the reference's coverage, or raise maxoffset."
            )
    return found


def _first_few(warnings: list[str]) -> list[str]:
    """Cut short the warnings of a series, in which every snapshot may have the same fault."""
    if len(warnings) <= _MOST_ALIKE + 1:
        return warnings
    *first, last = warnings[:_MOST_ALIKE]
    return [*first, f"{last} Like warnings for {len(warnings) - _MOST_ALIKE} more are left out."]
