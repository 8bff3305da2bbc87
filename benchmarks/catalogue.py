"""Time the selection of a field from a large FITS catalogue, against astropy.

    python benchmarks/catalogue.py [ROWS]

The peer is what fits_warp and most scripts do: Table.read, a SkyCoord, and its separation.
Times are CPU seconds, the best of three, with the file in the page cache and imports done.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.sphere import to_xyz
from iono_casa.surveys import load_reference

RA_DEG, DEC_DEG, RADIUS_DEG = 153.8, 18.8, 10.0


def write_catalogue(path: Path, rows: int) -> None:
    """Sources all over the sky, in no order, with columns like those of NVSS."""
    random = np.random.default_rng(0)
    columns = {
        "RAJ2000": random.uniform(0, 360, rows),
        "DEJ2000": np.degrees(np.arcsin(random.uniform(-1, 1, rows))),
    }
    units = {"S1.4": "mJy", "e_RAJ2000": "s", "e_DEJ2000": "arcsec", "MajAxis": "arcsec"}
    columns |= {name: random.uniform(0.1, 1, rows).astype("f4") for name in units}
    table = Table(columns, units=units | {"RAJ2000": "deg", "DEJ2000": "deg"})
    table["NVSS"] = np.full(rows, b"000000+000000 ")
    table.write(path)


def ours(path: Path) -> int:
    centre = to_xyz(RA_DEG, DEC_DEG)
    return len(
        load_reference([str(path)], Circle(centre, np.radians(RADIUS_DEG)), Observation()).sources
    )


def ours_afresh(path: Path) -> int:
    path.touch()  # or the last reading would be reused
    return ours(path)


def peer(path: Path) -> int:
    table = Table.read(path)
    apart = SkyCoord(table["RAJ2000"], table["DEJ2000"]).separation(
        SkyCoord(RA_DEG, DEC_DEG, unit="deg")
    )
    return len(table[apart.deg <= RADIUS_DEG])


def best_time(select: Callable[[Path], int], path: Path) -> tuple[float, int]:
    times = []
    for _ in range(3):
        start = time.process_time()
        count = select(path)
        times.append(time.process_time() - start)
    return min(times), count


def main() -> None:
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "catalogue.fits"
        write_catalogue(path, rows)
        peer_s, expected = best_time(peer, path)
        print(f"{expected} of {rows} rows; astropy takes {peer_s:.3f} s")
        for label, select in (("first field", ours_afresh), ("each later field", ours)):
            seconds, count = best_time(select, path)
            if count != expected:
                sys.exit(f"{label}: {count} rows were selected, not {expected}")
            print(f"{label}: {seconds:.3f} s, {seconds / peer_s:.2f} of astropy's time")


if __name__ == "__main__":
    main()
