"""The whole of a run of ionoexport: check, choose the facets, write both files, and report."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iono_casa import __version__
from iono_casa.apply.ms.shift import CLOSURE_LIMIT_RAD
from iono_casa.apply.suitability import lag_warnings, mismatch_warnings
from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.errors import IonoError
from iono_casa.core.facets import Facets
from iono_casa.core.file_kinds import FileKind
from iono_casa.core.files import check_output, replacing
from iono_casa.export.gains import AntennaPhases
from iono_casa.export.programs import Layout, dp3_command, layout_of, wsclean_command
from iono_casa.export.shifts import FacetShifts, displacements, facet_shifts, sample_times
from iono_casa.export.tiling import Lattice, tiled
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.facets import facet_label, read_facets, write_facets
from iono_casa.formats.h5parm import H5parmAxes, load_h5py, write_h5parm
from iono_casa.formats.ms.corrections import evidence_of_correction
from iono_casa.formats.ms.info import MsField, MsInfo, merged, read_ms
from iono_casa.formats.ms.selection import Selection, select
from iono_casa.interface.results.export import ExportResult
from iono_casa.solution.content import SolutionData
from iono_casa.solution.file import read_solution
from iono_casa.solution.statement import RELATIVE_FRAME

# WSClean grids all the data once for each facet, so more than this is of no use to anyone.
MOST_FACETS, _USUAL_FACETS = 400, 16
# The field is probed at this many places a side, or at 4 across each facet if that is more.
_PROBES_A_SIDE = 32
# The facets are cut to suit the offsets at up to this many times.
_TIMES_FOR_CUTS = 24
# Fewer measured sources than this say little of how far the image reaches.
_FEWEST_FOR_EXTENT = 20
# There is a warning if the facets leave more of the field than this uncovered.
_NOTABLE_BARE = 0.05
# At the edge of the band, this much phase on the longest baseline moves a source by 5% of a beam.
_EDGE_LIMIT_RAD = 0.3


@dataclass(frozen=True)
class ExportRequest:
    """The parsed arguments of ionoexport. `facets` is a region file, a number or None for auto."""

    solution: Path
    vis: Path
    outfile: Path
    facets: Path | int | None
    overwrite: bool = False
    force: bool = False
    width_arcsec: float | None = None

    @property
    def regionfile(self) -> Path:
        """The facet file that is written beside the h5parm."""
        return self.outfile.with_name(f"{self.outfile.stem}.facets.reg")


def export_solution(request: ExportRequest) -> ExportResult:
    """Write a solution as an h5parm and a facet file that suit one measurement set."""
    _check_outputs(request)
    data, info = read_solution(request.solution), read_ms(request.vis)
    if data.method == "none":
        raise IonoError(f"{data.name}: holds no correction ({data.info.reason}). Fit it again.")
    chosen = select(info, _pointing(info, data, request.force))
    info, main, layout = chosen.info, chosen.fields[0], layout_of(chosen)
    # Other pointings that the solution covers get phases too, for those who image them.
    others = [one for one in info.fields if one not in chosen.fields and not one.is_flagged]
    others = [one for one in others if data.main_field.covers(one.xyz)]
    whole = merged(chosen.fields + others)
    channels_hz, times_mjd = whole.frequencies_hz, sample_times(data, whole.times_mjd)
    warnings = chosen.warnings + _repeat_warnings(chosen, data, request.force)
    observation = info.observation_of(merged(chosen.fields))
    warnings += mismatch_warnings(data, observation, info.path, frequencies_hz=channels_hz)
    if others:
        numbers = ", ".join(str(one.number) for one in others)
        warnings.append(
            f"The arguments are for field {main.name!r}. The h5parm also covers fields at other "
            f"phase centres, to be imaged one at a time: {numbers}."
        )

    with single_threaded_blas():
        facets, probes = _facets_and_probes(request, data, main.xyz, channels_hz[0], times_mjd)
        shifts = facet_shifts(data, facets, probes, times_mjd, channels_hz)
        kept_hz = _frequency_axis(layout, shifts, info.max_baseline_m)
        phases = AntennaPhases(info, chosen.fields + others, shifts, kept_hz)
        directions = [f"[{name}]" for name in facets.names]
        axes = H5parmAxes(phases.names, phases.positions_m, directions, facets.centres, kept_hz)
        history = f"iono_casa {__version__}: solution {data.identity}, for {info.path.name}"
        with replacing(request.outfile, request.overwrite) as partial:
            n_times = write_h5parm(partial, axes, phases, history, layout.is_falling)
            write_facets(facets, request.regionfile, request.overwrite)

    central = int(facets.index_of(main.xyz))
    central = central if central >= 0 else int(np.argmax(facets.centres @ main.xyz))
    wsclean = wsclean_command(chosen, layout, request.outfile, request.regionfile)
    dp3 = dp3_command(chosen, layout, request.outfile, directions[central])
    for name, command, power in (("WSClean", wsclean, 0), ("DP3", dp3, -1)):
        if layout.is_falling and command.arguments:
            edges_hz = np.concatenate([hz[[0, -1]] for hz in layout.windows_hz.values()])
            error_rad = shifts.channel_error_rad(edges_hz, kept_hz, power, info.max_baseline_m)
            warnings += _falling_warnings(info.path, name, error_rad)
    if not phases.has_baselines:
        warnings.append(f"Every UVW of {info.path} is zero, as is every phase. Compute the UVW.")
    warnings += _warnings(data, facets, probes, shifts, phases.closure_rad)
    before, left = shifts.before_rad / sphere.ARCSEC, shifts.left_rad / sphere.ARCSEC
    return {
        "outfile": str(request.outfile),
        "regionfile": str(request.regionfile),
        "wsclean": wsclean.arguments,
        "dp3": dp3.arguments,
        "directions": directions,
        "n_times": n_times,
        "n_frequencies": len(kept_hz),
        "frequency_mhz": float(channels_hz[0] / 1e6),
        "rms_before": before,
        "rms_left": left,
        "summary": [
            f'With one shift for each of {len(facets)} facets, {left:.1f}" is left of the '
            f"solution's {before:.1f}\" rms at {channels_hz[0] / 1e6:.4g} MHz.",
            f"Wrote {request.outfile} and {request.regionfile}.",
            wsclean.summary,
            dp3.summary,
        ],
        "warnings": warnings + wsclean.warnings + dp3.warnings,
    }


def _check_outputs(request: ExportRequest) -> None:
    load_h5py(request.outfile)
    if "," in str(request.outfile):
        raise IonoError(
            f"{request.outfile}: has a comma, where WSClean would split it. Choose another name."
        )
    if request.vis.resolve() in request.outfile.resolve().parents:
        raise IonoError(f"{request.outfile}: lies inside the measurement set. Name one beside it.")
    inputs = [request.solution, request.vis]
    inputs += [request.facets] if isinstance(request.facets, Path) else []
    check_output(request.outfile, request.overwrite, inputs, kind=FileKind.ARCHIVE)
    check_output(request.regionfile, request.overwrite, inputs, kind=FileKind.LIST)


def _pointing(info: MsInfo, data: SolutionData, force: bool) -> list[MsField]:
    """Give the fields at the phase centre that is nearest the solution's centre."""
    area = data.main_field
    fields = info.pointing_near(area.circle.centre)
    main = fields[0]
    if not (area.covers(main.xyz) or force):
        away_deg = np.degrees(sphere.separation(main.xyz, area.circle.centre))
        raise IonoError(
            f"{info.path}: field {main.name!r} lies outside {data.name}, {away_deg:.1f} deg from "
            "its centre. Use a solution for this field, or set force."
        )
    if main.is_flagged:
        raise IonoError(f"{info.path}: all the data of field {main.name!r} are flagged.")
    return fields


def _frequency_axis(layout: Layout, shifts: FacetShifts, baseline_m: float) -> Floats:
    """Choose the h5parm's frequencies. The readers look up flagged windows too.

    They crash unless all the channels of a falling window have the same nearest frequency.
    """
    windows_hz = list(layout.windows_hz.values())
    if not layout.is_falling:
        return shifts.channels_needed(np.unique(np.concatenate(windows_hz)), baseline_m)
    middles_hz = np.unique([(hz.min() + hz.max()) / 2 for hz in windows_hz])
    borders_hz = (middles_hz[1:] + middles_hz[:-1]) / 2
    if any(((hz.min() <= borders_hz) & (borders_hz <= hz.max())).any() for hz in windows_hz):
        return np.array([middles_hz.mean()])
    return middles_hz


def _falling_warnings(ms: Path, program: str, error_rad: float) -> list[str]:
    text = (
        f"The channels of {ms} fall in frequency, so {program} can take only one value for a whole "
        f"window, and phases at its edges miss by up to {np.degrees(error_rad):.0f} deg. Put the "
        "channels in rising order, as CASA's cvel2 does, and export again, or use ionoimage."
    )
    return [text] * (error_rad > _EDGE_LIMIT_RAD)


def _repeat_warnings(chosen: Selection, data: SolutionData, force: bool) -> list[str]:
    """Refuse data that this solution has corrected, since its shift would be removed twice."""
    ms = chosen.info.path
    with open_table(ms) as main:
        evidence = evidence_of_correction(main, ms, chosen.column, data.identity, chosen.numbers)
    if not evidence:
        return []
    if force:
        return [f"{ms}: this solution has corrected it before. Image a column that it has not."]
    raise IonoError(
        f"{ms}: {evidence} is already corrected by {data.name}, so its shift would be removed "
        "twice. Give the uncorrected data, or set force to image a column that is not corrected."
    )


def _facets_and_probes(
    request: ExportRequest, data: SolutionData, centre: Floats, lowest_hz: float, times_mjd: Floats
) -> tuple[Facets, Floats]:
    """Read or cut the facets, and give directions spread over the part of the sky that is known."""
    given = read_facets(request.facets) if isinstance(request.facets, Path) else request.facets
    if given is None:
        given = _USUAL_FACETS if data.facets is None else data.facets.facets
    count = given if isinstance(given, int) else len(given)
    measured = sphere.to_xyz(data.matches["ra"], data.matches["dec"])
    measured = measured[data.main_field.covers(measured)]
    extent = measured if len(measured) >= _FEWEST_FOR_EXTENT else data.main_field.circle.probes
    side = max(_PROBES_A_SIDE, 4 * int(count**0.5))
    lattice = Lattice.around(centre, extent, side, request.width_arcsec)
    probes = lattice.probes
    known = data.main_field.covers(probes)
    if isinstance(given, int):
        some = times_mjd[:: len(times_mjd) // (_TIMES_FOR_CUTS + 1) + 1]
        moved = np.hstack([displacements(data, probes, lowest_hz, float(time)) for time in some])
        facets = tiled(lattice, moved, given)
    else:
        labels = [facet_label(name).strip("[]") for name in given.names]
        unique = (f"{x}_{k}" if labels.count(x) > 1 else x for k, x in enumerate(labels, 1))
        facets = Facets(tuple(unique), given.polygons)
    if not (facets.index_of(probes[known]) >= 0).any():
        where = f" in {request.facets}" if isinstance(request.facets, Path) else ""
        raise IonoError(
            f"{data.name}: covers none of the facets{where}. Check that the solution, the "
            "measurement set and the facets are of one field."
        )
    return facets, probes[known]


def _warnings(
    data: SolutionData, facets: Facets, probes: Floats, shifts: FacetShifts, closure_rad: float
) -> list[str]:
    found = [RELATIVE_FRAME] * data.info.relative_frame + lag_warnings(data)
    index = facets.index_of(probes)
    unprobed = np.setdiff1d(np.arange(len(facets)), index)
    if outside := int(np.sum(~data.main_field.covers(facets.centres[unprobed]))):
        found.append(
            f"{outside} of the facets lie outside {data.name}, and their shifts are extrapolated."
        )
    if (bare := float(np.mean(index < 0))) > _NOTABLE_BARE:
        found.append(f"No facet covers {bare:.0%} of the field, which WSClean will leave blank.")
    beam = data.observation.beam
    if beam and shifts.left_rad > beam.mean_arcsec * sphere.ARCSEC / 4:
        found.append(
            "The offsets differ within a facet by over a quarter of the beam. Use more facets, or "
            "ionoimage, which follows them from pixel to pixel."
        )
    if closure_rad > CLOSURE_LIMIT_RAD:
        found.append(
            f"The UVW do not close, so antenna phases miss by up to {np.degrees(closure_rad):.0f} "
            "deg. Compute the UVW again, or use ionoimage."
        )
    return found
