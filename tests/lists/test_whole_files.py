"""Files of several tables, what must stay in them, and the warnings that a whole list gets."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits, votable
from astropy.table import Table
from list_samples import miss_arcsec, pair, shift, truly_at

from iono_casa import IonoError
from iono_casa.apply.lists.correct import apply_to_list
from iono_casa.core.observation import Observation
from iono_casa.core.sites import site_named
from iono_casa.formats.lists import read_sources
from iono_casa.solution.matches import match_table

SEEN = SkyCoord([150.001234, 149.5, 151.25], [-0.003456, 0.5, -1.25], unit="deg")
TRUE = truly_at(SEEN, 150, 0)
TABLE = Table({"ra": SEEN.ra, "dec": SEEN.dec})
FAR = Table({"ra": [30.0], "dec": [40.0]})
TABLES = {"pointings": TABLE, "islands": TABLE, "other": FAR, "components": TABLE}


def write_tables(path, encoding):
    if encoding == "fits":
        hdus = [fits.BinTableHDU(table, name=name) for name, table in TABLES.items()]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
        return lambda: [Table.read(path, hdu=n, format="fits") for n in range(1, 5)]
    document = votable.tree.VOTableFile()
    document.resources.append(votable.tree.Resource())
    for name, table in TABLES.items():
        element = votable.tree.TableElement.from_table(document, table)
        element.name = name
        document.resources[0].tables.append(element)
    document.to_xml(str(path), tabledata_format=encoding)
    return lambda: [one.to_table() for one in votable.parse(path).iter_tables()]


@pytest.mark.parametrize("encoding", ["fits", "tabledata", "binary2"])
def test_every_table_is_moved_or_named(tmp_path, encoding):
    read = write_tables(path := tmp_path / "a", encoding)
    result = apply_to_list(path, shift(150, 0), None, addcolumns=True)
    pointings, islands, other, components = read()
    for moved in (islands, components):
        assert miss_arcsec(pair(moved, "ra", "dec"), TRUE) < 0.003  # six decimals
        assert list(moved["iono_flag"]) == [0, 0, 0]
    assert (list(pointings["ra"]), list(other["ra"])) == (list(SEEN.ra.deg), [30])
    assert result["n_moved"] == 6
    first, second = (warning.lower() for warning in result["warnings"])
    assert "table 1 (pointings) is left alone" in first
    assert "table 3 (other) is left alone: every source lies outside" in second
    with pytest.raises(IonoError, match="already"):
        apply_to_list(path, shift(150, 0), None, columns="table=4")
    assert len(apply_to_list(path, shift(150, 0), None, columns="table=1")["warnings"]) == 3
    assert miss_arcsec(pair(read()[0], "ra", "dec"), TRUE) < 0.003


@pytest.mark.parametrize("addcolumns", [False, True])
def test_fits_keeps_every_other_byte(tmp_path, addcolumns):
    columns = [
        fits.Column("SPECTRUM", "PE()", array=[np.arange(n) + 0.5 for n in (3, 0, 4)]),
        fits.Column("BITS", "3X", array=np.eye(3, dtype=bool)),
        fits.Column("RA", "D", array=SEEN.ra.deg),
        fits.Column("DEC", "D", array=SEEN.dec.deg),
        fits.Column("CUBE", "6E", dim="(3,2)", array=np.arange(18).reshape(3, 2, 3)),
        fits.Column("SCALED", "I", null=-7, array=[1, -7, 32767]),
        fits.Column("NAME", "5A", array=["a  ", "", "b"]),
    ]
    table = fits.BinTableHDU.from_columns(columns)
    table.header["THEAP"] = 3 * table.header["NAXIS1"] + 8
    images = fits.PrimaryHDU(np.eye(3, dtype="u2")), fits.CompImageHDU(np.eye(9, dtype="f4"))
    fits.HDUList([images[0], table, images[1]]).writeto(path := tmp_path / "a.fits")
    end = "END".ljust(80)
    cards = "".join(card.ljust(80) for card in ("TSCAL6  = 0.1", "odd     = 1.0e3 no slash"))
    head, data = path.read_bytes()[:5760], path.read_bytes()[5760:]
    path.write_bytes(head + data.replace(end.ljust(240).encode(), (cards + end).encode(), 1))

    apply_to_list(path, shift(150, 0), out := tmp_path / "b.fits", addcolumns=addcolumns)
    assert out.read_bytes().startswith(head)
    assert out.read_bytes().endswith(path.read_bytes()[-5760:])
    assert cards.encode() in out.read_bytes()
    with fits.open(path) as old, fits.open(out) as new:
        assert miss_arcsec(pair(new[1].data, "RA", "DEC"), TRUE) < 1e-3
        assert [row.tolist() for row in new[1].data["SPECTRUM"]] == [
            [0.5, 1.5, 2.5],
            [],
            [0.5, 1.5, 2.5, 3.5],
        ]
        for name in ("BITS", "CUBE", "SCALED", "NAME"):
            before, after = (hdus[1].data.view(np.ndarray)[name] for hdus in (old, new))
            assert after.tobytes() == before.tobytes()


@pytest.mark.parametrize("seed", range(5))
def test_checksums_are_right_by_astropy(tmp_path, seed):
    table = Table(TABLE)
    table["noise"] = np.random.default_rng(seed).integers(0, 255, (3, seed + 2), np.uint8)
    fits.BinTableHDU(table).writeto(tmp_path / "a.fits", checksum=True)
    apply_to_list(tmp_path / "a.fits", shift(150, 0), None, addcolumns=True)
    with fits.open(tmp_path / "a.fits") as hdus:
        assert (hdus[1].verify_checksum(), hdus[1].verify_datasum()) == (1, 1)


def test_scaled_positions_with_nulls(tmp_path):
    stored = {"RA": [0, 77], "DEC": [1_000_000, 77]}
    columns = [
        fits.Column(name, "J", "deg", null=77, array=cells) for name, cells in stored.items()
    ]
    fits.BinTableHDU.from_columns(columns).writeto(path := tmp_path / "a.fits")
    for key, value in {"TSCAL1": 1e-6, "TZERO1": 150, "TSCAL2": 1e-6}.items():
        fits.setval(path, key, value=value, ext=1)
    assert apply_to_list(path, shift(150, 0, 0, 36), None)["n_unreadable"] == 1
    assert fits.getdata(path).view(np.ndarray).tolist() == [(0, 990_000), (77, 77)]


def test_two_runs_in_place_are_both_in_the_file(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("ra,dec\n" + "150.00000,1.00000\n" * 3000)
    solutions = [shift(150, 0, 0, north) for north in (36, 72)]
    runs = [threading.Thread(target=apply_to_list, args=(path, one, None)) for one in solutions]
    for run in runs:
        run.start()
    for run in runs:
        run.join()
    assert read_sources(path).sources.dec_deg == pytest.approx(0.97, abs=1e-6)


@pytest.mark.parametrize("name", ["a.fits", "a.ecsv"])
@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ({"DATE-OBS": "2020-01-08T12:00:00", "TELESCOP": "VLA", "FREQ": 74e6}, []),
        ({"DATE-OBS": "2021-01-08T12:00:00"}, ["is from 2021-01-08"]),
        ({"TELESCOP": "MWA"}, ["Another site"]),
        ({"FREQ": 150e6}, ["is at 150 MHz"]),
    ],
)
def test_a_solution_from_elsewhere_is_warned_of(tmp_path, name, cards, words):
    Table(TABLE, meta=cards).write(tmp_path / name)
    fitted = Observation(74e6, time_mjd=58856.5, site=site_named("VLA"))
    solution = replace(shift(150, 0), observation=fitted)
    warnings = apply_to_list(tmp_path / name, solution, None)["warnings"]
    assert all(word in warning for word, warning in zip(words, warnings, strict=True))


def test_a_solution_scaled_too_far_is_warned_of(tmp_path):
    TABLE.write(tmp_path / "a.csv")
    solution = shift(150, 0, frequency_hz=1.4e9)
    warnings = apply_to_list(tmp_path / "a.csv", solution, None, frequency_hz=74e6)["warnings"]
    assert any("implausibly far" in warning for warning in warnings)


def test_calibrators_betray_a_list_that_was_saved_anew(tmp_path):
    ra, dec = np.random.default_rng(0).uniform(-2, 2, (2, 20)) + np.array([[150], [0]])
    solution = replace(shift(150, 0), matches=match_table(20, ra=ra, dec=dec, used=True))
    Table({"ra": ra, "dec": dec}).write(tmp_path / "a.csv")
    assert apply_to_list(tmp_path / "a.csv", solution, None)["warnings"] == []
    Table.read(tmp_path / "a.csv")[::-1].write(tmp_path / "b.fits")
    (warning,) = apply_to_list(tmp_path / "b.fits", solution, None)["warnings"]
    assert "corrected positions already" in warning
