"""Spectra, sources outside the image, masks and primary beams, on simulated tracks."""

import json
from dataclasses import replace

import numpy as np
import pytest
import screen_track
from astropy.io import fits
from astropy.wcs import WCS

from iono_casa import IonoError
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.imaging import solve
from iono_casa.imaging.spectra import SubBands
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import write_solution
from iono_casa.tasks import ionoimage

pytest.importorskip("radler")

# Six channels from 53 to 95 MHz.
WIDE = {"channels": 6, "bandwidth_hz": 50e6, "alpha": (-0.8, 0.4), "sources": 8, "field_deg": 2.2}
CIRCLE = Circle.of_degrees(sphere.to_xyz(*screen_track.CENTRE_DEG), 1.8)


def image(track, outfile, vis=None, **options):
    return ionoimage(vis or track.vis, outfile, track.imsize, track.cell, **options)


def at_sources(path, track):
    pixels, header = fits.getdata(path, header=True)
    x, y = np.rint(WCS(header, fix=False).celestial.wcs_world2pix(track.radec_deg, 0).T).astype(int)
    return pixels[0, 0, y, x]


def radii_deg(track):
    return np.degrees(sphere.separation(track.xyz, CIRCLE.centre))


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    """A track with no ionosphere, and its plain image."""
    folder = tmp_path_factory.mktemp("calm")
    track = screen_track.simulate(folder, 2, 0, 40, 24, interval_s=600, noise_jy=0.01, **WIDE)
    return track, image(track, folder / "plain.fits", correct=False)


@pytest.fixture(scope="module")
def outshone(tmp_path_factory):
    """A moving screen, and a source outside the image that is five times the brightest inside."""
    return screen_track.simulate(tmp_path_factory.mktemp("out"), 1, 100, 4, 27, outside=5, **WIDE)


def test_fluxes_are_at_the_stated_frequency_and_alpha_is_the_true_index(calm):
    track, result = calm
    quality = screen_track.measure(result["outfile"], track)
    assert fits.getval(result["outfile"], "CRVAL3") == pytest.approx(result["frequency"])
    assert quality.peaks == pytest.approx(1, abs=0.025)
    assert quality.noise_jy < 0.025  # one flux for the whole band leaves over 0.1
    assert at_sources(result["alpha"], track) == pytest.approx(track.alpha, abs=0.05)
    assert np.isnan(fits.getdata(result["alpha"])).mean() > 0.9
    assert result["n_planes"] == 4


def test_a_narrow_band_is_one_sub_band_and_has_no_alpha(calm, tmp_path):
    result = image(calm[0], tmp_path / "a.fits", spw="0:2", correct=False, niter=10)
    assert (result["n_planes"], result["alpha"]) == (1, "")
    assert not list(tmp_path.glob("*alpha*"))


@pytest.mark.parametrize("seed", range(20))
def test_sub_bands_follow_a_power_law_through_any_channels(seed):
    random = np.random.default_rng(seed)
    frequencies = np.sort(random.uniform(1, random.uniform(1, 2.5), random.integers(1, 40)))
    weights = random.uniform(0.1, 1, len(frequencies))
    bands = SubBands.of(frequencies, weights)
    typical = (frequencies / bands.reference_hz) ** -0.8
    assert np.average(typical, weights=weights) == pytest.approx(1)
    fitted = bands.fitted(np.exp(-0.8 * bands.logs))
    found = np.polynomial.polynomial.polyval(np.log(frequencies / bands.reference_hz), fitted)
    assert found == pytest.approx(typical, rel=0.01 if bands.terms > 1 else 0.06)


@pytest.mark.parametrize("kind", ["width", "plane", "cube"])
def test_a_primary_beam_is_divided_out_of_the_image_and_of_alpha(calm, tmp_path, kind):
    """The simulated sky has no beam, so it must come out divided by this one."""
    (track, plain), pb = calm, "4deg@74MHz"
    if kind != "width":
        header = fits.getheader(plain["outfile"])
        header.update(CRPIX1=31, CRPIX2=31, CDELT1=-0.05, CDELT2=0.05, CRVAL3=74e6)
        channels = np.array([74e6]) if kind == "plane" else np.arange(50e6, 101e6, 25e6)
        header.update({} if kind == "plane" else {"CRVAL3": 50e6, "CDELT3": 25e6})
        radii = np.hypot(*np.mgrid[-30:31, -30:31]) * 0.05 * channels[:, None, None] / 74e6
        fits.writeto(pb := tmp_path / "pb.fits", 0.5 ** (radii[None] / 2) ** 2, header)
    result = image(track, tmp_path / "a.fits", correct=False, pb=pb, pblimit=0.7)
    logs = np.log(2) * (radii_deg(track) / 2 * result["frequency"] / 74e6) ** 2
    gain = at_sources(result["pbcor"], track) / at_sources(result["outfile"], track)
    slope = at_sources(result["alpha"], track) - at_sources(plain["alpha"], track)
    seen = np.isfinite(gain)
    assert seen.sum() > 4
    assert gain[seen] == pytest.approx(np.exp(logs[seen]), rel=0.012)
    assert slope[seen] == pytest.approx(2 * logs[seen], abs=0.03)
    assert np.isnan(fits.getdata(result["pbcor"])[0, 0, 0, 0])


def test_regions_and_an_image_mask_the_same_pixels(calm, tmp_path):
    track, plain = calm
    ra, dec = track.radec_deg[0]
    (tmp_path / "m.reg").write_text(f'icrs\ncircle({ra},{dec},300")\n')
    header = fits.getheader(plain["outfile"])
    x, y = WCS(header, fix=False).celestial.wcs_world2pix(ra, dec, 0)
    rows, columns = np.indices((track.imsize,) * 2)
    inside = np.hypot(columns - x, rows - y) < 5
    header["CRPIX1"] -= 1  # another grid
    fits.writeto(tmp_path / "m.fits", inside[None, None, :, 1:].astype("f4"), header)
    models = [
        fits.getdata(image(track, tmp_path / f"{n}.fits", correct=False, mask=mask)["model"])[0, 0]
        for n, mask in enumerate([tmp_path / "m.reg", tmp_path / "m.fits"])
    ]
    assert not models[0][~inside].any()
    assert models[0].sum() > 0.8 * track.flux_jy[0]
    assert np.array_equal(*models)


def test_an_automatic_mask_cleans_deeply_at_the_sources_alone(calm, tmp_path):
    track, plain = calm
    result = image(track, tmp_path / "a.fits", correct=False, automask=6, nsigma=0.5)
    model, header = fits.getdata(result["model"], header=True)
    places = WCS(header, fix=False).celestial.wcs_world2pix(track.radec_deg, 0)
    apart = np.linalg.norm(np.argwhere(model[0, 0])[:, None, ::-1] - places, axis=-1).min(axis=1)
    assert np.abs(model[0, 0][model[0, 0] != 0][apart > 12]).sum() < 0.002 * model.sum()
    assert np.abs(at_sources(result["residual"], track)).max() < plain["noise"]


def test_multiscale_recovers_the_flux_of_a_faint_extended_source(tmp_path):
    sky = {"sources": 1, "field_deg": 2.2, "interval_s": 600, "extended": (3, 3), "noise_jy": 0.01}
    track = screen_track.simulate(tmp_path, 0, 0, 120, 64, **sky)
    result = image(track, tmp_path / "a.fits", correct=False, multiscale=True)
    middle = np.hypot(*np.indices((track.imsize,) * 2) - track.imsize // 2) < 16
    area = np.pi / np.log(16) * result["beam"][0] * result["beam"][1] / 60**2
    assert radii_deg(track)[0] > 0.4
    assert fits.getdata(result["outfile"])[0, 0][middle].sum() / area == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": "far.reg"}, "marks no pixel"),
        ({"pb": "missing.fits"}, "missing.fits"),
        ({"pb": "2deg@blue"}, "pb="),
        ({"pblimit": 1}, "pblimit"),
        ({"automask": -1}, "automask"),
        ({"outside": "J2000 here there"}, "not a direction"),
        ({"subtractoutside": True}, "Give outvis"),
        ({"reference": "self", "interval": "1d", "correct": True}, "two or more"),
    ],
)
def test_bad_arguments_are_refused_before_any_interval_is_imaged(
    calm, tmp_path, monkeypatch, options, message
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(solve, "take_snapshots")
    (tmp_path / "far.reg").write_text("icrs\ncircle(10,10,1)\n")
    with pytest.raises(IonoError, match=message):
        image(calm[0], "a.fits", **{"correct": False} | options)
    assert [path.name for path in tmp_path.iterdir()] == ["far.reg"]


def folding_field():
    return OffsetField.sampled(CIRCLE, lambda xyz: (1.5 * (xyz - CIRCLE.centre), 0 * xyz[:, 0]), 9)


def test_a_ready_solution_that_folds_is_refused_by_name(calm, tmp_path):
    data = SolutionData("infield", Observation(74e6), static=folding_field())
    write_solution(data, tmp_path / "fold.fits")
    with pytest.raises(IonoError, match=r"fold\.fits: its offsets change so fast"):
        image(calm[0], tmp_path / "a.fits", solution=tmp_path / "fold.fits")


def test_a_listed_source_is_subtracted_from_the_image_and_on_request_from_outvis(
    outshone, tmp_path
):
    none = SolutionData("infield", Observation(74e6), static=OffsetField.shift(CIRCLE))
    write_solution(none, tmp_path / "none.fits")
    ra, dec = screen_track.radec_deg(outshone.outside_xyz[None])[0]
    (tmp_path / "list.csv").write_text(f"ra,dec\n{ra + 0.05},{dec}\n150,30\n")
    options = {"solution": tmp_path / "none.fits", "niter": 0, "subtractoutside": True}
    result = image(
        outshone,
        tmp_path / "a.fits",
        outside=tmp_path / "list.csv",
        outvis=tmp_path / "a.ms",
        **options,
    )
    without = screen_track.simulate(tmp_path / "without", 1, 100, 4, 27, **WIDE)
    with open_table(without.vis) as one, open_table(tmp_path / "a.ms") as other:
        left = np.abs(one.getcol("DATA") - other.getcol("DATA")) ** 2
    assert np.sqrt(left.mean()) < 0.05 * outshone.outside_jy
    assert len(json.loads(json.dumps(result))["outside"]) == 1


@pytest.mark.slow
def test_a_source_outside_is_found_and_the_image_is_sharp(outshone, tmp_path):
    result = image(outshone, tmp_path / "a.fits", reference=outshone.reference)
    quality = screen_track.measure(result["outfile"], outshone)
    (found,) = result["outside"]
    seen = [outshone.screen.apparent(outshone.outside_xyz[None], t)[0] for t in outshone.times_mjd]
    miss = sphere.separation(sphere.to_xyz(found["ra"], found["dec"]), np.median(seen, axis=0))
    flux_jy = outshone.outside_jy * (result["frequency"] / 74e6) ** outshone.alpha.mean()
    assert miss / sphere.ARCSEC < 15
    assert found["flux"] == pytest.approx(flux_jy, rel=0.02)
    assert quality.peaks.min() > 0.95
    assert quality.noise_jy < 0.08
    assert at_sources(result["alpha"], outshone)[:3] == pytest.approx(outshone.alpha[:3], abs=0.05)
    assert len(result["round_noise"]) == result["n_rounds"] + 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bad_fit", "folds", "warning"),
    [(1, True, "a simpler one took"), (2, True, "a simpler one was"), (2, False, "was dropped")],
)
def test_a_fit_that_folds_or_harms_gives_way(tmp_path, monkeypatch, bad_fit, folds, warning):
    track = screen_track.simulate(tmp_path, 1, 60, 4, 27, sources=8, field_deg=2.2)
    fit, count = solve.solution_from, []

    def spoilt(*arguments):
        count.append(data := fit(*arguments))
        if len(count) != bad_fit:
            return data
        times, fields = zip(*data.epochs, strict=True)
        fields = [folding_field()] * len(times) if folds else fields[::-1]
        return replace(data, epochs=tuple(zip(times, fields, strict=True)))

    monkeypatch.setattr(solve, "solution_from", spoilt)
    result = image(track, tmp_path / "a.fits", reference=track.reference)
    assert any(warning in text for text in result["warnings"])
    assert screen_track.measure(result["outfile"], track).peaks.mean() > 0.95


@pytest.mark.slow
def test_the_interval_follows_the_motion_within_short_scans_far_apart(tmp_path):
    sky = {"sources": 12, "field_deg": 2.6, "interval_s": 10, "scans": (4, 900), "wind_m_s": 500}
    track = screen_track.simulate(tmp_path, 1, 100, 2, 36, **sky)
    result = image(track, tmp_path / "a.fits", reference=track.reference)
    loss = 1 - screen_track.measure(result["outfile"], track).peaks.mean()
    assert result["interval"] <= 20
    assert loss < 0.02
    assert result["peak_loss"] == pytest.approx(loss, abs=0.02)
