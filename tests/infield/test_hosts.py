"""Dense optical and infrared references, in which no one counterpart is certain."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from host_fields import Recipe, plane, simulate, sky
from scipy.spatial import cKDTree

from iono_casa import IonoError, Solution
from iono_casa.core.sources import Sources
from iono_casa.formats.lists import read_sources
from iono_casa.infield.matching.candidates import host_density
from iono_casa.solution.file import read_solution
from iono_casa.tasks import ionofit

SMALL = Recipe(sources=200, width=1600.0)


def fit(folder, field, galaxies=None, **given):
    reference = (galaxies or field).write_galaxies(folder / "galaxies.fits")
    if "imagename" not in given:
        sources = field.write_sources(folder / "sources.fits")
        given = {"sourcelist": sources, "frequency": "144MHz", "beam": "6arcsec"} | given
    result = ionofit(reference=reference, solution=folder / "fit.fits", overwrite=True, **given)
    return result, *field.judge(Solution.read(result["solution"]))


def right_hosts(folder, field):
    """For each pair in the last fit's table, whether its reference is the source's true host."""
    table = read_solution(folder / "fit.fits").matches
    paired = np.isfinite(table["ref_ra"])
    places = plane().wcs_world2pix(np.c_[table["ref_ra"], table["ref_dec"]][paired], 0)
    distance, rows = cKDTree(field.galaxies).query(places)
    assert distance.max() < 1e-3
    return rows == field.host[paired]


def test_a_lofar_field_is_fitted_and_every_figure_is_true(tmp_path):
    field = simulate(3)
    result, error, stated = fit(tmp_path, field)
    assert error < 0.56
    assert 0.6 < stated / error < 1.7
    assert result["warnings"] == []
    listed = field.host >= 0
    assert result["host_share"] == pytest.approx(listed.mean(), abs=0.04)
    apart = (field.seen - field.galaxies[field.host])[listed]
    left = apart - field.offsets(field.true)[listed]
    assert result["offset_before"] == pytest.approx(np.median(np.hypot(*apart.T)), rel=0.1)
    assert result["offset_after"] == pytest.approx(np.median(np.hypot(*left.T)), rel=0.1)

    right = right_hosts(tmp_path, field)
    assert result["n_matched"] == len(right)
    assert right.mean() > 0.8


def test_magnitudes_pick_out_hosts_in_a_very_deep_list(tmp_path):
    field = simulate(1, replace(SMALL, galaxies_per_deg2=150_000, magnitudes=True))
    without = replace(field, recipe=replace(field.recipe, magnitudes=False))
    assert fit(tmp_path, field)[1] < 1.1
    found = right_hosts(tmp_path, field).sum()
    fit(tmp_path, without)
    assert found > 1.2 * right_hosts(tmp_path, field).sum()


def test_resolved_sources_of_an_image_calibrate_and_its_beam_stands(tmp_path):
    field = simulate(2, replace(SMALL, size=12, size_spread=0.25, host_part=0.08, clustered=0))
    image = field.write_image(tmp_path / "image.fits")
    result, error, _ = fit(tmp_path, field, imagename=image)
    assert error < 1.1
    assert result["warnings"] == []
    data = read_solution(tmp_path / "fit.fits")
    assert data.observation.beam.major_arcsec == pytest.approx(6)
    assert "extended" not in data.matches["reason"]


@pytest.mark.slow
def test_a_host_counts_once_in_several_bands(tmp_path):
    field, rng = simulate(7, SMALL), np.random.default_rng(0)
    lists = []
    for scale in (1, 0.5):
        noise = field.error[:, None] * rng.normal(size=field.true.shape)
        band = replace(field, seen=field.true + scale * field.offsets(field.true) + noise)
        lists.append(band.write_sources(tmp_path / f"{scale}.fits"))
    result, error, stated = fit(tmp_path, field, sourcelist=lists, frequency="144MHz,203.6MHz")
    assert len(result["warnings"]) == 1  # that the lists have no time
    assert error < 0.7
    assert 0.9 < stated / error < 1.4  # six other skies give 0.76 to 1.22


@pytest.mark.slow
def test_facets_are_fitted_from_hosts(tmp_path):
    shifts = np.random.default_rng(1).normal(0, 1.5, (2, 2, 2))
    field = simulate(
        8, replace(SMALL, structure=0.3), lambda places: shifts[tuple((places > 0).astype(int).T)]
    )
    square = np.array([[0, 0], [900, 0], [900, 900], [0, 900]])
    corners = (sky(square - 900 * np.array(step)) for step in np.ndindex(2, 2))
    polygons = (" ".join(one.to_string(precision=7)) for one in corners)
    lines = ["fk5", *(f"polygon({text.replace(' ', ',')})" for text in polygons)]
    (tmp_path / "facets.reg").write_text("\n".join(lines))
    _, error, stated = fit(tmp_path, field, facets=tmp_path / "facets.reg")
    assert error < 0.75
    assert error < stated < 1.3


def test_a_dense_list_checks_a_fit_to_radio_positions(tmp_path):
    field = simulate(4, replace(SMALL, shift=5))
    radio = replace(field, seen=field.true).write_sources(tmp_path / "radio.fits")
    result = ionofit(
        sourcelist=field.write_sources(tmp_path / "sources.fits"),
        reference=radio,
        check=field.write_galaxies(tmp_path / "galaxies.fits"),
        frequency="144MHz",
        beam="6arcsec",
        solution=tmp_path / "fit.fits",
    )
    left = (field.seen - field.offsets(field.true) - field.galaxies[field.host])[field.host >= 0]
    assert "host_share" not in result
    assert result["check"]["offset_before"] == pytest.approx(5 * 2**0.5, rel=0.15)
    assert result["check"]["offset_after"] == pytest.approx(np.median(np.hypot(*left.T)), rel=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_another_fields_galaxies_are_refused(tmp_path, seed):
    recipe = replace(SMALL, clustered=0.7)
    other = simulate(50 + seed, replace(recipe, width=1600.0 - 300 * seed))
    with pytest.raises(IonoError, match="no better than chance"):
        fit(tmp_path, simulate(seed, recipe), other, fallback="none")


@pytest.mark.slow
def test_the_reach_follows_the_density_unless_it_is_given(tmp_path):
    field = simulate(5, replace(SMALL, shift=190))
    with pytest.raises(IonoError, match=r"maxoffset \(3\.\d+ arcmin"):
        fit(tmp_path, field, fallback="none")
    error = fit(tmp_path, field, maxoffset="6arcmin")[1]
    assert error < 1.25


def test_a_list_that_covers_half_the_field_is_warned_of(tmp_path):
    field = simulate(6, replace(SMALL, sources=300))
    east = field.galaxies[:, 0] > 0
    result, _, _ = fit(tmp_path, field, replace(field, galaxies=field.galaxies[east]))
    assert "lie where nothing matches" in result["warnings"][0]
    assert result["host_share"] == pytest.approx(0.55, abs=0.1)


@pytest.mark.parametrize(
    ("per_deg2", "columns", "of_hosts"),
    [
        (1500, {}, False),
        (5000, {}, True),
        (5000, {"flux_jy": 1, "magnitude": 20}, False),
        (600, {"magnitude": 20}, True),
        (30_000, {"flux_jy": 1}, True),
    ],
)
def test_a_list_of_hosts_is_known_by_its_density_and_columns(per_deg2, columns, of_hosts):
    ra, dec = np.random.default_rng(0).uniform(0, 3, (2, 9 * per_deg2))
    expected = pytest.approx(per_deg2 / 3600**2, rel=0.15) if of_hosts else None
    assert host_density(Sources.at(ra + 100, dec, **columns)) == expected


@pytest.mark.parametrize("suffix", ["csv", "fits"])
@pytest.mark.parametrize(
    ("columns", "chosen", "magnitude", "flux"),
    [
        ({"e_W1mag": [0.1, 0.1], "gmag": [22.0, 21.0], "W1mag": [17.5, 99]}, "", 17.5, np.nan),
        ({"iMeanKronMag": [19.0, -999]}, "", 19, np.nan),
        ({"MAG_AUTO": [19.0, 99]}, "", 19, np.nan),
        ({"FLUX_G": [3.0, 3.0], "FLUX_W1": [100.0, -1]}, "", 17.5, np.nan),
        ({"Total_flux": [2.0, 2.0], "flux_w1": [100.0, 0]}, "", 17.5, 2),
        ({"rmag": [1.0, 1.0], "bright": [18.0, np.nan]}, "mag=bright", 18, np.nan),
        ({"RM": [5.0, 5.0], "image": [1, 2], "mag_source": ["a", "b"]}, "", np.nan, np.nan),
    ],
)
def test_magnitudes_are_read(tmp_path, suffix, columns, chosen, magnitude, flux):
    Table({"ra": [150.0, 150.1], "dec": [2.0, 2.1]} | columns).write(tmp_path / f"a.{suffix}")
    sources = read_sources(tmp_path / f"a.{suffix}", chosen).sources
    np.testing.assert_allclose(sources.magnitude, [magnitude, np.nan])
    np.testing.assert_allclose(sources.flux_jy, flux)
