"""What every test shares: real data, a private cache, and what CI may not skip."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# Test processes already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("IONO_CASA_DATA", ROOT.parent / "shared" / "data")).resolve()


@pytest.fixture(scope="session")
def data_folder():
    return DATA


@pytest.fixture(scope="session")
def real_data(data_folder):
    if not data_folder.is_dir():
        pytest.skip("no real data: set IONO_CASA_DATA to its folder")
    return data_folder


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    """No test sees the user's cache, and none can download unless it lifts IONO_CASA_OFFLINE.

    Even then it must name its own server, since the real ones are replaced by an address for which
    no connection can be made. Child processes inherit all this.
    """
    for name in ("IONO_CASA_VIZIER", "IONO_CASA_IONEX_URL"):
        monkeypatch.setenv(name, "nowhere://in-tests")
    monkeypatch.setenv("IONO_CASA_CACHE", str(tmp_path_factory.mktemp("cache")))
    monkeypatch.setenv("IONO_CASA_OFFLINE", "1")


def _fail_a_skip_in_ci(report, must_run):
    if report.skipped and must_run and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"CI must not skip this: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    needs_data = "real_data" in item.fixturenames
    must_run = DATA.is_dir() if needs_data else item.get_closest_marker("external")
    return _fail_a_skip_in_ci((yield), must_run)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    """A file that is skipped for want of a library would hide its tests from the rule above."""
    return _fail_a_skip_in_ci((yield), must_run=True)
