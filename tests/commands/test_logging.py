"""The steps of a run reach each front end once, and nothing is set up at import."""

import logging
import sys
import types
from pathlib import Path

import pytest
from click.testing import CliRunner

from iono_casa import casa, tasks
from iono_casa.cli import command
from iono_casa.core.log import logging_to

SAMPLE = Path(__file__).parents[2] / "test_ms"
IMAGE, REFERENCE = str(SAMPLE / "field-image.fits"), str(SAMPLE / "catalogue.csv")
STEPS = ("Finding sources in", "The reference catalogue.csv has", "Fitting offsets", "Correcting")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def counts(lines):
    return [sum(line.startswith(step) for line in lines) for step in STEPS]


@pytest.mark.parametrize(("flags", "times"), [([], 0), (["--verbose"], 1)])
def test_the_command_prints_steps_if_asked(flags, times):
    words = ["correct", IMAGE, "--reference", REFERENCE, "--outfile", "a.fits", *flags]
    done = CliRunner().invoke(command, [*words, "--solution", "s.fits"], catch_exceptions=False)
    assert (done.exit_code, counts(done.output.splitlines())) == (0, [times] * 4)


def test_casa_s_log_gets_each_step_and_the_root_logger_none(monkeypatch):
    lines, at_root = [], logging.Handler()
    at_root.emit = lambda record: lines.append(record.getMessage())
    casalog = types.SimpleNamespace(origin=str, post=lambda line, priority: lines.append(line))
    monkeypatch.setitem(sys.modules, "casatasks", types.SimpleNamespace(casalog=casalog))
    monkeypatch.setattr(logging.getLogger(), "handlers", [at_root])
    casa.ionocorrect(IMAGE, "a.fits", REFERENCE, solution="s.fits")
    assert counts(lines) == [1] * 4


def test_a_script_gets_the_steps_through_its_own_logging(caplog):
    with caplog.at_level(logging.INFO, "iono_casa"):
        tasks.ionocorrect(IMAGE, "a.fits", REFERENCE, solution="s.fits")
    assert counts(caplog.messages) == [1] * 4
    assert logging.getLogger("iono_casa").handlers == []


def test_a_task_within_a_task_logs_once(capsys):
    outer, inner = (logging_to(logging.StreamHandler(), logging.INFO) for _ in range(2))
    with outer, inner:
        logging.getLogger("iono_casa.step").warning("Waiting.")
    assert capsys.readouterr().err == "Waiting.\n"
