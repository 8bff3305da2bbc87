"""The manual stays true: its reference is current, its links lead somewhere, its examples run."""

import re
import runpy
import shlex
import subprocess
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest
import yaml
from astropy.table import Table
from click.testing import CliRunner
from facet_fields import write_example

from iono_casa import Solution, __version__
from iono_casa.cli import command

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = ROOT / "iono_casa"


def test_the_reference_is_current():
    for path, text in runpy.run_path(ROOT / "docs" / "make_tasks.py")["pages"]().items():
        assert path.read_text("utf-8") == text, "run python docs/make_tasks.py"


def test_every_link_leads_to_a_file():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.mark.parametrize(
    "page",
    [
        "tutorials/first-correction.md",
        "how-to/images.md",
        "method/infield.md",
        "how-to/prediction.md",
        "reference/solution-file.md",
        "how-to/source-lists.md",
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)


@pytest.mark.slow
def test_the_example_of_a_faceted_image_runs_and_corrects_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field = write_example(tmp_path)
    run_examples("how-to/facets.md")
    # About 14 noisy hosts set each facet's shift. Five such skies leave 0.44 to 0.60 arcsec, and
    # this one 0.52, against 0.85 without facets.
    assert field.judge(Solution.read("lofar.iono.sol.fits"))[0] < 0.55
    page = Path("lofar.html").read_text("utf-8")
    assert "Shifts of the facets" in page
    assert all(f">Patch_{number}<" in page for number in range(9))


@pytest.mark.slow
def test_the_tutorial_finds_the_faint_source_and_its_galaxy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples("tutorials/locate.md")
    (row,) = Table.read("located.fits")
    assert (row["counterpart_ra"], row["counterpart_dec"]) == pytest.approx((150, 20), abs=1e-7)
    assert row["counterpart_separation"] < row["minor"] < 4
    assert row["counterpart_probability"] > 0.9


def run_examples(page):
    blocks = re.findall(
        r"```(sh|python)\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S
    )
    assert blocks
    for language, text in blocks:
        if language == "python":
            Path("example.py").write_text(text)
            runpy.run_path("example.py")
            continue
        for line in text.replace("\\\n", "").splitlines():
            if not line.startswith("iono-casa"):
                subprocess.run(line, shell=True, check=True)
                continue
            done = CliRunner().invoke(command, shlex.split(line)[1:], catch_exceptions=False)
            assert done.exit_code == 0, done.output


def test_the_guide_for_contributors_names_what_exists():
    text = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    paths = re.findall(r"[` ]([\w.]+/[\w./-]*|[a-z]\w*\.py)`", text)
    assert len(paths) > 60
    missing = [path for path in paths if not ((ROOT / path).exists() or (PACKAGE / path).exists())]
    assert not missing
    lists = re.findall(r"\| `([A-Z_]+|__all__)`[^|]*, in `(.*?)`", text)
    assert len(lists) == 4
    for name, path in lists:
        assert re.search(rf"^{name}\b", (PACKAGE / path).read_text("utf-8"), re.M), (name, path)


def test_the_citation_file_has_the_package_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == __version__


def test_the_constraints_for_casa_hold_the_installed_versions(capsys):
    runpy.run_path(ROOT / "tasks" / "casa_constraints.py", run_name="__main__")
    assert capsys.readouterr().out.split() == [
        f"{name}=={import_module(name).__version__}" for name in ("numpy", "scipy", "matplotlib")
    ]


def test_no_two_classes_share_a_name():
    sources = (path.read_text() for path in (ROOT / "iono_casa").rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"^class (\w+)", text, re.M))
    assert [name for name, count in names.items() if count > 1] == []
