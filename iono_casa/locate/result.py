"""Put what was found into the task's result, its summary and its warnings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.ellipse import ellipse_of, variance_per_axis
from iono_casa.core.errors import IonoError
from iono_casa.core.frames import skycoord_of
from iono_casa.core.quantities import format_time
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.gp.learn import FEWEST_SOURCES
from iono_casa.infield.snapshot import Snapshot
from iono_casa.interface.results.locate import Counterpart, LocatedTarget, LocateResult
from iono_casa.locate.combine import Combined, Positions
from iono_casa.locate.counterparts import Ranking
from iono_casa.locate.detections import (
    AMBIGUOUS,
    DETECTED,
    HIDDEN,
    OUTSIDE,
    UNDETECTED,
    TargetDetections,
)
from iono_casa.locate.epochs import Epoch, beam_arcsec
from iono_casa.solution.statement import arcsec_text

_METHODS = ("infield", "transfer", "theory", "none")
_PARTS = ("centroid", "ionosphere", "reference")
# A target takes the first of these that any epoch gives it.
_STATUSES = (DETECTED, AMBIGUOUS, UNDETECTED, OUTSIDE)
_MOVES_AT, _LEAST_PROBABILITY, _MOST_COUNTERPARTS = 0.01, 0.001, 20
# The summary and the warnings name this many targets.
_MOST_NAMED = 5
# The finder's reasons that make a centroid doubtful.
_DOUBTS = ("extended", "narrower than the beam", "poor fit", "sidelobe", "edge")


def sexagesimal(xyz: Floats, error_arcsec: float = 1.0) -> str:
    """Write a direction in hours and degrees, to about a tenth of its error or better."""
    digits = int(np.clip(np.ceil(1 - np.log10(error_arcsec)), 0, 3))
    place = skycoord_of(xyz)
    ra = place.ra.to_string("hourangle", precision=digits + 1, pad=True)
    return f"{ra} {place.dec.to_string('deg', precision=digits, pad=True, alwayssign=True)}"


def outside_error(rough: Floats, snapshots: list[Snapshot]) -> IonoError:
    """Say that no target lies in any snapshot."""
    one = min(snapshots, key=lambda s: float(sphere.separation(rough[0], s.circle.centre)))
    subject = f"the target {sexagesimal(rough[0])}" if len(rough) == 1 else "every target"
    others = ", and outside every other input" * (len(snapshots) > 1)
    return IonoError(
        f"{one.name}: {subject} lies outside its data, in {one.circle}{others}. Check the "
        "position and its frame."
    )


@dataclass(frozen=True, eq=False)
class Located:
    """Everything that is known of the targets.

    Attributes
    ----------
    rough, moved
        Where each was sought, and the numbers of those that were given as they are seen.
    epochs, detections
        The snapshots, and what each shows.
    each, mean
        The positions in each epoch, and combined.
    """

    rough: Floats
    moved: Ints
    epochs: list[Epoch]
    detections: list[TargetDetections]
    each: Positions
    mean: Combined
    confidence: float
    ranking: Ranking | None = None

    @cached_property
    def statuses(self) -> Any:
        """The status of each target in each epoch."""
        return np.column_stack([one.status for one in self.detections])

    def refuse_failure(self) -> None:
        """Raise if all the targets lie outside, or if the only one cannot be told from another."""
        if (self.statuses == OUTSIDE).all():
            raise outside_error(self.rough, [epoch.snapshot for epoch in self.epochs])
        if len(self.rough) == 1 and not self.mean.found[0] and (doubt := self._ambiguity(0)):
            raise IonoError(doubt)
        if self.mean.found.any() and not self._covered[self.each.found].any():
            raise IonoError(
                f"{self.epochs[0].snapshot.name}: every target lies outside the field of "
                f"{self.epochs[0].errors.data.name}. Use the solution for this field."
            )

    @cached_property
    def _covered(self) -> Bools:
        """Whether each target is near enough to each solution's field to be extrapolated to."""
        circles = [epoch.errors.mapping.blend[0][1].circle for epoch in self.epochs]
        return np.column_stack(
            [c.with_radius(1.5 * c.radius_rad).contains(self.rough) for c in circles]
        )

    def _ambiguity(self, number: int) -> str:
        for epoch, found in zip(self.epochs, self.detections, strict=True):
            if found.status[number] == AMBIGUOUS:
                rows = found.choice.row[number], found.choice.rival[number]
                first, second = (sexagesimal(epoch.corrected.xyz[row]) for row in rows)
                return (
                    f"{epoch.snapshot.name}: two sources are about equally likely to be the "
                    f"target, at {first} and at {second}. Give the position of the one you mean."
                )
        return ""

    def _positions(self, seen: Positions) -> list[dict[str, float | None]]:
        """Give the position and ellipse of each element, in a flat list."""
        ellipse = ellipse_of(seen.covariance, self.confidence, 1 / seen.heaviness)
        rows = np.stack([*sphere.to_radec(seen.xyz), *ellipse], axis=-1)
        rows[~seen.found] = np.nan
        keys = ("ra", "dec", "major", "minor", "pa")
        return [
            dict(zip(keys, map(_number, row), strict=True)) for row in rows.reshape(-1, 5).tolist()
        ]

    @cached_property
    def targets(self) -> list[LocatedTarget]:
        """The targets as the task returns them."""
        about = [
            {
                "file": str(epoch.file.path),
                "time": (known := epoch.snapshot.observation).time_mjd
                and format_time(known.time_mjd),
                "frequency_mhz": known.frequency_hz and known.frequency_hz / 1e6,
                "method": epoch.errors.data.method,
            }
            for epoch in self.epochs
        ]
        mean, each, targets = self.mean, iter(self._positions(self.each)), []
        parts = np.sqrt([2 * variance_per_axis(getattr(mean, name)) for name in _PARTS]).T.tolist()
        for number, position in enumerate(self._positions(mean)):
            found, statuses = bool(mean.found[number]), self.statuses[number].tolist()
            epochs = [
                {**known, "status": status, **next(each)}
                | {
                    "flux": _number(one.sources.flux_jy[number]),
                    "limit": _number(one.limit[number]),
                }
                for known, status, one in zip(about, statuses, self.detections, strict=True)
            ]
            limits = [one["limit"] for one in epochs if one["limit"] and not found]
            count, ranking = statuses.count(DETECTED), self.ranking
            target: Any = {
                "status": min(statuses, key=_STATUSES.index),
                **position,
                "limit": min(limits, default=None),
                "errors": dict(zip(_PARTS, parts[number], strict=True)) if found else None,
                "tail_dof": float(1 / mean.heaviness[number]) if found else None,
                "n_detections": count,
                "chi_squared": float(mean.chi_squared[number]) if found else None,
                "dof": 2 * max(count - 1, 0),
                "moves": bool(mean.chance[number] < _MOVES_AT),
                "epochs": epochs,
                "counterparts": self._counterparts(ranking, number) if ranking else [],
                "probability_none": (
                    float(ranking.none[number]) if ranking and ranking.covered[number] else None
                ),
            }
            targets.append(target)
        return targets

    def _counterparts(self, ranking: Ranking, number: int) -> list[Counterpart]:
        rows = np.arange(*np.searchsorted(ranking.target, [number, number + 1]))
        rows = rows[np.argsort(-ranking.probability[rows])[:_MOST_COUNTERPARTS]]
        rows, sources = rows[ranking.probability[rows] >= _LEAST_PROBABILITY], ranking.sources
        apart = sphere.separation(sources.xyz[rows], self.mean.xyz[number]) / ARCSEC
        return [
            {
                "ra": float(sources.ra_deg[row]),
                "dec": float(sources.dec_deg[row]),
                "probability": float(ranking.probability[row]),
                "separation": separation,
                "magnitude": _number(sources.magnitude[row]),
            }
            for row, separation in zip(rows, apart.tolist(), strict=True)
        ]

    def name(self, number: int) -> str:
        """Name a target at the start of a sentence."""
        return "The target" if len(self.rough) == 1 else f"Target {number + 1}"

    def sentences(self, number: int) -> Iterator[str]:
        """Describe one target. The first sentence can be quoted."""
        target, name = self.targets[number], self.name(number)
        major, minor, errors = target["major"], target["minor"], target["errors"]
        if major is None or minor is None or errors is None:
            limit = (
                f", to a limit of {target['limit']:.3g} in the input's unit"
                if target["limit"]
                else ""
            )
            yield f"{name}, near {sexagesimal(self.rough[number])}, is {target['status']}{limit}."
            return
        yield (
            f"{name} is at {sexagesimal(self.mean.xyz[number], minor)} (ICRS), within a "
            f"{100 * self.confidence:g}% error ellipse of semi-axes {arcsec_text(major)} by "
            f"{arcsec_text(minor)} arcsec at position angle {target['pa']:.0f} deg."
        )
        centroid, ionosphere, reference = (
            errors["centroid"],
            errors["ionosphere"],
            errors["reference"],
        )
        helps = "would" if np.hypot(centroid, ionosphere) > reference else "would hardly"
        yield (
            f"Its error is {arcsec_text(centroid)} arcsec from the centroid, "
            f"{arcsec_text(ionosphere)} from the ionosphere and {arcsec_text(reference)} from the "
            f"reference (radial rms). More nights {helps} reduce it."
        )
        if len(self.epochs) > 1:
            line = f"It is detected in {target['n_detections']} of {len(self.epochs)} epochs"
            if dof := target["dof"]:
                line += f". Chi-squared is {target['chi_squared']:.1f} for {dof} degrees of freedom"
            yield f"{line}."
        if self.ranking and (none := target["probability_none"]) is not None:
            for best in target["counterparts"][:1]:
                yield (
                    f"Its likeliest counterpart in {self.ranking.name}, with probability "
                    f"{best['probability']:.3f}, is {best['separation']:.1f} arcsec away at "
                    f"{sexagesimal(sphere.to_xyz(best['ra'], best['dec']), 0.1)}."
                )
            yield (
                f"The probability that no source of {self.ranking.name} is its counterpart is "
                f"{none:.3f}, if {self.ranking.share:.0%} of such targets have one there."
            )

    def result(self, warnings: list[str]) -> LocateResult:
        """Give the task's result, with the `warnings` that have been gathered so far."""
        methods = [epoch.errors.data.method for epoch in self.epochs]
        counts = [int(epoch.errors.pairs["used"].sum()) for epoch in self.epochs]
        median, total = int(np.median(counts)), len(self.rough)
        summary = [
            line for n in range(total * (total <= _MOST_NAMED)) for line in self.sentences(n)
        ]
        if total > 1:
            sizes = [target["major"] for target in self.targets if target["major"]]
            summary.append(f"Located {len(sizes)} of {total} targets.")
            if sizes:
                usual, level = arcsec_text(float(np.median(sizes))), 100 * self.confidence
                summary[-1] += f" The median {level:g}% semi-major axis is {usual} arcsec."
        if (ranking := self.ranking) and total > _MOST_NAMED:
            summary.append(
                f"{ranking.share:.0%} are taken to have a counterpart in {ranking.name}."
            )
        used = [f"{m} for {methods.count(m)} epoch(s)" for m in _METHODS if m in methods]
        line = f"Correction: {', '.join(used) if len(used) > 1 else methods[0]}"
        if any(counts):
            line += f", with {'a median of ' * (len(set(counts)) > 1)}{median} calibrator(s)"
        summary.append(f"{line}.")
        result: LocateResult = {
            "targets": self.targets,
            "confidence": self.confidence,
            "method": min(methods, key=_METHODS.index),
            "n_matched": median,
            "summary": summary,
            "warnings": list(dict.fromkeys([*self._warnings(), *warnings])),
        }
        if self.ranking:
            result["share"] = self.ranking.share
        return result

    def _warnings(self) -> Iterator[str]:
        found, statuses = self.each.found, self.statuses
        rows = np.column_stack([one.choice.row for one in self.detections])
        flags = np.column_stack([one.flags for one in self.detections])
        repeated = np.column_stack(
            [(np.bincount(own + 1)[own + 1] > 1) & (own >= 0) for own in rows.T]
        )
        beyond = np.column_stack(
            [~epoch.errors.mapping.covers(self.rough) for epoch in self.epochs]
        )
        beam = min(beam_arcsec(epoch.snapshot) for epoch in self.epochs)
        astray = sphere.separation(self.mean.xyz, self.rough) / ARCSEC
        astray -= ellipse_of(self.mean.covariance, 0.95, 1 / self.mean.heaviness)[0]
        uncovered = ~self.ranking.covered if self.ranking else np.zeros(len(found), bool)
        causes = {
            "seems to move, or its errors are too small: the epochs disagree": (
                self.mean.chance < _MOVES_AT
            ),
            "lies outside every input": (statuses == OUTSIDE).all(axis=1),
            "was not detected": ~self.mean.found & (statuses == UNDETECTED).any(axis=1),
            "is taken to be the source that is seen at the given position, before correction": (
                np.isin(np.arange(len(found)), self.moved)
            ),
            "is over half a beam from the given position, so may be another source": (
                self.mean.found & (astray > beam / 2)
            ),
            "makes no peak of its own, and was fitted beside a source taken to be a point": (
                (flags == HIDDEN).any(axis=1)
            ),
            "is the same source as another target": (found & repeated).any(axis=1),
            "lies beyond the solution's field, which is extrapolated": (found & beyond).any(axis=1),
            "lies outside the catalogue of counterparts": self.mean.found & uncovered,
        }
        for doubt in _DOUBTS:
            cause = f'is flagged "{doubt}" by the source finder, so its centroid may mislead'
            causes[cause] = (found & (flags == doubt)).any(axis=1)
        for cause, marked in causes.items():
            if len(numbers := np.flatnonzero(marked)):
                others = ", ".join(str(number + 1) for number in numbers[1:_MOST_NAMED])
                others += f" and {len(numbers) - _MOST_NAMED} more" * (len(numbers) > _MOST_NAMED)
                yield f"{self.name(numbers[0])} {cause}." + f" So too for {others}." * bool(others)
        for epoch in self.epochs:
            is_few = len(epoch.errors.pairs) < FEWEST_SOURCES["field"]
            if is_few and not epoch.errors.data.observation.frequency_hz:
                yield (
                    f"{epoch.snapshot.name}: has too few calibrators to show the ionosphere, and "
                    "no frequency to expect it by. Give frequency, or the ellipse is a guess."
                )
        for number in np.flatnonzero((statuses == AMBIGUOUS).any(axis=1))[:_MOST_NAMED]:
            yield f"{self.name(number)} is ambiguous in {self._ambiguity(number)}"


def _number(value: float) -> float | None:
    return float(value) if value == value else None  # JSON has no NaN
