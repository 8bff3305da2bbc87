"""Read a table as a survey: with its flux column, and without the rows that its cuts reject."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core.arrays import Bools
from iono_casa.formats.lists import SourceList, sources_in
from iono_casa.formats.lists.choices import parse_choices
from iono_casa.formats.lists.sheet import Sheet
from iono_casa.surveys.records import Survey


def survey_sources(survey: Survey, sheet: Sheet, columns: str = "") -> SourceList:
    """Return a table's sources that pass the survey's cuts. A missing cut gives a warning."""
    choices = parse_choices(columns)
    wanted = {"flux": survey.fluxes, "size": (survey.size,)}
    if optical := survey.photometry:
        wanted["mag" if optical.zero_point is None else "flux"] = (optical.column,)
    for key, names in wanted.items():
        if not getattr(choices, key) and any(names) and (name := sheet.find(*names)):
            columns += f",{key}={name}"
    keep, missing = np.ones(sheet.n_rows, bool), []
    for cut in survey.cuts:
        if (name := sheet.find(cut.column)) is None:
            missing.append(cut.column)
        elif cut.values:
            keep &= ~np.isin(sheet.strings(name), cut.values)
        elif cut.only:
            keep &= np.isin(sheet.numbers(name), cut.only)
        else:
            keep &= ~(sheet.numbers(name) > cut.above)
    if survey.plus_flags:
        flags = _plus_flags(sheet)
        keep &= np.all(flags, axis=0) if flags else True
        missing += [] if flags else ["lobe-shift flags"]
    found = sources_in(sheet, columns, keep, as_reference=survey.lists_hosts)
    if survey.lists_hosts:
        found = replace(
            found, sources=replace(found.sources, flux_jy=found.sources.flux_jy * np.nan)
        )
    warning = f"{survey.name}: the table lacks {', '.join(missing)}, so doubtful entries are kept."
    return replace(found, warnings=found.warnings + [warning] * bool(missing))


def _plus_flags(sheet: Sheet) -> list[Bools]:
    """Return, for each of Texas's quality flags, which rows are graded "+" for good.

    Copies of the catalogue name and join these flags differently, so they are known by content.
    """
    found = []
    for name in filter(sheet.is_text, sheet.columns):
        sample = sheet.strings(name, 500)
        graded = all(len(cell) <= 3 and not cell.strip("+CWNXL") for cell in sample)
        if graded and any("+" in cell for cell in sample) and all(sample):
            found.append(np.array([not cell.strip("+") for cell in sheet.strings(name)]))
    return found
