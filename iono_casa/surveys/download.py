"""Download a field of a survey, tile by tile if it is large, and resume where a run stopped."""

from __future__ import annotations

import logging
from contextlib import suppress
from functools import partial

from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.progress import progress
from iono_casa.core.sources import Sources
from iono_casa.surveys import cache, vizier
from iono_casa.surveys.mirrors import Mirrors
from iono_casa.surveys.records import Survey
from iono_casa.surveys.tiles import SkyTile, fits_one_request, tiles_of

_log = logging.getLogger(__name__)


def download(survey: Survey, field: Circle, mirrors: Mirrors) -> tuple[Sources, list[str]]:
    """Return all of a survey's sources in a field, and warnings, or raise."""
    if fits_one_request(survey, field):
        reply = mirrors.ask(partial(vizier.ask_for_all, survey, field))
        return reply.sources, reply.warnings
    tiles = tiles_of(survey, field)
    _log.info("%s comes in %d tiles.", survey.name, len(tiles))
    parts, notes = [Sources.at([], [])], []
    for tile in progress(tiles, f"{survey.name} tiles"):
        try:
            sources, said = _tile(survey, tile, mirrors)
        except IonoError as error:
            kept = sum(cache.tile_path(survey, one.name).is_file() for one in tiles)
            resume = f" ({kept} of {len(tiles)} tiles are kept, and the next run fetches the rest)"
            raise type(error)(f"{error}{resume * bool(kept)}") from None
        parts.append(field.select(sources))
        notes += said
    return Sources.join(parts), list(dict.fromkeys(notes))


def discard_tiles(survey: Survey, field: Circle) -> None:
    """Delete a field's tiles, once the cache holds the field whole."""
    for tile in [] if fits_one_request(survey, field) else tiles_of(survey, field):
        with suppress(OSError):
            cache.tile_path(survey, tile.name).unlink()


def _tile(survey: Survey, tile: SkyTile, mirrors: Mirrors) -> tuple[Sources, list[str]]:
    """Return a tile that an earlier run left, or else fetch it and leave it for a later run."""
    path = cache.tile_path(survey, tile.name)
    with suppress(IonoError):  # it is missing or damaged
        return cache.CachedFile(path, "tile").read()
    reply = mirrors.ask(partial(vizier.ask_for_all, survey, tile.circle))
    sources = tile.select(reply.sources)
    with suppress(IonoError):  # a cache that cannot be written is reported for the whole field
        cache.keep(sources, path, reply.warnings)
    return sources, reply.warnings
