"""Ionospheric refraction from the classic papers, to first order, and by ray tracing.

Arguments and results are astropy quantities, and arrays broadcast. An offset is the apparent
position minus the true one. Bad arguments, and rays that cannot get through, raise `IonoError`.
`TECU` is the unit of total electron content, 1e16 electrons a square metre.
"""

from iono_casa.theory._general import Offset, first_order, horizontal, trace_ray
from iono_casa.theory._irregular import Fluctuations, erickson_scatter, mathur, slee_lee_scatter
from iono_casa.theory._layer import Layer
from iono_casa.theory._spherical import crane, critical_angle, hagfors
from iono_casa.theory._transit import (
    TransitOffset,
    brisbane_gradient,
    komesaroff,
    slee_lee,
    slee_lee_thickness,
    wedge_factor,
)
from iono_casa.theory._units import TECU

__all__ = [
    "TECU",
    "Fluctuations",
    "Layer",
    "Offset",
    "TransitOffset",
    "brisbane_gradient",
    "crane",
    "critical_angle",
    "erickson_scatter",
    "first_order",
    "hagfors",
    "horizontal",
    "komesaroff",
    "mathur",
    "slee_lee",
    "slee_lee_scatter",
    "slee_lee_thickness",
    "trace_ray",
    "wedge_factor",
]
