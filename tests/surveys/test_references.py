"""Choosing surveys, joining references, and the catalog task without a network."""

import json

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

from iono_casa import IonoError
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.sphere import to_xyz
from iono_casa.formats.lists import read_sources
from iono_casa.surveys import load_reference, reference
from iono_casa.surveys.choose import choose_surveys
from iono_casa.surveys.records import survey_named
from iono_casa.tasks import ionocatalog, ionofit


def load(names, ra=150, dec=0, radius=2):
    return load_reference(
        list(map(str, names)), Circle(to_xyz(ra, dec), np.radians(radius)), Observation()
    )


def written(path, text):
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    ("ra", "dec", "radius", "megahertz", "beam", "expected"),
    [
        (190, 19, 8, 74, 80, ["NVSS"]),
        (190, 52, 8, 74, 80, ["NVSS"]),
        (190, 52, 3, 144, 6, ["Pan-STARRS"]),
        (190, 52, 12, 144, 6, ["FIRST"]),  # too many optical rows
        (190, 52, 2, 144, 20, ["FIRST"]),
        (190, 52, 2, 54, 15, ["FIRST"]),
        (15, 30, 2, 144, 20, ["LoTSS"]),
        (10, -27, 18, 154, 88, ["NVSS", "RACS-low"]),
        (10, -60, 4.5, 888, 15, ["unWISE"]),
        (10, -29, 3, 888, 15, ["unWISE"]),  # Pan-STARRS stops inside the field
        (10, -60, 3, 154, 88, ["RACS-low"]),
        (200, -62, 3, 888, 12, ["RACS-high"]),  # the southern Galactic plane
        (200, -62, 10, 154, 88, ["RACS-low-plane", "RACS-high"]),
        (190, 70, 30, 60, 900, ["VLSSr"]),
    ],
)
def test_choice_follows_sky_frequency_and_beam(ra, dec, radius, megahertz, beam, expected):
    observation = Observation(frequency_hz=megahertz * 1e6, beam=Beam(beam, beam))
    field = Circle.of_degrees(to_xyz(ra, dec), radius)
    assert [survey.name for survey in choose_surveys(field, observation)] == expected


@pytest.mark.parametrize(
    ("name", "published"), [("first", 10575), ("lotss", 5634), ("lolss", 650), ("gleam-x", 12892)]
)
def test_footprints_have_about_the_published_area(name, published):
    points = np.random.default_rng(0).normal(size=(200_000, 3))
    covered = survey_named(name).covers(points / np.linalg.norm(points, axis=1)[:, None])
    assert 41253 * covered.mean() == pytest.approx(published, rel=0.06)
    assert not survey_named("first").covers(to_xyz(15, 30))


@pytest.mark.parametrize(("ra", "dec", "radius"), [(0, 0, 3), (10, 89, 4), (200, -60, 100)])
def test_selection_agrees_with_astropy(real_data, ra, dec, radius):
    path = real_data / "catalogues" / "NVSS_SUMSS_psfcal.fits"
    every = read_sources(path).sources
    apart = SkyCoord(every.ra_deg, every.dec_deg, unit="deg").separation(
        SkyCoord(ra, dec, unit="deg")
    )
    found = load([path], ra, dec, radius).sources
    assert found.ra_deg.tolist() == every.ra_deg[apart.deg <= radius].tolist()


def test_several_references_keep_the_first_position_of_each_source(tmp_path):
    first = written(tmp_path / "a.csv", "ra,dec\n150,0\n")
    second = written(tmp_path / "b.csv", "ra,dec\n150.001,0\n151,0\n")
    elsewhere = written(tmp_path / "c.csv", "ra,dec\n250,0\n")
    found = load([first, second, elsewhere])
    assert (found.name, found.sources.ra_deg.tolist()) == ("a.csv+b.csv", [150, 151])
    assert found.warnings == ["c.csv has no sources in the field."]
    with pytest.raises(IonoError, match="does not cover"):
        load([elsewhere])


def test_a_file_is_read_once_until_it_changes(tmp_path, monkeypatch):
    path, reads = written(tmp_path / "a.csv", "ra,dec\n150,0\n"), []
    monkeypatch.setattr(
        reference, "read_sources", lambda *a, **k: reads.append(a) or read_sources(*a, **k)
    )
    assert (len(load([path]).sources), len(load([path]).sources), len(reads)) == (1, 1, 1)
    assert len(load([written(path, "ra,dec\n150,0\n151,0\n")]).sources) == 2


def test_the_field_tells_degrees_from_hours(tmp_path):
    path = written(tmp_path / "a.csv", "ra,dec\n10,20\n")
    assert load([path], 10, 20).sources.ra_deg.tolist() == [10]
    with pytest.raises(IonoError, match="hours or degrees"):
        load([path], 150, 20)


def test_names_that_lead_nowhere():
    with pytest.raises(IonoError, match=r"no such file.*nvss, sumss"):
        load(["nvs"])
    with pytest.raises(IonoError, match="does not cover"):
        load(["sumss"], dec=40)


def test_registered_survey_serves_by_name_and_as_auto(real_data, tmp_path):
    source = real_data / "catalogues" / "NVSSVZ.FIT.gz"
    assert ionocatalog("NVSS", register=source)["n_sources"] == 125309
    with pytest.raises(IonoError, match="overwrite"):
        ionocatalog("nvss", register=source)
    expected = load([source]).sources.ra_deg.tolist()
    for name in ("nvss", "auto"):
        found = load([name])
        assert (found.name, found.warnings, found.sources.ra_deg.tolist()) == ("NVSS", [], expected)
    for name in ("field.fits", "field.csv"):
        ionocatalog(direction="J2000 150deg 0deg", radius="2deg", outfile=tmp_path / name)
        assert len(Table.read(tmp_path / name)) == len(expected)
        assert read_sources(tmp_path / name).sources.ra_deg == pytest.approx(expected)
    listing = json.loads(json.dumps(ionocatalog()))
    assert len(listing["surveys"]) == 20
    assert "registered copy" in listing["summary"][1]
    image = real_data / "images" / "HydA_VLA74MHz.fits"
    assert ionocatalog(imagename=image)["reference"] == "NVSS"


def test_a_copy_far_outside_its_survey_is_questioned(tmp_path):
    path = written(tmp_path / "a.csv", "ra,dec\n150,40\n")
    assert "outside SUMSS" in ionocatalog("sumss", register=path)["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"survey": "nvs"}, "no survey has that name"),
        ({"allsky": True}, "needs a survey"),
        ({"remove": True}, "needs a survey"),
        ({"register": __file__}, "one survey's name"),
        ({"direction": "J2000 1deg 1deg"}, "radius"),
        ({"survey": "unwise", "allsky": True}, "million rows in the whole sky"),
        ({"selftest": True}, "needs a network"),
        ({"outfile": "a.fits"}, "needs a field"),
        ({"survey": "nvss", "allsky": True, "remove": True}, "exclude each other"),
        ({"survey": "nvss", "allsky": True}, "iono-casa catalog nvss --allsky"),
    ],
)
def test_task_refusals(options, message):
    with pytest.raises(IonoError, match=message):
        ionocatalog(**options)


def test_a_catalogue_that_follows_an_image_is_read_as_a_catalogue(tmp_path):
    ra, dec = np.random.default_rng(0).uniform([150, 20], [152, 22], (40, 2)).T
    table = fits.table_to_hdu(Table({"RA": ra, "DEC": dec}))
    fits.HDUList([fits.PrimaryHDU(np.ones((5, 5))), table]).writeto(tmp_path / "aips.fits")
    Table({"ra": ra, "dec": dec + 30 / 3600}).write(tmp_path / "seen.csv")
    result = ionofit(sourcelist=tmp_path / "seen.csv", reference=tmp_path / "aips.fits")
    assert (result["n_matched"], result["offset_before"]) == (40, pytest.approx(30))


@pytest.mark.parametrize(("dec", "arcsec"), [(0, 0.5), (-20, 0.79), (-30, 1.0)])
def test_vlass_is_less_accurate_in_the_south(dec, arcsec):
    vlass, field = survey_named("vlass"), Circle.of_degrees(to_xyz(10, dec), 2)
    found = reference._as_reference(vlass, field, None, [])
    assert found.correlated_error.sigma_arcsec == pytest.approx(arcsec, abs=0.02)
