"""Compare the point at which fitted ducts meet with the magnetic zenith of IGRF."""

from __future__ import annotations

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.infield.gp.data import Points, mean_variance
from iono_casa.infield.gp.learn import Learned
from iono_casa.infield.gp.terms import Ducts
from iono_casa.solution.info import FieldLines


def chart_frame(plane: Circle) -> Floats:
    """Give the matrix whose rows are the ICRS axes of the frame of `Points.on_sphere`."""
    return np.vstack([sphere.east_north(plane.centre), plane.centre])


def field_lines_of(learned: Learned, plane: Circle, zenith: Floats | None) -> FieldLines | None:
    """Describe the chosen model's ducts, if it has any. `zenith` is IGRF's, in the ICRS."""
    for ducts in learned.chosen.all_of(Ducts):
        point = ducts.point @ chart_frame(plane)
        # The lines meet at two opposite points. The one to name is IGRF's, or the nearer.
        point *= np.copysign(1, point @ (plane.centre if zenith is None else zenith))
        rows = learned.full.index_of(ducts, "bearing", "distance")
        variance = learned.covariance[rows, rows] @ [np.sin(ducts["distance"]) ** 2, 1]
        centre = Points.at(np.zeros((1, 2)), sphere.Chart.plane_radius(plane.radius_rad))
        ra, dec = map(float, sphere.to_radec(point))
        igrf = (None, None) if zenith is None else tuple(map(float, sphere.to_radec(zenith)))
        return FieldLines(
            ra_deg=ra,
            dec_deg=dec,
            error_deg=float(np.degrees(np.sqrt(variance))),
            rms_arcsec=float(np.sqrt(2 * mean_variance(ducts.variance(centre))[0])),
            igrf_ra_deg=igrf[0],
            igrf_dec_deg=igrf[1],
        )
    return None
