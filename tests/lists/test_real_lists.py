"""Real catalogues and source lists, checked against other readers."""

import numpy as np
import pytest
from astropy.io import ascii, fits
from list_samples import (
    content,
    coords_of,
    miss_arcsec,
    pair,
    pybdsf_text,
    quiet_table,
    region_centres,
    shift,
    sky_model,
    truly_at,
)

from iono_casa import IonoError
from iono_casa.apply.lists.correct import apply_to_list
from iono_casa.formats.lists import read_matches, read_sources

PYBDSF = "tbdsf_process_image.in_fits.pybdsf"
SELAVY = "epoch01.selavy.components"
CATALOGUES = {  # rows, and the first one's position and flux
    "NVSSVZ.FIT.gz": (125309, 0.000679, -4.045109, 0.110557),
    "NVSS_SUMSS_psfcal.fits": (70372, 0.006897, -0.369403, 0.210119),
    "gleam_50srcs.vot": (50, None, None, None),
    "nvss-few.csv": (20, 0.00037, -34.11931, np.nan),
    "vizier_mrc.fits": (12141, 0.677083, -50.413611, 1.28),
    "vlssr_names.fits.gz": (92696, 0.0005, -4.044611, 0.92),
    "FullVLSSCatalog.text.gz": None,
    "nvss-header.txt": None,
    "vlss-header.txt": None,
}


def columns(read, *names):
    return lambda path: [
        pair(read(path), *two) for two in zip(names[::2], names[1::2], strict=True)
    ]


def selavy_text(path):
    return ascii.read(path.read_text().replace(" comment", ""), format="commented_header")


def carta(path):
    return [region_centres(path, "crtf")]


SELAVY_COLUMNS = ("ra_deg_cont", "dec_deg_cont", "ra_hms_cont", "dec_dms_cont")
LISTS = {  # an outside reader of each copy of the positions, and the rounding of each in arcsec
    "XG_comp.fits": (columns(quiet_table, "ra", "dec", "ra_str", "dec_str"), [0.04, 0.09]),
    "deep4.gaul": (columns(pybdsf_text, "RA", "DEC"), [0.01]),
    "apparent.sky": (lambda path: [sky_model(path)], [0.01]),
    "sector_1-sources-pb.txt": (lambda path: [sky_model(path)], [0.01]),
    "crtf_carta_sexagesimal.crtf": (carta, [0.01]),
    f"{SELAVY}.csv": (
        columns(lambda p: ascii.read(p, format="csv")[1:], *SELAVY_COLUMNS),
        [0.01, 0.9],
    ),
    f"{SELAVY}.txt": (columns(selavy_text, *SELAVY_COLUMNS), [0.01, 0.9]),
    f"{SELAVY}.xml": (
        columns(lambda p: quiet_table(p, use_names_over_ids=True), *SELAVY_COLUMNS),
        [0.01, 0.9],
    ),
    f"{PYBDSF}.gaul": (columns(pybdsf_text, "RA", "DEC"), [0.001]),
    f"{PYBDSF}.srl": (columns(pybdsf_text, "RA", "DEC", "RA_max", "DEC_max"), [0.001] * 2),
    f"{PYBDSF}.srl.FITS": (columns(quiet_table, "RA", "DEC", "RA_max", "DEC_max"), [0.001] * 2),
    f"{PYBDSF}.srl.ds9.reg": (lambda path: [region_centres(path, "ds9")], [0.001]),
}


def test_no_real_file_goes_untested(real_data):
    assert {path.name for path in (real_data / "catalogues").iterdir()} == set(CATALOGUES)
    assert {path.name for path in (real_data / "sourcelists").iterdir()} == set(LISTS)


@pytest.mark.parametrize("name", [name for name, facts in CATALOGUES.items() if facts])
def test_catalogues(real_data, name):
    found = read_sources(real_data / "catalogues" / name)
    rows, *first = CATALOGUES[name]
    if name.endswith(".vot"):
        first = list(
            quiet_table(real_data / "catalogues" / name)["RAJ2000", "DEJ2000", "Fpwide"][0]
        )
    got = [found.sources.ra_deg[0], found.sources.dec_deg[0], found.sources.flux_jy[0]]
    assert (len(found.sources), found.warnings) == (rows, [])
    assert got == pytest.approx(first, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("name", ["nvss-header.txt", "vlss-header.txt"])
def test_headers_without_rows_are_refused(real_data, name):
    with pytest.raises(IonoError, match="has no rows"):
        read_sources(real_data / "catalogues" / name)


def test_nrao_listing_equals_the_table_made_from_it(real_data):
    text = read_sources(real_data / "catalogues" / "FullVLSSCatalog.text.gz")
    table = quiet_table(real_data / "catalogues" / "vlssr_names.fits.gz")
    sources = text.sources
    assert text.warnings == []
    assert miss_arcsec(coords_of(sources), pair(table, "RA_J2000", "DEC_J2000")) < 0.01
    np.testing.assert_allclose(sources.flux_jy, table["Flux"])
    np.testing.assert_allclose(sources.north_error_arcsec, 3600 * table["DEC_err"])


def test_vizier_rows_under_their_header(real_data, tmp_path):
    folder = real_data / "catalogues"
    header = (folder / "nvss-header.txt").read_text().replace("e_PA\n;", "e_PA;")
    (tmp_path / "a.tsv").write_text(header + (folder / "nvss-few.csv").read_text())
    sources = read_sources(tmp_path / "a.tsv").sources
    assert sources.flux_jy[2] == pytest.approx(0.1068)
    assert sources.east_error_arcsec[0] == pytest.approx(0.48 * 15 * np.cos(np.radians(34.11931)))
    assert sources.size_arcsec[[0, 5]].tolist() == [0, 71.5]


@pytest.mark.parametrize(
    ("name", "beam"), [("1203196952", 156), ("1203197192", 88), ("1203196832", 63)]
)
def test_fits_warp_cross_matches(real_data, name, beam):
    path = real_data / "offsets" / f"{name}_MFS_fits_warp_xm.fits"
    found, table = read_matches(path), fits.getdata(path)
    assert found.observation.beam.major_arcsec == pytest.approx(beam, abs=0.5)
    np.testing.assert_array_equal(found.measured.ra_deg, table["ra"])
    np.testing.assert_array_equal(found.reference.dec_deg, table["DEJ2000"])
    np.testing.assert_array_equal(found.measured.flux_jy, table["peak_flux_1"])
    np.testing.assert_array_equal(found.reference.flux_jy, table["peak_flux_2"])


@pytest.mark.parametrize("name", LISTS)
def test_lists_round_trip_and_move(real_data, tmp_path, name):
    path, (read, roundings) = real_data / "sourcelists" / name, LISTS[name]
    before = read(path)
    centre = before[0][-1].icrs.ra.deg, before[0][-1].icrs.dec.deg
    assert miss_arcsec(coords_of(read_sources(path).sources)[-3:], before[0][-3:]) < 0.04

    apply_to_list(path, shift(*centre, 0, 0), tmp_path / f"same-{name}")
    assert content(tmp_path / f"same-{name}") == content(path)

    apply_to_list(path, shift(*centre), tmp_path / name)
    for old, new, rounding in zip(before, read(tmp_path / name), roundings, strict=True):
        assert miss_arcsec(new, truly_at(old, *centre)) < rounding
