"""Real DP3 and WSClean apply an export to sets as they come, or the export says why they cannot."""

import shutil

import ms_shapes as shapes
import numpy as np
import pytest
from astropy.io import fits
from ms_samples import drifting, point_source_ms
from outside_programs import program, run

from iono_casa.formats.casa_tables.access import open_table
from iono_casa.sim.ms import Sampling
from iono_casa.solution.file import write_solution
from iono_casa.tasks import ionoapply, ionoexport

pytestmark = pytest.mark.external

# The mean shift of a facet is not quite that of its centre, which leaves 0.0021 rad.
LIMIT = 0.0025


@pytest.fixture(scope="module")
def tidy(tmp_path_factory):
    """Sets of one window and of two, beside their solution."""
    folder = tmp_path_factory.mktemp("tidy")
    write_solution(drifting(), folder / "s.fits")
    for windows in (1, 2):
        sampling = Sampling(8, 6, (4,) * windows)
        shapes.with_cross_hands(point_source_ms(folder / f"{windows}.ms", drifting(), sampling))
    return folder


@pytest.fixture
def export(tidy, tmp_path, monkeypatch):
    def make(shape, windows=1, outfile="a.h5"):
        shape(shutil.copytree(tidy / f"{windows}.ms", tmp_path / "a.ms"))
        return ionoexport(tidy / "s.fits", "a.ms", outfile, facets=1)

    monkeypatch.chdir(tmp_path)
    return make


def first_window_flagged(ms):
    with open_table(ms, writable=True) as main:
        main.putcol("FLAG_ROW", main.getcol("DATA_DESC_ID") == 0)


def unflagged(ms, column, band=0):
    """One band's unflagged visibilities, by time and baseline."""
    with open_table(ms) as main:
        order = np.lexsort([main.getcol(name) for name in ("ANTENNA2", "ANTENNA1", "TIME")])
        keep = (main.getcol("DATA_DESC_ID") == band) & ~main.getcol("FLAG").all(axis=(1, 2))
        keep &= main.getcol("ANTENNA1") != main.getcol("ANTENNA2")
        return main.getcol(column)[order[keep[order]]]


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        (shapes.tidy, {"outfile": "it's #1 [a].h5"}),
        (shapes.calibrated, {}),
        (shapes.empty_corrected_data, {}),
        (shapes.late_scan_first, {}),
        (shapes.baselines_shuffled, {}),
        (shapes.short_dumps, {}),
        (shapes.shifted_back, {}),
        (shapes.falling, {"windows": 2}),
        (first_window_flagged, {"windows": 2}),
    ],
)
def test_dp3_gives_what_ionoapply_does(export, tidy, tmp_path, shape, options):
    arguments = export(shape, **options)["dp3"]
    run([program("dp3"), "msin=a.ms", "msout=dp3.ms", "numthreads=1", *arguments], tmp_path)
    column = ionoapply("a.ms", tidy / "s.fits", "ours.ms")["column"]
    ours = unflagged(tmp_path / "ours.ms", column, band=int("msin.band=1" in arguments))
    assert np.abs(unflagged(tmp_path / "dp3.ms", "DATA") - ours).max() < LIMIT


def test_dp3_in_place_corrects_the_column_that_imagers_read(export, tmp_path):
    arguments = export(shapes.calibrated)["dp3"]
    before = unflagged(tmp_path / "a.ms", "DATA")
    run([program("dp3"), "msin=a.ms", "msout=.", "numthreads=1", *arguments], tmp_path)
    assert np.abs(unflagged(tmp_path / "a.ms", "CORRECTED_DATA") - 1).max() < LIMIT
    assert np.array_equal(unflagged(tmp_path / "a.ms", "DATA"), before)


@pytest.mark.parametrize(
    ("shape", "windows", "peak"),
    [
        (shapes.two_fields, 1, 1),
        (shapes.jittered, 1, 1),
        (shapes.baselines_shuffled, 1, 1),
        (shapes.empty_corrected_data, 1, 1),
        (first_window_flagged, 2, 1),
        (shapes.falling, 2, 0.995),  # one phase for each window of 11%
    ],
)
def test_wsclean_restores_the_source(export, tmp_path, shape, windows, peak):
    usual = ["-j", 1, "-size", 128, 128, "-scale", "15asec", "-weight", "natural"]
    run([program("wsclean"), *usual, *export(shape, windows)["wsclean"], "a.ms"], tmp_path)
    pixels = fits.getdata(tmp_path / "wsclean-image.fits")
    assert pixels[0, 0, 64, 64] == pytest.approx(peak, abs=0.001)
