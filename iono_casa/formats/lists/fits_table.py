"""Read and edit lists in FITS tables, binary or ASCII, in any HDU."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from astropy.io import fits

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.fits_bytes import DAMAGE
from iono_casa.core.observation import Beam, Observation
from iono_casa.formats.lists.cards import FREQUENCY_KEYS, cards_in, time_and_site
from iono_casa.formats.lists.fits_edit import stored_table, write_edited
from iono_casa.formats.lists.naming import candidates
from iono_casa.formats.lists.sheet import (
    Column,
    Edit,
    Sheet,
    check_row_count,
    epoch_in,
    equinox_in_epoch,
    frame_in,
    frame_named,
)
from iono_casa.formats.lists.sky_coord import with_sky_coord_frames
from iono_casa.formats.text.cells import to_number
from iono_casa.formats.units import plausible_frequency

_EPOCH_KEYS = ("REF_EPOCH", "REFEPOCH", "EPOCH")
_DAMAGE = (*DAMAGE, fits.VerifyError)


@contextmanager
def _opened(path: Path, **options: Any) -> Iterator[Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            with fits.open(path, **options) as hdus:
                yield hdus
        except _DAMAGE as error:
            if getattr(error, "errno", None):
                raise
            raise IonoError(
                f"{path}: is a damaged or incomplete FITS file ({error}). Copy it again."
            ) from None


class FitsSheet(Sheet):
    """One table of a FITS file. Its data stay mapped, so only the columns in use are read."""

    kind = "FITS table"
    takes_columns = keeps_notes = True

    def __init__(self, path: Path, hdus: Any, index: int) -> None:
        header = hdus[index].header
        check_row_count(path, header["NAXIS2"])
        columns = [
            Column(
                column.name,
                column.unit or "",
                str(header.get(f"TUCD{n}") or header.get(f"UCD__{n}") or ""),
                frame_named(header.get(f"RADE{n}"), header.get(f"EQUI{n}")),
                epoch=epoch_in(header.get(f"TCOMM{n}") or header.comments[f"TTYPE{n}"]),
            )
            for n, column in enumerate(hdus[index].columns, 1)
        ]
        comments = [str(line) for line in header.get("COMMENT", ())]
        super().__init__(path, with_sky_coord_frames(columns, comments), header["NAXIS2"])
        self.table_number, self.table_name = index, hdus[index].name
        self._stored, self._data = stored_table(hdus, index), hdus[index].data
        self.frame = _frame(header) or frame_in(comments) or _frame(hdus[0].header)
        dates = (f"epoch {h.get(key)}" for h in (header, hdus[0].header) for key in _EPOCH_KEYS)
        self.epoch = next(filter(None, map(epoch_in, dates)), None) or epoch_in(" ".join(comments))
        self.observation = _observation(header, comments)
        self.observation = self.observation.filled_from(_observation(hdus[0].header, []))
        self.notes = [str(line) for line in header.get("HISTORY", ())]

    def _field(self, name: str) -> Any:
        values = self._data.field(list(self.columns).index(name))
        if not values.size:
            return np.full(self.n_rows, np.nan)
        return values if values.ndim == 1 else values.reshape(len(values), -1)[:, 0]

    def is_text(self, name: str) -> bool:
        return bool(self._data.columns[list(self.columns).index(name)].format.format == "A")

    def is_array(self, name: str) -> bool:
        return bool(np.prod(self._data.dtype[list(self.columns).index(name)].shape) > 1)

    def step(self, name: str) -> float:
        return self._stored.columns[name].step

    def can_widen(self, name: str) -> bool:
        return False

    def strings(self, name: str, limit: int | None = None) -> list[str]:
        values = self._field(name)[:limit]
        if values.dtype.kind == "f":  # as a part of a sexagesimal angle, with room for a change
            return [f"{value:.4f}" for value in values.tolist()]
        cells = values.tolist()
        return [(c.decode("latin-1") if isinstance(c, bytes) else str(c)).strip() for c in cells]

    def numbers(self, name: str) -> Floats:
        if self.is_text(name) or self._field(name).dtype.kind not in "fiub":
            return super().numbers(name)
        with np.errstate(invalid="ignore"):
            values = np.array(self._field(name), float)
        column, stored = self._stored.columns[name], self._data.view(np.ndarray)
        stored = stored[stored.dtype.names[list(self.columns).index(name)]]
        if column.form:
            values[np.isin(np.char.strip(stored), [b"", str(column.null).strip().encode()])] = (
                np.nan
            )
        elif isinstance(column.null, int) and stored.dtype.kind in "iu" and stored.size:
            values[stored.reshape(self.n_rows, -1)[:, 0] == column.null] = np.nan
        return values

    def other_tables(self) -> Iterator[Sheet | IonoError]:
        with _opened(self.path) as hdus:
            count = len(hdus)
            filled = [i for i in range(count) if _is_table(hdus[i]) and hdus[i].header["NAXIS2"]]
            found: list[Sheet | IonoError] = []
            for index in (index for index in filled if index != self.table_number):
                try:
                    found.append(FitsSheet(self.path, hdus, index))
                except (*_DAMAGE, IonoError) as error:
                    found.append(IonoError(f"table {index} cannot be read ({error})"))
        return iter(found)

    def write(self, target: Path, edit: Edit) -> None:
        self.write_tables(target, [(self, edit)])

    def write_tables(self, target: Path, edits: Sequence[tuple[Sheet, Edit]]) -> None:
        stored = [(cast("FitsSheet", sheet)._stored, edit) for sheet, edit in edits]
        write_edited(self.path, target, stored)


def _is_table(hdu: Any) -> bool:
    return type(hdu) in (fits.BinTableHDU, fits.TableHDU)


def read_fits(path: Path, table: str = "") -> Sheet:
    """Return the table of that name or HDU number, or else the first that has positions."""
    with _opened(path) as hdus:
        found = [
            index
            for index, hdu in enumerate(hdus)
            if _is_table(hdu) and table.upper() in ("", str(index), hdu.name.upper())
        ]
        if not found:
            wanted = f"table {table!r}" if table else "table, or is cut short"
            raise IonoError(f"{path}: holds no {wanted}. Give a FITS file with a list of sources.")
        filled = [index for index in found if hdus[index].header["NAXIS2"]] or found
        for index in filled:
            if candidates(sheet := FitsSheet(path, hdus, index)):
                return sheet
        return FitsSheet(path, hdus, filled[0])


def _frame(header: Any) -> str:
    system = header.get("RADESYS") or header.get("RADECSYS")
    return frame_named(system, header.get("EQUINOX") or equinox_in_epoch(header.get("EPOCH")))


def _observation(header: Any, comments: list[str]) -> Observation:
    """Read the observation from the header, and from comments, where PyBDSF keeps its cards."""
    cards: dict[str, object] = dict(cards_in(comments))
    for card in header.cards:
        with suppress(fits.VerifyError):
            cards[card.keyword] = card.value
    major, minor, angle = (to_number(str(cards.get(key))) or 0.0 for key in ("BMAJ", "BMIN", "BPA"))
    beam = Beam(3600 * major, 3600 * minor, angle if angle == angle else 0.0)
    frequencies = (plausible_frequency(cards.get(key)) for key in FREQUENCY_KEYS)
    return replace(
        time_and_site(cards.items()),
        frequency_hz=next(filter(None, frequencies), None),
        beam=beam if 0 < minor <= major < 30 else None,
    )
