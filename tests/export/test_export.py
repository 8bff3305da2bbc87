"""ionoexport, against the antenna phases of a simulated screen and the layout of a real h5parm."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import ms_shapes as shapes
import numpy as np
import pytest
import screen_track
from click.testing import CliRunner
from ms_samples import CENTRE, drifting, flat, point_source_ms, unpack

from iono_casa import IonoError
from iono_casa.cli import command
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.facets import Facets
from iono_casa.core.observation import Observation
from iono_casa.export.tiling import Lattice, tiled
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.facets import read_facets, write_facets
from iono_casa.formats.ms.create import Pointing
from iono_casa.formats.ms.info import read_ms
from iono_casa.sim.ms import Sampling
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import write_solution
from iono_casa.tasks import ionoapply, ionoexport

h5py = pytest.importorskip("h5py")


def gains_on_rows(result, ms, direction=0):
    """g(1) conj(g(2)) [row, channel], from the nearest time and frequency, as the readers take."""
    with h5py.File(result["outfile"]) as file, open_table(ms) as main:
        table = {name: data[:] for name, data in file["sol000/phase000"].items()}
        times, first, second = map(main.getcol, ("TIME", "ANTENNA1", "ANTENNA2"))
    channels = np.abs(read_ms(ms).frequencies_hz[:, None] - table["freq"]).argmin(axis=1)
    slots = np.abs(times[:, None] - table["time"]).argmin(axis=1)
    phases = table["val"][..., direction][:, channels]
    return np.exp(1j * (phases[slots, :, first] - phases[slots, :, second]))


def visibilities(ms):
    with open_table(ms) as main:
        return main.getcol("DATA")[..., 0]


def square(centre, half_rad):
    steps = half_rad * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    return sphere.move(centre, steps @ sphere.east_north(centre))


@pytest.fixture(scope="module")
def drifting_set(tmp_path_factory):
    return point_source_ms(tmp_path_factory.mktemp("set") / "a.ms", drifting())


@pytest.fixture
def drift(tmp_path, drifting_set):
    write_solution(drifting(), tmp_path / "drift.fits")
    return tmp_path / "drift.fits", shutil.copytree(drifting_set, tmp_path / "a.ms")


@pytest.mark.parametrize("swapped", [False, True])
def test_the_phases_are_those_of_a_moving_screen_in_every_channel(tmp_path, swapped):
    band = {"channels": 5, "bandwidth_hz": 20e6, "flux_jy": (1, 1), "noise_jy": 0}
    band["wavelengths_km"] = (5000, 30000)  # so that the screen is flat across the array
    track = screen_track.simulate(tmp_path, 3, 100, 6, 8, sources=1, **band)
    source, circle = track.xyz[0], Circle(sphere.to_xyz(*screen_track.CENTRE_DEG), 0.2)

    def field_at(time):
        def offsets(xyz):
            true = xyz
            for _ in range(3):
                true = sphere.unit(true + xyz - track.screen.apparent(true, time))
            return -sphere.step_between(xyz, true), np.zeros(len(xyz))

        return OffsetField.sampled(circle, offsets)

    epochs = tuple((time, field_at(time)) for time in track.times_mjd)
    write_solution(SolutionData("infield", Observation(74e6), epochs=epochs), tmp_path / "s.fits")
    facets = Facets(("middle", "the source"), (square(circle.centre, 0.01), square(source, 1e-4)))
    write_facets(facets, tmp_path / "two.reg")
    if swapped:  # LOFAR's order of the baseline
        with open_table(track.vis, writable=True) as main:
            main.putcol("UVW", -main.getcol("UVW"))
            main.putcol("DATA", main.getcol("DATA").conj())
    result = ionoexport(tmp_path / "s.fits", track.vis, facets=tmp_path / "two.reg")

    calm = screen_track.simulate(tmp_path / "calm", 3, 0, 6, 8, sources=1, **band)
    clean = visibilities(calm.vis)
    screen = visibilities(track.vis) / (clean.conj() if swapped else clean)
    assert result["directions"] == ["[middle]", "[the_source]"]
    assert np.angle(screen).std() > 0.8
    assert np.angle(screen / gains_on_rows(result, track.vis, 1)).std() < 0.0014
    assert any("No facet covers" in text for text in result["warnings"])


def test_many_channels_and_integrations_are_thinned_without_loss(tmp_path):
    write_solution(drifting(), tmp_path / "s.fits")
    ms = point_source_ms(tmp_path / "a.ms", drifting(), Sampling(4, 8, (40,)))
    with open_table(ms / "SPECTRAL_WINDOW", writable=True) as table:
        table.putcol(
            "CHAN_FREQ", np.r_[np.linspace(70, 70.5, 20), np.linspace(78, 78.5, 20)][None] * 1e6
        )
    result = ionoexport(tmp_path / "s.fits", ms, facets=1)
    ionoapply(ms, tmp_path / "s.fits", tmp_path / "exact.ms")
    exact = visibilities(ms) / visibilities(tmp_path / "exact.ms")
    assert (result["n_times"], result["n_frequencies"] < 20) == (8, True)
    assert np.abs(np.angle(exact / gains_on_rows(result, ms))).max() < 0.05


def test_the_command_and_its_files(drift):
    solution, ms = drift
    before = flat(ms)
    done = CliRunner().invoke(command, ["export", str(solution), "--vis", str(ms), "--facets", "7"])
    assert done.exit_code == 0, done.output
    assert f"-apply-facet-solutions {solution.with_suffix('.h5')} phase000" in done.output
    facets = read_facets(solution.with_name("drift.facets.reg"))
    with h5py.File(solution.with_suffix(".h5")) as file:
        sources, table = file["sol000/source"][:], file["sol000/phase000"]
        assert list(sources["name"]) == list(table["dir"]) and len(sources) == 7
        assert (table["weight"][:] == 1).all() and table["weight"].shape == table["val"].shape
    # WSClean gives a facet the direction that is nearest to it.
    places = sphere.to_xyz(*np.degrees(sources["dir"].T))
    assert sphere.separation(places, facets.centres).max() < 0.2 * sphere.ARCSEC
    assert np.array_equal(flat(ms), before)


def test_the_layout_is_that_of_a_real_h5parm(drift, real_data):
    ours = ionoexport(*drift)["outfile"]
    with h5py.File(ours) as made, h5py.File(real_data / "solutions/rapthor_sample.h5") as real:
        names = []
        real.visit(names.append)
        for name in names:
            for key in {"AXES", "h5parm_version"} & set(real[name].attrs):
                assert made[name].attrs[key] == real[name].attrs[key]
            if isinstance(real[name], h5py.Dataset):
                mine, theirs = (
                    (d.ndim, d.dtype.kind, d.dtype.names) for d in (made[name], real[name])
                )
                assert mine == theirs
        assert made["sol000/phase000"].attrs["TITLE"] == b"phase"


def test_a_lofar_set_gets_the_phases_that_ionoapply_takes_out(tmp_path, real_data):
    ms = unpack(real_data / "ms" / "tNDPPP-generic.MS.tgz", tmp_path)
    info = read_ms(ms)
    shift = OffsetField.shift(Circle(info.field_near().xyz, 0.05), 5e-5, -3e-5)
    write_solution(SolutionData("infield", info.observation(), shift), tmp_path / "s.fits")
    result = ionoexport(tmp_path / "s.fits", ms, facets=1)
    ionoapply(ms, tmp_path / "s.fits", tmp_path / "exact.ms", datacolumn="DATA")
    miss = visibilities(ms) / gains_on_rows(result, ms) - visibilities(tmp_path / "exact.ms")
    assert np.nanmedian(np.abs(miss)) < 0.01 * np.nanmedian(np.abs(visibilities(ms)))
    assert not result["warnings"]


@pytest.mark.parametrize(
    ("count", "dec"), [(1, 0), (2, 30), (7, 89), (16, -60), (61, 0), (400, 10)]
)
def test_facets_cover_the_image_once(tmp_path, count, dec):
    centre = sphere.to_xyz(0, dec)
    lattice = Lattice.around(centre, square(centre, 0.15), max(32, 4 * int(count**0.5)), None)
    offsets = 1e-4 * np.sin(lattice.probes @ np.random.default_rng(count).normal(0, 30, (3, 3)))
    facets = tiled(lattice, offsets, count)
    assert len(facets) == count
    assert set(facets.index_of(lattice.probes)) == set(range(count))
    assert (facets.index_of(Circle(centre, 0.4).probes) >= 0).all()
    assert count > 100 or facets.overlap() is None


def test_facets_are_cut_across_a_duct_and_evenly_for_a_shift():
    lattice = Lattice.around(CENTRE, square(CENTRE, 0.1), 32, None)
    east = lattice.probes @ sphere.east_north(CENTRE)[0]
    index = tiled(lattice, 1e-3 * east[:, None], 4).index_of(lattice.probes).reshape(32, 32)
    assert (index == index[:, :1]).all()
    index = tiled(lattice, np.ones((1024, 1)), 16).index_of(lattice.probes)
    assert (np.bincount(index) == 64).all()


def test_a_width_keeps_every_facet_in_a_small_image(drift):
    facets = read_facets(Path(ionoexport(*drift, width="1deg")["regionfile"]))
    image = Lattice.around(CENTRE, square(CENTRE, np.radians(0.5)), 32, None)
    assert len(set(facets.index_of(image.probes))) == 16


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"facets": 0}, "from 1 to 400"),
        ({"facets": 2.5}, "from 1 to 400"),
        ({"facets": "99999"}, "from 1 to 400"),
        ({"facets": "none.reg"}, "no such file"),
        ({"outfile": "a,b.h5"}, "comma"),
        ({"outfile": "a.ms/b.h5"}, "inside the measurement set"),
        ({"outfile": "drift.fits", "overwrite": True}, "replace the input"),
        ({"facets": "far.reg"}, "covers none of the facets"),
        ({"facets": "x.facets.reg", "outfile": "x.h5", "overwrite": True}, "replace the input"),
        ({"solution": "far.fits"}, "lies outside"),
        ({"solution": "late.fits"}, "Use a solution for that time"),
        ({"solution": "bare.fits"}, "without a frequency"),
        ({"vis": "drift.fits"}, "not a measurement set"),
        ({"vis": ""}, "needs a solution"),
    ],
)
def test_refusals_write_nothing(drift, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    write_facets(Facets(("far",), (square(-CENTRE, 0.01),)), tmp_path / "far.reg")
    shutil.copy("far.reg", "x.facets.reg")
    write_solution(drifting(centre=sphere.to_xyz(160, 30)), tmp_path / "far.fits")
    write_solution(drifting(time_mjd=59000.0), tmp_path / "late.fits")
    write_solution(replace(drifting(), observation=Observation()), tmp_path / "bare.fits")
    before = set(tmp_path.iterdir())
    with pytest.raises(IonoError, match=message):
        ionoexport(**{"solution": "drift.fits", "vis": "a.ms", **options})
    assert set(tmp_path.iterdir()) == before


def test_a_corrected_set_and_existing_outputs_are_refused(drift, tmp_path):
    solution, ms = drift
    ionoapply(ms, solution, tmp_path / "done.ms")
    with pytest.raises(IonoError, match="removed twice"):
        ionoexport(solution, tmp_path / "done.ms")
    assert "before" in ionoexport(solution, tmp_path / "done.ms", force=True)["warnings"][0]
    with pytest.raises(IonoError, match="already exists"):
        ionoexport(solution, ms)
    assert not ionoexport(solution, ms, overwrite=True)["warnings"]


def test_antennas_of_one_name_are_refused(drift, tmp_path):
    with open_table(drift[1] / "ANTENNA", writable=True) as table:
        table.putcell("NAME", 1, "A00")
    with pytest.raises(IonoError, match="2 antennas are named 'A00'"):
        ionoexport(*drift)
    assert {path.name for path in tmp_path.iterdir()} == {"a.ms", "drift.fits"}


def test_without_h5py_it_says_what_to_install(drift, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(IonoError, match="pip install h5py"):
        ionoexport(*drift)


def test_flagged_times_and_other_fields_are_passed_over(tmp_path):
    write_solution(drifting(), tmp_path / "s.fits")
    fields = [Pointing("calibrator", sphere.to_xyz(170, 30)), Pointing("target", CENTRE)]
    ms = point_source_ms(tmp_path / "a.ms", drifting(), Sampling(5, 8, (2, 3)), pointings=fields)
    with open_table(ms, writable=True) as main:
        times = main.getcol("TIME")
        main.putcol("FLAG_ROW", times == times.max())
    result = ionoexport(tmp_path / "s.fits", ms)
    assert result["wsclean"][-2:] == ["-field", "1"]
    with h5py.File(result["outfile"]) as file:
        assert np.array_equal(file["sol000/phase000/time"], np.unique(times)[1::2])
        assert np.isfinite(file["sol000/phase000/val"]).all()


def calibrator_first_and_uncalibrated(ms):
    shapes.two_fields(ms)
    shapes.add_column(ms, "CORRECTED_DATA", slice(45, None))
    with open_table(ms / "FIELD", writable=True) as table:
        table.putcell("PHASE_DIR", 1, table.getcell("PHASE_DIR", 1) + 0.3)


@pytest.mark.parametrize(
    ("shape", "outfile", "wsclean", "dp3"),
    [
        (shapes.tidy, "a.h5", "", ""),
        (shapes.tidy, "a.hdf5", "", "ends in .h5"),
        (shapes.late_scan_first, "a.h5", "orderby TIME", ""),
        (shapes.baseline_by_baseline, "a.h5", "orderby TIME", ""),
        (shapes.shifted_back, "a.h5", "Run chgcentre", ""),
        (shapes.two_fields, "a.h5", "", "Split out one field"),
        (shapes.jittered, "a.h5", "", "Give them one time"),
        (shapes.a_row_missing, "a.h5", "", "each baseline once"),
        (shapes.some_spectral_weights, "a.h5", "initweights", "initweights"),
        (calibrator_first_and_uncalibrated, "a.h5", "first row", "Split out one field"),
    ],
)
def test_a_program_that_cannot_apply_it_gets_a_remedy_and_no_arguments(
    drift, tmp_path, shape, outfile, wsclean, dp3
):
    shape(shapes.with_cross_hands(drift[1]))
    result = ionoexport(*drift, tmp_path / outfile, facets=1)
    for name, remedy in (("WSClean", wsclean), ("DP3", dp3)):
        said = " ".join(text for text in result["warnings"] if text.startswith(f"{name} cannot"))
        assert remedy in said and bool(said) == bool(remedy) != bool(result[name.lower()])


def test_dp3_is_not_offered_two_correlations(drift):
    result = ionoexport(*drift)
    assert (result["dp3"], result["warnings"]) == ([], [])
    assert "DP3 needs four correlations" in result["summary"][-1]


def test_a_wide_falling_window_is_warned_of_with_the_error_of_its_phases(drift, tmp_path):
    solution, ms = drift
    ionoapply(ms, solution, tmp_path / "exact.ms")
    exact = visibilities(ms) / visibilities(tmp_path / "exact.ms")
    shapes.falling(ms)
    result = ionoexport(solution, ms, facets=1)
    worst_deg = np.abs(np.angle(exact / gains_on_rows(result, ms), deg=True)).max()
    (warning,) = result["warnings"]
    assert worst_deg <= float(warning.split("up to ")[1].split()[0]) < 2 * worst_deg


def test_a_set_without_uvw_is_warned_of(drift):
    with open_table(drift[1], writable=True) as main:
        main.putcol("UVW", 0 * main.getcol("UVW"))
    assert "Every UVW" in ionoexport(*drift)["warnings"][0]
