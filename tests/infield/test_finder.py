import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from synthetic import Sky, image_of

from iono_casa.formats.images import open_image
from iono_casa.infield.finder import peaks
from iono_casa.infield.finder.find import find_sources
from iono_casa.ladder.planes import sub_bands

CENTRE = (0.0, 50.0)


@pytest.fixture
def find(tmp_path):
    def run(hdu):
        hdu.writeto(tmp_path / "image.fits", overwrite=True)
        with open_image(tmp_path / "image.fits") as image:
            found = find_sources(sub_bands(image)[0].picture, image.observation.beam)
        sources, reasons = found.sources, found.reasons
        return SkyCoord(sources.ra_deg, sources.dec_deg, unit="deg"), sources, reasons

    return run


def lattice(rng, width, side):
    ticks = np.linspace(-0.42, 0.42, side) * width
    xy = np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)
    return Sky(centre=CENTRE).coords(xy + rng.uniform(-0.01, 0.01, xy.shape) * width)


def nearest(true, found):
    return np.argmin(true[:, None].separation(found), axis=1)


@pytest.mark.parametrize("beam", [(90, 90, 0), (200, 70, 35), (31, 25, 100), (280, 280, 0)])
def test_positions_and_their_errors(find, beam):
    rng = np.random.default_rng(30)
    true, peak = lattice(rng, 5, 11), rng.uniform(12, 100, 121)
    found, sources, reasons = find(image_of(rng, true, peak, CENTRE, 800, beam=beam))
    rows = nearest(true, found)
    assert len(found) <= 123
    assert np.mean(reasons[rows] == "") > 0.95
    east, north = true.spherical_offsets_to(found[rows])
    z = np.r_[
        east.arcsec / sources.east_error_arcsec[rows],
        north.arcsec / sources.north_error_arcsec[rows],
    ]
    assert 0.5 < np.std(z) < 1.3
    assert np.median(sources.flux_jy[rows] / peak) == pytest.approx(1, abs=0.03)


def test_what_cannot_calibrate_is_named(find):
    rng = np.random.default_rng(31)
    true = lattice(rng, 3, 4)
    companion = true[0].spherical_offsets_by(0 * u.arcsec, 130 * u.arcsec)
    hdu = image_of(rng, SkyCoord([true[0], companion, *true[3:]]), [60] * 15, CENTRE, 512)
    hdu.data += image_of(rng, true[1:2], [60], CENTRE, 512, beam=(220, 90, 20), noise=1e-9).data
    x, y = np.round(WCS(hdu.header).world_to_pixel(true)).astype(int)
    hdu.data[y[2], x[2]] += 80
    hdu.data[y[3] + 1 : y[3] + 9, x[3] - 5 : x[3] + 5] = np.nan
    radius = np.hypot(*(np.mgrid[:512, :512] - np.array([y[10], x[10]])[:, None, None]))
    hdu.data += 3000 * np.exp(-(radius**2) / 5.8) + 60 * np.cos(radius * 0.7) * (radius > 7) * (
        radius < 20
    )
    found, _, reasons = find(hdu)
    assert reasons[nearest(true[:5], found)].tolist() == [
        "blend",
        "extended",
        "narrower than the beam",
        "edge",
        "",
    ]
    ring = (found.separation(true[10]).arcsec > 100) & (found.separation(true[10]).arcsec < 500)
    assert ring.any() and "" not in reasons[ring]


def test_rising_noise_and_background_and_strips(find, monkeypatch):
    rng = np.random.default_rng(32)
    true = lattice(rng, 4, 6)
    hdu = image_of(rng, true, [25] * 36, CENTRE, 700)
    radius = np.hypot(*np.mgrid[-350:350, -350:350]) / 350
    hdu.data = hdu.data * np.exp(1.5 * radius**2) + np.linspace(-40, 40, 700)
    whole = find(hdu)
    monkeypatch.setattr(peaks, "_STRIP_PIXELS", 700 * 150)
    for found, _, reasons in (whole, find(hdu)):
        assert np.sum(reasons == "") == 36
        assert true.separation(found[nearest(true, found)]).arcsec.max() < 10


@pytest.mark.parametrize("value", [0.0, np.nan, 3.0])
def test_a_blank_image_has_no_sources(find, value):
    hdu = image_of(
        np.random.default_rng(0), lattice(np.random.default_rng(0), 0.1, 1), [1], CENTRE, 64
    )
    hdu.data[:] = value
    assert len(find(hdu)[0]) == 0


def test_an_image_without_noise(find):
    rng = np.random.default_rng(33)
    true = lattice(rng, 3, 4)
    found, _, reasons = find(image_of(rng, true, np.geomspace(1, 100, 16), CENTRE, 512, noise=0))
    assert reasons.tolist() == [""] * 16
    assert true.separation(found[nearest(true, found)]).arcsec.max() < 0.1
