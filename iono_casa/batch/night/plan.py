"""Run the stages that come before the corrections, and say how each image is to be corrected."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iono_casa import __version__
from iono_casa.batch.jobs import Job
from iono_casa.batch.night.windows import DatedImage, ImageWindow, by_field, spread_over, windows_of
from iono_casa.batch.records import Call, digest_of, read_record, run_calls
from iono_casa.batch.run import Order
from iono_casa.batch.schedulers import Runner
from iono_casa.batch.settings import BatchSettings
from iono_casa.batch.workers import Arguments, Reply
from iono_casa.core.circle import Circle

# The frame is the mean of this many images. Each source's noise in it falls as the root of this.
_IMAGES_IN_A_FRAME = 60


def sources_file(job: Job) -> Path:
    """Name the file that keeps an image's sources between the stages."""
    return job.record.parent / "sources" / f"{job.outfile.name}.npz"


@dataclass(frozen=True)
class NightPlan:
    """How a batch is fitted as a night.

    `runner` runs the jobs of every stage but the last, and `length` is the number of times that a
    window serves. With `overwrite` nothing of an earlier run is used.
    """

    settings: BatchSettings
    runner: Runner
    length: int
    overwrite: bool

    def orders(self, jobs: Sequence[Job]) -> dict[Job, Order]:
        """Measure the images and fit their windows, and give the order for each correction."""
        orders: dict[Job, Order] = {}
        fields = by_field(self._measure(jobs, orders))
        is_relative = self.settings.is_relative
        frames = [self._frame_job(series) for series in fields] if is_relative else []
        made = self._run(frames, "Frames")
        windows: list[tuple[ImageWindow, Call]] = []
        for number, series in enumerate(fields):
            if frames and (error := made[number].get("error")):
                failure = f"no frame could be made for its field: {error}"
                orders |= {image.job: Order(error=failure) for image in series}
                continue
            frame = frames[number] if frames else None
            windows += [(w, self._window_job(w, frame)) for w in windows_of(series, self.length)]
        replies = self._run([job for _, job in windows], "Windows")
        for (window, job), reply in zip(windows, replies, strict=True):
            orders |= {image.job: self._order(image, window, job, reply) for image in window.serves}
        return orders

    def _run(self, calls: Sequence[Call], label: str) -> list[Reply]:
        return [reply for _, reply in run_calls(calls, self.runner, label, self.overwrite)]

    def _measure(self, jobs: Sequence[Job], orders: dict[Job, Order]) -> list[DatedImage]:
        """Find the sources of every image. One that fails gets an order that says why."""
        # The files of sources are private, and no other version need be able to read them.
        shared = digest_of({"version": __version__, **self.settings.arguments}, [])
        shared = digest_of({"settings": shared}, self.settings.files)
        due = [
            Call(
                self._arguments(
                    "measure", image=str(job.image), time=job.time, output=str(sources_file(job))
                ),
                digest_of({"settings": shared + job.time, "image": str(job.image)}, [job.image]),
                [sources_file(job)],
                sources_file(job).with_suffix(".json"),
            )
            for job in jobs
        ]
        images = []
        replies = self._run(due, "Sources")
        for job, measured, reply in zip(jobs, due, replies, strict=True):
            if "error" in reply:
                orders[job] = Order(error=reply["error"])
            else:
                circle = Circle(np.array(reply["centre"]), reply["radius_rad"])
                images.append(DatedImage(job, reply["time_mjd"], circle, measured.digest))
        return images

    def _frame_job(self, series: Sequence[DatedImage]) -> Call:
        """Make the job that finds a field's mean positions, to which all its windows are fitted."""
        path, record = _beside(series[0].job, ".frame.csv")
        sample = spread_over(series, _IMAGES_IN_A_FRAME)
        if (earlier := read_record(record)) and earlier["result"] and not self.overwrite:
            # Images that arrive later join the frame that there is, as long as it covers them.
            names = set(earlier["result"]["sources"])
            kept = [image for image in series if str(sources_file(image.job)) in names]
            is_covered = all(any(map(image.shares_field, kept)) for image in series)
            sample = kept if len(kept) == len(names) and is_covered else sample
        arguments = self._arguments("frame", sources=_sources(sample), output=str(path))
        return Call(arguments, _digest(sample, ""), [path], record)

    def _window_job(self, window: ImageWindow, frame: Call | None) -> Call:
        first = window.serves[0].job
        path, record = _beside(first, ".sol.fits")
        report = _beside(first, ".sol.report.html")[0] if first.wants_report else None
        arguments = self._arguments(
            "window",
            sources=_sources(window.fitted),
            output=str(path),
            report=str(report or ""),
            frame=str(frame.outputs[0]) if frame else "",
        )
        digest = _digest(window.fitted, frame.digest if frame else "")
        return Call(arguments, digest, [path, report] if report else [path], record)

    def _order(self, image: DatedImage, window: ImageWindow, fit: Call, reply: Reply) -> Order:
        """Order an image corrected by its window or, if that has no fit, by itself."""
        if "error" not in reply:
            arguments: Arguments = {
                "window": str(fit.outputs[0]),
                "sources": str(sources_file(image.job)),
                "frame": fit.arguments["frame"],
                "others": [str(one.job.image) for one in window.fitted if one is not image],
            }
            return Order(fit.digest, arguments)
        failure = f"its window could not be fitted: {reply['error']}"
        if self.settings.is_relative:
            return Order(error=failure)
        return Order(f"{fit.digest} alone", warning=f"It was corrected by itself, as {failure}")

    def _arguments(self, stage: str, **own: str | list[str]) -> Arguments:
        return {**self.settings.arguments, "stage": stage, **own}


def _beside(job: Job, suffix: str) -> tuple[Path, Path]:
    """Name a file of the window or the field that starts with this image, and its record."""
    name = job.outfile.name + suffix
    return job.outfile.parent / "windows" / name, job.record.parent / "windows" / f"{name}.json"


def _sources(images: Sequence[DatedImage]) -> list[str]:
    return [str(sources_file(image.job)) for image in images]


def _digest(images: Sequence[DatedImage], frame: str) -> str:
    return digest_of({"images": [image.digest for image in images], "frame": frame}, [])
