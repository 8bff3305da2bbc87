"""Learn a model's hyperparameters from the offsets, and select among simpler models.

Every threshold here is set by hand. Those on `log_p`, the log posterior, are in nats.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iono_casa.infield.gp.components import COMPONENTS
from iono_casa.infield.gp.components.base import Component, StartingScales
from iono_casa.infield.gp.components.catalogue_term import CatalogueTerm
from iono_casa.infield.gp.components.facet_shift import FacetShift
from iono_casa.infield.gp.components.free_form import FreeForm
from iono_casa.infield.gp.components.linear import Linear
from iono_casa.infield.gp.components.noise import Noise
from iono_casa.infield.gp.components.turbulence import Turbulence
from iono_casa.infield.gp.components.wave import Wave
from iono_casa.infield.gp.data import Data, mean_variance
from iono_casa.infield.gp.likelihood import MarginalLikelihood
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.outliers import downweight_outliers
from iono_casa.infield.gp.posterior import SMALL_TILES, predict
from iono_casa.infield.gp.waves import find_waves

MODELS = ("none", "shift", "affine", "field")
# With fewer sources than this, a model could follow one wrong match without showing it.
FEWEST_SOURCES = {"none": 0, "shift": 1, "affine": 5, "field": 12}
# The likelihood is maximised over the hyperparameters, not integrated, which favours the model with
# more. So each loses a + b ln(sources), in the manner of the Bayesian information criterion
# (Schwarz 1978). Higher penalties fit less noise on a quiet night, and miss more faint structure.
_COMPLEXITY_PENALTIES = {
    "none": (0.0, 0.0),
    "shift": (0.2, 0.4),
    "affine": (1.2, 0.9),
    "field": (2.0, 1.4),
}
# The gain that an added component must bring. A wave needs more, being the best of a search.
_SECOND_SCREEN_PENALTY = 3.0
_WAVE_PENALTY = 7.0
# Blocks of the likelihood in early and last steps. More give surer parameters, and take longer.
_BLOCKS_TO_EXPLORE, _BLOCKS_TO_FINISH = 5, 16
# The size of the likelihood's sparse sample when waves' coherence lengths are learned.
_SPARSE_FOR_WAVES = 300


@dataclass(frozen=True, eq=False)
class Learned:
    """The outcome of learning: the selected model, and the full one that it was compared with.

    `chosen`, whose `name` is one of MODELS, makes the correction. `full` allows for structure,
    and so gives the correction's error. `data` has the outliers downweighted.
    """

    name: str
    chosen: Model
    full: Model
    data: Data


def initial_model(
    data: Data, noise: Noise, expected_arcsec: float | None, joint: bool = False
) -> Model:
    """Build the full model from which learning starts, out of all the listed components.

    `expected_arcsec` is the rms per axis of structure on a usual night, if that is known.
    `joint` adds the components that only several frequencies can separate.
    """
    scales = _starting_scales(data, noise, expected_arcsec)
    components = [part for kind in COMPONENTS for part in kind.initial(scales)]
    if joint:
        components += [part for kind in COMPONENTS for part in kind.initial_joint(scales)]
    return Model(noise, tuple(components))


def _starting_scales(data: Data, noise: Noise, expected_arcsec: float | None) -> StartingScales:
    """Measure the rough sizes of the offsets, leaving out those already marked as outliers."""
    added = mean_variance(data.outlier_covariance)
    usable = data[added <= np.median(added) * 30]
    offsets = usable.offsets / usable.points.ionospheric[:, None]
    floor = float(np.median(mean_variance(noise.covariance(usable))))
    shift = np.median(offsets, axis=0)
    # A little of the noise keeps the moments of one or two sources positive definite.
    moments = (offsets - shift).T @ (offsets - shift) / len(offsets) + 0.05 * floor * np.eye(2)
    variances, directions = np.linalg.eigh(moments)
    scatter, size = float(variances.mean()), float(shift @ shift / 2 + floor)
    expected = max(scatter, size / 10) if expected_arcsec is None else expected_arcsec**2
    # The counts are set by hand: fewer sources say too little of the scatter, or of its shape.
    return StartingScales(
        noise=floor,
        shift=size,
        scatter=scatter,
        expected=expected,
        start=scatter if len(data) > 5 else expected,
        axis_ratio=min(variances[1] / variances[0], 30) if len(data) > 20 else 1.0,
        angle_rad=np.arctan2(*directions[::-1, 1]),
    )


def learn(
    data: Data, start: Model, name: str = "auto", warm: bool = False, parsimony: float = 1.0
) -> Learned:
    """Fit the full model with outliers downweighted, then see whether a simpler one does as
    well.

    `name` is one of MODELS, or "auto" to select one. `warm` says that `start`, and the outliers'
    weights in `data`, come from an earlier fit. The limits on steps trade convergence for time.
    `parsimony` multiplies the complexity penalties.
    """
    model = start
    if not warm:
        model = MarginalLikelihood(data, _BLOCKS_TO_EXPLORE).maximise(start, max_steps=7)[0]
        # Twice, because at first an outlier also makes its neighbours look wrong.
        data = _downweighted(model, _downweighted(model, data))
    likelihood = MarginalLikelihood(data, _BLOCKS_TO_EXPLORE)
    model, log_p = likelihood.maximise(model, max_steps=16)
    if len(data) >= 2 * FEWEST_SOURCES["field"]:
        model = _with_more_components(likelihood, data, model, log_p)
    data = _downweighted(model, data)
    likelihood = MarginalLikelihood(data, _BLOCKS_TO_FINISH)
    model, log_p = likelihood.maximise(model, max_steps=6)
    model, log_p = _with_fine_detail_as_noise(likelihood, data, model, log_p)
    model = _with_wave_fit_errors(model, data)
    name, chosen = _select_model(likelihood, data, model, log_p, name, parsimony)
    if chosen is model and any(isinstance(part, Wave) for part in model.components):
        # How long a wave keeps in step shows only across the whole field, in many sources at once.
        likelihood = MarginalLikelihood(data, _BLOCKS_TO_FINISH, _SPARSE_FOR_WAVES)
        chosen = model = _with_wave_fit_errors(likelihood.maximise(model, max_steps=6)[0], data)
    return Learned(name, chosen, model, data)


def _downweighted(model: Model, data: Data) -> Data:
    """Return the data with new outlier weights, if there are enough sources to tell."""
    if len(data) <= 3:
        return data
    return downweight_outliers(model, data, predict(model, data, SMALL_TILES).leave_one_out)[0]


def _with_more_components(
    likelihood: MarginalLikelihood, data: Data, model: Model, log_p: float
) -> Model:
    """Add waves, or a second screen under ducts, if the gain exceeds their penalty."""
    noise = mean_variance(model.noise.covariance(data) + data.outlier_covariance)
    waves, unexplained = find_waves(data, noise)
    screen = next(part for part in model.components if isinstance(part, Turbulence))
    total = float(screen.spectrum[1].sum())
    expected = float(np.exp(screen.prior_mean[3:]).sum())
    if waves:
        rest = [
            _with_scaled_variance(part, unexplained)
            for part in model.components
            if part is not screen
        ]
        background = Turbulence.with_prior(
            expected * unexplained, total * unexplained / 4, 1.0, screen.theta[2]
        )
        trial, trial_log_p = likelihood.maximise(Model(model.noise, (*rest, background, *waves)), 3)
        # Three steps show whether the waves are worth optimising further.
        if trial_log_p > log_p - 10:
            trial, trial_log_p = likelihood.maximise(trial, 10)
        if trial_log_p > log_p + _WAVE_PENALTY * len(waves):
            return trial
    # One screen has one shape, so ducts would hide any isotropic turbulence.
    if screen.elongation > 3:
        faint = float(np.median(noise)) / 3
        background = Turbulence.with_prior(faint, faint, 1.0, screen.theta[2])
        trial, trial_log_p = likelihood.maximise(
            Model(model.noise, (*model.components, background)), 6
        )
        if trial_log_p > log_p + _SECOND_SCREEN_PENALTY:
            return trial
    return model


def _with_scaled_variance(part: Component, share: float) -> Component:
    """Multiply an ionospheric `FreeForm`'s variance by `share`. Leave other parts."""
    if not isinstance(part, FreeForm) or part.fixed:
        return part
    change = np.array([np.log(share), 0])
    return replace(part, theta=part.theta + change, prior_mean=part.prior_mean + change)


def _with_fine_detail_as_noise(
    likelihood: MarginalLikelihood, data: Data, model: Model, log_p: float
) -> tuple[Model, float]:
    """Move the variance of scales finer than the sources' spacing to the noise.

    The data can hardly tell the two apart. If the list states no errors, or far smaller ones,
    and noise explains the offsets within 4 nats, then noise is the likelier cause.
    """
    spacing, moved, parts = np.sqrt(2 / len(data)), 0.0, []
    for part in model.components:
        if isinstance(part, Turbulence):
            widths, variances = part.spectrum
            fine = widths < spacing
            moved += float(variances[fine].sum())
            part = replace(part, theta=part.theta - np.r_[0, 0, 0, 1.5 * np.cumsum(fine) + fine])
        parts.append(part)
    floor = np.exp(model.noise.theta[0])
    if (
        moved < floor / 30
        or np.median(mean_variance(data.noise_terms[:, 1])) > (floor + moved) / 10
    ):
        return model, log_p
    noise = replace(model.noise, theta=np.r_[np.log(floor + moved), model.noise.theta[1:]])
    trial = Model(noise, tuple(parts))
    trial_log_p = likelihood.log_posterior(trial).value
    return (trial, trial_log_p) if trial_log_p > log_p - 4 else (model, log_p)


def _with_wave_fit_errors(model: Model, data: Data) -> Model:
    """Apply `Wave.with_fit_errors` to each wave of the model."""
    resolved, radius = model.variance_of_mean(data), data.points.radius
    parts = (
        p.with_fit_errors(resolved, radius) if isinstance(p, Wave) else p for p in model.components
    )
    return Model(model.noise, tuple(parts))


def _select_model(
    likelihood: MarginalLikelihood,
    data: Data,
    full: Model,
    log_p: float,
    requested: str,
    parsimony: float,
) -> tuple[str, Model]:
    """Return the name and model whose log posterior is highest after its complexity penalty.

    `log_p` is that of the `full` model under `likelihood`, which was built on `data`.
    `requested` is "auto", or the name of the model to return.
    """
    if requested == "field":
        return requested, full
    count = len(data)
    allowed = (
        [requested] if requested != "auto" else [n for n in MODELS if count >= FEWEST_SOURCES[n]]
    )
    complexity_penalty = {
        name: parsimony * (a + b * np.log(count)) for name, (a, b) in _COMPLEXITY_PENALTIES.items()
    }
    penalised = {"field": (log_p - complexity_penalty["field"], full)} if "field" in allowed else {}
    for name in reversed([name for name in allowed if name != "field"]):
        model = _simplified(full, name, data)
        if "field" in penalised and likelihood.log_posterior(model).value < log_p - 30 - count / 2:
            break  # too far behind for optimising to close the gap
        model, value = likelihood.maximise(model)
        penalised[name] = value - complexity_penalty[name], model
        if value < max(best for best, _ in penalised.values()) - 5:
            break  # each simpler model is a case of this one, and would lose by more
    name = max(penalised, key=lambda key: penalised[key][0])
    return name, penalised[name][1]


def _simplified(full: Model, name: str, data: Data) -> Model:
    """Build the named simpler model, with a noise floor that starts at the scatter it leaves."""
    groups, size = {"none": (0, 0), "shift": (1, 2), "affine": (3, 6)}[name]
    linear = [part for part in full.components if isinstance(part, Linear) and groups]
    kept = (Linear.with_prior(np.exp(part.prior_mean[:groups]), part.fixed) for part in linear)
    terms = data.points.basis[..., :size].reshape(2 * len(data), size)
    residual = data.offsets.T.ravel()
    residual = residual - terms @ np.linalg.lstsq(terms, residual, rcond=None)[0]
    # The squares are clipped, so that outliers do not set the floor.
    excess = np.mean(np.minimum(residual**2, 20 * np.median(residual**2)))
    excess -= np.mean(mean_variance(full.noise.covariance(data)))
    floor = np.log(np.exp(full.noise.theta[0]) + max(excess, 0))
    shared = [part for part in full.components if isinstance(part, CatalogueTerm | FacetShift)]
    return Model(replace(full.noise, theta=np.r_[floor, full.noise.theta[1:]]), (*kept, *shared))
