"""The ionobatch task."""

import inspect
from functools import partial
from pathlib import Path
from typing import Any, Literal

from iono_casa.core import quantities
from iono_casa.core.errors import IonoError
from iono_casa.interface.results.batch import BatchResult
from iono_casa.interface.spec import InFile, InFiles, Names, OutFile, Value, as_list, task
from iono_casa.tasks._correct import ionocorrect


@task(
    "images", described_by=[ionocorrect], example='"snap*.fits" --outdir corrected --reference nvss'
)
def ionobatch(
    images: InFiles = "",
    outdir: OutFile = "",
    reference: Names = "auto",
    scheduler: str = "",
    *,
    workers: int = 0,
    overwrite: bool = False,
    table: OutFile = "",
    reports: bool = False,
    mode: Literal["auto", "header", "warp"] = "auto",
    vis: InFile = "",
    frequency: Value = "",
    beam: Value = "",
    site: Value = "",
    maxoffset: Value = "auto",
    fallback: Literal["auto", "transfer", "theory", "none"] = "auto",
    model: Literal["auto", "none", "shift", "affine", "field"] = "auto",
    prior: Literal["auto", "theory", "none"] = "auto",
    region: InFile = "",
    threshold: float = 5.0,
    refcolumns: str = "",
    referror: Value = "auto",
    check: Names = "auto",
    checkcolumns: str = "",
    ionosphere: Names = "auto",
    relativeto: Literal["auto", "calibrator", "centre", "none"] = "auto",
    f107: float = 0.0,
    calibrators: InFiles = "",
    interpolation: Literal["linear", "mean"] = "linear",
    scale: bool = True,
    force: bool = False,
    facets: InFile = "",
    night: bool = False,
    window: int = 60,
) -> BatchResult:
    """Correct many images, each by itself or as one night, on all cores or on a Dask cluster.

    One bad image does not stop the rest, and a rerun skips what is finished and unchanged. The
    command exits with 1 if any image failed.

    Parameters
    ----------
    images
        Images, globs, a folder, or a .txt file that lists one image a line.
    outdir
        Folder for the corrected images, their solutions and the summary table.
    scheduler
        Address of a Dask scheduler, as in "tcp://head:8786", or its scheduler file. Its workers
        must see the same files and have iono_casa installed.
    workers
        How many images to correct at once on this machine, with one core each. 0 is all cores.
    overwrite
        Correct every image afresh, and replace files in outdir that no batch wrote.
    table
        The summary table, as CSV. By default summary.csv in outdir.
    reports
        Also write an HTML report for each image, and index.html for them all.
    force
        Correct images whose history shows the same solution.
    night
        Fit the images as one night, so that each is informed by its neighbours in time.
    window
        With night, how many times one fit serves. It takes in a quarter as many more at each end.
    """
    from iono_casa.batch import schedulers
    from iono_casa.batch.jobs import centred, list_jobs
    from iono_casa.batch.run import run_batch
    from iono_casa.batch.settings import shared_settings
    from iono_casa.ladder.arguments import FitArguments

    if not quantities.is_given(outdir):
        raise IonoError("ionobatch: give outdir, the folder for the corrected images.")
    if workers < 0 or (workers and scheduler):
        raise IonoError(
            f"ionobatch: workers={workers} counts local cores. Give 0 or more, and leave it out "
            "with a scheduler."
        )
    if window < 2:
        raise IonoError(
            f"ionobatch: window={window} leaves nothing to fit together. Give 2 or more."
        )
    given = FitArguments(
        imagename="", sourcelist="", matches="", columns="",
        frequency=frequency, beam=beam, time="", site=site, vis=vis,
        reference=reference, refcolumns=refcolumns, referror=referror,
        check=check, checkcolumns=checkcolumns, maxoffset=maxoffset,
        model=model, prior=prior, region=region, threshold=threshold, facets=facets,
        fallback=fallback, ionosphere=ionosphere, relativeto=relativeto, f107=f107,
        calibrators=calibrators, interpolation=interpolation,
    )  # fmt: skip
    settings = shared_settings({**given, "mode": mode, "scale": scale, "force": force}, _defaults())
    folder = Path(outdir).expanduser()
    if night and quantities.is_given(facets):
        raise IonoError(
            f"{facets}: facets cannot be fitted in a night. Leave out one or the other."
        )
    if settings.is_relative and not night:
        raise IonoError(
            "ionobatch: reference='self' aligns the images with one another. Set night too."
        )
    jobs = list_jobs(as_list(images), folder, reports)
    if vis:
        jobs = centred(jobs, Path(vis).expanduser())
    folder.mkdir(parents=True, exist_ok=True)
    summary_path = Path(table).expanduser() if table else folder / "summary.csv"
    run = partial(schedulers.run_locally, workers=int(workers))
    if scheduler:
        run = partial(schedulers.run_on_dask, scheduler=scheduler)
    prepare = None
    if night:
        from iono_casa.batch.night.plan import NightPlan

        stages = partial(run, f"{__name__}:run_stage_job")
        prepare = NightPlan(settings, stages, int(window), overwrite).orders
    runner = partial(run, f"{__name__}:correct_one")
    result = run_batch(jobs, settings, runner, summary_path, overwrite, prepare)
    if reports:
        from iono_casa.tasks import ionoreport

        ionoreport(summary_path, folder / "index.html", overwrite=True)
        result["summary"][-1] += f" and {folder / 'index.html'}"
    return result


def _defaults() -> dict[str, object]:
    return {key: one.default for key, one in inspect.signature(ionocorrect).parameters.items()}


def correct_one(**arguments: Any) -> dict[str, object]:
    """Correct an image in a worker, and add the time and frequency that the summary table shows."""
    from iono_casa.batch.table import time_and_frequency
    from iono_casa.solution.file import read_solution

    if "window" in arguments:
        from iono_casa.batch.night.work import correct_in_window

        return correct_in_window(_defaults() | arguments)
    result = ionocorrect(**arguments)
    return {**result, **time_and_frequency(read_solution(result["solution"]).observation)}


def run_stage_job(**arguments: Any) -> object:
    """Do one job of a night's earlier stages in a worker."""
    from iono_casa.batch.night.work import do_stage_job

    return do_stage_job(_defaults() | arguments)
