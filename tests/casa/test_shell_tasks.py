"""The CASA face of the tasks, in a stand-in for the shell. tests/external uses the real one."""

import pydoc
import subprocess
import sys
import time
import types
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from iono_casa import IonoError, casa, tasks
from iono_casa.core import quantities
from iono_casa.interface.results.base import TaskResult
from iono_casa.interface.spec import InFile, OutFile, Value, spec_of, task
from iono_casa.shell.last_files import literal, read_last, write_last
from iono_casa.shell.task import casa_task


@task()
def ionotoy(
    imagename: InFile = "",
    outfile: OutFile = "",
    mode: Literal["auto", "warp"] = "auto",
    *,
    time: Value = "",
    field: str = "",
) -> TaskResult:
    """Say what was given.

    Parameters
    ----------
    imagename
        The image.
    outfile
        Where it goes.
    mode
        How it is done.
    time
        When it was.
    field
        Which field.
    """
    if imagename == "absent":
        raise IonoError("absent: no such file.")
    given = [imagename, outfile, mode, time, field]
    return {"given": given, "summary": ["Done."], "warnings": ["Careful."]}


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """Evaluates a line among the shell's variables, which are in its `variables`."""
    monkeypatch.chdir(tmp_path)
    variables = {"__casashell_state__": {}, "toy": casa_task.__wrapped__(ionotoy)}

    def enter(line):
        return eval(line, variables)

    enter.variables = variables
    return enter


@pytest.fixture
def log(monkeypatch):
    lines = []
    casalog = types.SimpleNamespace(origin=str, post=lambda *entry: lines.append(entry))
    monkeypatch.setitem(sys.modules, "casatasks", types.SimpleNamespace(casalog=casalog))
    return lines


@pytest.mark.parametrize("name", tasks.__all__)
def test_every_task_shows_every_parameter(name, capsys):
    wrapped = getattr(casa, name)
    wrapped.inp()
    shown, manual = capsys.readouterr().out, pydoc.render_doc(wrapped, renderer=pydoc.plaintext)
    assert name in casa.__all__
    for parameter in spec_of(getattr(tasks, name)).parameters:
        first_word = parameter.description.replace("`", "").split()[0]
        assert f"\n{parameter.name} " in shown
        assert f"# {first_word}" in shown
        assert parameter.name in manual


def test_importing_loads_no_casa_and_replaces_none_of_its_commands():
    code = (
        "import sys\nfrom iono_casa.casa import *\n"
        "print(sorted(name for name in dir() if not name.startswith('_') and name != 'sys'))\n"
        "print([name for name in sys.modules if name.startswith(('casa', 'numba', 'matplotlib'))])"
    )
    lines = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert lines == [str(sorted(tasks.__all__)), "[]"]


def test_go_takes_the_variables_and_a_call_does_not(shell):
    shell.variables.update(imagename="a.im", mode="WARP", field=np.int64(3))
    assert shell("toy()")["given"] == ["a.im", "", "warp", "", "3"]
    assert shell("toy('b.im')")["given"] == ["b.im", "", "auto", "", ""]
    shell("toy.set_global_defaults()")
    assert shell("toy()")["given"] == ["", "", "auto", "", ""]


def test_outside_a_shell_no_variables_are_read_and_no_file_is_written(shell, tmp_path, capsys):
    shell.variables["mode"] = "warp"
    assert shell.variables["toy"]()["given"][2] == "auto"
    assert list(tmp_path.iterdir()) == []
    assert capsys.readouterr() == ("Done.\n", "Warning: Careful.\n")


def test_the_time_module_is_neither_a_value_nor_deleted(shell):
    shell.variables["time"] = time
    assert shell("toy()")["given"][3] == ""
    shell("toy.set_global_defaults(), toy.tget()")
    assert shell.variables["time"] is time


def test_a_casa_quantity(shell):
    assert shell("toy(time={'value': 2.5, 'unit': 'MHz'})")["given"][3] == "2.5MHz"


def test_a_stale_mode_names_the_task_that_left_it(shell, capsys):
    Path("flagdata.last").write_text("mode = 'manual'\nodd = array([1])\n#flagdata( )\n")
    shell.variables["mode"] = "manual"
    shell("toy.inp()")
    assert "\x1b[91m'manual'" in capsys.readouterr().out
    with pytest.raises(IonoError, match=r"one of 'auto', 'warp'.*flagdata.*default\(ionotoy\)"):
        shell("toy()")


def test_a_stale_output_is_refused_until_it_is_set_afresh(shell):
    shell("toy.set_global_defaults()")
    Path("immath.last").write_text("outfile = 'sum.im'\n")
    shell.variables["outfile"] = "sum.im"
    with pytest.raises(IonoError, match=r"outfile='sum\.im' was left by immath"):
        shell("toy()")
    shell("toy.set_global_defaults()")
    shell.variables["outfile"] = "sum.im"
    assert shell("toy()")["given"][1] == "sum.im"


def test_in_place_editing_is_not_inherited(shell):
    Path("ionoapply.last").write_text("inplace = True\n")
    shell.variables.update(inplace=True, correct=casa_task.__wrapped__(tasks.ionocorrect))
    with pytest.raises(IonoError, match="inplace=True was left by ionoapply"):
        shell("correct()")


def test_an_error_mentions_inputs_that_another_task_left(shell):
    Path("tclean.last").write_text("imagename = 'absent'\n")
    shell.variables["imagename"] = "absent"
    with pytest.raises(IonoError, match=r"no such file.*left by tclean"):
        shell("toy()")


def test_tget_restores_the_last_run_and_what_tput_saved(shell):
    shell("toy('a.im', mode='warp')")
    shell("toy.tget()")
    assert (shell("imagename"), shell("mode")) == ("a.im", "warp")
    shell.variables["imagename"] = Path("b.im")
    shell("toy.tput('mine.txt'), toy.set_global_defaults(), toy.tget('mine.txt')")
    assert shell("imagename") == "b.im"


def test_tget_runs_no_code(shell):
    Path("ionotoy.last").write_text("imagename = open('made', 'w')\n")
    with pytest.raises(IonoError, match="line 1"):
        shell("toy.tget()")
    assert not Path("made").exists()


def test_the_log_gets_the_call_the_summary_and_errors(shell, log):
    shell("toy('a.im')")
    with pytest.raises(IonoError, match="unexpected keyword"):
        shell("toy(imagname='a.im')")
    assert "Begin Task: ionotoy" in log[1][0]
    assert log[2][0].startswith("ionotoy( imagename='a.im', ")
    assert log[3:5] == [("Done.", "INFO"), ("Careful.", "WARN")]
    assert log[-3][1] == "SEVERE"


VALUES = st.text() | st.booleans() | st.integers() | st.floats(-1e9, 1e9) | st.lists(st.text())


@given(value=VALUES)
def test_saved_values_come_back(tmp_path_factory, value):
    path = tmp_path_factory.getbasetemp() / "any.last"
    write_last(path, "any", {"name": value})
    assert read_last(path) == {"name": value}


@pytest.mark.parametrize(
    ("parse", "value"),
    [
        (quantities.parse_frequency, 74 * units.MHz),
        (quantities.parse_beam, [90, 60] * units.arcsec),
        (quantities.parse_time, Time("2020-01-08T08:00:00")),
        (quantities.parse_site, EarthLocation.from_geodetic(-107.5, 34.25, 2000)),
        (quantities.parse_direction, SkyCoord(10, -20, unit="deg", frame="galactic")),
    ],
)
def test_astropy_objects_are_saved_as_text_that_means_the_same(parse, value):
    again, first = parse(literal(value)), parse(value)
    if hasattr(first, "__dataclass_fields__"):
        again, first = vars(again), vars(first)
    assert again == pytest.approx(first, abs=1e-8)
