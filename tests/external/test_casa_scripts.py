"""The tasks in scripts beside casatasks, and measurement sets through CASA's own tasks."""

import numpy as np
import pytest
from ms_samples import CENTRE, drifting, flat, point_source_ms
from outside_programs import run_casa

from iono_casa.core import sphere
from iono_casa.formats.casa_tables.access import copy_table, open_table
from iono_casa.formats.ms.create import Pointing
from iono_casa.sim.ms import Sampling
from iono_casa.solution.file import write_solution

pytestmark = pytest.mark.external

OURS = "from iono_casa.casa import *\nimport casacore.tables"
THEIRS = "from casatasks import *\nimport casatools"
REFUSAL = """
from iono_casa import IonoError
def refusal(**arguments):
    try:
        ionoapply(solution="ionosphere.fits", **arguments)
    except IonoError as error:
        return str(error)
"""


@pytest.mark.parametrize("imports", [(OURS, THEIRS), (THEIRS, OURS)], ids=["ours", "theirs"])
def test_either_import_order_and_tables_that_casa_holds(checkout_copy, imports):
    folder = checkout_copy() / "test_ms"
    code = """
image, ms, table = casatools.image(), casatools.ms(), casatools.table()
image.open("field.image")
ms.open("field.ms")
held = [refusal(infile="field.image", inplace=True), refusal(infile="field.ms", column="X")]
ms.close()
table.open("field.ms/HISTORY")
held.append(refusal(infile="field.ms", column="X"))
table.close()
image.close()
ionoapply("field.image", "ionosphere.fits", "out.image", mode="header")
image.open("out.image")
held.append(refusal(infile="field.image", outfile="out.image", overwrite=True))
image.close()
ionoapply("field.ms", "ionosphere.fits", column="CORRECTED_DATA")
split("field.ms", "split.ms", datacolumn="corrected")
sky = casatools.measures()
pole = sky.measure(sky.direction("GALACTIC", "0deg", "90deg"), "J2000")["m1"]["value"]
result = {"held": held, "split": refusal(infile="split.ms"), "pole": pole}
"""
    result = run_casa("\n".join([*imports, REFUSAL, code]), folder)
    assert ["open in CASA" in str(message) for message in result["held"]] == [True] * 4
    assert "already corrected" in result["split"]
    assert np.degrees(result["pole"]) == pytest.approx(27.128, abs=0.001)
    assert "Begin Task: ionoapply" in (folder / "casa.log").read_text()


def test_applycal_agrees_on_several_fields_and_windows_and_a_multi_ms(tmp_path):
    pointings = [
        Pointing("west", CENTRE),
        Pointing("3C286", sphere.to_xyz(170, 40), "CALIBRATE_PHASE#ON_SOURCE"),
        Pointing("east", sphere.to_xyz(154.2, 30.1)),
    ]
    sampling = Sampling(antennas=8, integrations=12, channels=(3, 5))
    point_source_ms(tmp_path / "in.ms", drifting(), sampling, pointings=pointings)
    write_solution(drifting(), tmp_path / "drift.fits")
    # Beams that observe at the same time, as at LOFAR and ASKAP.
    copy_table(tmp_path / "in.ms", tmp_path / "beams.ms")
    with open_table(tmp_path / "beams.ms", writable=True) as table:
        times = table.getcol("TIME").reshape(4, -1)
        table.putcol("TIME", np.repeat(times[:, 0], times.shape[1]))
        table.putcol("SCAN_NUMBER", np.ones(table.nrows(), int))
    code = f"""{THEIRS}
{OURS}
flagdata("in.ms", antenna="3", scan="1~4", flagbackup=False)
partition("in.ms", "in.mms", datacolumn="data", numsubms=2, flagbackup=False)
for vis in ("in.ms", "in.mms", "beams.ms"):
    ionoapply(vis, "drift.fits", vis + ".out")
    applycal(**ionoapply(vis, "drift.fits", caltable=vis + ".cal")["applycal"])
    listobs(vis + ".out")
"""
    run_casa(code, tmp_path)
    for name in ("in.ms", "in.mms", "beams.ms"):
        good = ~flat(tmp_path / name, "FLAG")
        ours, theirs = flat(tmp_path / f"{name}.out"), flat(tmp_path / name, "CORRECTED_DATA")
        assert np.abs(ours - flat(tmp_path / name)).max() > 1
        assert np.abs(ours - theirs)[good].max() < 1e-5
        assert good.mean() > 0.9
