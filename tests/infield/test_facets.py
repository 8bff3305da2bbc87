"""Fits with a shift for each facet, and what their solutions do."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from facet_fields import LOFAR, fitted, radio_reference, simulate, tessellate, trial
from host_fields import Recipe, sky

from iono_casa import IonoError, Solution
from iono_casa.infield.gp import facet_shifts
from iono_casa.infield.gp.data import IDENTITY, Data, Points
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.noise import Noise
from iono_casa.infield.gp.parameters import Prior
from iono_casa.infield.gp.terms import FacetShift, FreeForm, Linear
from iono_casa.infield.gp.tiles import TileSizes
from iono_casa.tasks import ionoapply, ionobatch, ionofit

SMALL = replace(LOFAR, sources=240, size=2.0, structure=0.2)
CELLS = tessellate(0, side=3, rms=2.0)
EMPTY, LEFT_OUT, SPARSE = 0, 8, 2


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """Nine facets: one has no source, one has a single source, and one is not in the file."""
    folder = tmp_path_factory.mktemp("facets")
    field = simulate(0, CELLS, SMALL)
    index = CELLS.index(field.seen)
    kept = ~np.isin(index, (EMPTY, LEFT_OUT, SPARSE))
    kept[np.argmax(index == SPARSE)] = True
    columns = ("true", "seen", "snr", "size", "error")
    field = replace(field, **{name: getattr(field, name)[kept] for name in columns})
    reference = radio_reference(field, folder / "reference.fits", noise=0.3)
    facets = CELLS.write(folder / "facets.reg", without=[LEFT_OUT])
    return (*fitted(field, folder, reference, facets=facets), folder)


def across_an_edge(first=4, second=5):
    """Two places 0.2" apart, on either side of the edge between two facets."""
    a, b = CELLS.directions[[first, second]]
    places = (a + b) / 2 + np.outer([-0.1, 0.1], (b - a) / np.hypot(*(b - a)))
    assert CELLS.index(places).tolist() == [first, second]
    return places


def offsets(solution, places, **options):
    true = solution.correct(sky(places), **options)
    return np.transpose([part.arcsec for part in true.spherical_offsets_to(sky(places))])


def test_the_result_has_a_row_for_each_facet(fit):
    result, solution, _ = fit
    rows = json.loads(json.dumps(result))["facets"]
    assert [row["name"] for row in rows] == [f"Patch_{k}" for k in range(8)]
    assert sum(row["n_calibrators"] for row in rows) == solution.matches["used"].sum()
    shifts = np.array([(row["shift_east"], row["shift_north"]) for row in rows])
    errors = np.array([row["shift_error"] for row in rows])
    assert (np.hypot(*(shifts - CELLS.shifts[:8]).T) < 2 * errors).all()
    assert shifts[EMPTY].tolist() == [0, 0]
    assert rows[EMPTY]["offset_after"] is None
    assert errors[EMPTY] == pytest.approx(result["facet_scatter"])
    assert result["facet_scatter"] == pytest.approx(2, rel=0.25)
    assert not result["warnings"]


@pytest.mark.parametrize("frequency", [None, "72MHz", "288MHz"])
def test_the_step_is_sharp_and_the_same_at_every_frequency(fit, frequency):
    _, solution, _ = fit
    before, after = offsets(solution, across_an_edge(), frequency=frequency)
    own = np.diff(offsets(solution, across_an_edge()), axis=0)[0]
    assert after - before == pytest.approx(own, abs=0.01)
    assert own == pytest.approx(CELLS.shifts[5] - CELLS.shifts[4], abs=0.3)
    seen = sky(np.random.default_rng(0).uniform(-2300, 2300, (40, 50, 2)).reshape(-1, 2))
    true = solution.correct(seen.reshape(40, 50), frequency)
    again = solution.distort(true, frequency)
    # Two places within a step of an edge can have one true direction. Either is an answer.
    assert solution.correct(again, frequency).separation(true).arcsec.max() < 1e-3
    assert np.mean(again.ravel().separation(seen).arcsec > 1e-3) < 0.005


def test_the_uncertainty_is_wider_where_less_is_known(fit):
    result, solution, _ = fit
    sigma = solution.uncertainty(sky(CELLS.directions)).arcsec
    assert sigma[4] < sigma[SPARSE] < result["facet_scatter"] < min(sigma[[EMPTY, LEFT_OUT]])
    inside, outside = solution.uncertainty(sky(across_an_edge(3, EMPTY))).arcsec
    assert outside > 5 * inside
    one = sky(CELLS.directions)[4]
    assert solution.uncertainty(one).arcsec == sigma[4]
    # One band cannot show that a facet's shift does not scale.
    shift = np.hypot(result["facets"][4]["shift_east"], result["facets"][4]["shift_north"])
    assert solution.uncertainty(one, "72MHz").arcsec > 2 * shift


def test_a_direction_in_no_facet_gets_the_smooth_field(fit):
    result, solution, _ = fit
    inside, outside = offsets(solution, across_an_edge(7, LEFT_OUT))
    row = result["facets"][7]
    assert inside - outside == pytest.approx([row["shift_east"], row["shift_north"]], abs=0.02)


def test_a_list_keeps_the_step(fit, tmp_path):
    result, solution, _ = fit
    seen = sky(across_an_edge())
    Table({"ra": seen.ra, "dec": seen.dec}).write(tmp_path / "edge.fits")
    moved = Table.read(ionoapply(tmp_path / "edge.fits", result["solution"])["outfile"])
    true = solution.correct(seen)
    assert np.c_[moved["ra"], moved["dec"]] == pytest.approx(np.c_[true.ra.deg, true.dec.deg], 1e-9)


def test_the_file_keeps_the_facets_and_is_refused_without_them(fit, tmp_path):
    result, solution, _ = fit
    solution.write(tmp_path / "again.fits")
    assert fits.FITSDiff(
        result["solution"],
        tmp_path / "again.fits",
        ignore_comments=["*"],
        ignore_keywords=["CHECKSUM"],
    ).identical
    with fits.open(result["solution"]) as hdus:
        start = hdus["FACETS"].fileinfo()["hdrLoc"]
    (tmp_path / "short.fits").write_bytes((tmp_path / "again.fits").read_bytes()[:start])
    with pytest.raises(IonoError, match="cut short"):
        Solution.read(tmp_path / "short.fits")


def test_two_bands_tell_shifts_that_scale_from_those_that_do_not(tmp_path):
    scaling, recipe = tessellate(1, side=3), replace(SMALL, sources=120)
    scaling = replace(CELLS, shifts=scaling.shifts)
    lists = []
    for scale in (1.0, 0.25):
        field = simulate(
            0,
            replace(CELLS, shifts=CELLS.shifts + scale * scaling.shifts),
            replace(recipe, shift=0, structure=0),
        )
        lists.append(field.write_sources(tmp_path / f"{scale}.fits"))
    reference = radio_reference(field, tmp_path / "reference.fits", noise=0.1)
    facets = CELLS.write(tmp_path / "facets.reg")
    result = ionofit(
        sourcelist=lists, reference=reference, frequency="100MHz,200MHz", facets=facets
    )
    found = offsets(Solution.read(result["solution"]), CELLS.directions, frequency="70.7MHz")
    assert np.sqrt(np.mean((found - CELLS.shifts - 2 * scaling.shifts) ** 2)) < 0.2


@pytest.mark.parametrize("count", [3, 7], ids=["direct", "smoother"])
@pytest.mark.slow
def test_a_series_keeps_its_facets_while_the_ionosphere_moves(tmp_path, count):
    field, rng, lists = (
        simulate(0, CELLS, replace(SMALL, sources=120)),
        np.random.default_rng(0),
        [],
    )
    moves, times = rng.normal(0, 3, (count, 2)), [f"2020-01-08T08:0{k}:00" for k in range(count)]
    for k, move in enumerate(moves):
        seen = field.true + field.offsets(field.true) + move + rng.normal(0, 0.3, field.true.shape)
        lists.append(replace(field, seen=seen).write_sources(tmp_path / f"{k}.fits"))
    reference = radio_reference(field, tmp_path / "reference.fits", noise=0.1)
    facets = CELLS.write(tmp_path / "facets.reg")
    result = ionofit(
        sourcelist=lists, reference=reference, frequency="144MHz", time=times, facets=facets
    )
    solution, places = Solution.read(result["solution"]), rng.uniform(-2000, 2000, (300, 2))
    steps = [np.diff(offsets(solution, across_an_edge(), time=t), axis=0)[0] for t in times[:2]]
    assert np.array(steps) == pytest.approx(
        np.tile(CELLS.shifts[5] - CELLS.shifts[4], (2, 1)), abs=0.25
    )
    seen = sky(places + field.offsets(places) + moves[1])
    left = solution.correct(seen, time=times[1]).separation(sky(places)).arcsec
    assert np.median(left) < 0.2
    assert 0.5 < np.mean(left < solution.uncertainty(seen, time=times[1]).arcsec) < 0.9


def test_facets_are_never_passed_over_in_silence(fit, tmp_path):
    folder = fit[2]
    given = {"reference": folder / "reference.fits", "facets": folder / "facets.reg"}
    given |= {"solution": tmp_path / "out.fits", "frequency": "144MHz"}
    sources = folder / "sources.fits"
    with pytest.raises(IonoError, match="facets cannot be fitted in a night"):
        ionobatch([sources], tmp_path / "out", night=True, facets=given["facets"])
    (tmp_path / "other.reg").write_text("polygon(10,50,11,50,11,51)")
    with pytest.raises(IonoError, match=r"other\.reg: no source of .* lies in any of its facets"):
        ionofit(sourcelist=sources, **given | {"facets": tmp_path / "other.reg"})
    with pytest.raises(IonoError, match="would replace the input"):
        ionofit(sourcelist=sources, overwrite=True, **given | {"solution": given["facets"]})
    unmatched = ionofit(sourcelist=sources, **given | {"reference": "none"})
    assert any("its facets were not used" in text for text in unmatched["warnings"])


@pytest.mark.parametrize(("whole", "limit"), [(700, 1e-6), (100, 0.09)], ids=["exact", "tiled"])
def test_the_shifts_are_those_of_the_whole_gaussian_process(monkeypatch, whole, limit):
    rng = np.random.default_rng(0)
    xy = rng.uniform(-0.7, 0.7, (300, 2))
    facet = CELLS.index(xy * 3000) - 1  # the first is no facet
    points = replace(Points.at(xy, 0.02), facet=facet, measured=True)
    noise = Noise.of(log_variance_floor=Prior(0, 1))
    model = Model(noise, (Linear.example(), FreeForm.example(), FacetShift.example()))
    data = Data.of(points, 0 * xy, np.tile(IDENTITY, (300, 4, 1)))
    lower = model.factor(data)
    values = lower @ rng.normal(size=600)
    data = replace(data, offsets=values.reshape(2, -1).T)
    cross = 2.0 * np.kron(np.eye(2), np.arange(8)[:, None] == facet)
    gain = cross @ np.linalg.inv(lower @ lower.T)
    sigma = np.sqrt((2.0 - np.diag(gain @ cross.T)).reshape(2, 8).sum(axis=0))
    monkeypatch.setattr(facet_shifts, "LARGE_TILES", TileSizes(whole, 75, 50, 30))
    found = facet_shifts.shifts_of(model, data, 8)[0]
    assert found.fixed == pytest.approx((gain @ values).reshape(2, 8).T, abs=limit)
    assert found.sigma_arcsec == pytest.approx(sigma, abs=limit)


@pytest.mark.slow
def test_25_facets_an_arcsecond_off(tmp_path):
    plain, faceted, inside = np.mean([trial(seed, tmp_path) for seed in range(3)], axis=0)
    assert plain > 0.5
    assert faceted < 0.35
    assert 0.6 < inside < 0.8


@pytest.mark.slow
def test_facets_cost_a_smooth_field_nothing(tmp_path):
    for seed in range(2):
        plain, faceted, _ = trial(seed, tmp_path, rms=0.0)
        assert faceted < 1.05 * plain


@pytest.mark.slow
def test_facets_help_with_optical_hosts_too(tmp_path):
    plain, faceted, inside = trial(1, tmp_path, Recipe(structure=0.5), hosts=True)
    assert faceted < min(0.6, 0.8 * plain)
    assert 0.5 < inside < 0.85
