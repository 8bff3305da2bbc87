"""Turn a tidy measurement set, in place, into the same observation as other writers store it."""

import shutil

import numpy as np

from iono_casa.core import sphere
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms.columns import add_tiled_column


def _reordered(ms, order):
    with open_table(ms) as main, main.selectrows(order(main)) as some:
        some.copy(f"{ms}.new", deep=True).close()
    shutil.rmtree(ms)
    shutil.move(f"{ms}.new", ms)


def _is_late(main):
    return main.getcol("TIME") > main.getcol("TIME").mean()


def tidy(ms):
    pass


def late_scan_first(ms):
    _reordered(ms, lambda main: np.argsort(~_is_late(main), kind="stable"))


def baseline_by_baseline(ms):
    _reordered(ms, lambda main: np.lexsort([main.getcol(n) for n in ("ANTENNA2", "ANTENNA1")]))


def baselines_shuffled(ms):
    random = np.random.default_rng(0)
    _reordered(ms, lambda main: np.lexsort([random.random(main.nrows()), main.getcol("TIME")]))


def a_row_missing(ms):
    _reordered(ms, lambda main: np.arange(main.nrows() - 1))


def jittered(ms):
    with open_table(ms, writable=True) as main:
        jitter_s = np.random.default_rng(0).uniform(-1e-3, 1e-3, main.nrows())
        main.putcol("TIME", main.getcol("TIME") + jitter_s)


def short_dumps(ms):
    """Integrations are shorter than their spacing, and not a whole part of it."""
    with open_table(ms, writable=True) as main:
        main.putcol("INTERVAL", 0.37 * main.getcol("INTERVAL"))


def two_fields(ms):
    """The later half is field 0 and the earlier half field 1, at one phase centre."""
    with open_table(ms / "FIELD", writable=True) as table:
        table.addrows(1)
        for name in ("NAME", "PHASE_DIR", "DELAY_DIR", "REFERENCE_DIR", "TIME"):
            table.putcell(name, 1, table.getcell(name, 0))
    with open_table(ms, writable=True) as main:
        main.putcol("FIELD_ID", 1 - _is_late(main).astype("i4"))


def falling(ms):
    with open_table(ms / "SPECTRAL_WINDOW", writable=True) as table:
        for row in range(table.nrows()):
            table.putcell("CHAN_FREQ", row, table.getcell("CHAN_FREQ", row)[::-1].copy())
            table.putcell("CHAN_WIDTH", row, -table.getcell("CHAN_WIDTH", row))
    with open_table(ms, writable=True) as main:
        main.putcol("DATA", main.getcol("DATA")[:, ::-1].copy())


def add_column(ms, name, rows=slice(None), source="DATA", kind="complex"):
    """Copy a column into a new one, which has arrays in those rows only."""
    with open_table(ms, writable=True) as main:
        shape = main.getcell("DATA", 0).shape
        add_tiled_column(main, name, kind, shape)
        for row in range(main.nrows())[rows]:
            main.putcell(name, row, np.broadcast_to(main.getcell(source, row), shape).copy())


def calibrated(ms):
    """The sky is in CORRECTED_DATA, and DATA is wrong."""
    add_column(ms, "CORRECTED_DATA")
    with open_table(ms, writable=True) as main:
        main.putcol("DATA", 3j * main.getcol("DATA"))


def empty_corrected_data(ms):
    add_column(ms, "CORRECTED_DATA", slice(0))


def some_spectral_weights(ms):
    add_column(ms, "WEIGHT_SPECTRUM", slice(0, None, 3), "WEIGHT", "float")


def shifted_back(ms):
    """What chgcentre -shiftback does, with the zenith 6 degrees from the target."""
    with open_table(ms / "FIELD", writable=True) as table:
        old_rad = table.getcell("PHASE_DIR", 0)
        target, zenith = (sphere.to_xyz(*np.degrees(old_rad[0]) + d) for d in (0, np.r_[3, -5]))
        old, new = (np.vstack([sphere.east_north(xyz), xyz]) for xyz in (target, zenith))
        east, north, _ = new @ target
        table.putcell("PHASE_DIR", 0, np.radians([sphere.to_radec(zenith)]))
        table.putkeywords({"WSCLEAN_DL": east, "WSCLEAN_DM": north})
    with open_table(ms / "SPECTRAL_WINDOW") as table:
        per_metre = 2 * np.pi * table.getcol("CHAN_FREQ") / 299792458
    with open_table(ms, writable=True) as main:
        before = main.getcol("UVW")
        u, v, w = (before @ old @ new.T).T
        path_m = before[:, 2] - w - u * east - v * north
        phases = path_m[:, None] * per_metre[main.getcol("DATA_DESC_ID")]
        main.putcol("UVW", np.c_[u, v, w])
        main.putcol("DATA", main.getcol("DATA") * np.exp(1j * phases)[..., None])


def with_cross_hands(ms):
    """Four correlations, as DP3 needs."""
    with open_table(ms / "POLARIZATION", writable=True) as table:
        table.putcell("NUM_CORR", 0, 4)
        table.putcell("CORR_TYPE", 0, np.array([9, 10, 11, 12]))
        table.putcell("CORR_PRODUCT", 0, np.array([[0, 0], [0, 1], [1, 0], [1, 1]]))
    with open_table(ms, writable=True) as main:
        for name, kind in {"DATA": "complex", "FLAG": "boolean"}.items():
            values = main.getcol(name)[..., [0, 0, 1, 1]]
            main.removecols(name)
            add_tiled_column(main, name, kind, values.shape[1:])
            main.putcol(name, values)
        for name in ("WEIGHT", "SIGMA"):
            main.putcol(name, main.getcol(name)[:, [0, 0, 1, 1]])
    return ms
