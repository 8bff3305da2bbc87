"""The CASA tutorials typed into a real casashell, with the results measured by CASA's imfit."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from measure_images import IMFIT, compare
from ms_samples import flat
from outside_programs import casa_variables, program, run, run_casa

from iono_casa import tasks

pytestmark = pytest.mark.external

BEAM_ARCSEC = 56  # the restoring beam's minor axis is just over this
END = "END OF THE TUTORIAL"
MISTAKES = f"""
print({END!r})
ionoapply('sky.image', 'sky.solution.fits', 'sky.header.image', mode='header')
import time
default(flagdata)
vis = 'sharp.ms'
mode = 'summary'
go
imagename = 'sky.image'
inp(ionocorrect)
go
default(imcollapse)
imagename, function, axes, outfile = 'sky.image', 'mean', [3], 'collapsed.image'
go
mode, overwrite = 'auto', True
go(ionocorrect)
tget(ionocorrect, 'shift.saved')
print('restored', model, outfile, time.__name__)
"""
IMAGES = ["sky.true.image", "sky.smooth.image", "sky.true.fits", "sky.regridded.image"]
IMAGES += ["sky.header.image", "sky.header.fits", "sky.header.regridded.image", "fixed.image"]
IMAGES += ["best.fits", "true.image"]


@pytest.fixture(scope="module")
def session(checkout_copy, commands_in):
    """The tutorial's folder, what the shell printed for it, and for the mistakes after it."""
    folder = checkout_copy()
    path = f"{Path(program('casa')).parent}{os.pathsep}{os.environ['PATH']}"
    # One shell serves both pages. The sharp image is first, as the other page changes field.ms.
    pages = ("tutorials/sharp-image.md", "tutorials/casa.md")
    typed = "\n".join(commands_in(page, "python") for page in pages) + MISTAKES + "exit\n"
    script = commands_in("tutorials/casa.md", "sh")
    printed = run(["bash", "-ec", script], folder, typed, PATH=path, **casa_variables(folder))
    return folder / "tutorial", *re.sub(r"\x1b\[[\d;]*m", "", printed).split(END)


@pytest.fixture(scope="module")
def measured(session):
    folder = session[0]
    code = f"""{IMFIT}
from casatasks import exportfits, imregrid, tclean
exportfits("sky.header.image", "sky.header.fits")
imregrid("sky.header.image", template="sky.image", output="sky.header.regridded.image")
tclean("field.ms", imagename="applied", imsize=320, cell="15arcsec", niter=5000, threshold="0.2Jy")
result = {{name: measure(name) for name in {[*IMAGES, "sharp.image", "applied.image"]}}}
"""
    return {
        name: compare(rows, folder / "sky.csv") for name, rows in run_casa(code, folder).items()
    }


def test_no_command_of_the_tutorial_fails(session):
    assert not re.search(r"Traceback|Error\b|ERROR", session[1]), session[1]


def test_the_first_correction_warns_only_of_the_smearing(session):
    log = (session[0].parent / "casa.log").read_text()
    first = log.split("Begin Task: ionocorrect")[1].split("End Task: ionocorrect")[0]
    assert "Wrote sky.true.image" in first
    (warning,) = (line for line in first.splitlines() if "WARN" in line)
    # The peaks are 0.76 of the fluxes, so the areas are that much too large.
    blur = float(re.search(r"blurred to ([\d.]+) times", warning)[1])
    assert blur == pytest.approx(1 / 0.76, rel=0.03)


def test_taskhelp_help_and_inp(session):
    printed = session[1]
    listed = printed.partition("> ionosphere")[2]
    assert all(re.search(rf"{name} : \w", listed) for name in tasks.__all__)
    assert "ionocorrect ---- " in printed
    assert re.search(r"^outfile += 'sky.true.image' +# \w", printed, re.MULTILINE)


def test_the_log_has_the_call_and_the_summary(session):
    log = (session[0].parent / "casa.log").read_text()
    assert "Begin Task: ionocorrect" in log
    assert re.search(r"ionocorrect::.*imagename='sky.image'", log)
    assert re.search(r"INFO\s+ionoapply::.*one direction only", log)


def test_stale_variables_get_clear_messages(session):
    printed = session[2]
    assert re.search(r"mode += 'summary' +# \(left by flagdata\)", printed)
    assert re.search(r"IonoError: .*mode='summary'.*flagdata.*default\(ionocorrect\)", printed)
    assert "outfile='collapsed.image' was left by imcollapse" in printed
    assert "restored shift sky.shifted.image time" in printed
    assert "Traceback" not in printed


@pytest.mark.parametrize("name", IMAGES)
def test_imfit_finds_every_source_within_5_percent_of_the_beam(measured, name):
    distances, _ = measured[name]
    print(f"{name}: median {np.median(distances):.2f}, worst {distances.max():.2f} arcsec")
    assert distances.max() < 0.05 * BEAM_ARCSEC


def test_ionoimage_gives_the_peaks_back_and_so_does_tclean_on_its_outvis(session, measured):
    own, by_tclean = (measured[name][1] for name in ("best.fits", "true.image"))
    print(f"peaks: {own.min():.3f} and {by_tclean.min():.3f} at worst")
    assert own.min() > 0.975
    assert by_tclean.min() > 0.942
    assert (session[0] / "before_after.png").stat().st_size > 10_000
    assert "'-apply-facet-solutions', 'best.h5', 'phase000'" in session[1]


def test_smeared_peaks_come_back_by_both_routes(session, measured):
    before, direct, applied = (
        measured[f"{n}.image"][1] for n in ("sky.header", "sharp", "applied")
    )
    print(f"peaks: {before.mean():.3f}, {direct.min():.3f} and {applied.min():.3f} at worst")
    assert before.max() < 0.85
    assert min(direct.min(), applied.min()) > 0.95
    np.testing.assert_allclose(applied, direct, atol=1e-3)
    by_applycal, by_us = (
        flat(session[0] / "field.ms", "CORRECTED_DATA"),
        flat(session[0] / "sharp.ms"),
    )
    assert np.abs(by_applycal - by_us).max() < 1e-5 * np.abs(by_us).max()
