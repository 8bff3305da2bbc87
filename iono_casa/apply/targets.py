"""Find the files that a user's names stand for, and name the output of each."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.files import tagged
from iono_casa.core.paths import matching
from iono_casa.formats.casa_tables.access import table_type
from iono_casa.formats.products import products_of


@dataclass(frozen=True)
class Inputs:
    """The files to correct.

    `is_set` is false only for one file that was given by name. `prefix` is the name under which an
    imager wrote them, if they were given that way.
    """

    paths: list[Path]
    is_set: bool
    prefix: Path | None = None


def find_inputs(names: list[str]) -> Inputs:
    """Expand names, each of which is a file, a glob, or the prefix of an imager's products."""
    paths: list[Path] = []
    prefix, is_set = None, len(names) > 1
    for name in names:
        path = Path(name).expanduser()
        if path.is_file() or table_type(path) is not None:
            paths.append(path)
        elif found := products_of(path):
            paths, is_set, prefix = paths + found, True, path if len(names) == 1 else None
        elif path.exists():
            paths.append(path)
        elif found := matching(name):
            paths, is_set = paths + found, True
        else:
            raise IonoError(f"{path}: no such file, and no file matches it. Check the name.")
    return Inputs(list(dict.fromkeys(paths)), is_set, prefix)


def name_outputs(inputs: Inputs, outfile: str, inplace: bool) -> dict[Path, Path | None]:
    """Map each input to its output, or to None if it is changed in place.

    For several inputs `outfile` is a folder, which is made if need be, or the products' new prefix.
    """
    if inplace:
        if outfile:
            raise IonoError(f"{outfile}: inplace writes no other file. Give outfile or inplace.")
        return dict.fromkeys(inputs.paths)
    place, prefix = Path(outfile).expanduser(), inputs.prefix
    is_folder = outfile.endswith(os.sep) or (
        outfile and place.is_dir() and table_type(place) is None
    )
    if prefix is not None and not is_folder:
        start = str(place) if outfile else f"{prefix}.iono"
        return {path: Path(start + path.name.removeprefix(prefix.name)) for path in inputs.paths}
    if not outfile:
        return {path: tagged(path) for path in inputs.paths}
    if not inputs.is_set and not is_folder:
        return {inputs.paths[0]: place}
    if not is_folder and (place.exists() or place.suffix == inputs.paths[0].suffix != ""):
        raise IonoError(
            f"{place}: for several inputs outfile is a folder, or the new prefix of an imager's "
            "products. To average them into one image, give stack."
        )
    place.mkdir(exist_ok=True)
    return {path: place / path.name for path in inputs.paths}
