"""A warp keeps the step at the edge of a facet sharp, and neither loses nor doubles a source."""

import numpy as np
import pytest
import sky_images as sky
from astropy.io import fits
from scipy import ndimage

from iono_casa import Solution
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.facets import Facets
from iono_casa.core.observation import Observation
from iono_casa.solution.content import SolutionData
from iono_casa.solution.facets import FacetOffsets
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import write_solution
from iono_casa.tasks import ionoapply

NX, NY = 200, 420
CARDS = sky.header(dec=0.0, nx=NX, ny=NY)
WCS = sky.wcs_of(CARDS)
SMOOTH = np.array([1.3, -0.7])  # pixels at 74 MHz
# Sources from 7 pixels left of a slanting edge to 7 pixels right of it, with a beam of 4.
Y = np.linspace(25.3, NY - 25, 14)
ACROSS = np.array([-7, -4, -2.5, -1.5, -1, -0.5, -0.2, 0.2, 0.5, 1, 1.5, 2.5, 4, 7])


def edge(y):
    return 70 + 0.15 * y


X = edge(Y) + ACROSS


def solution(folder, step):
    """The left facet is off by `step` pixels in x and y, and the right one by minus that."""
    low, high = -30, NY + 30
    polygons = tuple(
        sky.xyz(WCS.pixel_to_world([side, edge(low), edge(high), side], [low, low, high, high]))
        for side in (-30, NX + 30)
    )
    to_rad = np.array([-1, 1]) * sky.PIXEL * sphere.ARCSEC
    circle = Circle(sky.xyz(WCS.pixel_to_world(NX / 2, NY / 2)), np.radians(1.5))
    shifts = FacetOffsets(
        Facets(("left", "right"), polygons),
        np.outer([1, -1], step * to_rad),
        np.zeros((2, 2)),
        np.full(2, 1e-6),
        1e-4,
        (circle, circle),
        np.full((2, 2, 2), 1e-6),
    )
    field = OffsetField.shift(circle, *(SMOOTH * to_rad), 1e-6)
    data = SolutionData("infield", Observation(74e6), field, facets=shifts)
    write_solution(data, folder / "facets.sol.fits", overwrite=True)
    return folder / "facets.sol.fits"


def warped(folder, values, step, cards=CARDS, **options):
    image = sky.write(folder / "sky.fits", values.reshape(-1, *values.shape[-3:]), cards)
    result = ionoapply(image, solution(folder, step), overwrite=True, **options)
    assert result["mode"] == "warp"
    return np.nan_to_num(fits.getdata(result["outfile"]).squeeze())


def belong(step, scale=1.0):
    return np.stack([X, Y]) - scale * SMOOTH[:, None] + np.outer(step, np.sign(ACROSS))


def fluxes(plane, x, y, half=13):
    rows, columns = (np.rint(part).astype(int) for part in (y, x))
    boxes = zip(rows - half, rows + half + 1, columns - half, columns + half + 1, strict=True)
    return np.array([plane[a:b, c:d].sum() for a, b, c, d in boxes])


@pytest.mark.parametrize("step", [(0.4, 0.1), (-0.4, 0.3), (3.2, -1.4), (-5.3, 0.6)])
def test_a_source_on_an_edge_moves_whole_and_as_it_does_in_a_list(tmp_path, step):
    before = sky.draw(X, Y, NX, NY)
    after = warped(tmp_path, before[None], step)
    x, y, peaks = sky.measure(after, *belong(step))
    assert np.abs([x, y] - belong(step)).max() < 0.01
    assert peaks == pytest.approx(1, abs=0.005)
    assert fluxes(after, x, y) == pytest.approx(fluxes(before, X, Y), rel=1e-3)
    assert ndimage.label(after > 0.01)[1] == len(X)
    listed = Solution.read(tmp_path / "facets.sol.fits").correct(WCS.pixel_to_world(X, Y))
    assert np.abs(WCS.world_to_pixel(listed) - belong(step)).max() < 0.01


@pytest.mark.parametrize("step", [(0.6, 0.0), (-0.6, 0.0)])
def test_faint_sources_keep_their_flux_and_the_noise_its_level(tmp_path, step):
    noise = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(NY, NX)), 1.7)
    noise = (noise / noise.std() / 8).astype(np.float32)
    before = sky.draw(X, Y, NX, NY) + noise
    after = warped(tmp_path, before[None], step)
    was = sky.measure(before, X, Y)
    seen = WCS.pixel_to_world(*was[:2])
    x, y = WCS.world_to_pixel(Solution.read(tmp_path / "facets.sol.fits").correct(seen))
    # A cut along the edge would change the flux of the nearest sources by over a quarter.
    smoothed = (ndimage.gaussian_filter(plane, 1.7) for plane in (before, after))
    old, new = map(lambda *a: sky.measure(*a)[2], smoothed, (was[0], x), (was[1], y))
    assert new == pytest.approx(old, rel=0.02)
    on_seam = np.abs(np.arange(NX) - edge(np.arange(NY)[:, None]) + SMOOTH[0]) < 4
    left = warped(tmp_path, noise[None], step)[on_seam]
    assert left.std() == pytest.approx(noise[np.roll(on_seam, 1, axis=1)].std(), rel=0.1)


@pytest.mark.parametrize("step", [(1.3, 0.4), (-1.3, 0.4)])
def test_clean_components_keep_their_sums(tmp_path, step):
    model, (x, y) = np.zeros((NY, NX), np.float32), np.rint([X, Y]).astype(int)
    model[y, x] = 1
    after = warped(tmp_path, model[None], step, pixels="model")
    assert fluxes(after, x, y) == pytest.approx(1, abs=1e-3)
    assert after.sum() == pytest.approx(len(x), abs=0.01)


def test_the_step_is_sharp_where_there_is_no_source(tmp_path):
    y, x = np.indices((NY, NX), np.float32)
    shift = (warped(tmp_path, x[None] + 1000, (1.0, 0.0)) - 1000 - x)[10:-10, 10:-60]
    side = (x + SMOOTH[0] - edge(y))[10:-10, 10:-60]
    assert shift[side < -2] == pytest.approx(SMOOTH[0] + 1, abs=0.01)
    assert shift[side > 2] == pytest.approx(SMOOTH[0] - 1, abs=0.01)


def test_in_a_cube_the_steps_do_not_scale_and_polarisation_follows_intensity(tmp_path):
    cards, step = sky.header(dec=0.0, nx=NX, ny=NY, CDELT3=-24e6), (1.1, 0.3)
    plane = sky.draw(X, Y, NX, NY)
    lobes = sky.draw(X - np.sign(ACROSS), Y, NX, NY)  # most of these peak across the edge
    after = warped(tmp_path, np.array([[plane] * 2, [lobes] * 2]), step, cards)
    for channel, scale in enumerate([1, (74 / 50) ** 2]):
        for stokes in (0, 1):
            wanted = belong(step, scale) - stokes * np.outer([1, 0], np.sign(ACROSS))
            assert np.abs(sky.measure(after[stokes, channel], *wanted)[:2] - wanted).max() < 0.01


def test_the_inverse_warp_moves_sources_as_distort_does(tmp_path):
    before = sky.draw(X, Y, NX, NY)
    after = warped(tmp_path, before[None], (0.8, -0.3), inverse=True)
    seen = Solution.read(tmp_path / "facets.sol.fits").distort(WCS.pixel_to_world(X, Y))
    x, y, _ = sky.measure(after, *WCS.world_to_pixel(seen))
    assert np.abs(np.subtract([x, y], WCS.world_to_pixel(seen))).max() < 0.01
    assert fluxes(after, x, y) == pytest.approx(fluxes(before, X, Y), rel=1e-3)


def test_a_header_says_that_it_cannot_hold_the_steps(tmp_path):
    image = sky.write(tmp_path / "sky.fits", sky.draw(X, Y, NX, NY)[None, None], CARDS)
    result = ionoapply(image, solution(tmp_path, (0.5, 0.0)), mode="header")
    # The best straight line through a step of ±h leaves h / 2 rms, and h at the step.
    assert result["left_rms"] == pytest.approx(0.25 * sky.PIXEL, rel=0.15)
    assert any("mode='warp' removes that" in text for text in result["warnings"])


@pytest.mark.parametrize("step", [(1 / 3, 0.0), (-1 / 3, 0.0)])
@pytest.mark.parametrize(("width", "apart", "limit"), [(20, 0, 1e-4), (60, 0, 0.007), (4, 6, 0.04)])
def test_a_wide_source_or_a_close_pair_loses_little(tmp_path, step, width, apart, limit):
    """The facets differ by a sixth of the beam. A pair has a member in each."""
    x = edge(210) + 0.4 + np.array([-apart, apart]) / 2
    before = sky.draw(x, [210, 210], NX, NY, width)
    after = warped(tmp_path, before[None], step, mode="warp")
    assert after.sum() == pytest.approx(before.sum(), rel=limit)
    assert ndimage.label(after > 0.8 * after.max())[1] == 1 + (apart > 0)
