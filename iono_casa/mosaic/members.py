"""Find a mosaic's snapshots with their beams and solutions, and refuse those that are unlike."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from iono_casa.apply.images.kinds import kind_of
from iono_casa.batch.jobs import Job, list_jobs
from iono_casa.batch.night.saved import SavedImage
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Beam
from iono_casa.core.paths import input_files
from iono_casa.core.progress import progress
from iono_casa.formats.images import PixelGrid, Plane, open_image
from iono_casa.formats.products import (
    is_instrumental,
    primary_beam_of,
    product_kind,
    without_beam_correction,
)
from iono_casa.infield.snapshot import Snapshot
from iono_casa.mosaic.settings import MosaicSettings
from iono_casa.solution.info import SnapshotVerdict

# Flagging moves a band's centre a little. At this share, usual spectra differ by 1.6%.
_SAME_FREQUENCY = 0.02


@dataclass(eq=False)
class Member:
    """One snapshot, and what the steps of a run have learned of it.

    `fault` says why it is left out. `solution` is None if it is not corrected. Its fluxes are
    multiplied by `factor`, and `scatter_arcsec` is the rms per axis by which it misses the others.
    """

    job: Job
    pb: Path | None = None
    solution: Path | None = None
    grid: PixelGrid = field(init=False)
    planes: list[Plane] = field(init=False)
    unit: str = ""
    digest: str = ""
    figures: SnapshotVerdict | None = None
    fault: str = ""
    factor: float = 1.0
    scatter_arcsec: float = 0.0
    share: float = 0.0

    @property
    def image(self) -> Path:
        """The snapshot's file."""
        return self.job.image

    def file(self, ending: str) -> Path:
        """Name one of the files that are kept for it in the work folder."""
        return self.job.outfile.with_name(f"{self.job.outfile.name}.{ending}")

    def leave_out(self, error: str) -> None:
        """Record why it is left out, without its own name in front."""
        self.fault = error.removeprefix(f"{self.image}: ").rstrip(".")

    @cached_property
    def snapshot(self) -> Snapshot:
        """Its sources, once they have been found."""
        return middle_band(SavedImage.read(self.file("sources.npz")))

    @property
    def beam(self) -> Beam | None:
        """The restoring beam against which the blur of those sources is measured."""
        shapes = self.snapshot.shapes
        return shapes.beam if shapes else self.snapshot.observation.beam

    @property
    def guide(self) -> int:
        """The number of the plane to which those sources belong."""
        return guide_plane(self.planes, self.snapshot)


def middle_band(saved: SavedImage) -> Snapshot:
    """Give the sub-band by which a cube is judged and scaled."""
    return saved.snapshots[len(saved.snapshots) // 2]


def guide_plane(planes: list[Plane], snapshot: Snapshot) -> int:
    """Give the number of the plane of total intensity that is nearest to a sub-band."""
    own_hz = snapshot.observation.frequency_hz or 0
    ranks = [(one.stokes != "I", abs((one.frequency_hz or 0) - own_hz)) for one in planes]
    return ranks.index(min(ranks))


def list_members(settings: MosaicSettings, warnings: list[str]) -> list[Member]:
    """Read every snapshot's header. One that cannot be read gets a fault."""
    jobs = list_jobs(settings.images, settings.beside("work"), False)
    # A pattern that finds the snapshots often finds their other products, and an earlier mosaic.
    own = {settings.outfile.resolve(), *(path.resolve() for path in settings.pb or ())}
    named = {Path(name).expanduser().resolve() for name in settings.images}
    has_restored = any(product_kind(job.image) == "image" for job in jobs)

    def is_other(path: Path) -> bool:
        is_part = has_restored and product_kind(path) not in ("", "image", "pbcor")
        return is_part or is_instrumental(path) or path.resolve() in own

    members = [
        Member(job) for job in jobs if job.image.resolve() in named or not is_other(job.image)
    ]
    members = (
        members if len(settings.pb or ()) == len(members) else _without_twins(members, warnings)
    )
    if not members:
        raise IonoError(f"{jobs[0].image}: is a beam or a weight map. Give images of the sky.")
    beams = _one_each(settings.pb or [], members, "pb")
    solutions = _one_each(settings.solutions, members, "solution")
    for member, beam, solution in zip(progress(members, "Opening"), beams, solutions, strict=True):
        member.solution = solution
        member.pb = None if settings.pb is None else beam or primary_beam_of(member.image)
        try:
            _read_header(member)
        except IonoError as error:
            member.leave_out(str(error))
    _refuse_unlike([one for one in members if not one.fault])
    return members


def files_of(names: list[str]) -> list[Path]:
    """Expand names and patterns to absolute paths, for workers that start in other folders."""
    return [path.absolute() for path in input_files(names)]


def _one_each(paths: list[Path], members: list[Member], name: str) -> list[Path | None]:
    if len(paths) not in (0, 1, len(members)):
        raise IonoError(
            f"{paths[0]}: {name} names {len(paths)} files for {len(members)} images. Give one for "
            "each image, in order, or one for all."
        )
    return [paths[k % len(paths)] if paths else None for k in range(len(members))]


def _read_header(member: Member) -> None:
    with open_image(member.image) as image:
        member.grid, member.planes, member.unit = image.grid, image.planes, image.unit
        if image.has_times:
            raise IonoError("has a time axis. Give each of its times as an image of its own.")
        if not all(plane.is_brightness for plane in image.planes) or kind_of(image) != "image":
            member.unit = image.unit if "pix" in image.unit.lower() else "a model, mask or map"


def _without_twins(members: list[Member], warnings: list[str]) -> list[Member]:
    """Drop each image whose beam-corrected copy is given too, since they share their noise."""
    pairs = ((without_beam_correction(one.image), one.image) for one in members)
    copies = {plain: image for plain, image in pairs if plain != image}
    warnings += [
        f"{one.image}: is the same snapshot as {copies[one.image]}, so is unused."
        for one in members
        if one.image in copies
    ]
    return [one for one in members if one.image not in copies]


def _refuse_unlike(members: list[Member]) -> None:
    """Refuse the first snapshot that differs from the majority in its unit, planes or band."""
    for what, kinds in (
        ("unit", [one.unit.lower().replace(" ", "") for one in members]),
        ("planes", [" ".join(plane.stokes for plane in one.planes) for one in members]),
    ):
        usual = max(kinds, key=Counter(kinds).__getitem__, default="")
        for member, kind in zip(members, kinds, strict=True):
            if kind != usual:
                like = members[kinds.index(usual)]
                mine, theirs = (
                    repr(one.unit) if what == "unit" else _planes(one) for one in (member, like)
                )
                raise IonoError(
                    f"{member.image}: differs in its {what}: it has {mine}, and {like.image} has "
                    f"{theirs}. Leave it out, or make it like the others."
                )
    if members and ("pix" in members[0].unit.lower() or "mask" in members[0].unit):
        raise IonoError(
            f"{members[0].image}: is {members[0].unit}, with no noise to weight it by. Give "
            "restored images."
        )
    if dated := [one for one in members if all(plane.frequency_hz for plane in one.planes)]:
        bands = np.array([[plane.frequency_hz for plane in one.planes] for one in dated], float)
        middle = np.argsort(bands[:, 0], kind="stable")[(len(dated) - 1) // 2]
        steps = np.diff(np.unique(bands[middle]))
        limit = np.minimum(_SAME_FREQUENCY * bands[middle], steps.min(initial=np.inf) / 2)
        for number, plane in np.argwhere(np.abs(bands - bands[middle]) > limit):
            raise IonoError(
                f"{dated[number].image}: its frequency is {bands[number, plane] / 1e6:.6g} MHz, "
                f"and that of {dated[middle].image} is {bands[middle, plane] / 1e6:.6g} MHz. Make "
                "a mosaic for each band."
            )


def _planes(member: Member) -> str:
    products = ", ".join(dict.fromkeys(plane.stokes for plane in member.planes))
    return f"{len(member.planes)} of Stokes {products}"
