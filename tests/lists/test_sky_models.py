"""Other programs' sky models: read, moved, and written back with only the positions changed.

Each format has a writer and a reader here that follow its program's description, and that share
no code with the package.
"""

import json
import re
import shutil

import numpy as np
import pytest
import yaml
from astropy.coordinates import Angle, SkyCoord
from list_samples import coords_of, miss_arcsec, shift, truly_at

from iono_casa import IonoError
from iono_casa.apply.lists.correct import apply_to_list
from iono_casa.formats.lists import read_sources

SIZE = 30.0


def sixtieths(value, decimals=4):
    """Sign, whole units, minutes and seconds."""
    minutes, seconds = divmod(round(abs(value) * 3600, decimals), 60)
    return "-" * bool(value < 0), int(minutes // 60), int(minutes % 60), f"{seconds:.{decimals}f}"


def split(ra, dec):
    return "{}{} {} {} {}{} {} {}".format(*sixtieths(ra / 15), *sixtieths(dec))


def joined(cells):
    size = abs(float(cells[0])) + float(cells[1]) / 60 + float(cells[2]) / 3600
    return -size if cells[0].startswith("-") else size


def table_rows(text):
    return [line.replace(",", " ").split() for line in text.splitlines() if line[0] != "#"]


def hyperdrive(rows):
    content = {}
    for n, (ra, dec, flux) in enumerate(rows):
        point = {"freq": 1.5e8, "i": flux}
        spectra = {"list": [point]}, {"curved_power_law": {"si": -0.8, "fd": point, "q": 0.1}}
        shape = {"gaussian": {"maj": SIZE, "min": 10.0, "pa": 75.0}}
        component = {"ra": ra % 360, "dec": dec, "comp_type": shape, "flux_type": spectra[n % 2]}
        content.setdefault(f"Sérsic {n // 3}", []).append(component)
    return content


def from_hyperdrive(content):
    found = [(c["ra"], c["dec"]) for source in content.values() for c in source]
    assert all(0 <= ra < 360 for ra, _ in found)
    return found


def ao(rows):
    def component(ra, dec, flux):
        place = "{}{}h{:02}m{:0>7}s {}{}d{:02}m{:0>7}s".format(*sixtieths(ra / 15), *sixtieths(dec))
        return (
            f"  component {{\n    type gaussian\n    position {place}\n    shape {SIZE} 10 75\n"
            f"    sed {{\n      frequency 150 MHz\n      fluxdensity Jy {flux} 0 0 0\n"
            "      spectral-index { -0.8 0.00 }\n    }\n  }\n"
        )

    return "skymodel fileformat 1.1\n" + "".join(
        'source {\n  name "a {position} 1 2"\n  cluster "c1" // position 0h0m0s 0d0m0s\n'
        + "".join(component(*row) for row in rows[at : at + 3])
        + "}\n"
        for at in range(0, len(rows), 3)
    )


def from_ao(text):
    found = re.findall(r"^ +position (\S+) (\S+)", text, re.MULTILINE)
    return [(Angle(ra).deg, Angle(dec).deg) for ra, dec in found]


def lines(header, line):
    return lambda rows: header + "".join(line(*row) + "\n" for row in rows)


def by_row(position):
    return lambda text: [position(cells) for cells in table_rows(text)]


def after_header(position):
    return lambda text: [position(cells) for cells in table_rows(text)[1:]]


def signed(ra, dec, flux):
    sign, *parts = sixtieths(dec)
    return "{} {} {} {} ".format(sign or "+", *parts) + f"{ra % 360:.7f} {flux} {SIZE / 60} x"


FWHM = np.radians(SIZE / 3600)
FROM_SPLIT = by_row(lambda c: (15 * joined(c[1:4]), joined(c[4:7])))
FORMATS = {
    "hyperdrive YAML": (
        lambda rows: yaml.safe_dump(hyperdrive(rows), sort_keys=False, allow_unicode=True),
        lambda text: from_hyperdrive(yaml.safe_load(text)),
    ),
    "hyperdrive YAML in flow style": (
        lambda rows: yaml.safe_dump(hyperdrive(rows), sort_keys=False, default_flow_style=True),
        lambda text: from_hyperdrive(yaml.safe_load(text)),
    ),
    "hyperdrive JSON": (
        lambda rows: json.dumps(hyperdrive(rows), indent="\t"),
        lambda text: from_hyperdrive(json.loads(text)),
    ),
    "hyperdrive JSON on one line": (
        lambda rows: json.dumps(hyperdrive(rows), separators=",:", sort_keys=True),
        lambda text: from_hyperdrive(json.loads(text)),
    ),
    "AO": (ao, from_ao),
    "Tigger in degrees": (
        lines(
            "#format: name ra_d dec_d i emaj_s emin_s pa_d tags...\n",
            lambda ra, dec, flux: f"A {ra:.7f}  {dec:11.7f} {flux} {SIZE} 10 75 +dE",
        ),
        by_row(lambda c: (float(c[1]), float(c[2]))),
    ),
    "Tigger in radians and degrees": (
        lines(
            "#format: ra_rad dec_rad ra_d dec_d i emaj_rad\n",
            lambda ra, dec, flux: (
                f"{np.radians(ra):.9e} {np.radians(dec)} {ra} {dec} {flux} {FWHM}"
            ),
        ),
        by_row(lambda c: (np.degrees(float(c[0])), float(c[3]))),
    ),
    "Tigger in hours": (
        lines(
            "#format: name ra_h ra_m ra_s dec_d dec_m dec_s i emaj_d\n",
            lambda ra, dec, flux: f"A {split(ra % 360, dec)} {flux} {SIZE / 3600}",
        ),
        FROM_SPLIT,
    ),
    "Tigger with a sign column": (
        lines("#format: dec_sign dec_d dec_m dec_s ra_d i emaj_m name\n", signed),
        by_row(lambda c: (float(c[4]), joined([c[0] + c[1], *c[2:4]]))),
    ),
    "SAGECal": (
        lines(
            "## name h m s d m s I Q U V si RM eX eY eP f0\n",
            lambda ra, dec, flux: f"G1 {split(ra, dec)} {flux} 0 0 0 -0.7 0 {FWHM} 0 1 1.5e8",
        ),
        FROM_SPLIT,
    ),
    "SAGECal with three indices": (
        lines("", lambda a, d, flux: f"G1 {split(a, d)} {flux} 0 0 0 1 0 0 0 {FWHM} 0 1 1.5e8"),
        FROM_SPLIT,
    ),
    "OSKAR fixed": (
        lines(
            "# 12 sources\n# RA (deg), Dec (deg), I (Jy), Q (Jy), U (Jy), V (Jy), Ref.\n",
            lambda ra, dec, flux: f"{ra: 11.6f},{dec: 11.6f}, {flux},0,0,0 1e8 -0.7 0,{SIZE},10,75",
        ),
        by_row(lambda c: (float(c[0]), float(c[1]))),
    ),
    "OSKAR named, in degrees": (
        lines(
            "#(RaD, DecD, StokesI, RefFreq, Major) = format\n",
            lambda ra, dec, flux: f"{ra:.6f}, {dec:.6f}, [{flux}, 9], [1e8, 2e8], {SIZE}",
        ),
        by_row(lambda c: (float(c[0]), float(c[1]))),
    ),
    "OSKAR named, in radians": (
        lines(
            "Format = Ra Dec I MajorAxis\n",
            lambda ra, dec, flux: f"{np.radians(ra):.9f} {np.radians(dec):.9f} {flux} {SIZE}",
        ),
        after_header(lambda c: np.degrees([float(c[0]), float(c[1])])),
    ),
    "OSKAR named, with mixed separators": (
        lines(
            "Format=Name,Ra,Dec,I,SpectralIndex='-0.7',Q,MajorAxis\n",
            lambda ra, dec, flux: f'"s",  {ra:.6f}deg   {dec:.6f}deg {flux},, 0, {SIZE} # note',
        ),
        after_header(lambda c: (float(c[1][:-3]), float(c[2][:-3]))),
    ),
}
# Fields across the equator and 0h, where a correction changes signs and carries; and two others.
FIELDS = [(0.0, 0.0, 0.02), (15.0, -1.0, 0.02), (201.3, -43.0, 3.0), (95.0, 80.0, 3.0)]


def sky(positions):
    return SkyCoord(*np.transpose(positions)[:2], unit="deg")


def skeleton(text):
    """The text without its numbers, their padding, and the record of the correction."""
    return re.sub(r"# iono_casa.*\n|[-+\d. ]", "", text)


@pytest.mark.parametrize("seed", range(len(FIELDS)))
@pytest.mark.parametrize("name", FORMATS)
def test_every_component_is_read_moved_and_moved_back(tmp_path, name, seed):
    (write, read), (ra, dec, reach) = FORMATS[name], FIELDS[seed]
    draws = np.random.default_rng(seed).uniform(-1, 1, (12, 3))
    rows = (draws * [reach, reach, 1] + [ra, dec, 2]).round(6).tolist()
    old, new, back = (tmp_path / stem for stem in ("old", "new", "back"))
    old.write_text(write(rows), "utf-8")
    found = read_sources(old, as_reference=True)
    assert miss_arcsec(coords_of(found.sources), sky(rows)) < 0.002
    assert found.sources.flux_jy == pytest.approx([row[2] for row in rows])
    assert found.sources.size_arcsec == pytest.approx(SIZE)
    assert not found.warnings

    solution = shift(ra, dec)
    result = apply_to_list(old, solution, new)
    assert (result["n_moved"], result["warnings"]) == (12, [])
    before, after = old.read_text("utf-8"), new.read_text("utf-8")
    assert miss_arcsec(sky(read(after)), truly_at(sky(rows), ra, dec)) < 0.02
    assert skeleton(after).rstrip() == skeleton(before).rstrip()
    kept = read_sources(new).sources
    assert (kept.flux_jy == found.sources.flux_jy).all()
    assert (kept.size_arcsec == found.sources.size_arcsec).all()

    apply_to_list(new, solution, back, inverse=True)
    assert miss_arcsec(sky(read(back.read_text("utf-8"))), sky(rows)) < 0.03


@pytest.mark.parametrize("name", FORMATS)
def test_a_corrected_model_is_not_corrected_again(tmp_path, name):
    (tmp_path / "old").write_text(FORMATS[name][0]([(50.0, 20.0, 1.0), (51.0, 21.0, 2.0)]), "utf-8")
    apply_to_list(tmp_path / "old", solution := shift(50, 20), tmp_path / "new")
    shutil.copy2(tmp_path / "new", tmp_path / "copy")
    with pytest.raises(IonoError, match="already"):
        apply_to_list(tmp_path / "copy", solution, tmp_path / "again")


@pytest.fixture
def moved(tmp_path):
    """The text after a move of 40 arcsec to the north, near RA 10h and Dec 0."""

    def moving(text, columns="", encoding="utf-8"):
        (tmp_path / "in").write_bytes(text.encode(encoding))
        solution = shift(150, 0, east=0, north=-40)
        apply_to_list(tmp_path / "in", solution, tmp_path / "out", columns=columns)
        return re.sub(r"# iono_casa.*\n", "", (tmp_path / "out").read_bytes().decode(encoding))

    return moving


@pytest.fixture
def read(tmp_path):
    def reading(text, columns="", name="in"):
        (tmp_path / name).write_text(text)
        return read_sources(tmp_path / name, columns)

    return reading


@pytest.mark.parametrize("columns", ["", "ra=h,dec=d,unit=hour", "ra=2,dec=5,flux=8"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("-0 30 50.00", "-0 30 10.00"),
        ("-00 00 30.0", "00 00 10.00"),
        ("-1 0 10.000", "-0 59 30.000"),
        ("0 -30 -50", "0 -30 -10.00"),
        ("+0 59 20", "+1 0 0.00"),
    ],
)
def test_sagecal_signs_and_carries(moved, old, new, columns):
    model = "## name h m s d m s I\nP1 10 0 0.000 {} 3.5\n".format
    assert moved(model(old), columns) == model(new)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_yaml_keeps_its_comments_tags_anchors_and_line_ends(moved, encoding):
    model = (
        "---\r\n# ra: 150.0 ±1°\r\n'é':\r\n- ra: !!float 150.000000\r\n  dec: {} # dec: 1\r\n"
        "  comp_type: !gaussian {{maj: 9, min: 8, pa: 0}}\r\n"
        "  flux_type: &f !list [{{freq: 1e8, i: 2}}]\r\n"
        "b: [{{dec: {}, ra: 150.000000, comp_type: point, flux_type: *f}}]\r\n"
    ).format
    assert moved(model(1, "-0.5"), "", encoding) == model("1.011111", "-0.488889")


def test_yaml_tags_and_shared_spectra_are_read(read):
    found = read(
        "a:\n- {ra: 1, dec: 2, comp_type: !gaussian {maj: 9}, flux_type: &f !list [{i: 3}]}\n"
        "- {ra: 1, dec: 3, comp_type: point, flux_type: *f}\n"
    ).sources
    assert (found.flux_jy.tolist(), found.size_arcsec.tolist()) == ([3, 3], [9, 0])


ROW = "P1 {} 30 0 20 0 0 1.5 0 0 0 -0.7 0 0.001 0.001 0 1.5e8\n"


def test_a_headerless_model_is_not_guessed_in_silence(read):
    found = read(ROW.format(1))
    assert found.sources.ra_deg == pytest.approx([22.5])
    assert np.isnan(found.sources.size_arcsec).all()
    assert "both SAGECal's and Tigger's" in found.warnings[0]
    with pytest.raises(IonoError, match="line 1: has negative hours"):
        read(ROW.format(-1))
    assert read(ROW.format(-1), "table=sagecal").sources.ra_deg == pytest.approx([337.5])
    assert read(ROW.format(-1), "table=tigger").sources.ra_deg == pytest.approx([352.5])
    assert not read(ROW.format(1), "table=tigger").warnings


def test_bare_numbers_are_oskar_only_if_something_says_so(read):
    short = "20.0 -30.0 1\n20.5, -30.5, 3 0 0 0 # a note\n"
    with pytest.raises(IonoError, match="table=oskar"):
        read(short)
    for found in read(short, "table=oskar"), read(short, name="sky.osm"), read("# OSKAR\n" + short):
        assert (found.sources.dec_deg.tolist(), found.warnings) == ([-30, -30.5], [])
    found = read("20 -30 1 0 0 0 1e8 -0.7 200 150 23\n20 -31 1\n")
    assert found.sources.size_arcsec.tolist() == [200, 0]
    assert "read as an OSKAR sky model" in found.warnings[0]
    swapped = read("20 50 1 0 0 0 1e8\n21 51 1 0 0 0 1e8\n", "ra=col2,dec=col1")
    assert swapped.sources.ra_deg.tolist() == [50, 51]


def test_a_row_that_cannot_be_read_is_named(read):
    rows = ["A 1 2 3 4 5 6 1", "B 1 2 3 4", "C 1 2 3 -4 -5 -6 1", "D 1 2 3 4 75 6 1"]
    found = read("#format: name ra_h ra_m ra_s dec_d dec_m dec_s i\n" + "\n".join(rows))
    assert len(found.sources) == 1
    assert "line 3, line 4, line 5" in found.warnings[0]


COMPONENT = "comp_type: point, flux_type: {list: [{freq: 1e8, i: 1}]}"
BOMB = "".join(f"    l{n + 1}: &l{n + 1} [{', '.join([f'*l{n}'] * 9)}]\n" for n in range(40))
AO = ao([(1, 2, 3)])


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (f"a:\n- comp_type:\n    l0: &l0 [x]\n{BOMB}", "", "has no ra and dec"),
        ("a:\n- comp_type: " + "[" * 200_000, "", "nested over 16 levels|nesting depth"),
        ('{"a": [{"comp_type": ' + '{"a":' * 200_000, "", "nested over 16 levels"),
        (f"a: &a\n- {{ra: 1, dec: 2, {COMPONENT}}}\nb: *a\n", "", "line 3.*alias repeats"),
        (f"a:\n- {{ra: &r 1, dec: 2, x: *r, {COMPONENT}}}\n", "", "alias repeats"),
        ("a: &a\n- comp_type: *a\n", "", "alias refers to nothing"),
        ("a:\n- comp_type: !!python/name:os.getcwd\n", "", "Python object"),
        (json.dumps(hyperdrive([(1, 2, 3)] * 2))[:-30], "", "JSON.*cut short"),
        (AO[:-3], "", "line 2.*AO sky model.*never closed"),
        (AO.replace("component", "part"), "", "no component"),
        (AO, "unit=deg", "AO sky model.*fixes its columns"),
        ("#format: name ra_d dec_d i\nA 1 2 3\n", "ra=3,dec=2", "fixes its columns"),
        ("#format: name ra_d i\nA 1 3\n", "", "lacks dec_rad or dec_d"),
        ("#format: ra_d dec_d i\n1 2 3\n#format: dec_d ra_d i\n2 1 3\n", "", "different '#format"),
        ("#format: ra_rad ra_d dec_d i\n1 2 3 4\n", "", "two different positions"),
    ],
    ids=lambda value: value[:24],
)
def test_a_damaged_or_hostile_model_is_refused(read, text, columns, message):
    with pytest.raises(IonoError, match=message):
        read(text, columns)
