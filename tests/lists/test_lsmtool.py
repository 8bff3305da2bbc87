"""Rewritten sky models, as LSMTool reads them."""

import pytest
from astropy.io import ascii
from list_samples import pair, shift, sky_model, truly_at
from outside_programs import program, run

from iono_casa.apply.lists.correct import apply_to_list

WITH_PATCHES = """\
FORMAT = Name, Type, Patch, Ra, Dec, I, SpectralIndex='[]', ReferenceFrequency='6e7'

 , , east, -6:44:10.250, 57.20.00.000
 , , west, 17:06:30.000, 56.05.59.990
e1, POINT, east, -6:44:00.010, 57.19.30.500, 2.5, [-0.7], 6e7
e2, POINT, east, -6:44:20.490, 57.20.29.500, 1.5, [-0.8, 0.1], 6e7
w1, POINT, west, 17:06:30.000, 56.05.59.990, 4.0, [], 6e7
"""
AS_WSCLEAN_WRITES = """\
Format = Name, Type, Ra, Dec, I, SpectralIndex, LogarithmicSI, ReferenceFrequency='6e7', \
MajorAxis, MinorAxis, Orientation
s0c0,POINT,-06:50:59.999,58.00.00.125,0.5,[0.01,-0.2],false,6e7,,,
s1c0,GAUSSIAN,-06:41:02.375,55.30.45.625,1.25,[-0.4,0.3],false,6e7,70.5,70.5,0
"""
LOAD = """
import lsmtool, numpy
model = lsmtool.load("new.sky")
rows = list(zip(model.getColValues("Ra"), model.getColValues("Dec")))
if model.hasPatches:
    rows += [(ra.deg, dec.deg) for ra, dec in model.getPatchPositions().values()]
numpy.savetxt("seen.txt", rows, header="ra dec")
"""


@pytest.mark.external
@pytest.mark.parametrize(
    ("text", "real"),
    [(WITH_PATCHES, "apparent.sky"), (AS_WSCLEAN_WRITES, "sector_1-sources-pb.txt")],
    ids=["makesourcedb", "wsclean"],
)
def test_rewritten_sky_models_load_in_lsmtool(data_folder, tmp_path, text, real):
    (tmp_path / "own.sky").write_text(text)
    # The real model is an extra: this test may not skip in CI, which need not have it.
    for path in (tmp_path / "own.sky", *data_folder.glob(f"sourcelists/{real}")):
        apply_to_list(path, shift(258, 57), tmp_path / "new.sky", overwrite=True)
        run([program("lsmtool"), "-c", LOAD], tmp_path)
        seen = pair(ascii.read(tmp_path / "seen.txt"), "ra", "dec")
        expected = truly_at(sky_model(path), 258, 57)
        assert len(seen) == len(expected)
        assert expected.match_to_catalog_sky(seen)[1].arcsec.max() < 0.01
