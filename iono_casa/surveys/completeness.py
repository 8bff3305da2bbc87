"""Tell a hole in a survey from a hole in a server's answer.

A loaded VizieR can send no rows, or those of part of a region, in a table that looks whole. So
where an answer has a gap, the server is asked for a small circle in the gap, which is easy for it.
Rows there prove that the answer was partial. No rows prove an empty sky only if the server, just
before and just after, does give rows that it is known to hold.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.sources import Sources
from iono_casa.downloads.client import DownloadError
from iono_casa.surveys.records import Survey

# All chosen by hand. A gap is an empty circle that should hold this many sources. Fewer finds
# smaller losses, but spends requests on chance gaps.
_SOURCES_IN_A_GAP = 20
# Gaps are measured at the answer's own density, but at no less than this share of the survey's.
_LEAST_DENSITY = 1 / 3
# More gaps tell a loss from a true hole beside it more often, at one request each.
_MOST_GAPS = 3


class EmptyReplyError(DownloadError):
    """The server gives no rows even where the survey has some: it is loaded, or lacks the table."""


def require_complete(
    survey: Survey, field: Circle, answer: Sources, ask: Callable[[Circle], Sources]
) -> None:
    """Raise DownloadError unless every gap in an answer is a gap in the survey.

    Parameters
    ----------
    survey, field
        What was asked for.
    answer
        The sources that came.
    ask
        Asks the same server for the survey's sources in another circle.
    """
    gaps = _gaps(survey, field, answer)
    if len(answer) and not gaps:
        return
    known = survey.small_circle(answer.xyz[0] if len(answer) else survey.landmark.xyz)

    def require_known_rows() -> None:
        if not len(ask(known)):
            raise EmptyReplyError("sent no rows, even where the survey is known to have some")

    require_known_rows()
    inner = field.with_radius(0.999 * field.radius_rad)  # a row on the rim may round either way
    # A field too small to have a gap is simply asked for again.
    for gap in gaps or [field]:
        if len(inner.select(gap.select(ask(gap)))):
            raise DownloadError("left out rows that it gave when asked for a part of the field")
    require_known_rows()


def _gaps(survey: Survey, field: Circle, answer: Sources) -> list[Circle]:
    """Return small circles that lie in the answer's widest gaps, and far from one another."""
    covered = survey.covers(field.probes)
    if not covered.any():
        return []
    probes = field.probes[covered]
    own_density = len(answer) / (field.square_degrees * covered.mean())
    density = max(own_density, _LEAST_DENSITY * survey.per_square_degree)
    least_rad = np.radians(np.sqrt(_SOURCES_IN_A_GAP / (np.pi * density)))
    if len(answer):
        chord = cKDTree(answer.xyz, balanced_tree=False).query(probes)[0]
        empty_rad = 2 * np.arcsin(np.minimum(chord / 2, 1))
    else:
        empty_rad = np.full(len(probes), field.radius_rad)
    gaps: list[Circle] = []
    room_rad = empty_rad
    while len(gaps) < _MOST_GAPS and room_rad.max() > least_rad:
        widest = int(np.argmax(room_rad))
        small = survey.small_circle(probes[widest])
        gaps.append(small.with_radius(min(small.radius_rad, 0.9 * empty_rad[widest])))
        room_rad = np.minimum(room_rad, sphere.separation(probes, probes[widest]))
    return gaps
