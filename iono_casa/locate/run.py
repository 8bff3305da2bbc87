"""The whole of a run of ionolocate, from parsed arguments to the result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from iono_casa.apply import history
from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.errors import IonoError
from iono_casa.core.progress import progress
from iono_casa.core.sphere import ARCSEC
from iono_casa.formats.images import open_image
from iono_casa.formats.lists import read_sources
from iono_casa.formats.lists.choices import parse_choices
from iono_casa.formats.lists.detect import open_sheet
from iono_casa.formats.lists.stamp import stamped_notes
from iono_casa.infield.gp.learn import FEWEST_SOURCES
from iono_casa.interface.results.locate import LocateResult
from iono_casa.ladder.catalogues import max_offset_for
from iono_casa.ladder.opened import open_inputs
from iono_casa.ladder.request import Request
from iono_casa.ladder.select import measured_inputs
from iono_casa.ladder.timing import MeasuredInput, dated
from iono_casa.locate.budget import correlation_of, positions_of
from iono_casa.locate.combine import combine
from iono_casa.locate.counterparts import Counterparts
from iono_casa.locate.detections import DETECTED, detect
from iono_casa.locate.epochs import Epoch, Fitter, by_night, epochs_under, without_repeats
from iono_casa.locate.identify import NONE, Targets
from iono_casa.locate.outputs import Outputs
from iono_casa.locate.result import Located, outside_error
from iono_casa.solution.content import SolutionData
from iono_casa.solution.file import read_solution

# Up to this many targets are taken out of the fit together. More might leave it no calibrators, so
# each of those gets the correction of a fit that lacks it alone, as with a given solution.
_MOST_TAKEN_OUT = 10
# The first fit guesses which sources the targets are. A second is enough unless they are crowded.
_MOST_FITS = 3


@dataclass(frozen=True, eq=False)
class LocateRequest:
    """The arguments of ionolocate, parsed. Its docstring describes them.

    `target` is a direction, or a file of them. `radius_arcsec` is None for one beam.
    """

    request: Request
    target: Floats | Path | None
    radius_arcsec: float | None
    solution: Path | None
    inbeam: Floats | None
    counterparts: Counterparts | None
    confidence: float

    @property
    def files(self) -> list[Path]:
        """Every file that is read, none of which an output may replace."""
        names = self.counterparts.names if self.counterparts else []
        own = [self.target, self.solution, *(Path(name).expanduser() for name in names)]
        return self.request.files + [path for path in own if isinstance(path, Path)]


def run_locate(search: LocateRequest, outputs: Outputs) -> LocateResult:
    """Locate the targets, and write the files that are asked for."""
    outputs.check(search.files)
    warnings: list[str] = []
    with single_threaded_blas():
        targets, epochs = _solved(search, warnings)
        targets, moved = targets.recentred(epochs)
        found = [
            detect(epoch, choice, targets.xyz, search.request.threshold)
            for epoch, choice in zip(epochs, targets.across(epochs), strict=True)
        ]
        detected = np.column_stack([one.status == DETECTED for one in found])
        each = positions_of(epochs, [one.sources for one in found], detected)
        mean = combine(each, correlation_of(epochs))
        located = Located(targets.xyz, moved, epochs, found, each, mean, search.confidence)
        located.refuse_failure()
        if search.counterparts and mean.found.any():
            known = epochs[len(epochs) // 2].snapshot.observation
            try:
                located = replace(located, ranking=search.counterparts.rank(mean, known, warnings))
            except IonoError as error:  # the positions are still worth having
                warnings.append(f"No counterparts were ranked: {error}")
    return outputs.write(located, located.result(warnings))


def _solved(search: LocateRequest, warnings: list[str]) -> tuple[Targets, list[Epoch]]:
    """Measure the inputs, and give the targets with a solution for every snapshot."""
    request, rough = search.request, search.target
    if isinstance(rough, Path):
        listed = read_sources(rough)
        rough = listed.sources.xyz
        warnings += listed.warnings
    data = read_solution(search.solution) if search.solution else None
    with open_inputs(request) as opened:
        # With no reference a fit needs no sources, but the targets are among them.
        searched = (
            replace(request, reference=["auto"]) if request.reference == ["none"] else request
        )
        inputs = dated(measured_inputs(searched, opened, warnings), opened, warnings)
    nights = by_night(without_repeats(inputs, warnings), warnings)
    if rough is not None:
        rough = rough.reshape(-1, 3)
        _refuse_outside(rough, inputs, request)
    if data is not None:
        data.refuse_relative("give a position")
        _refuse_corrected(inputs, data, request.columns)
        epochs = [e for n, one in enumerate(nights) for e in epochs_under(data, one, n, warnings)]
        if rough is None:
            rough = _every_source(epochs, inputs, search)
        return Targets(rough, search.radius_arcsec), epochs
    assert rough is not None  # the task refuses a search with neither
    targets, fitter = Targets(rough, search.radius_arcsec), Fitter(request, search.inbeam)
    numbered = progress(list(enumerate(nights)), "fitting nights")
    epochs = [one for n, night in numbered for one in _fitted(fitter, night, n, targets)]
    warnings += [text for epoch in epochs for text in epoch.errors.data.info.warnings]
    return targets, epochs


def _fitted(
    fitter: Fitter, night: list[MeasuredInput], number: int, targets: Targets
) -> list[Epoch]:
    """Fit a night without its targets, which are known for certain only once it is fitted."""
    snapshots = [snapshot for one in night for snapshot in one.snapshots]
    if len(targets.xyz) > _MOST_TAKEN_OUT:
        return fitter.fit(night, [np.zeros(0, int)] * len(snapshots), number)

    def rows_of(found: Ints) -> Ints:
        return np.unique(found[found != NONE])

    left_out = [rows_of(targets.as_seen(snapshot).row) for snapshot in snapshots]
    for attempt in range(_MOST_FITS):
        epochs = fitter.fit(night, left_out, number)
        moved = targets.recentred(epochs)[0]
        found = [rows_of(moved.among(epoch).row) for epoch in epochs]
        again = False
        for epoch, rows, before in zip(epochs, found, left_out, strict=True):
            # In a series even a source with no reference shows how the field changed.
            is_fitted = epoch.corrected.is_calibrator | bool(epoch.errors.data.epochs)
            is_missed = len(epoch.errors.pairs) < FEWEST_SOURCES["field"] and not attempt
            again |= bool(is_fitted[np.setdiff1d(rows, before)].any())
            again |= is_missed and len(np.setdiff1d(before, rows)) > 0
        if not again:
            break
        left_out = list(map(np.union1d, found, left_out)) if attempt else found
    return epochs


def _every_source(
    epochs: list[Epoch], inputs: list[MeasuredInput], search: LocateRequest
) -> Floats:
    """Give the first input's sources, corrected and in order, and then those that it lacks."""
    first, *others = sorted(epochs, key=lambda epoch: epoch.file is not inputs[0].file)
    xyz = first.corrected.xyz
    if first.file.is_list:  # a snapshot has no repeated rows
        covers = first.errors.data.main_field.covers
        listed = read_sources(first.file.path, search.request.columns, covers).sources
        xyz = first.errors.corrected(listed).xyz
    for epoch in others:
        known = Targets(xyz, search.radius_arcsec).among(epoch).row
        xyz = np.r_[xyz, np.delete(epoch.corrected.xyz, known[known != NONE], axis=0)]
    if not len(xyz):
        raise IonoError(f"{first.snapshot.name}: has no sources. Give target for a limit.")
    return xyz


def _refuse_outside(rough: Floats, inputs: list[MeasuredInput], request: Request) -> None:
    """Refuse before any fit if no target lies near any input."""
    snapshots = [snapshot for one in inputs for snapshot in one.snapshots]
    for one in snapshots:
        reach = one.circle.radius_rad + max_offset_for(one, request) * ARCSEC
        if sphere.separation(rough, one.circle.centre).min() < reach:
            return
    raise outside_error(rough, snapshots)


def _refuse_corrected(inputs: list[MeasuredInput], data: SolutionData, columns: str) -> None:
    """Refuse an input whose history shows that the solution has been applied to it already."""
    for path, is_list in dict.fromkeys((one.file.path, one.file.is_list) for one in inputs):
        if is_list:
            sheet = open_sheet(path, parse_choices(columns))
            notes = list(sheet.notes) if sheet.keeps_notes else stamped_notes(path)
        else:
            with open_image(path) as image:
                notes = image.history
        if history.times_applied(notes, data.identity) > 0:
            raise IonoError(f"{path}: has been corrected with {data.name}. Give the original.")
