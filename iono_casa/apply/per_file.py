"""Give each file of a correction the time that was typed for it, and what its set records."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from iono_casa.apply.images.plan import Options
from iono_casa.core.errors import IonoError
from iono_casa.formats.images import looks_like_image, open_image
from iono_casa.formats.products import is_instrumental, observation_name
from iono_casa.solution.content import SolutionData
from iono_casa.timing.exposures import exposures
from iono_casa.timing.files import DatedFile


def options_for_each(
    paths: list[Path],
    options: Options,
    times_mjd: list[float | None],
    vis: Path | None,
    columns: str,
    data: SolutionData | None,
) -> dict[Path, Options]:
    """Complete the shared `options` for each image or list, from ionoapply's `time` and `vis`.

    `columns` are those of the lists, whose field is taken to be that of the solution `data`.
    """
    times = _typed_times(paths, times_mjd)
    each = {path: replace(options, time_mjd=times.get(path)) for path in paths}
    if vis is None or data is None:
        return each
    from iono_casa.formats.lists.choices import parse_choices
    from iono_casa.formats.lists.detect import open_sheet
    from iono_casa.formats.ms.info import read_ms
    from iono_casa.predict.target import recorded_toward

    ms, files, centres = read_ms(vis), {}, {}
    for path in (path for path in paths if len(paths) == 1 or not is_instrumental(path)):
        if looks_like_image(path):
            with open_image(path) as image:
                file, centre = DatedFile.of_image(image), image.grid.footprint().centre
        else:
            file = DatedFile.of_list(path, open_sheet(path, parse_choices(columns)).observation)
            centre = data.main_field.circle.centre
        files[path], centres[file] = file, centre
    found = exposures(centres, ms)
    for path, file in files.items():
        track = recorded_toward(ms, centres[file], str(path))
        lacks_hz = data.observation.frequency_hz and not (file.is_list or file.header.frequency_hz)
        frequency_hz = options.frequency_hz or (track.frequency_hz if lacks_hz else None)
        each[path] = replace(
            each[path], recorded=found[file], site=track.site, frequency_hz=frequency_hz
        )
    return each


def _typed_times(paths: list[Path], times_mjd: list[float | None]) -> dict[Path, float | None]:
    """Share out the times: one for all, one for each file, or one for each snapshot's products."""
    if len(times_mjd) in (1, len(paths)):
        return dict(zip(paths, times_mjd * len(paths), strict=False))
    images = [path for path in paths if looks_like_image(path)] or paths
    snapshots = list(dict.fromkeys((path.parent, observation_name(path)) for path in images))
    if len(times_mjd) != len(snapshots):
        raise IonoError(
            f"time has {len(times_mjd)} values for {len(snapshots)} input(s). Give 1 or "
            f"{len(snapshots)}."
        )
    by_snapshot = dict(zip(snapshots, times_mjd, strict=True))
    return {path: by_snapshot.get((path.parent, observation_name(path))) for path in paths}
