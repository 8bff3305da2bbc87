"""Solutions of every kind for the reports, made by hand so that no fit has to run."""

from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.sphere import ARCSEC, Chart
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.info import SolutionInfo
from iono_casa.solution.matches import match_table
from iono_casa.solution.records import from_json

MJD = 58856.4
REASONS = ["outlier", "no counterpart", "extended", "blend", "ambiguous", "narrower than the beam"]


def wave(centre, radius_deg, phase=0.0, shift=(30.0, 10.0)):
    """A shift and one wave of 20 arcsec that runs east and a little north."""
    chart, radius = Chart(centre), np.radians(radius_deg)

    def function(xyz):
        xy, along = chart.project(xyz), np.array([0.94, 0.34])
        pairs = 20 * np.cos(8 * xy @ along / radius + phase)[:, None] * along + shift
        sigma = 2 + 3 * (sphere.norm(xy) / radius) ** 2
        return sphere.combine(pairs, chart.axes(xyz)) * ARCSEC, sigma * ARCSEC

    return OffsetField.sampled(Circle(centre, radius), function, 49)


def measured(field, count, *, seed=0, mhz=74.0, time=MJD, fixed=None):
    """Sources seen through a field of 74 MHz, with 4 arcsec of noise. Every eighth is rejected."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(-0.7, 0.7, (count, 2)) * Chart.plane_radius(field.circle.radius_rad)
    xyz, noise = field.chart.deproject(xy), rng.normal(0, 4, (count, 2))
    vectors = field.offsets(xyz) * (74 / mhz) ** 2 + (fixed.offsets(xyz) if fixed else 0)
    offsets = sphere.components(vectors, sphere.east_north(xyz)) / ARCSEC + noise
    used = np.arange(count) % 8 != 7
    reasons = np.where(used, "", rng.choice(REASONS, count))
    lost = np.where(used | (reasons == "outlier"), 0, np.nan)
    ra, dec = sphere.to_radec(xyz)
    ref_ra, ref_dec = sphere.to_radec(sphere.move(xyz, -vectors))
    columns = {"ref_ra": ref_ra, "ref_dec": ref_dec, "error": 4.0}
    columns |= {"offset_east": offsets[:, 0], "offset_north": offsets[:, 1]}
    columns |= {"residual_east": noise[:, 0], "residual_north": noise[:, 1]}
    columns = {name: values + lost for name, values in columns.items()}
    about = {"flux": rng.pareto(1.5, count), "frequency": mhz * 1e6, "time": time}
    return match_table(count, ra=ra, dec=dec, used=used, reason=reasons, **about, **columns)


def infield(count=200, ra=150.0, dec=20.0, radius_deg=5.0, time=MJD, **info):
    field = wave(sphere.to_xyz(ra, dec), radius_deg)
    known = Observation(74e6, time_mjd=time, beam=Beam(90.0, 90.0))
    figures = {"model": "field", "offset_before": 33.0, "offset_after": 4.7, "uncertainty": 2.5}
    figures |= {"n_matched": count, "summary": ["Made by hand."], "warnings": []}
    matches = measured(field, count, time=time or np.nan)
    return SolutionData(
        "infield",
        known,
        field,
        matches=matches,
        info=from_json(SolutionInfo, figures | info, "info"),
    )


def one_source():
    data = infield(1, model="shift")
    field = OffsetField.shift(
        Circle(data.static.circle.centre, 0.05), 30 * ARCSEC, 10 * ARCSEC, 9 * ARCSEC
    )
    return replace(data, static=field, matches=measured(field, 1))


def joint():
    data = infield()
    fixed = OffsetField.shift(data.static.circle, 0, -25 * ARCSEC, ARCSEC)
    tables = [measured(data.static, 100, seed=mhz, mhz=mhz, fixed=fixed) for mhz in (74, 110)]
    return replace(data, fixed=fixed, matches=np.concatenate(tables))


def series():
    """Five minutes of a travelling wave. Nothing matched in the fourth."""
    data = infield()
    times = MJD + np.arange(5) / 1440
    fields = [wave(data.static.circle.centre, 5, k, (30 - 9 * k, 10)) for k in range(5)]
    tables = [measured(fields[k], 60 + k, seed=k, time=times[k]) for k in (0, 1, 2, 4)]
    epochs = tuple(zip(times.tolist(), fields, strict=True))
    return replace(data, static=None, epochs=epochs, matches=np.concatenate(tables))


def uncorrected():
    data = infield(40, offset_before=None, offset_after=None, model="none", uncertainty=90.0)
    table = match_table(40, ra=data.matches["ra"], dec=data.matches["dec"], reason="no counterpart")
    field = OffsetField.shift(data.static.circle, sigma_rad=90 * ARCSEC)
    info = replace(data.info, n_matched=0, warnings=("This solution corrects nothing.",))
    return SolutionData("none", Observation(), field, matches=table, info=info)


class Parsed(HTMLParser):
    """A page's tags with their attributes, its text, and the rows of its tables."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.rows, self._in_cell = [], "", [], False
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])
        if tag == "td":
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag != "td"

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data

    def attributes(self, *names):
        return [found[name] for _, found in self.tags for name in names if name in found]
