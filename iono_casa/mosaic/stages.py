"""Hand out the jobs that measure, fit and sum the snapshots, and resume those of an earlier run."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa import __version__
from iono_casa.apply.images.summing import Summand, SumTile, tiles_of
from iono_casa.batch import schedulers
from iono_casa.batch.night.windows import DatedImage, by_field, windows_of
from iono_casa.batch.records import Call, digest_of, run_calls
from iono_casa.batch.workers import Arguments, Pool, Reply
from iono_casa.core.arrays import Floats
from iono_casa.core.compute import thread_count
from iono_casa.core.errors import IonoError
from iono_casa.core.progress import progress
from iono_casa.formats.images import PixelGrid
from iono_casa.mosaic.members import Member
from iono_casa.mosaic.settings import MosaicSettings
from iono_casa.mosaic.work import TASK

# Starting a worker takes as long as measuring and fitting a snapshot or two.
_SNAPSHOTS_A_PROCESS = 3
_WINDOW = 60  # the number of times that one fit serves, as in ionobatch
_SAME_TIME_DAYS = 1 / 86400


@dataclass(frozen=True)
class Stages:
    """Runs jobs in this process, in workers or on Dask. `warnings` takes what they report."""

    settings: MosaicSettings
    runner: schedulers.Runner
    warnings: list[str]

    def measure(self, members: Sequence[Member]) -> None:
        """Find each snapshot's sources, weights and blur. One that fails gets a fault."""
        settings, calls = self.settings, []
        used = {key: settings.fit.arguments.get(key) for key in ("frequency", "beam", "threshold")}
        for one in members:
            own: dict[str, Any] = {"image": str(one.image), "pb": str(one.pb or "")}
            own |= {"pbcor": settings.pbcor, "pblimit": settings.pblimit, "version": __version__}
            one.digest = digest_of(used | own, filter(None, (one.image, one.pb)))
            outputs = [one.file(name) for name in ("sources.npz", "maps.npy", "blur.npy")]
            calls.append(self._call("measure", one.digest, outputs, one.file("json"), **own))
        for one, reply in zip(members, self._run(calls, "Measuring"), strict=True):
            one.leave_out(reply.get("error", ""))
            self.warnings.extend(reply.get("warnings", ()))

    def fit(self, members: Sequence[Member], doubted: Sequence[Member]) -> dict[Member, str]:
        """Give each snapshot a solution, and say why for each that gets none.

        Those of one field are fitted as a night. The `doubted` are fitted alone, and have no part
        in a relative frame, so that they cannot mislead the rest.
        """
        sound = [one for one in members if one not in doubted]
        frame = self._frame(sound or members) if self.settings.fit.is_relative else None
        failures = self._fit(_nights(sound), frame)
        alone = [one for one in members if not one.solution and one not in failures]
        alone += [one for one, (_, together) in failures.items() if together]
        failures |= self._fit([([one], [one]) for one in alone], frame)
        return {one: text for one, (text, _) in failures.items() if not one.solution}

    def sum_on_dask(
        self,
        members: Sequence[Member],
        terms: Sequence[Summand],
        grid: PixelGrid,
        put: Callable[[SumTile, Floats], None],
    ) -> None:
        """Have workers sum the tiles into files beside the terms' maps, and hand each to `put`."""
        recipe, tiles = (
            terms[0].maps.with_name("sum.json"),
            tiles_of(grid.shape, len(members[0].planes)),
        )
        arrays = [one.tolist() for one in (grid.crval_deg, grid.crpix, grid.matrix_deg)]
        rows = [
            (str(one.image), one.solution and str(one.solution), term.box, str(term.maps))
            for one, term in zip(members, terms, strict=True)
        ]
        described = {"grid": [grid.shape, grid.ctype, *arrays, grid.cards], "terms": rows}
        recipe.write_text(json.dumps(described), "utf-8")
        files = [recipe.with_name(f"tile{number}.npy") for number in range(len(tiles))]
        shared: dict[str, Any] = {
            **self.settings.fit.arguments,
            "stage": "sum",
            "recipe": str(recipe),
        }
        jobs: list[Any] = [
            shared | {"tile": list(t), "output": str(f)} for t, f in zip(tiles, files, strict=True)
        ]
        with closing(self.runner(jobs)) as replies:
            for number, reply in progress(replies, "Summing", len(jobs)):
                if "error" in reply:
                    raise IonoError(f"{self.settings.outfile}: was not made. {reply['error']}")
                put(tiles[number], np.load(files[number]))
                files[number].unlink()

    def _frame(self, members: Sequence[Member]) -> Call:
        path = self.settings.beside("work").resolve() / "frame.csv"
        digest, record = self._digest(members, ""), path.with_suffix(".json")
        call = self._call("frame", digest, [path], record, sources=_sources(members))
        if "error" in (reply := self._run([call], "Frame")[0]):
            raise IonoError(reply["error"])
        self.warnings.extend(reply["warnings"])
        return call

    def _fit(
        self, groups: Sequence[tuple[list[Member], list[Member]]], frame: Call | None
    ) -> dict[Member, tuple[str, bool]]:
        """Fit the first list of each group for the second. Give each failure, and if joint."""
        calls = [
            self._call(
                "fit",
                self._digest(fitted, frame.digest if frame else ""),
                [one.file("night.sol.fits" if fitted[1:] else "sol.fits") for one in serves],
                serves[0].file("night.json" if fitted[1:] else "fit.json"),
                sources=_sources(fitted),
                serves=_sources(serves),
                frame=frame and str(frame.outputs[0]),
            )
            for fitted, serves in groups
        ]
        failures: dict[Member, tuple[str, bool]] = {}
        replies = self._run(calls, "Fitting")
        for (fitted, serves), call, reply in zip(groups, calls, replies, strict=True):
            text = reply.get("error") or " ".join(reply["warnings"])
            for one, output in zip(serves, call.outputs, strict=True):
                one.solution = None if text else output
                failures |= {one: (text, len(fitted) > 1)} if text else {}
        return failures

    def _digest(self, members: Sequence[Member], frame: str) -> str:
        own: Arguments = {"images": [one.digest for one in members], "frame": frame}
        return digest_of(self.settings.fit.arguments | own, self.settings.fit.files)

    def _call(self, stage: str, digest: str, outputs: list[Path], record: Path, **own: Any) -> Call:
        own |= {"stage": stage, "outputs": list(map(str, outputs))}
        return Call(self.settings.fit.arguments | own, digest, outputs, record)

    def _run(self, calls: list[Call], label: str) -> list[Reply]:
        for call in calls:  # the folder is this task's own, so what has no record there is stale
            for path in () if call.record.exists() else call.outputs:
                path.unlink(missing_ok=True)
        return [reply for _, reply in run_calls(calls, self.runner, label, False)] if calls else []


@contextmanager
def stages_for(settings: MosaicSettings, count: int, warnings: list[str]) -> Iterator[Stages]:
    """Choose where the jobs of `count` snapshots run. Local workers last through the block."""
    with closing(Pool(TASK)) as pool:
        helpers = min(thread_count(), count // _SNAPSHOTS_A_PROCESS) - 1
        runner: schedulers.Runner = partial(schedulers.run_beside, TASK, pool, max(helpers, 0))
        if settings.scheduler:
            runner = partial(schedulers.run_on_dask, TASK, scheduler=settings.scheduler)
        yield Stages(settings, runner, warnings)


def _sources(members: Sequence[Member]) -> list[str]:
    return [str(one.file("sources.npz")) for one in members]


def _nights(members: Sequence[Member]) -> list[tuple[list[Member], list[Member]]]:
    """Cut each field's series into windows: the snapshots that are fitted, and those it serves.

    Snapshots that lack a time, or share one, have no place in a series.
    """
    dated = {
        DatedImage(one.job, time_mjd, one.snapshot.circle, one.digest): one
        for one in members
        if (time_mjd := one.snapshot.observation.time_mjd)
    }
    return [
        ([dated[one] for one in window.fitted], [dated[one] for one in window.serves])
        for series in by_field(list(dated))
        if (np.diff([one.time_mjd for one in series]) > _SAME_TIME_DAYS).all()
        for window in windows_of(series, _WINDOW)
    ]
