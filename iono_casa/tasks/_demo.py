"""The demo command, which runs ionosim and ionocorrect. It is not one of the public tasks."""

from pathlib import Path

from iono_casa.interface.results.demo import DemoResult
from iono_casa.interface.spec import OutFile, task

_NAME = "iono_casa_demo"


@task("outdir", example="first_try")
def demo(outdir: OutFile = "", *, overwrite: bool = False) -> DemoResult:
    """Simulate a distorted 74 MHz field, correct it, and measure the gain.

    It needs no network and no other files.

    Parameters
    ----------
    outdir
        Folder for the files. By default a new one, named iono_casa_demo, in the current folder.
    overwrite
        Replace the files of an earlier demo in outdir.
    """
    from iono_casa.report.before_after import draw
    from iono_casa.sim.errors import position_errors
    from iono_casa.solution.file import read_solution
    from iono_casa.tasks import ionocorrect, ionosim

    folder = Path(outdir).expanduser() if outdir else _unused_folder()
    made = ionosim(folder, overwrite=overwrite)
    images, picture = (Path(made["image"]), folder / "corrected.fits"), folder / "before_after.png"
    result = ionocorrect(
        *images, made["reference"], overwrite=overwrite, report=folder / "report.html"
    )
    errors = position_errors(*images, Path(made["unlisted"]))
    before, after = errors.rms_arcsec
    data = read_solution(result["solution"])
    draw(*images, data, errors.before_arcsec, errors.after_arcsec, picture)
    summary = [
        made["summary"][0],
        *(line for line in result["summary"] if not line.startswith("Wrote")),
        f"Check on {len(errors.before_arcsec)} sources that are not in the catalogue, found in "
        f'both images: {before:.1f}" rms from their true positions before, {after:.1f}" after.',
        f"The files are in {folder}. Look at {picture.name} and report.html.",
    ]
    return {
        **result,
        "error_before": before,
        "error_after": after,
        "picture": str(picture),
        "summary": summary,
    }


def _unused_folder() -> Path:
    folder, number = Path(_NAME), 1
    while folder.exists():
        number += 1
        folder = Path(f"{_NAME}_{number}")
    return folder
