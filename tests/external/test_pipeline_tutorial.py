"""docs/tutorials/pipelines.md run as written, with the results measured by PyBDSF."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from measure_images import IMFIT, compare, pybdsf
from ms_samples import columns, flat
from outside_programs import casa_variables, program, run, run_casa

from iono_casa import Solution

pytestmark = pytest.mark.external

BEAM_ARCSEC = 56
CORRECTED = ["header.fits", "warp.fits", "straight-MFS-image.fits", "stimela.fits"]
CORRECTED += ["night/final-image.fits", "sharp.fits"]
BOTH_MODES = """
for mode in header warp; do
    iono-casa correct field-image.fits --reference catalogue.csv --mode $mode --outfile $mode.fits
done
"""


@pytest.fixture(scope="module")
def folder(checkout_copy, commands_in):
    top = checkout_copy()
    places = [sys.executable, program("wsclean"), program("stimela")]
    path = os.pathsep.join([*(str(Path(place).parent) for place in places), os.environ["PATH"]])
    script = commands_in("tutorials/pipelines.md", "sh") + BOTH_MODES
    variables = {"PATH": path, "CASA_PYTHON": program("casa"), **casa_variables(top)}
    run(["bash", "-ec", script], top, **variables)
    return top / "tutorial"


@pytest.fixture(scope="module")
def measured(folder):
    found = pybdsf([*CORRECTED, "field-image.fits", "night/sharp-image.fits"], folder)
    return {name: compare(rows, folder / "sky.csv") for name, rows in found.items()}


@pytest.mark.parametrize("name", CORRECTED)
def test_pybdsf_finds_every_source_within_5_percent_of_the_beam(measured, name):
    distances, _ = measured[name]
    print(f"{name}: median {np.median(distances):.2f}, worst {distances.max():.2f} arcsec")
    assert measured["field-image.fits"][0].min() > BEAM_ARCSEC
    assert distances.max() < 0.05 * BEAM_ARCSEC


def test_the_measurement_set_keeps_its_data(folder):
    assert np.array_equal(flat(folder / "field.ms"), flat(folder.parent / "test_ms" / "field.ms"))
    assert columns(folder / "field.ms") == columns(folder.parent / "test_ms" / "field.ms")


def test_the_json_result(folder):
    result = json.loads((folder / "result.json").read_text())
    assert (result["method"], result["n_matched"]) == ("infield", 20)


def test_fitted_snapshots_give_the_peaks_back(measured):
    before, after = measured["field-image.fits"][1], measured["night/sharp-image.fits"][1]
    print(f"peaks: {before.mean():.3f}, then {after.mean():.3f} and {after.min():.3f} at worst")
    assert before.max() < 0.85
    assert after.min() > 0.95


def test_the_snapshots_follow_the_drift_without_lag(folder):
    centre = SkyCoord(153.75, 32, unit="deg")
    fitted, truth = (
        Solution.read(folder / name) for name in ("night/drift.fits", "ionosphere.fits")
    )
    for time in ("2020-01-08T10:14:00", "2020-01-08T10:15:00", "2020-01-08T10:16:00"):
        ours, true = (solution.distort(centre, "74MHz", time) for solution in (fitted, truth))
        assert ours.separation(true).arcsec < 1  # half an integration's lag would be 2.6


def test_the_tclean_recipe(folder):
    names = ["deep.corrected.image", "deep.iono.image"]
    for rows in run_casa(f"{IMFIT}\nresult = [measure(name) for name in {names}]", folder):
        assert compare(rows, folder / "sky.csv")[0].max() < 0.05 * BEAM_ARCSEC


EVERY_KIND = """
_include: [tasks/iono-casa.yml]
kinds:
  steps:
    fit:
      cab: ionofit
      params:
        imagename: [night/snapshot-t0000-image.fits, night/snapshot-t0005-image.fits]
        reference: [catalogue.csv]
        threshold: 8
        model: shift
        solution: two.fits
    set:
      cab: ionoapply
      params: {infile: field.image, solution: fixed.solution.fits, no-scale: true, outfile: o.image}
    gains:
      cab: ionoapply
      params: {infile: field.ms, solution: =steps.fit.solution, caltable: two.cal, as-json: true}
    facets:
      cab: ionoexport
      params: {solution: =steps.fit.solution, vis: field.ms, facets: 4, outfile: two.h5}
"""


def test_stimela_passes_lists_tables_choices_and_switches(folder):
    (folder / "kinds.yml").write_text(EVERY_KIND)
    printed = run([program("stimela"), "-B", "-b", "native", "run", "kinds.yml"], folder)
    assert '"mode": "caltable"' in printed
    assert (folder / "o.image" / "table.dat").exists()
    assert (folder / "two.facets.reg").read_text().count("polygon") == 4
