"""Learn a model's parameters from the offsets, and select among simpler models.

Every threshold here is set by hand. Those on the log posterior are in nats.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp import terms
from iono_casa.infield.gp.averaging import averaged
from iono_casa.infield.gp.data import Data, mean_variance, means_by
from iono_casa.infield.gp.few import are_few, usual_night
from iono_casa.infield.gp.likelihood import MarginalLikelihood, Scored, prior_of
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.noise import Noise
from iono_casa.infield.gp.outliers import TIMES_IN_A_RUN, downweight_outliers, held_out_nearby
from iono_casa.infield.gp.posterior import HeldOut
from iono_casa.infield.gp.search import Search, Zenith, guided_by_igrf, screen_of, with_best_motion
from iono_casa.infield.gp.tails import Tails, tails_of
from iono_casa.infield.gp.terms import Ducts, FacetShift, Linear, SurveyError, Wave
from iono_casa.infield.gp.terms.base import StartingScales

MODELS = ("none", "shift", "affine", "field")
# With fewer sightings than this, a model could follow one wrong match without showing it.
FEWEST_SOURCES = {"none": 0, "shift": 1, "affine": 5, "field": 12}
# The likelihood is maximised over the parameters, not integrated, which favours the model with
# more. So each loses a + b ln(sightings), in the manner of the Bayesian information criterion
# (Schwarz 1978). Higher penalties fit less noise on a quiet night, and miss more faint structure.
_COMPLEXITY_PENALTIES = {
    "none": (0.0, 0.0),
    "shift": (0.2, 0.4),
    "affine": (1.2, 0.9),
    "field": (2.0, 1.4),
}
# The prior odds that a field has no structure at all, as an image that is corrected already.
_ODDS_OF_NO_STRUCTURE = 0.2
# That is believed only of this many sources, and of a model with up to this times the full noise.
_FEWEST_TO_SHOW_CALM, _SAME_NOISE = 50, 1.05
# Blocks of the likelihood in early and last steps. More give surer parameters, and take longer.
BLOCKS_TO_EXPLORE, _BLOCKS_TO_FINISH = 5, 16
# The size of the likelihood's sparse sample when waves' coherence lengths are learned.
_SPARSE_FOR_WAVES = 300


@dataclass(frozen=True, eq=False)
class Learned:
    """The outcome of learning: the selected model, and the full one that it was compared with.

    Attributes
    ----------
    name, chosen
        The model that makes the correction, and its name among MODELS.
    full
        The model that allows for structure, and so gives the correction's error.
    simple_share
        The probability that a simpler `chosen` model is the whole truth.
    covariance
        That of the full model's parameters.
    tails
        The law of its errors, as checked on held-out sources.
    data, inflation
        The data with their outliers downweighted, and the factor by which each was.
    """

    name: str
    chosen: Model
    full: Model
    simple_share: float
    covariance: Floats
    tails: Tails
    data: Data
    inflation: Floats


def initial_model(
    data: Data,
    noise: Noise,
    expected_arcsec: float | None,
    joint: bool = False,
    usual_speed: float | None = None,
) -> Model:
    """Build the full model from which learning starts, out of all the listed terms.

    `expected_arcsec` is the rms per axis of structure on a usual night, if that is known. `joint`
    and `usual_speed` are as in `StartingScales`.
    """
    added = mean_variance(
        data.outlier_covariance + data.source_covariance * data.catalogued[:, None]
    )
    usable = data[added <= max(float(np.median(added)), 0) * 30]
    offsets = usable.offsets / usable.points.ionospheric[:, None]
    floor = float(np.median(mean_variance(noise.covariance(usable))))
    shifts = np.array([np.median(offsets[run], axis=0) for run in usable.runs(1)])
    about = offsets - shifts[usable.points.epochs[1]]
    # A little of the noise keeps the moments of one or two sources positive definite.
    variances, directions = np.linalg.eigh(about.T @ about / len(about) + 0.05 * floor * np.eye(2))
    scatter, size = float(variances.mean()), float(np.mean(shifts.mean(axis=0) ** 2) + floor)
    expected = max(scatter, size / 10) if expected_arcsec is None else expected_arcsec**2
    # The counts are set by hand: fewer sources say too little of the scatter, or of its shape.
    scales = StartingScales(
        noise=floor,
        shift=size,
        scatter=scatter,
        changing=float(shifts.var(axis=0).mean()),
        expected=expected,
        start=scatter if data.n_sources > 5 else expected,
        axis_ratio=min(variances[1] / variances[0], 30) if data.n_sources > 20 else 1.0,
        angle_rad=np.arctan2(*directions[::-1, 1]),
        usual_speed=usual_speed if len(data.times) > 1 else None,
        joint=joint,
    )
    return Model(noise, tuple(term for kind in terms.TERMS for term in kind.initial(scales)))


@dataclass(frozen=True)
class Learner:
    """How to learn. The limits on steps in its methods trade convergence for time.

    `name` is one of MODELS, or "auto" to select one. `parsimony` multiplies the complexity
    penalties.
    """

    name: str = "auto"
    parsimony: float = 1.0
    zenith: Zenith = lambda: None

    def learn(self, data: Data, start: Model, warm: bool = False) -> Learned:
        """Fit the full model with outliers downweighted, then see if a simpler one does as well.

        `warm` says that `start`, and the outliers' weights in `data`, come from an earlier fit.
        """
        model = start
        if not warm:
            likelihood = MarginalLikelihood(data, BLOCKS_TO_EXPLORE)
            if len(data.times) > 1:
                model = likelihood.maximise(model, max_steps=3).model
                model = with_best_motion(likelihood, model, screen_of(model))
            model = likelihood.maximise(model, max_steps=7).model
            # Twice, because at first an outlier also makes its neighbours look wrong.
            for _ in range(2):
                data = downweight_outliers(model, data)[0]
        likelihood = MarginalLikelihood(data, BLOCKS_TO_EXPLORE)
        found = likelihood.maximise(model, max_steps=16 if len(data.times) == 1 else 4)
        if len(data) >= 2 * FEWEST_SOURCES["field"]:
            found = Search(likelihood, data, found).best()
        return self.refine(data, found.model)

    def refine(self, data: Data, model: Model) -> Learned:
        """Finish from a model that has the right terms, and is close to its peak."""
        data = downweight_outliers(model, data)[0]
        # How long a wave keeps in step shows only across the whole field, in many sources at once.
        has_waves = bool(model.all_of(Wave)) and len(data.times) == 1
        sparse = {"n_sparse": _SPARSE_FOR_WAVES} if has_waves else {}
        likelihood = MarginalLikelihood(data, _BLOCKS_TO_FINISH, like=model, **sparse)
        steps = 14 if model.all_of(Ducts) else 7 if len(data.times) == 1 else 4
        peak = guided_by_igrf(likelihood, likelihood.maximise(model, steps), self.zenith)
        full, cautious = (
            _with_wave_errors(one, data) for one in averaged(peak, likelihood.repeats, data)
        )
        name, simple = self._select(likelihood, data, peak)
        information = peak.information / likelihood.repeats + prior_of(peak.model)[1]
        held_out = held_out_nearby(full, data)
        tails = tails_of(full, data, held_out)
        tails = tails._replace(scale=tails.scale * _caution(cautious, full, data, held_out))
        data, inflation = downweight_outliers(full, data, held_out, own_scatter=True)
        if few := are_few(data):
            full, tails = usual_night(full, data)
        return Learned(
            name=name,
            chosen=full if name == "field" else simple.model,
            full=full,
            simple_share=0.0 if name == "field" or few else _share(likelihood, simple, peak, data),
            covariance=np.linalg.inv(information),
            tails=tails,
            data=data,
            inflation=inflation,
        )

    def _select(
        self, likelihood: MarginalLikelihood, data: Data, full: Scored
    ) -> tuple[str, Scored]:
        """Return the name and model whose log posterior is highest after its penalty."""
        # Other times show the field anew, and other bands do not.
        count = len(np.unique(data.source + 1j * data.points.time))
        allowed = [name for name in MODELS if count >= FEWEST_SOURCES[name]]
        allowed = allowed if self.name == "auto" else [self.name]

        def merit(name: str) -> float:
            a, b = _COMPLEXITY_PENALTIES[name]
            return float(found[name].log_p - self.parsimony * (a + b * np.log(count)))

        found = {"field": full} if "field" in allowed else {}
        for name in reversed([name for name in allowed if name != "field"]):
            model = _simplified(full.model, name, data)
            if (
                "field" in found
                and likelihood.log_p(model) < full.log_p - 30 - min(count, 2000) / 2
            ):
                break  # too far behind for optimising to close the gap
            found[name] = likelihood.maximise(model, 25 if len(data.times) == 1 else 10)
            if found[name].log_p < max(map(merit, found)) - 5:
                break  # each simpler model is a case of this one, and would lose by more
        name = max(found, key=merit)
        return name, found[name]


def _share(likelihood: MarginalLikelihood, simple: Scored, full: Scored, data: Data) -> float:
    """Give the probability that a simpler model is the whole truth.

    It is none if the model does as well only by taking structure for noise, or if there are too
    few sources to see that.
    """
    noise = [np.median(mean_variance(one.model.noise.covariance(data))) for one in (simple, full)]
    if data.n_sources < _FEWEST_TO_SHOW_CALM or noise[0] > _SAME_NOISE * noise[1]:
        return 0.0
    odds = likelihood.log_evidence(simple) - likelihood.log_evidence(full)
    return float(expit(odds + np.log(_ODDS_OF_NO_STRUCTURE)))


def _with_wave_errors(model: Model, data: Data) -> Model:
    """Apply `Wave.with_fit_errors` to each wave of the model."""
    for wave in model.all_of(Wave):
        loosened = wave.with_fit_errors(model.variance_of_mean(data), data.points.radius)
        model = model.replacing(wave, loosened)
    return model


def _caution(cautious: Model, usual: Model, data: Data, held_out: HeldOut) -> float:
    """Give the factor by which the `cautious` model's field is less certain than the `usual`."""
    rows = next(data.runs(TIMES_IN_A_RUN))
    theirs = held_out_nearby(cautious, data[rows]).of_field(cautious, data[rows]).covariance
    ours = held_out.of_field(usual, data).covariance[rows]
    return float(max(np.median(mean_variance(theirs) / mean_variance(ours).clip(1e-12)), 1))


def _simplified(full: Model, name: str, data: Data) -> Model:
    """Build the named simpler model, with a noise floor that starts at the scatter it leaves."""
    linear = [replace(term, values=term.prior_mean) for term in full.all_of(Linear)]
    kept = {"none": [], "shift": [term.shift_alone() for term in linear], "affine": linear}[name]
    size = {"none": 0, "shift": 2, "affine": 6}[name]
    usual = data[data.catalogued | ~data.catalogued.any()]
    residual = usual.offsets - means_by(usual.points.epochs[1], usual.offsets) * bool(size)
    residual, design = (
        residual.T.ravel(),
        usual.points.basis[..., :size].reshape(2 * len(usual), size),
    )
    residual = residual - design @ np.linalg.lstsq(design, residual, rcond=None)[0]
    # The squares are clipped, so that outliers do not set the floor.
    excess = np.mean(np.minimum(residual**2, 20 * np.median(residual**2)))
    excess -= np.mean(mean_variance(full.noise.covariance(usual)))
    floor = np.log(np.exp(full.noise["log_variance_floor"]) + max(excess, 0))
    shared = [*full.all_of(SurveyError), *full.all_of(FacetShift)]
    return Model(full.noise.updated(log_variance_floor=floor), (*kept, *shared))
