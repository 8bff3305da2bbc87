"""Generated headers mean what they mean to astropy, as read and as written in each mode."""

import warnings

import numpy as np
import pytest
import sky_images as sky
from astropy.io import fits
from astropy.wcs import WCS

from iono_casa import IonoError
from iono_casa.core import sphere
from iono_casa.formats.images import open_image
from iono_casa.tasks import ionoapply

SIDE, STEP = 40, 60 / 3600
Y, X = np.indices((SIDE, SIDE), np.float32)
INNER = np.s_[10:-10:4, 10:-10:4]
PROJECTIONS = {
    **{
        code: {}
        for code in [
            "SIN",
            "TAN",
            "ARC",
            "STG",
            "ZEA",
            "NCP",
            "CAR",
            "MER",
            "SFL",
            "GLS",
            "AIT",
            "MOL",
            "PAR",
            "PCO",
        ]
    },
    "SIN slant": {1: 0.2, 2: -0.3},
    "AZP": {1: 1.5, 2: 10.0},
    "AIR": {1: 0.0},
    "ZPN": {1: 1.0, 3: 20.0},
    "CEA": {1: 0.8},
    "COE": {1: 40.0, 2: 10.0},
    "BON": {1: 35.0},
}
DISTORTIONS = ["TPV", "TAN with PV", "SIP", "TNX", "TPD"]


def generated(seed):
    """A header with one of each: projection or distortion, matrix, unit, frame and poles."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    name = [*PROJECTIONS, *DISTORTIONS, *DISTORTIONS][seed % (len(PROJECTIONS) + 10)]
    code = {"SIP": "TAN-SIP", "TPD": "TAN"}.get(name, name[:3])
    lon, lat = (1, 2) if name in DISTORTIONS else pick((1, 2), (1, 2), (2, 1))
    kinds, frame = pick(
        (("RA--", "DEC-"), {"RADESYS": "ICRS"}),
        (("RA--", "DEC-"), {"EQUINOX": 2000.0}),
        (("RA--", "DEC-"), {"EQUINOX": 1950.0}),
        (("GLON", "GLAT"), {}),
    )
    unit, size = pick(("deg", 1), ("deg", 1), ("arcsec", 3600))
    cards = frame | {f"CTYPE{lon}": f"{kinds[0]}-{code}", f"CTYPE{lat}": f"{kinds[1]}-{code}"}
    cards |= {f"CRVAL{lon}": pick(0.0, 150.0, -20.0) * size, "CUNIT1": unit, "CUNIT2": unit}
    cards[f"CRVAL{lat}"] = pick(0.0, 0.0, 33.0, -61.0, 90.0, -90.0) * size
    cards |= {"CRPIX1": pick(20.0, 21.5, -90.0), "CRPIX2": pick(20.0, 300.0), "FREQ": 74e6}
    cards |= pick({}, {}, {"LONPOLE": 180.0}, {"LONPOLE": 0.0, "LATPOLE": 90.0}, {"LATPOLE": -90})
    cards |= pick({}, {}, {}, {"LONPOLE": 140.0})
    cards |= {f"PV{lat}_{m}": value for m, value in PROJECTIONS.get(name, {}).items()}
    if name in PROJECTIONS and name != "TAN":
        cards |= pick({}, {}, {}, {f"PV{lon}_1": 0.0, f"PV{lon}_2": 80.0}, {f"PV{lon}_3": 170.0})
    cdelt, angle = np.array([-1, pick(1, 1.3)]) * STEP * size, random.uniform(-3, 3)
    pc = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    forms = {
        "CDELT": {"CDELT1": cdelt[0], "CDELT2": cdelt[1]},
        "CROTA": {f"CROTA{lat}": 25.0},
        "PC": {f"PC{i + 1}_{j + 1}": value for (i, j), value in np.ndenumerate(pc)},
        "CD": {f"CD{i + 1}_{j + 1}": cdelt[i] * value for (i, j), value in np.ndenumerate(pc.T)},
    }
    form = pick("CDELT", "CDELT CROTA", "CDELT PC", "CD", "CD CDELT CROTA", "CD CDELT PC")
    for part in form.split():
        cards |= forms[part]
    # These terms act before CDELT: on degrees if the scale is in CD, and otherwise on pixels.
    term = 2e-5 / (STEP if "CD" in form.split() and "PC" not in form else 1)
    if name in ("TPV", "TAN with PV"):
        cards |= {"PV1_1": 1.0, "PV2_1": 1.0, "PV1_4": term, "PV2_6": -term}
    elif name == "SIP":
        cards |= {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 2e-5, "B_1_1": -2e-5}
    elif name == "TNX":
        for i, axis, side in ((1, "ra", "lng"), (2, "dec", "lat")):
            text = f'wtype=tnx axtype={axis} {side}cor = "3. 3. 3. 2. -9 9 -9 9 0. 0. {term:.6f} '
            text += '0. 0. 0. "'
            cards |= {f"WAT{i}_001": text[:68], f"WAT{i}_002": text[68:]}
    header = fits.Header(cards)
    if name == "TPD":
        for i in (1, 2):
            header[f"CQDIS{i}"] = "TPD"
            for record in ("NAXES: 2", f"AXIS.1: {i}", f"AXIS.2: {3 - i}", "TPD.FWD.1: 1"):
                header.append((f"DQ{i}", record))
            header.append((f"DQ{i}", f"TPD.FWD.4: {term:.6f}"))
    return header


def by_astropy(header, x, y):
    """ICRS vectors of those pixels, or None if astropy finds no sky in the header."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            places = sky.xyz(WCS(header).pixel_to_world(np.ravel(x), np.ravel(y)))
        except ValueError:
            return None
    return places if np.isfinite(places).all() else None


@pytest.mark.parametrize("seed", range(93))
def test_a_header_is_read_and_written_as_astropy_means_it(tmp_path, seed):
    agrees_with_astropy(tmp_path, generated(seed))


@pytest.mark.parametrize("code", ["TAN-SIP", "TPV", "TAN"])
def test_of_both_sip_and_pv_terms_those_count_that_astropy_takes(tmp_path, code):
    cards = {"CTYPE1": f"RA---{code}", "CTYPE2": f"DEC--{code}", "CRVAL1": 150.0, "CRVAL2": 30.0}
    cards |= {"CRPIX1": 20.0, "CRPIX2": 20.0, "CD1_1": -STEP, "CD2_2": STEP, "FREQ": 74e6}
    cards |= {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 2e-4, "B_1_1": -2e-4, "RADESYS": "ICRS"}
    cards |= {"PV1_1": 1.0, "PV2_1": 1.0, "PV1_4": 0.03, "PV2_6": -0.03}  # another distortion
    agrees_with_astropy(tmp_path, fits.Header(cards))
    assert fits.getheader(tmp_path / "warp.fits")["PV2_6"] == -0.03


def agrees_with_astropy(tmp_path, header):
    path = sky.write(tmp_path / "x.fits", X + 100 * Y, header)
    seen = by_astropy(fits.getheader(path), X[INNER], Y[INNER])
    try:
        with open_image(path) as image:
            grid = image.grid
    except IonoError:
        assert seen is None
        return
    if seen is None:
        return
    assert sphere.separation(grid.to_xyz(X[INNER], Y[INNER]).reshape(-1, 3), seen).max() < 1e-8

    screen = sky.Screen(sky.SkyCoord(*sphere.to_radec(seen[12]), unit="deg"), linear=10)
    solution = screen.solution(tmp_path / "s.fits")
    for mode in ("warp",) if grid.is_distorted else ("warp", "header"):
        result = ionoapply(path, solution, tmp_path / f"{mode}.fits", mode)
        data, new = fits.getdata(result["outfile"], header=True)
        # A warp of each pixel's own column says where it came from; that of its row likewise.
        sky.write(tmp_path / "y.fits", Y, header)
        rows = Y
        if mode == "warp":
            rows = fits.getdata(ionoapply(tmp_path / "y.fits", solution, mode=mode)["outfile"])
        came_from = by_astropy(fits.getheader(path), (data - 100 * rows)[INNER], rows[INNER])
        true = sphere.move(came_from, -screen.steps(came_from))
        miss = sphere.separation(by_astropy(new, X[INNER], Y[INNER]), true) / sphere.ARCSEC
        assert miss.max() < result["left_max"] + 0.2 < 1.5


VALUES = [None, "", "text", 0, -1, 1e300, -1e-300, 91.0, True, 2**40, "RA---TAN-SIP", "FREQ-TAB"]
KEYS = [
    *(f"{key}{axis}" for key in ("CTYPE", "CUNIT", "CRVAL", "CRPIX", "CDELT") for axis in "123"),
    *(f"{key}{axis}" for key in ("CROTA", "PC1_", "CD2_", "PV1_", "PV2_") for axis in "123"),
    *("PS3_0", "CQDIS1", "CPDIS2", "DQ1", "LONPOLE", "LATPOLE", "EQUINOX", "RADESYS", "A_ORDER"),
    *("RESTFRQ", "RESTWAV", "VELREF", "NTERM", "NSPEC", "BMAJ", "BMIN", "BPA", "BUNIT"),
    *("TIMESYS", "EXPTIME", "MJD-OBS", "DATE-OBS", "MJDREF", "OBSGEO-X", "DATAMAX"),
]


def spoilt(seed):
    random = np.random.default_rng(seed)
    header = generated(seed)
    header.update(CTYPE3=random.choice(["FREQ", "VOPT-F2W", "SPECLNMF"]), CRVAL3=74e6, RESTFRQ=9e7)
    for key in random.choice(KEYS, 3):
        header[key] = VALUES[random.integers(len(VALUES))]
    return header


def test_no_header_ends_in_a_traceback(tmp_path):
    outcomes = set()
    for seed in range(300):
        path = sky.write(tmp_path / "a.fits", np.array([X, Y]), spoilt(seed))
        try:
            with open_image(path) as image:
                outcomes.add(len(image.planes))
        except IonoError as error:
            outcomes.add(str(error).partition(": ")[0])
    assert outcomes == {2, str(path)}


@pytest.mark.parametrize("mode", ["header", "warp"])
def test_wsclean_at_the_pole_means_lonpole_180_and_the_output_says_so(tmp_path, mode):
    image, solution, true = sky.field(tmp_path, cards=sky.header(dec=90.0, LONPOLE=180.0))
    sky.write(image, sky.draw(*sky.spots()), sky.header(dec=90.0, ORIGIN="WSClean"))
    result = ionoapply(image, solution, mode=mode)
    assert sky.errors_in(result["outfile"], true)[0].max() < 0.1
    assert "LONPOLE" in result["warnings"][0]
