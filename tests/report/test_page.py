"""ionoreport on one solution of each kind."""

import json
import re
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
import report_samples as samples
from outside_programs import in_chromium, program, run
from PIL import Image

from iono_casa import IonoError
from iono_casa.core.observation import Observation
from iono_casa.report import style
from iono_casa.report.arrows import offset_panels
from iono_casa.report.view import SolutionView
from iono_casa.solution.file import read_solution, write_solution
from iono_casa.tasks import ionofit, ionopredict, ionoreport

SECONDS = "\N{DOUBLE PRIME}"
NASTY = '<script>alert(1)<\\script> $\\frac{$ "&amp; 星 {{ 7 * 7 }}'
EVERY = ["offsets", "residuals", "errors", "distribution", "uncertainty", "tec", "structure"]


def report(folder, data, name="a.sol.fits", **options):
    write_solution(data, folder / name, overwrite=True)
    return ionoreport(folder / name, **options)


def test_the_page_opens_with_the_verdict_and_needs_no_other_file(tmp_path):
    quality = {"activity": 12.34, "sunrise": True, "anisotropy": None, "newer": 2.0}
    data = samples.infield(50_000, 0.2, quality=quality, warnings=["Mind the gap."])
    result = report(tmp_path, data)
    assert json.loads(json.dumps(result))["outfile"] == str(tmp_path / "a.sol.report.html")
    assert result["warnings"] == ["Mind the gap."]
    assert set(result["panels"]) == {*EVERY, "distortion", "rejected"}
    page = samples.Parsed(result["outfile"])
    verdict = f"In-field fit: the median position error falls from 33.0{SECONDS} to 4.7{SECONDS}."
    assert page.text.index(verdict) < page.text.index("Mind the gap.") < page.text.index("Arrows")
    assert all(source.startswith("data:") for source in page.attributes("src", "href"))
    assert (tmp_path / "a.sol.report.html").stat().st_size < 1.5e6
    cells = {row[0]: row[1] for row in reversed(page.rows) if row}
    assert (cells["Activity"], cells["Near sunrise"], cells["newer"]) == ("12.3", "yes", "2.00")
    assert "Anisotropy" not in cells
    for reason in samples.REASONS:
        assert cells[reason] == f"{np.sum(data.matches['reason'] == reason):,}"


def test_one_source_gets_what_it_can_show_and_the_reasons_for_the_rest(tmp_path):
    result = report(tmp_path, samples.one_source())
    assert result["panels"] == ["offsets", "residuals", "errors", "uncertainty"]
    text = samples.Parsed(result["outfile"]).text
    assert "none to check it" in result["summary"][0]
    assert "Structure function: not shown" in text and "no structure across the field" in text


def test_a_joint_fit_shows_its_instrumental_part(tmp_path):
    write_solution(samples.joint(), tmp_path / "a.fits")
    with style.drawing():
        *_, fixed = offset_panels(SolutionView.of(read_solution(tmp_path / "a.fits")))
    assert fixed.name == "fixed" and f"The median is 25.0{SECONDS}" in fixed.caption


def test_a_moment_of_a_series_that_had_no_sources_and_one_outside_it(tmp_path):
    result = report(tmp_path, samples.series(), time="2020-01-08T09:39:00")
    assert "time" in result["panels"] and "residuals" not in result["panels"]
    assert "grey line, 2020-01-08 09:39:00" in samples.Parsed(result["outfile"]).text
    with pytest.raises(IonoError, match="covers 2020-01-08T09:36:00 to"):
        report(tmp_path, samples.series(), time="2021-01-01", overwrite=True)


def test_no_frequency_at_the_pole_gives_no_screen(tmp_path):
    data = replace(samples.infield(8, dec=-90, time=None), observation=Observation())
    result = report(tmp_path, data)
    assert "tec" not in result["panels"]
    assert "It needs the frequency" in samples.Parsed(result["outfile"]).text


def test_a_fit_that_gains_nothing_is_not_called_a_success(tmp_path):
    data = samples.one_source()
    result = report(
        tmp_path, replace(data, info=replace(data.info, offset_after_arcsec=40.0, n_matched=2))
    )
    assert "does not lower" in result["summary"][0]


def theory(path, **options):
    where = {"direction": "J2000 10h15m +37d", "time": "2020-01-08T10:00:00", "site": "VLA"}
    where |= {"frequency": "74MHz", "ionosphere": "tec=20,dtec_dlat=-0.8", "relativeto": "none"}
    return ionopredict(**where, solution=path, **options)["solution"]


def test_theory_shows_its_parts_and_says_that_nothing_checked_it(tmp_path):
    result = ionoreport(theory(tmp_path / "t.fits", radius="90deg"))
    assert result["panels"] == ["offsets", "wedge", "spherical", "uncertainty"]
    assert "No source in the field has checked it" in result["summary"][0]


def test_a_transfer_over_a_track(tmp_path):
    write_solution(samples.one_source(), tmp_path / "cal.fits")
    where = {"direction": "J2000 10h05m +21d", "time": "2020-01-08T10:00:00", "site": "VLA"}
    where |= {"frequency": "74MHz", "duration": "1h", "calibrators": tmp_path / "cal.fits"}
    result = ionoreport(ionopredict(**where, solution=tmp_path / "t.fits")["solution"])
    assert result["panels"] == ["offsets", "uncertainty", "time"]
    assert result["summary"][0].startswith("Transfer")


def test_names_stay_text_and_figures_are_written_on_request(tmp_path):
    data = samples.uncorrected()
    data.matches["reason"][0] = "<b>$\\oops{$"
    data = replace(data, info=replace(data.info, reference=NASTY, warnings=(NASTY,)))
    options = {"outfile": tmp_path / "a.html", "figures": tmp_path / "new", "format": "pdf"}
    result = report(tmp_path, data, f"{NASTY}.fits", **options)
    page = samples.Parsed(result["outfile"])
    assert "No correction was found" in page.text and page.text.count(NASTY) == 5
    assert "script" not in {tag for tag, _ in page.tags} and "<b>$\\oops{$" in page.text
    files = sorted((tmp_path / "new").iterdir())
    assert [path.name for path in files] == ["a.rejected.pdf", "a.uncertainty.pdf"]
    assert sorted(result["figures"].values()) == [str(path) for path in files]
    assert files[0].read_bytes().startswith(b"%PDF")


def test_an_outfile_may_be_one_picture(tmp_path):
    report(tmp_path, samples.uncorrected(), outfile=tmp_path / "a.PNG")
    with Image.open(tmp_path / "a.PNG") as sheet:
        assert sheet.size == (1920, 870)
    report(tmp_path, samples.uncorrected(), outfile=tmp_path / "a.pdf")
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "a.pdf").read_bytes())) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outfile": "old.html"}, "already exists"),
        ({"outfile": "a.sol.fits", "overwrite": True}, "would replace the input"),
        ({"outfile": "other.fits", "overwrite": True}, "is no report"),
        ({"outfile": "a.jpg"}, "is .html, .pdf or .png"),
        ({"outfile": "."}, "is a folder"),
        ({"outfile": "absent/a.html"}, "does not exist"),
        ({"figures": "old.html"}, "must name a folder"),
        ({"figures": ".", "outfile": "new.html"}, "new.rejected.png: already exists"),
        ({"time": "2020-01-08"}, "does not change with time"),
        ({"solution": ""}, "needs a solution"),
        ({"solution": "absent.fits"}, "no such file"),
        ({"solution": "other.fits"}, "is not a solution"),
    ],
)
def test_a_refusal_changes_nothing(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    write_solution(samples.uncorrected(), tmp_path / "a.sol.fits")
    for name in ("old.html", "other.fits", "new.rejected.png"):
        (tmp_path / name).write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(IonoError, match=message):
        ionoreport(**{"solution": "a.sol.fits"} | options)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_it_neither_uses_nor_changes_the_plotting_state_of_its_host(tmp_path):
    write_solution(samples.uncorrected(), tmp_path / "a.fits")
    script = """
import sys, matplotlib
import astropy.visualization  # before version 7 this imports pyplot itself
matplotlib.rcParams.update({"text.usetex": True, "backend": "qtagg", "savefig.bbox": "tight"})
state = lambda: (dict(matplotlib.rcParams), "matplotlib.pyplot" in sys.modules)
before = state()
from iono_casa.tasks import ionoreport
ionoreport("a.fits", figures="figures")
assert state() == before
"""
    cache = matplotlib.get_cachedir()
    assert run([sys.executable, "-W", "error", "-c", script], tmp_path, MPLCONFIGDIR=cache) == ""


@pytest.mark.slow
def test_a_real_mwa_table_through_ionofit(tmp_path, real_data):
    table = real_data / "offsets" / "1203196952_MFS_fits_warp_xm.fits"
    outputs = {"solution": tmp_path / "s.fits", "report": tmp_path / "r.html"}
    result = ionofit(matches=table, frequency="88MHz", model="affine", **outputs)
    page = samples.Parsed(result["report"])
    assert set(page.attributes("id")) >= set(EVERY)
    assert f"to {result['offset_after']:.1f}{SECONDS}" in page.text


@pytest.mark.external
def test_chromium_shows_it_with_no_errors_and_no_requests(tmp_path):
    """The page's policy forbids every request, and the console tells of any that is tried."""
    program("chromium")
    page, spoilt = tmp_path / "page.html", tmp_path / "spoilt.html"
    report(
        tmp_path,
        samples.infield(20, model="shift", warnings=[NASTY, '<img src="a.png">']),
        outfile=page,
    )
    console, pixels = in_chromium(page)
    assert console == []
    assert (np.abs(pixels - [213, 94, 0]).max(axis=-1) < 25).sum() > 200  # the measured arrows
    spoilt.write_bytes(page.read_bytes().replace(b"<main>", b'<main><img src="a.png">'))
    assert "Content Security Policy" in "".join(in_chromium(spoilt)[0])
