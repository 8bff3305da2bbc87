"""Find the images of a batch, and name the files that are written for each."""

from __future__ import annotations

import os
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.files import tagged
from iono_casa.core.paths import matching, without_copies
from iono_casa.core.progress import progress
from iono_casa.core.quantities import datetime_of
from iono_casa.formats.casa_tables.access import table_type
from iono_casa.formats.products import FITS_NAME
from iono_casa.formats.text.encoding import read_text

_LIST_SUFFIXES = (".txt", ".list", ".lis", ".lst")
_RECORDS, _SOLUTIONS, _REPORTS = ".iono-batch", "solutions", "reports"


@dataclass(frozen=True)
class Job:
    """One image and its output. Paths are absolute, since workers start in other folders.

    `time` is the middle of a snapshot as ISO text, if only the whole series can tell it.
    """

    image: Path
    outfile: Path
    wants_report: bool = False
    time: str = ""

    @property
    def solution(self) -> Path:
        """The solution file, in a folder of its own so that a glob of outputs finds only images."""
        return self.outfile.parent / _SOLUTIONS / f"{self.outfile.name}.sol.fits"

    @property
    def report(self) -> Path | None:
        """The HTML report, if one is wanted."""
        path = self.outfile.parent / _REPORTS / f"{self.outfile.name}.html"
        return path if self.wants_report else None

    @property
    def outputs(self) -> list[Path]:
        """All the files that the correction writes."""
        return [path for path in (self.outfile, self.solution, self.report) if path]

    @property
    def record(self) -> Path:
        """The JSON file from which a rerun learns whether the job is finished."""
        return self.outfile.parent / _RECORDS / f"{self.outfile.name}.json"


def list_jobs(names: list[str], outdir: Path, wants_report: bool) -> list[Job]:
    """Make a job for each image. A name that matches nothing becomes a job that will fail."""
    outdir = outdir.resolve()
    found = [path for name in names for path in _images(name, outdir)]
    if not any(path.exists() for path in found):
        where = found[0] if found else ", ".join(names) or "ionobatch"
        raise IonoError(f"{where}: no image was found. Give images as files, globs or a list file.")
    # A link keeps its own name, and an image that is given twice is corrected once.
    images = list({path.resolve(): path.parent.resolve() / path.name for path in found}.values())
    counts, root = Counter(path.name for path in images), os.path.commonpath(images)
    jobs: dict[Path, Job] = {}
    for image in images:
        name = image.name if counts[image.name] == 1 else "_".join(image.relative_to(root).parts)
        outfile = outdir / name
        if outdir in (image.parent, image.resolve().parent):
            outfile = tagged(outfile)
        if outfile in jobs:
            raise IonoError(
                f"{image}: its output would have the same name as that of {jobs[outfile].image}. "
                "Rename one, or correct them into different folders."
            )
        jobs[outfile] = Job(image, outfile, wants_report)
    if clash := next((path for path in images if path.resolve() in jobs), None):
        raise IonoError(f"{clash}: is an input, and would be replaced. Choose another outdir.")
    return list(jobs.values())


def centred(jobs: list[Job], vis: Path) -> list[Job]:
    """Give each snapshot the middle of its exposure, which no worker can tell from it alone."""
    from iono_casa.formats.images import open_image
    from iono_casa.formats.ms.info import read_ms
    from iono_casa.timing.exposures import exposures
    from iono_casa.timing.files import DatedFile

    files, centres = {}, {}
    for job in progress(jobs, "Dating"):
        # The image's own job reports any fault.
        with suppress(IonoError), open_image(job.image) as image:
            files[job] = DatedFile.of_image(image)
            centres[files[job]] = image.grid.footprint().centre
    middles = {
        file: datetime_of(one.time_mjd).isoformat(timespec="microseconds")
        for file, one in exposures(centres, read_ms(vis)).items()
        if one.is_snapshot and one.time_mjd
    }
    return [replace(job, time=middles.get(files[job], "")) if job in files else job for job in jobs]


def _images(name: str, outdir: Path) -> list[Path]:
    path = Path(name).expanduser()
    if path.suffix.lower() in _LIST_SUFFIXES and path.is_file():
        # By way of bytes, so that a name is found whatever the locale.
        lines = (os.fsdecode(line.strip().strip('"').encode()) for line in read_text(path).lines)
        listed = [Path(line).expanduser() for line in lines if line and not line.startswith("#")]
        # Names count from the list's own folder or, failing that, from the working one.
        return [
            one if one.exists() and not (path.parent / one).exists() else path.parent / one
            for one in listed
        ]
    if path.is_dir() and table_type(path) is None:
        found = without_copies(one for one in path.glob("[!.]*") if _is_image(one))
    else:
        found = [] if path.exists() else matching(name)
    return [one for one in found if not _is_a_result(one, outdir)] or [path]


def _is_image(path: Path) -> bool:
    """Recognise an image by its name, so that a damaged one is reported and not passed over."""
    return bool(FITS_NAME.fullmatch(path.name)) or table_type(path) == "Image"


def _is_a_result(path: Path, outdir: Path) -> bool:
    was_written = path.parent.resolve() == outdir and Job(path, path).record.exists()
    return was_written or path.name.endswith(".sol.fits")
