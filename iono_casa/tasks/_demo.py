"""The demo: a command only, made of ionosim and ionocorrect."""

from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.sources import Sources
from iono_casa.interface.results.demo import DemoResult
from iono_casa.interface.spec import OutFile, task

_NAME = "iono_casa_demo"
_FARTHEST_ARCSEC = 180


@task("outdir")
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
    from iono_casa.formats.lists import read_sources
    from iono_casa.report.before_after import draw
    from iono_casa.solution.file import read_solution
    from iono_casa.tasks import ionocorrect, ionosim

    folder = Path(outdir).expanduser() if outdir else _unused_folder()
    made = ionosim(folder, overwrite=overwrite)
    images, picture = (Path(made["image"]), folder / "corrected.fits"), folder / "before_after.png"
    result = ionocorrect(
        *images, made["reference"], overwrite=overwrite, report=folder / "report.html"
    )
    unlisted = read_sources(Path(made["unlisted"])).sources
    errors = np.array([_errors(image, unlisted) for image in images])
    errors = errors[:, (sphere.norm(errors) < _FARTHEST_ARCSEC).all(axis=0)]
    if not errors.size:
        raise IonoError(f"{images[1]}: none of the simulated sources is where it should be.")
    before, after = np.sqrt(np.mean(sphere.dot(errors, errors), axis=1)).tolist()
    draw(*images, read_solution(result["solution"]), errors[0], errors[1], picture)
    summary = [
        made["summary"][0],
        *(line for line in result["summary"] if not line.startswith("Wrote")),
        f"Check on {errors.shape[1]} sources that are not in the catalogue, found in both images: "
        f'{before:.1f}" rms from their true positions before, {after:.1f}" after.',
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


def _errors(path: Path, true: Sources) -> Floats:
    """From each true position to the nearest source in the image: arcsec east and north."""
    from iono_casa.formats.images import open_image
    from iono_casa.infield.finder.find import find_sources
    from iono_casa.ladder.planes import sub_bands

    with open_image(path) as image:
        found = find_sources(sub_bands(image)[0].picture, image.observation.beam).sources.xyz
    steps = sphere.step_between(true.xyz, found[np.argmax(true.xyz @ found.T, axis=1)])
    return sphere.components(steps, sphere.east_north(true.xyz)) / sphere.ARCSEC
