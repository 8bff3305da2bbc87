"""What the maps show, read back from their pixels where that is possible."""

import io
from dataclasses import replace

import numpy as np
import pytest
import report_samples as samples
from matplotlib.quiver import Quiver, QuiverKey
from PIL import Image

from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.sphere import ARCSEC
from iono_casa.report import style
from iono_casa.report.arrows import offset_panels
from iono_casa.report.plots import time_panel
from iono_casa.report.shades import screen_panel
from iono_casa.report.sky import SkyMap
from iono_casa.report.view import SolutionView
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import read_solution
from iono_casa.solution.info import FieldLines
from iono_casa.tasks import ionofit


@pytest.fixture(autouse=True)
def drawing():
    with style.drawing():
        yield


@pytest.mark.parametrize(("ra", "dec"), [(150, 20), (0.1, -60), (30, 90), (200, -88)])
def test_sources_lie_where_the_axes_say_with_east_to_the_left(ra, dec):
    view = SolutionView.of(samples.infield(50, ra, dec))
    sky = SkyMap(view, "")
    labelled = sky.axes.wcs.pixel_to_world_values(*sky.place(view.xyz))
    assert sphere.separation(sphere.to_xyz(*labelled), view.xyz).max() < 0.01 * ARCSEC
    centre = view.field.circle.centre
    ends = sphere.move(centre, np.r_[[np.zeros(3)], 0.01 * sphere.east_north(centre)])
    middle, east, north = sky.axes.transData.transform(sky.place(ends).T)
    assert east[0] < middle[0] - 10 and north[1] > middle[1] + 10
    assert middle[0] - east[0] == pytest.approx(north[1] - middle[1], rel=0.002)


def tip_from_tail(arrows):
    """Of the first arrow, in pixels. Its outline starts and ends at the tail; the tip is fourth."""
    outline = arrows.get_transform().transform(arrows.get_paths()[0].vertices)
    return outline[3] - (outline[0] + outline[6]) / 2


def test_an_offset_to_the_north_east_points_up_and_left_and_fits_the_scale_arrow():
    data = samples.one_source()
    data.matches["ra"], data.matches["dec"] = 150, 20  # only at the centre is north straight up
    data.matches["offset_east"], data.matches["offset_north"] = 40, 30
    figure = next(offset_panels(SolutionView.of(data))).figure
    style.picture_of(figure)
    fitted, measured = figure.axes[0].findobj(Quiver)
    key = figure.axes[0].findobj(QuiverKey)[0]
    per_arcsec = np.hypot(*tip_from_tail(key.vector)) / float(key.label.removesuffix(" arcsec"))
    assert tip_from_tail(measured) / per_arcsec == pytest.approx([-40, 30], abs=0.1)
    assert tip_from_tail(fitted) / per_arcsec == pytest.approx([-30, 10], abs=0.1)


def test_the_screen_is_red_where_sources_converge():
    data = samples.infield()
    centre, radius = data.static.circle.centre, data.static.circle.radius_rad
    patch = sphere.move(centre, np.radians([2, 1.5]) @ sphere.east_north(centre))

    def toward_the_patch(xyz):
        step = sphere.step_between(xyz, patch)
        return 0.01 * step * np.exp(-sphere.dot(step, step) / 0.015**2)[:, None], np.zeros(len(xyz))

    view = SolutionView.of(
        replace(data, static=OffsetField.sampled(Circle(centre, radius), toward_the_patch))
    )
    figure = screen_panel(view).figure
    pixels = np.asarray(style.picture_of(figure), int)[::-1]
    box = figure.axes[0].bbox
    pixels = pixels[int(box.y0) : int(box.y1), int(box.x0) : int(box.x1)]
    rows, columns = np.nonzero((pixels[..., 0] > 2 * pixels[..., 2]) & (pixels[..., 0] > 100))
    place = figure.axes[0].transData.inverted().transform(box.p0 + np.c_[columns, rows].mean(0))
    reddest = sphere.to_xyz(*figure.axes[0].wcs.pixel_to_world_values(*place))
    assert np.degrees(sphere.separation(reddest, patch)) < 0.06


def test_a_turn_is_named_in_the_right_sense():
    data = samples.infield()
    field = data.static
    # North of the centre this moves a source to the east: a turn from north toward east.
    turned = replace(field, linear=field.linear + np.array([0, 0, -np.radians(0.5), 0, 0, 0]))
    north = sphere.move(field.circle.centre, 0.05 * sphere.east_north(field.circle.centre)[1])
    assert (turned.offsets(north) - field.offsets(north)) @ sphere.east_north(north)[0] > 0
    panels = list(offset_panels(SolutionView.of(replace(data, static=turned))))
    assert "from north toward east" in panels[1].caption
    assert float(panels[1].caption.split("a turn of ")[1].split("°")[0]) == pytest.approx(0.5, 0.03)


def test_a_joint_fit_shows_every_band_as_the_same_ionosphere():
    view = SolutionView.of(samples.joint())
    left = (view.measured - view.field.offsets(view.xyz) / ARCSEC) / view.scales[:, None]
    assert set(np.round(view.scales, 3)) == {1, round((110 / 74) ** 2, 3)}
    assert left[view.used] == pytest.approx((view.residuals / view.scales[:, None])[view.used])


def test_a_series_shows_the_sources_and_field_of_the_time_asked_for():
    data = samples.series()
    assert len(SolutionView.of(data).sources) == 62
    view = SolutionView.of(data, samples.MJD + 3.9 / 1440)
    assert view.field is data.epochs[4][1] and len(view.sources) == 64
    east = time_panel(view).figure.axes[0].lines[0].get_ydata()
    assert east == pytest.approx(30 - 9 * np.arange(5) + 18.8 * np.cos(np.arange(5)), abs=0.05)


def test_the_small_png_keeps_a_rare_colour_and_a_smooth_map():
    picture = style.picture_of(screen_panel(SolutionView.of(samples.infield())).figure)
    picture.paste((0, 158, 115), (300, 300, 303, 303))
    small = np.asarray(Image.open(io.BytesIO(style.small_png(picture))).convert("RGB"), int)
    assert np.abs(small[301, 301] - [0, 158, 115]).max() < 10
    assert np.abs(small - np.asarray(picture)).mean() < 0.5


def test_a_few_distant_sources_do_not_shrink_the_map():
    data = samples.infield(200)
    near, circle = SolutionView.of(data), data.static.circle
    wide = OffsetField.shift(circle.with_radius(3 * circle.radius_rad))
    half_rad = near.window[1]
    data.matches["dec"][:4] = circle.radec_deg[1] + 2.8 * circle.radius_deg
    view = SolutionView.of(replace(data, static=wide))
    assert view.window[1] == pytest.approx(half_rad, rel=0.1)  # with them it would be twice as wide
    assert f"leaves out {view.used[:4].sum()} distant" in next(offset_panels(view)).caption


def fitted_to(tmp_path, seed, pattern, model="auto"):
    """The view of a fit to 3 arcsec of noise, plus a pattern of the place in degrees."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-3, 3, (2, 40))
    east, north = (rng.normal(0, 3, (2, 40)) + pattern(x, y)) / 3600
    rows = np.c_[150 + x + east, y + north, 150 + x, y]
    np.savetxt(tmp_path / "m.txt", rows, header="ra dec ref_ra ref_dec")
    files = {"matches": str(tmp_path / "m.txt"), "solution": str(tmp_path / "s.fits")}
    ionofit(**files, frequency="74MHz", beam="80arcsec", model=model, overwrite=True)
    return SolutionView.of(read_solution(tmp_path / "s.fits"))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("turn", "model"), [(0, "auto"), (0, "affine"), (0, "field"), (8, "auto")])
def test_no_screen_is_drawn_of_noise_or_of_a_rotation(tmp_path, seed, turn, model):
    panel = screen_panel(fitted_to(tmp_path, seed, lambda x, y: turn * np.array([-y, x]), model))
    assert panel.figure is None
    assert "slope" not in panel.caption


def test_a_faint_screen_is_drawn_and_captioned_in_the_unit_of_its_colours(tmp_path):
    panel = screen_panel(fitted_to(tmp_path, 0, lambda x, y: 1.5 * np.array([x, y])))
    image, bar = panel.figure.axes[0].images[0], panel.figure.axes[1]
    rms, unit = panel.caption.split("Its rms is ")[1].split(",")[0].split()
    assert bar.get_ylabel().endswith(f"({unit})")
    assert 0.3 < float(rms) / image.norm.vmax < 0.6


@pytest.mark.parametrize(("dec", "is_marked"), [(55.0, False), (21.0, True)])
def test_ducts_are_great_circles_through_the_point_where_they_meet(dec, is_marked):
    data = samples.infield()
    info = replace(data.info, field_lines=FieldLines(150.0, dec, 0.5, 25.0, 150.0, dec - 2))
    panel = next(offset_panels(SolutionView.of(replace(data, info=info))))
    axes = panel.figure.axes[0]
    lines = [line.get_xydata() for line in axes.lines if line.get_gid() == "duct"]
    assert len(lines) == 9
    for line in lines:
        xyz = sphere.to_xyz(*axes.wcs.pixel_to_world_values(*line[np.isfinite(line[:, 0])].T))
        pole = sphere.unit(np.cross(xyz[0], xyz[-1]))
        assert np.abs(np.vstack([xyz, sphere.to_xyz(150, dec)]) @ pole).max() < 1e-8
    assert "2.0° from there" in panel.caption
    assert ("ring" in panel.caption) == ("diamond" in panel.caption) == is_marked


def test_a_screen_is_drawn_though_the_map_is_uncertain_far_from_the_calibrators():
    data = samples.infield(20)
    used = sphere.to_xyz(data.matches["ra"], data.matches["dec"])

    def sure_at_sources(xyz):
        is_near = (xyz @ used.T).max(axis=-1) > np.cos(np.radians(0.5))
        return data.static.offsets(xyz), np.where(is_near, 3, 100) * ARCSEC

    field = OffsetField.sampled(data.static.circle, sure_at_sources, 99)
    assert screen_panel(SolutionView.of(replace(data, static=field))).figure is not None
