"""Files of facets as each imager writes them, anywhere on the sky, and those that are refused."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from facet_fields import tessellate
from regions import Regions
from synthetic import plane_wcs

from iono_casa import IonoError
from iono_casa.core import sphere
from iono_casa.formats.facets import read_facets, write_facets

WEST, EAST = "10,50,11,50,11,51,10,51", "11,50,12,50,12,51,11,51"
INSIDE = sphere.to_xyz([10.5, 11.5, 12.5], 50.5)


def read(folder, text, encoding="utf-8"):
    (folder / "facets.reg").write_bytes(text.encode(encoding))
    return read_facets(folder / "facets.reg")


def as_lines(corners):
    """The edges of a polygon as DDFacet writes them."""
    ends = np.c_[corners, np.roll(corners, -1, axis=0)]
    return "".join(
        "line({:f},{:f},{:f},{:f}) # line=0 0 color=green dash=1 \n".format(*edge) for edge in ends
    )


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (f'polygon({WEST}) # text="A"\npoint(10.2,50.2)\npolygon({EAST})', ("A", "facet_2")),
        (
            '# Region file format: DS9 version 4.0\nglobal color=green font="helvetica 10 normal"\n'
            f"fk5\npolygon({WEST}, 10, 50)\npoint(10.2, 50.2) # text={{Patch_1}}\n"
            f"polygon({EAST}) # text={{old}}\npoint(11.2, 50.2) # text=Patch_2\n",
            ("Patch_1", "Patch_2"),
        ),
        (
            f"ICRS;Polygon {WEST.replace(',', ' ')} # color=red text = {{Süd; 1}}\r\n"
            "J2000\r\npolygon(0:44:00,+50:00:00,0h48m0s,50d0m0s,12d,51d,1.1e1,51) # text='b'\r\n",
            ("Süd; 1", "b"),
        ),
        (f"polygon({WEST}) # text={{x}}\npolygon({EAST}) # text={{x}}", ("x_1", "x_2")),
    ],
    ids=["WSClean", "rapthor", "DS9", "one name"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_each_way_of_writing_facets_is_read(tmp_path, text, names, encoding):
    facets = read(tmp_path, text, encoding)
    assert facets.names == names
    assert facets.index_of(INSIDE).tolist() == [0, 1, -1]
    assert facets.groups.tolist() == [0, 1]


def test_galactic_corners_are_converted(tmp_path):
    corners = SkyCoord([10, 11, 11, 10], [50, 50, 51, 51], unit="deg").galactic
    numbers = ",".join(map(str, np.c_[corners.l.deg, corners.b.deg].ravel()))
    assert read(tmp_path, f"galactic\npolygon({numbers})").index_of(INSIDE).tolist() == [0, -1, -1]


def test_ddfacets_lines_are_joined_and_its_facets_grouped_by_direction(tmp_path):
    # The third facet's edge has the corner of the first two on it, and its RA is negative.
    boxes = [(0, 1, 20, 21), (0, 1, 21, 22), (-1, 0, 20, 22)]
    text = "# Region file format: DS9 version 4.1\nfk5\n"
    for (a, b, c, d), name in zip(boxes, ("[F0_S3]", "[F1_S0]", "[F2_S3]"), strict=True):
        text += f"point({a + 0.5},{c + 0.5}) # text={{{name}}} point=circle 5 color=red width=2\n"
        text += as_lines([(a, c), (b, c), (b, c), (b, d), (a, d)])
    facets = read(tmp_path, text)
    assert facets.names == ("[F0_S3]", "[F1_S0]", "[F2_S3]")
    assert facets.groups.tolist() == [0, 1, 0]
    assert facets.index_of(sphere.to_xyz([0.5, 0.5, 359.5], [20.5, 21.5, 21])).tolist() == [0, 1, 2]


@pytest.mark.parametrize("centre", [(0.1, 30), (359.9, -60), (70, 89.9), (200, -90)])
def test_rounded_facets_tile_the_sky_across_ra_0_and_the_poles(tmp_path, centre):
    rng, cells = np.random.default_rng(0), tessellate(3, width=4.0)
    wcs = plane_wcs(centre)
    wcs.wcs.crpix = 1, 1
    text = "fk5\n"
    for corners in cells.polygons():
        # Each polygon is rounded by itself, so neighbours overlap and part by up to 3".
        degrees = wcs.wcs_pix2world(corners + rng.uniform(-3e-4, 3e-4, corners.shape), 0)
        text += f"polygon({','.join(f'{angle:.4f}' for angle in degrees.ravel())})\n"
    facets = read(tmp_path, text)
    places = rng.uniform(-1.99, 1.99, (20_000, 2))
    index = facets.index_of(sphere.to_xyz(*wcs.wcs_pix2world(places, 0).T))
    assert index.min() == 0
    assert np.mean(index != cells.index(places)) < 1e-3
    assert facets.index_of(-facets.centres).max() == -1
    write_facets(facets, tmp_path / "again.reg")
    again = read_facets(tmp_path / "again.reg")
    assert again.names == facets.names
    assert np.vstack(again.polygons) == pytest.approx(np.vstack(facets.polygons), abs=1e-9)
    vertices = Regions.read(tmp_path / "again.reg")[0].vertices
    ours = SkyCoord(*sphere.to_radec(facets.polygons[0]), unit="deg")
    assert vertices.separation(ours).max() < 0.05 * units.arcsec


def test_a_concave_facet_may_hold_another_in_its_bay(tmp_path):
    text = "polygon(0,0,3,0,3,3,2,3,2,1,1,1,1,3,0,3)\npolygon(1,1,2,1,2,3,1,3)"
    xyz = sphere.to_xyz([0.5, 1.5, 1.5, 2.5, np.nan], [2, 2, 0.5, 2, 0])
    assert read(tmp_path, text).index_of(xyz).tolist() == [0, 1, 0, 0, -1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"polygon({WEST})\npolygon({WEST})", r"facet_1 \(line 1\) and facet_2 \(line 2\) overlap"),
        (f"polygon({WEST})\npolygon(10.95,50,12,50,12,51,10.95,51)", "overlap, at RA 10.9|RA 11.0"),
        (f"polygon({WEST})\npolygon(10.4,50.4,10.41,50.4,10.4,50.41)", "overlap"),
        ("polygon(0,1,9,1,9,2,0,2)\npolygon(4,-3,5,-3,5,6,4,6)", "overlap"),
        ("fk5\npolygon(10,50,11,51,11,50,10,51)", "line 2 crosses itself"),
        ("polygon(10,50,11,50,10,50)", "fewer than three"),
        ("polygon(10,50,10,51,10,52)", "no area"),
        ("polygon(0,0,120,0,240,0)", "over 60 degrees"),
        ("polygon(10,50,11,50,11,51,10)", "7 numbers"),
        ("polygon(10,50,11,50,11,nan)", "'nan' where an angle"),
        ("polygon()", "no numbers"),
        ("polygon(10,50,11,50,11,95)", "not on the sky"),
        (f"polygon({WEST})\npolygon(11,50,12,50,12,5", "line 2 is not a whole DS9 shape"),
        (f"image\npolygon({WEST})", "image coordinates"),
        (f"polygon({WEST})\ncircle(12,50,0.1)", "line 2 has 'circle'"),
        (f"-polygon({WEST})", "excluded"),
        (f"polygon({WEST}) # text={{a}}; polygon({EAST})", "one a line"),
        ("line(10,50,11,50)\nline(11,50,11,51)", "lines 1 to 2 do not close"),
        ("fk5\npoint(10,50)", "no polygons"),
        ("ra,dec\n10,50", "line 1 is not a whole DS9 shape"),
        (f"polygon({WEST})\n" * 1001, "limit of 1000"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, text, cause):
    with pytest.raises(IonoError, match=cause) as refusal:
        read(tmp_path, text)
    assert "facets.reg" in str(refusal.value)
