"""One observation, stored in many ways, is read, imaged, corrected and exported alike."""

import shutil
from dataclasses import replace

import ms_shapes as shapes
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from ms_samples import CENTRE, CENTRE_DEG, drifting, flat, point_source_ms

from iono_casa import IonoError
from iono_casa.core import sphere
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms.columns import corrections_of, read_history
from iono_casa.formats.ms.create import Pointing
from iono_casa.formats.ms.info import read_ms
from iono_casa.sim.ms import Sampling
from iono_casa.solution.file import write_solution
from iono_casa.tasks import ionoapply, ionoexport, ionoimage

h5py = pytest.importorskip("h5py")
pytest.importorskip("radler")

SHAPES = [
    shapes.late_scan_first,
    shapes.baseline_by_baseline,
    shapes.jittered,
    shapes.two_fields,
    shapes.falling,
    shapes.calibrated,
    shapes.empty_corrected_data,
    shapes.some_spectral_weights,
    shapes.shifted_back,
]


@pytest.fixture(scope="module")
def tidy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tidy")
    write_solution(drifting(), folder / "s.fits")
    return point_source_ms(folder / "a.ms", drifting(), Sampling(8, 6, (4,)))


@pytest.fixture
def solution(tidy):
    return tidy.with_name("s.fits")


@pytest.fixture
def ms(tidy, tmp_path):
    return shutil.copytree(tidy, tmp_path / "a.ms")


def imaged(vis, **options):
    """The result, and the brightness at the source's true place."""
    options = {"niter": 0, "correct": "solution" in options, "overwrite": True} | options
    result = ionoimage(vis, vis.with_suffix(".fits"), 64, "15arcsec", **options)
    pixels, header = fits.getdata(result["outfile"], header=True)
    x, y = WCS(header, fix=False).celestial.wcs_world2pix([CENTRE_DEG], 0)[0]
    assert (x, y) == pytest.approx((32, 32), abs=1e-4)
    return result, pixels[0, 0, 32, 32]


def labels(vis, column="DATA"):
    with open_table(vis) as main:
        return corrections_of(main, column)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_task_sees_the_same_observation(tidy, ms, solution, tmp_path, shape):
    shape(ms)
    field, wanted = read_ms(ms).field_near(), read_ms(tidy).field_near()
    assert sphere.separation(field.xyz, CENTRE) < 1e-9
    assert field.times_mjd == pytest.approx(wanted.times_mjd, rel=0, abs=1e-3 / 86400)

    result, peak = imaged(ms, solution=solution, interval="1s")
    assert (result["n_intervals"], peak) == (6, pytest.approx(1, abs=0.005))

    ionoapply(ms, solution, tmp_path / "b.ms")
    assert imaged(tmp_path / "b.ms")[1] == pytest.approx(1, abs=2e-4)

    gains = [tmp_path / "a.cal", tmp_path / "tidy.cal"]
    exports = [tmp_path / "a.h5", tmp_path / "tidy.h5"]
    for vis, caltable, h5parm in zip((ms, tidy), gains, exports, strict=True):
        ionoapply(vis, solution, caltable=caltable)
        assert ionoexport(solution, vis, h5parm, facets=1)["n_times"] == 6
    if shape is not shapes.falling:
        assert flat(gains[0], "CPARAM") == pytest.approx(flat(gains[1], "CPARAM"), abs=1e-3)
        with h5py.File(exports[0]) as one, h5py.File(exports[1]) as other:
            name = "sol000/phase000/val"
            assert one[name][:] == pytest.approx(other[name][:], abs=1e-3)


def test_outvis_of_a_shifted_set_keeps_its_phase_centre(ms, solution, tmp_path):
    shapes.shifted_back(ms)
    imaged(ms, solution=solution, interval="1s", niter=200, outvis=tmp_path / "b.ms")
    assert imaged(tmp_path / "b.ms")[1] == pytest.approx(1, abs=0.01)


def test_a_shift_that_is_no_direction_is_refused(ms):
    with open_table(ms / "FIELD", writable=True) as table:
        table.putkeyword("WSCLEAN_DL", 1.5)
    with pytest.raises(IonoError, match="chgcentre"):
        read_ms(ms)


def test_the_target_in_several_fields_outlasts_one_longer_field(tmp_path):
    other = Pointing("other", sphere.to_xyz(170, 30))
    fields = [other, Pointing("a", CENTRE), Pointing("b", CENTRE)]
    ms = point_source_ms(tmp_path / "a.ms", drifting(), Sampling(4, 7), pointings=fields)
    assert [field.name for field in read_ms(ms).pointing_near()] == ["a", "b"]


def test_rows_with_no_array_count_as_flagged_in_every_task(ms, tmp_path):
    """The solution ends with the calibrated half of the track, which is then all that it needs."""
    shapes.add_column(ms, "CORRECTED_DATA", slice(84))
    last_mjd, data = read_ms(ms).fields[0].times_mjd[2], drifting()
    early = replace(data, epochs=(data.epochs[0], (last_mjd, data.epochs[1][1])))
    solution = tmp_path / "early.fits"
    write_solution(early, solution)
    results = [
        imaged(ms, solution=solution, niter=20, outvis=tmp_path / "moved.ms")[0],
        ionoapply(ms, solution, tmp_path / "b.ms"),
        ionoexport(solution, ms),
    ]
    assert all("84 of the 168 rows" in result["warnings"][0] for result in results)
    assert results[2]["wsclean"] == []
    for name in ("moved.ms", "b.ms"):
        with open_table(tmp_path / name) as main:
            filled = [main.iscelldefined("CORRECTED_DATA", row) for row in range(168)]
        assert filled == [True] * 84 + [False] * 84


def test_rows_that_the_source_lacks_keep_what_the_target_held(ms, solution):
    shapes.add_column(ms, "CORRECTED_DATA", slice(1, None, 2))
    before = flat(ms).reshape(168, -1)
    ionoapply(ms, solution, column="DATA", overwrite=True)
    after = flat(ms).reshape(168, -1)
    assert np.array_equal(after[::2], before[::2])
    assert after[1::2] == pytest.approx(1, abs=1e-3)


def test_an_empty_column_is_refused_by_name(ms, solution):
    shapes.empty_corrected_data(ms)
    with pytest.raises(IonoError, match="no visibilities in a column CORRECTED_DATA for field"):
        ionoapply(ms, solution, datacolumn="corrected")


def test_data_that_did_not_change_are_not_marked(ms, solution, tmp_path):
    imaged(ms, solution=solution, outvis=tmp_path / "dirty.ms")
    write_solution(drifting((0, 0), (0, 0)), tmp_path / "calm.fits")
    result = ionoapply(ms, tmp_path / "calm.fits", tmp_path / "calm.ms")
    assert "has no shift" in result["warnings"][0]
    for vis in (tmp_path / "dirty.ms", tmp_path / "calm.ms"):
        assert np.array_equal(flat(vis), flat(ms))
        assert labels(vis) == read_history(vis) == []


def test_a_field_without_baselines_is_not_marked(ms, solution):
    shapes.two_fields(ms)
    with open_table(ms, writable=True) as main:
        main.putcol("UVW", main.getcol("UVW") * main.getcol("FIELD_ID")[:, None])
    ionoapply(ms, solution, inplace=True)
    assert labels(ms) == [f"{drifting().identity}:1"]


def test_outvis_marks_only_the_channels_that_it_changed(ms, solution, tmp_path):
    low, both = tmp_path / "low.ms", tmp_path / "both.ms"
    options = {"solution": solution, "interval": "1s", "niter": 200}
    imaged(ms, spw="0:0~1", outvis=low, **options)
    for task in (
        lambda: imaged(low, spw="0:1~2", **options),
        lambda: ionoapply(low, solution),
        lambda: ionoexport(solution, low, tmp_path / "a.h5"),
    ):
        with pytest.raises(IonoError, match="a part of column DATA is already corrected"):
            task()
    imaged(low, spw="0:2~3", outvis=both, **options)
    assert imaged(both)[1] == pytest.approx(1, abs=0.01)


def test_a_correction_in_another_column_does_not_stop_an_export(ms, solution, tmp_path):
    ionoapply(ms, solution, column="SHIFTED")
    assert ionoexport(solution, ms, tmp_path / "a.h5")["wsclean"]
