"""Give each snapshot its solution: the user's, or a fit of its night that lacks the targets."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iono_casa.apply.suitability import mismatch_warnings
from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.errors import IonoError
from iono_casa.core.sources import Sources
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.gp.learn import FEWEST_SOURCES
from iono_casa.infield.matching.blends import brightness
from iono_casa.infield.matching.match import Matching
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.catalogues import catalogue_for, max_offset_for
from iono_casa.ladder.infield import matched_snapshots
from iono_casa.ladder.opened import open_inputs
from iono_casa.ladder.request import Input, Request
from iono_casa.ladder.select import solution_of
from iono_casa.ladder.timing import MeasuredInput
from iono_casa.solution.content import SolutionData
from iono_casa.solution.source_errors import USUAL_BEAM_ARCSEC, Corrected, SourceErrors
from iono_casa.timing.files import DatedFile
from iono_casa.timing.recall import timing_of

TARGET = "target"
"""The reason for which a source is no calibrator."""
# After a gap this long the slowest of the ionosphere's irregularities have changed.
_NIGHT_GAP_DAYS = 0.25


@dataclass(frozen=True, eq=False)
class Epoch:
    """One snapshot of a `file`, and the `errors` of its solution. `night` numbers its night."""

    file: DatedFile
    snapshot: Snapshot
    errors: SourceErrors
    night: int

    @cached_property
    def corrected(self) -> Corrected:
        """All the snapshot's sources, corrected."""
        return self.errors.corrected(self.snapshot.sources, beam_arcsec(self.snapshot))


def beam_arcsec(snapshot: Snapshot) -> float:
    """Give the major axis of a snapshot's beam, or a usual one."""
    beam = snapshot.observation.beam
    return beam.major_arcsec if beam else USUAL_BEAM_ARCSEC


def without_repeats(inputs: list[MeasuredInput], warnings: list[str]) -> list[MeasuredInput]:
    """Leave out copies of an input, which would seem to halve the variance."""
    kept: dict[object, MeasuredInput] = {}
    for one in inputs:
        places = b"".join(snapshot.sources.xyz.tobytes() for snapshot in one.snapshots)
        if (first := kept.setdefault(places or one, one)) is not one:
            warnings.append(f"{one.file.path}: repeats {first.file.path}, so it is left out.")
    return list(kept.values())


def by_night(inputs: list[MeasuredInput], warnings: list[str]) -> list[list[MeasuredInput]]:
    """Group the inputs, in order of time. Undated bands are one night, and undated repeats many."""
    known = {one: one.snapshots[0].observation for one in inputs}
    undated = [one for one in inputs if known[one].time_mjd is None]
    nights = [undated] * bool(undated)
    if len({known[one].frequency_hz for one in undated}) < len(undated):
        nights = [[one] for one in undated]
    if undated and len(inputs) > len(nights[0]):
        warnings.append(
            f"{undated[0].file.path}: has no time, so it is taken to be of another night than the "
            "rest. If it is not, the ellipse is too small: give time=."
        )
    last = -np.inf
    for one in sorted(inputs, key=lambda one: known[one].time_mjd or 0):
        if (time_mjd := known[one].time_mjd) is not None:
            if time_mjd - last > _NIGHT_GAP_DAYS:
                nights.append([])
            nights[-1].append(one)
            last = time_mjd
    return nights


def epochs_under(
    data: SolutionData, inputs: list[MeasuredInput], night: int, warnings: list[str] | None = None
) -> list[Epoch]:
    """Pair the inputs' snapshots with a solution. With `warnings`, check that it suits them."""
    epochs = []
    for one in inputs:
        timing = timing_of(one.file, data)
        for snapshot in one.snapshots:
            known, own = snapshot.observation, timing.data
            time_mjd = timing.time_mjd or known.time_mjd
            if warnings is not None:
                warnings += [f"{snapshot.name}: {timing.warning}"] * bool(timing.warning)
                warnings += mismatch_warnings(own, replace(known, time_mjd=time_mjd), snapshot.name)
            frequency_hz = own.observation.frequency_hz and known.frequency_hz
            # The whole of an exposure takes the mean over its track, if the solution has one.
            errors = SourceErrors(own, frequency_hz, None if own.static else time_mjd)
            epochs.append(Epoch(one.file, snapshot, errors, night))
    return epochs


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits nights as `request` says. `inbeam` is the true direction of a named calibrator."""

    request: Request
    inbeam: Floats | None

    def fit(self, inputs: list[MeasuredInput], targets: list[Ints], night: int) -> list[Epoch]:
        """Fit one night. `targets` has the rows of each of its snapshots that may not calibrate."""
        rows = iter(targets)
        ready = {
            one: replace(one, snapshots=[self._prepared(s, next(rows)) for s in one.snapshots])
            for one in inputs
        }
        try:
            return epochs_under(self._solved(list(ready.values())), inputs, night)
        except IonoError:
            if len(ready) == 1:
                raise
        # Inputs that make no one fit may each have their own, or a transfer or theory.
        return [e for one in inputs for e in epochs_under(self._solved([ready[one]]), [one], night)]

    def _solved(self, inputs: list[MeasuredInput]) -> SolutionData:
        own = []
        for one in inputs:
            image, listed = (None, one.file.path) if one.file.is_list else (one.file.path, None)
            own.append(Input(image, listed, None, one.snapshots[0].observation))
        request = replace(self.request, inputs=own)
        with open_inputs(request) as opened:
            warnings: list[str] = []
            snapshots = [snapshot for one in inputs for snapshot in one.snapshots]
            matched = matched_snapshots(snapshots, request, warnings)
            # Between a few calibrators the usual night's field predicts better than a plane.
            if 1 < max(snapshot.n_matched for snapshot in matched) < FEWEST_SOURCES["field"]:
                request = replace(request, model="field")
            each = iter(matched)
            inputs = [replace(one, snapshots=[next(each) for _ in one.snapshots]) for one in inputs]
            return solution_of(inputs, request, opened, warnings)

    def _prepared(self, snapshot: Snapshot, targets: Ints) -> Snapshot:
        reasons = snapshot.reasons.copy()
        reasons[targets] = TARGET
        snapshot = replace(snapshot, reasons=reasons)
        return snapshot if self.inbeam is None else self._tied(snapshot, self.inbeam)

    def _tied(self, snapshot: Snapshot, true: Floats) -> Snapshot:
        """Pair the named calibrator with the source that is brightest for its distance from it."""
        partner, beam = Sources.at(*sphere.to_radec(true)), beam_arcsec(snapshot)
        if (names := self.request.reference) not in (["auto"], ["none"]):
            catalogue = catalogue_for(snapshot, names, self.request.refcolumns, self.request, [])
            apart = sphere.separation(catalogue.sources.xyz, true) / ARCSEC
            if apart.min() < beam:
                partner = catalogue.sources[np.array([apart.argmin()])]
                snapshot = replace(snapshot, catalogue=catalogue)
        apart = sphere.separation(snapshot.sources.xyz, true) / ARCSEC
        near = (apart < max_offset_for(snapshot, self.request)) & (snapshot.reasons != TARGET)
        if not near.any():
            return replace(snapshot, failure=f"{snapshot.name}: has no source near inbeam")
        row = int(np.argmax(near * brightness(snapshot.sources) / (apart**2 + (3 * beam) ** 2)))
        reasons = snapshot.reasons.copy()
        reasons[row] = ""  # the user vouches for it, even if it is resolved
        matching = Matching(np.array([np.sum(reasons[:row] == "")]), partner)
        return replace(snapshot, reasons=reasons, matching=matching)
