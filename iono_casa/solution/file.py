"""Read and write the solution file, which docs/reference/solution-file.md describes."""

from __future__ import annotations

import json
import os
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from iono_casa import __version__
from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.files import existing, replacing
from iono_casa.core.observation import Observation
from iono_casa.solution.content import SolutionData
from iono_casa.solution.detail import MAX_SIDE, Detail
from iono_casa.solution.field import OffsetField
from iono_casa.solution.info import SolutionInfo
from iono_casa.solution.matches import COLUMNS, MatchTable, match_table
from iono_casa.solution.records import from_json, to_json

if TYPE_CHECKING:
    from iono_casa.solution.drift import DriftInterval

FORMAT_VERSION = 3
_MAX_BYTES = 4 << 30
_FITS_FORMATS = {"f8": "D", "?": "L", "U24": "24A"}
_UCDS = {"ra": "pos.eq.ra;meta.main", "dec": "pos.eq.dec;meta.main"}
_PART = "part:"
_DECODING_ERRORS = (EOFError, LookupError, OverflowError, RecursionError, TypeError, ValueError)


def write_solution(data: SolutionData, path: Path, overwrite: bool = False) -> None:
    """Write the file whole, or not at all."""
    primary = fits.PrimaryHDU()
    primary.header["IONOFMT"] = (FORMAT_VERSION, "iono_casa solution format version")
    primary.header["IONOID"] = (data.identity, "digest of the offsets")
    primary.header["METHOD"] = (data.method, "how the offsets were found")
    primary.header["CREATOR"] = f"iono_casa {__version__}"
    about = {"observation": asdict(data.observation), "info": to_json(data.info), **data.extra}
    text = np.frombuffer(json.dumps(about).encode("ascii"), np.uint8)
    fields = _fields_of(data)
    hdus = [
        primary,
        _matches_hdu(data.matches),
        _fields_hdu(fields),
        fits.ImageHDU(text, name="INFO"),
        _details_hdu([part for _, _, part in fields]),
    ]
    if data.facets is not None:
        from iono_casa.solution.facet_table import facet_columns

        hdus.append(_table_hdu(facet_columns(data.facets), name="FACETS"))
        hdus[-1].header["SCATTER"] = (data.facets.scatter_rad, "[rad] radial rms of the shifts")
    if data.intervals:
        from iono_casa.solution.drift_table import interval_columns

        primary.header["NLEGS"] = (len(data.intervals), "rows of the table DRIFT")
        hdus.append(_table_hdu(interval_columns(data.intervals), name="DRIFT"))
    with replacing(path, overwrite) as partial:
        fits.HDUList(hdus).writeto(partial, checksum=True)


def read_solution(path: str | os.PathLike[str]) -> SolutionData:
    """Read a solution of this or any earlier format version."""
    file = existing(path)
    if file.stat().st_size > _MAX_BYTES:
        raise IonoError(f"{file}: is over 4 GB, too large for a solution. Check the name.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what astropy would warn of is refused below
            with fits.open(file, memmap=False) as hdus:
                _check_version(file, hdus[0].header.get("IONOFMT"))
                return _decode(hdus, str(file))
    except (OSError, fits.VerifyError, *_DECODING_ERRORS) as error:
        raise IonoError(
            f"{file}: is not a solution file, or is cut short or damaged ({error}). "
            "Give a file that ionofit or ionopredict wrote."
        ) from error


def _check_version(file: Path, version: object) -> None:
    if not isinstance(version, int):
        raise IonoError(f"{file}: is not a solution. Give one that ionofit or ionopredict wrote.")
    if version > FORMAT_VERSION:
        raise IonoError(
            f"{file}: has solution format {version}, and this iono_casa reads up to "
            f"{FORMAT_VERSION}. Upgrade iono_casa."
        )


def _table_hdu(columns: list[fits.Column], name: str) -> fits.BinTableHDU:
    """Make a table as `BinTableHDU.from_columns` does, but without importing astropy.table."""
    hdu = fits.BinTableHDU(name=name)
    hdu.data = fits.FITS_rec.from_columns(columns)
    return hdu


def _matches_hdu(matches: MatchTable) -> fits.BinTableHDU:
    columns = [
        fits.Column(name, _FITS_FORMATS[kind], unit=unit or None, array=matches[name])
        for name, (kind, unit, _) in COLUMNS.items()
    ]
    hdu = _table_hdu(columns, name="MATCHES")
    for number, (name, (_, _, meaning)) in enumerate(COLUMNS.items(), 1):
        hdu.header[f"TCOMM{number}"] = meaning
        if name in _UCDS:
            hdu.header[f"TUCD{number}"] = _UCDS[name]
    return hdu


def _fields_of(data: SolutionData) -> list[tuple[str, float, OffsetField]]:
    """Each field with its role and its time, in the order of the file's rows."""
    once = {"static": data.static, "fixed": data.fixed}
    once |= {_PART + name: part for name, part in data.parts.items()}
    rows = [(role, np.nan, part) for role, part in once.items() if part is not None]
    rows += [("fixed", np.nan, part) for part in data.fixed_elsewhere]
    for drift in data.intervals:
        rows += [("between", *one) for one in zip(drift.between_mjd, drift.between, strict=True)]
    return rows + [("epoch", time, part) for time, part in data.epochs]


def _arrays_column(name: str, arrays: list[Any], unit: str | None = "rad") -> fits.Column:
    """Make a column with an array of any length in each row. Only "nodes" are integers."""
    cells, integer = np.empty(len(arrays), object), name == "nodes"
    for row, values in enumerate(arrays):
        cells[row] = np.asarray(values, np.int32 if integer else np.float32).ravel()
    return fits.Column(name, "PJ()" if integer else "PE()", unit, array=cells)


def _fields_hdu(rows: list[tuple[str, float, OffsetField]]) -> fits.BinTableHDU:
    roles, times, parts = zip(*rows, strict=True)
    columns = [
        fits.Column("role", "40A", array=roles),
        fits.Column("time", "D", unit="d", array=times),
        fits.Column("centre", "3D", array=[part.circle.centre for part in parts]),
        fits.Column("radius", "D", unit="rad", array=[part.circle.radius_rad for part in parts]),
        fits.Column("linear", "6D", array=[part.linear for part in parts]),
        _arrays_column("remainder", [part.remainder for part in parts]),
        _arrays_column("sigma", [part.sigma for part in parts]),
        _arrays_column("shape", [[] if p.shape is None else p.shape for p in parts], unit=None),
    ]
    return _table_hdu(columns, name="FIELDS")


def _details_hdu(parts: list[OffsetField]) -> fits.BinTableHDU:
    rows = [
        (number, kind, detail)
        for number, part in enumerate(parts)
        for kind, details in (("offset", part.details), ("sigma", part.sigma_details))
        for detail in details
    ]
    columns = [
        fits.Column("field", "J", array=[number for number, _, _ in rows]),
        fits.Column("kind", "8A", array=[kind for _, kind, _ in rows]),
        fits.Column("side", "J", array=[detail.side for _, _, detail in rows]),
        _arrays_column("nodes", [detail.nodes for _, _, detail in rows], unit=None),
        _arrays_column("values", [detail.values for _, _, detail in rows]),
    ]
    return _table_hdu(columns, name="DETAILS")


def _decode(hdus: fits.HDUList, name: str) -> SolutionData:
    has_details = hdus[0].header["IONOFMT"] >= 2
    tables = ["MATCHES", "FIELDS", "INFO"] + ["DETAILS"] * has_details
    if any(hdus[part].verify_datasum() == 0 for part in tables):
        raise ValueError("a checksum is wrong")
    about = json.loads(np.asarray(hdus["INFO"].data, np.uint8).tobytes())
    if not isinstance(about, dict):
        raise ValueError("INFO must be a JSON object")
    observation = from_json(Observation, about.pop("observation", None), "observation")
    info = from_json(SolutionInfo, about.pop("info", None), "info")
    parts = [_decode_field(row) for row in hdus["FIELDS"].data]
    for row in hdus["DETAILS"].data if has_details else ():
        parts[row["field"]] = _with_detail(parts[row["field"]], row)
    roles, times = hdus["FIELDS"].data["role"], hdus["FIELDS"].data["time"].tolist()
    rows = list(zip(roles, times, parts, strict=True))
    once = {role: part for role, _, part in rows}
    fixed = [part for role, _, part in rows if role == "fixed"]
    if "static" not in once and "epoch" not in once:
        raise ValueError("it holds no offset field")
    table, facets = hdus["MATCHES"].data, None
    if info.facets or "FACETS" in hdus:  # INFO tells of a table that a short file has lost
        from iono_casa.solution.facet_table import decode_facets

        facets = decode_facets(hdus["FACETS"], in_series="epoch" in once)
    intervals: tuple[DriftInterval, ...] = ()
    if "NLEGS" in hdus[0].header:  # it tells of a table that a short file has lost
        from iono_casa.solution.drift_table import decode_intervals

        between = [(time, part) for role, time, part in rows if role == "between"]
        intervals = decode_intervals(hdus["DRIFT"], between)
    return SolutionData(
        method=hdus[0].header["METHOD"],
        observation=observation,
        static=once.get("static"),
        epochs=tuple((time, part) for role, time, part in rows if role == "epoch"),
        fixed=fixed[0] if fixed else None,
        fixed_elsewhere=tuple(fixed[1:]),
        parts={k.removeprefix(_PART): v for k, v in once.items() if k.startswith(_PART)},
        matches=match_table(len(table), **{column: table[column] for column in COLUMNS}),
        info=info,
        name=name,
        extra=about,
        facets=facets,
        intervals=intervals,
    )


def _with_detail(part: OffsetField, row: Any) -> OffsetField:
    side, nodes = int(row["side"]), np.array(row["nodes"], np.int64)
    values = np.array(row["values"], np.float32).reshape(1 + (row["kind"] == "offset"), len(nodes))
    rising = (np.diff(np.r_[-1, nodes, side**2]) > 0).all()
    if not (1 < side <= MAX_SIDE and len(nodes) and rising and np.isfinite(values).all()):
        raise ValueError("its fine samples are not valid")
    if row["kind"] == "offset":
        return replace(part, details=(*part.details, Detail(side, nodes, values)))
    return replace(part, sigma_details=(*part.sigma_details, Detail(side, nodes, values)))


def _decode_field(row: Any) -> OffsetField:
    centre, linear, remainder, sigma, shape = arrays = [
        np.array(row[name] if name != "shape" or name in row.array.names else [], float)
        for name in ("centre", "linear", "remainder", "sigma", "shape")
    ]
    if not all(np.isfinite(values).all() for values in arrays):
        raise ValueError("its offsets are not finite")
    size, sigma_size = round((remainder.size / 2) ** 0.5), round(sigma.size**0.5)
    return OffsetField(
        Circle(centre, float(row["radius"])),
        linear,
        remainder.reshape(2, size, size),
        sigma.reshape(sigma_size, sigma_size),
        shape=shape.reshape(2, sigma_size, sigma_size) if shape.size else None,
    )
