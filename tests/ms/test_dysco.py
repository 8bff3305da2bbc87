"""Columns that share a storage manager with the corrected one keep every bit."""

import numpy as np
import pytest
from ms_samples import columns, drifting, flat, point_source_ms

from iono_casa.apply.ms.correct import apply_to_ms
from iono_casa.formats.casa_tables.access import open_table

tables = pytest.importorskip("casacore.tables")

DRIFT = drifting()
DYSCO = {
    "dataBitCount": 12,
    "weightBitCount": 12,
    "distribution": "Uniform",
    "distributionTruncation": 2.5,
    "normalization": "Row",
    "studentTNu": 0.0,
}


def stored_together(path, names, manager="DyscoStMan"):
    """An MS with these columns in one manager, as dscompress leaves it, and their values."""
    ms = point_source_ms(path, DRIFT)
    with open_table(ms, writable=True) as table:
        data = table.getcol("DATA")
        table.removecols("DATA")
        kinds = ["float" if name == "WEIGHT_SPECTRUM" else "complex" for name in names]
        described = [
            tables.makearrcoldesc(name, None, shape=data.shape[1:], valuetype=kind, options=5)
            for name, kind in zip(names, kinds, strict=True)
        ]
        spec = DYSCO if manager == "DyscoStMan" else {}
        table.addcols(tables.maketabdesc(described), {"TYPE": manager, "NAME": "One", "SPEC": spec})
        weights = np.random.default_rng(0).uniform(1, 2, data.shape).astype("f4")
        for number, (name, kind) in enumerate(zip(names, kinds, strict=True), 1):
            table.putcol(name, weights if kind == "float" else data * number)
    return ms, {name: flat(ms, name) for name in names}


@pytest.mark.parametrize("copy", [None, "out.ms"])
@pytest.mark.parametrize(
    ("names", "manager"),
    [
        (["DATA", "WEIGHT_SPECTRUM"], "DyscoStMan"),
        (["CORRECTED_DATA", "DATA"], "DyscoStMan"),
        (["WEIGHT_SPECTRUM", "MODEL_DATA", "DATA", "CORRECTED_DATA"], "DyscoStMan"),
        (["CORRECTED_DATA", "DATA", "WEIGHT_SPECTRUM"], "StandardStMan"),
        (["CORRECTED_DATA", "DATA", "WEIGHT_SPECTRUM"], "TiledColumnStMan"),
    ],
)
def test_the_other_columns_keep_every_bit(tmp_path, names, manager, copy):
    ms, before = stored_together(tmp_path / "in.ms", names, manager)
    out = tmp_path / copy if copy else ms
    column = apply_to_ms(ms, DRIFT, copy and out)["column"]
    assert np.abs(flat(out, column) / (names.index(column) + 1) - 1).max() < 1e-3
    again = apply_to_ms(out, drifting(end=(0, 0)), None)
    for name in set(names) - {column}:
        assert flat(out, name).tobytes() == before[name].tobytes()
    assert any("Do not remove" in line for line in again["warnings"]) == (manager[0] != "S")


def test_a_manager_goes_when_its_last_column_is_replaced(tmp_path):
    ms, _ = stored_together(tmp_path / "in.ms", ["DATA", "CORRECTED_DATA"])
    apply_to_ms(ms, DRIFT, None)
    apply_to_ms(ms, DRIFT, None, datacolumn="DATA")
    assert [name for name in columns(ms) if "IONO" in name] == []
    assert np.abs(flat(ms) - 1).max() < 1e-3


def test_a_selection_is_not_compressed_again(tmp_path):
    ms, _ = stored_together(tmp_path / "in.ms", ["DATA", "CORRECTED_DATA", "WEIGHT_SPECTRUM"])
    view, out = tmp_path / "view.ms", tmp_path / "out.ms"
    with open_table(ms) as table:
        table.query("ANTENNA1 < 2", name=str(view)).close()
    apply_to_ms(view, DRIFT, out)
    for name in ("DATA", "WEIGHT_SPECTRUM"):
        assert flat(out, name).tobytes() == flat(view, name).tobytes()
