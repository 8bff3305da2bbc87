import json
import shlex
import subprocess
import sys

import pytest
from click.testing import CliRunner

from iono_casa import tasks
from iono_casa.cli import command
from iono_casa.interface.spec import spec_of


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(command, line.split(), catch_exceptions=False)


def test_the_demo_shows_a_gain_and_leaves_its_files(run, tmp_path):
    result = json.loads(run("demo --json").stdout)
    assert result["error_before"] > 40 and result["error_after"] < 4
    assert (tmp_path / "iono_casa_demo" / "before_after.png").read_bytes().startswith(b"\x89PNG")


def test_sim_fit_and_apply(run):
    assert run("sim s --width 2deg --nsources 40 --structure none").exit_code == 0
    fitted = run("fit s/image.fits --reference s/reference.csv --solution a.fits")
    assert "show a shift" in fitted.stdout and len(fitted.stdout.splitlines()) < 6
    applied = json.loads(run("apply --infile s/image.fits --solution a.fits --json").stdout)
    assert (applied["mode"], applied["shift"]) == ("header", pytest.approx(35, abs=2))
    assert "given twice" in run("fit a.fits --imagename b.fits").output


def test_an_error_is_one_line_and_a_failing_exit(tmp_path):
    line = [sys.executable, "-m", "iono_casa", "correct", "absent.fits", "--json"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr == f"Error: {json.loads(done.stdout)['error']}\n"
    assert "absent.fits" in done.stderr


@pytest.mark.parametrize("name", tasks.__all__)
def test_every_parameter_is_a_described_flag(run, name):
    text = run(f"{name.removeprefix('iono')} --help").stdout
    for parameter in spec_of(getattr(tasks, name)).parameters:
        assert f"--{parameter.name}" in text and parameter.description.endswith((".", '"'))


@pytest.mark.parametrize("name", tasks.__all__)
def test_help_starts_with_few_options_and_ends_with_an_example_that_parses(run, name):
    text = run(f"{name.removeprefix('iono')} --help").stdout
    assert 1 <= text.split("Usual options:")[1].split("\n\n")[0].count("\n  --") <= 7
    program, verb, *words = shlex.split(text.split("\nExample:\n")[1])
    assert (program, f"iono{verb}") == ("iono-casa", name)
    command.get_command(None, verb).make_context(verb, words)
