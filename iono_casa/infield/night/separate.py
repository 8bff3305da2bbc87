"""Fit the epochs of a night one by one, where the snapshots do not inform one another."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.progress import progress
from iono_casa.core.sources import Sources
from iono_casa.infield.fit import FieldFit, FieldFitOptions, fit_epochs
from iono_casa.infield.gp.learn import FEWEST_SOURCES
from iono_casa.infield.matching.match import Matching
from iono_casa.infield.night.result import NightFit
from iono_casa.infield.night.sightings import Sightings
from iono_casa.infield.snapshot import Snapshot
from iono_casa.solution.field import OffsetField

# The epochs of each window that are also fitted alone, to compare. More would notice a smaller
# loss, and each costs a separate fit.
_TRIALS = 2
# How many of the six linear terms each simple model has.
_LINEAR_TERMS = {"none": 0, "shift": 2, "affine": 6}


def with_separate_fits(
    night: NightFit, sightings: Sightings, known: Observation, options: FieldFitOptions
) -> NightFit:
    """Replace the night's fields by separate fits, in each window where those are as good.

    They are if the snapshots do not inform one another, or if they leave clearly smaller
    residuals. A simple model that was asked for by name is also fitted to each epoch alone.
    """
    simple, circle = options.model in _LINEAR_TERMS, night.fields[0].circle
    if sightings.is_relative:
        if not simple:
            return night  # a snapshot alone says nothing of the mean positions
        sightings = replace(sightings, reference=night.positions)
    paired = np.flatnonzero(sightings.has_counterpart[sightings.source])
    paired = paired[np.argsort(sightings.epoch[paired], kind="stable")]
    by_epoch = np.split(
        paired, np.searchsorted(sightings.epoch[paired], range(1, len(night.fields)))
    )
    fits: dict[int, tuple[FieldFit, Ints]] = {}

    def alone(epoch: int) -> tuple[FieldFit, Ints]:
        return fits.get(epoch) or fit_alone(sightings, by_epoch[epoch], circle, known, options)

    windows = []
    for window in night.learned.windows:
        # With fewer sources, the night's model at least knows how large the structure is.
        enough = 1 if simple else FEWEST_SOURCES["field"]
        epochs = [epoch for epoch in window.epochs if len(by_epoch[epoch]) >= enough]
        if window.learned.related and not simple:
            tried = {k: alone(k) for k in epochs[len(epochs) // 4 :: len(epochs) // _TRIALS + 1]}
            if not _clearly_better(list(tried.values()), night):
                windows.append(window)
                continue
            fits |= tried
        fits |= {epoch: alone(epoch) for epoch in progress(epochs, "fitting snapshots")}
        windows.append(replace(window, learned=replace(window.learned, moving=False)))
    night = replace(night, learned=replace(night.learned, windows=windows))
    if simple:
        fields = [_simplified(field, _LINEAR_TERMS[options.model]) for field in night.fields]
        night = replace(night, fields=fields, legs=(), model=options.model)
    return _replaced(night, fits) if fits else night


def _residuals(fit: FieldFit) -> Floats:
    return np.asarray(np.c_[fit.table["residual_east"], fit.table["residual_north"]])


def _clearly_better(fits: list[tuple[FieldFit, Ints]], night: NightFit) -> bool:
    """Tell whether separate fits leave smaller residuals than the night, by 5% and 2.5 sigma.

    The 5% allows for the night's, which leave out a fifth of the sources and not just one.
    """
    if not fits:
        return False
    own = sphere.norm(np.concatenate([_residuals(fit) for fit, _ in fits]))
    joint = sphere.norm(np.concatenate([night.residuals_arcsec[rows] for _, rows in fits]))
    gains = (joint - 1.05 * own) / (joint + own + np.median(own) + 1e-9)
    return bool(gains.mean() > 2.5 * gains.std() / np.sqrt(len(gains)))


def _simplified(field: OffsetField, terms: int) -> OffsetField:
    """Keep only the first linear terms, and add the rms of the rest to the uncertainty."""
    kept = replace(
        field, linear=field.linear * (np.arange(6) < terms), remainder=np.zeros((2, 2, 2))
    )
    lost = field.offsets(field.circle.probes) - kept.offsets(field.circle.probes)
    return replace(kept, sigma=np.sqrt(field.sigma**2 + np.mean(sphere.dot(lost, lost))))


def _replaced(night: NightFit, fits: dict[int, tuple[FieldFit, Ints]]) -> NightFit:
    """Put the separate fits of these epochs in the place of the night's."""
    fields, residuals = list(night.fields), night.residuals_arcsec.copy()
    noise, outliers = night.noise_arcsec.copy(), night.outliers.copy()
    for epoch, (fit, rows) in fits.items():
        fields[epoch], residuals[rows] = fit.fields[0], _residuals(fit)
        noise[rows], outliers[rows] = fit.table["error"], ~fit.table["used"]
    names = [fits[k][0].model if k in fits else night.model for k in range(len(fields))]
    # A separate fit has finer samples, which the drift would not carry.
    legs = (leg for k, leg in enumerate(night.legs) if k not in fits and k + 1 not in fits)
    return replace(
        night,
        fields=fields,
        residuals_arcsec=residuals,
        noise_arcsec=noise,
        outliers=outliers,
        legs=tuple(legs),
        model=Counter(names).most_common(1)[0][0],
        storage_error_arcsec=max(
            night.storage_error_arcsec, *(fit.storage_error_arcsec for fit, _ in fits.values())
        ),
    )


def fit_alone(
    sightings: Sightings, rows: Ints, circle: Circle, known: Observation, options: FieldFitOptions
) -> tuple[FieldFit, Ints]:
    """Fit these sightings, which share an epoch and have counterparts.

    Returns the fit, and the sighting that each row of its table stands for.
    """
    snapshots, order = [], []
    for scale in np.unique(sightings.scale[rows]):
        own = rows[sightings.scale[rows] == scale]
        source = sightings.source[own]
        partners = _sources(sightings.reference[source], sightings.reference_error_arcsec[source])
        frequency_hz = options.frequency_hz and options.frequency_hz / float(scale) ** 0.5
        snapshots.append(
            Snapshot(
                f"snapshot {sightings.epoch[own[0]] + 1} of the series",
                circle,
                Observation(frequency_hz, beam=known.beam),
                _sources(sightings.apparent[own], sightings.error_arcsec[own]),
                np.full(len(own), ""),
                matching=Matching(np.arange(len(own)), partners),
            )
        )
        order.append(own)
    return fit_epochs([snapshots], options), np.concatenate(order)


def _sources(xyz: Floats, error_arcsec: Floats) -> Sources:
    errors = {"east_error_arcsec": error_arcsec, "north_error_arcsec": error_arcsec}
    return Sources.at(*sphere.to_radec(xyz), **errors)
