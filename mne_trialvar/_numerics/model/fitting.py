"""The loop of M-step, E-step and noise estimate."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from .expectation import expect
from .maximisation import Moments, maximise
from .noise import Space, Unevenness, estimate_noise
from .posterior import Posterior
from .state import Batch, Part, Placement, render

_STEPS_PER_NOISE = 4
_COARSEST, _FINEST_WHILE_FITTING = 16, 128  # lags on either side of zero


@dataclass(frozen=True)
class Fit:
    """The state of a fit; lists have an item per response."""

    batch: Batch
    space: Space
    weights: Array  # (trial,) precision of each trial's noise
    unevenness: Unevenness
    log_likelihood: Array  # (trial,), each under the waveforms of the other trials
    parts: list[Part] = field(default_factory=list)
    places: list[Placement] = field(default_factory=list)
    posteriors: list[Posterior] = field(default_factory=list)
    surfaces: list[tuple[Array, Array]] = field(default_factory=list)
    own_ratios: list[Array] = field(default_factory=list)
    fixed_noise: bool = False  # so that fits of different responses compare in the same noise
    n_iter: int = 0
    converged: bool = False

    @property
    def score(self) -> float:
        """The mean log-likelihood of a trial."""
        return float(self.log_likelihood.mean())

    def moments(self, centre: bool = False) -> Moments:
        """Sum the posteriors over trials."""
        frame = self.batch.frame
        return Moments(frame, self.parts, self.places, self.posteriors, self.weights, centre)

    def with_part(self, index: int, part: Part) -> "Fit":
        """The same with one response replaced."""
        return replace(self, parts=[*self.parts[:index], part, *self.parts[index + 1 :]])


def noise_alone(batch: Batch, space: Space) -> Fit:
    """The fit without any response."""
    unevenness = Unevenness.of(batch.power)
    weights = unevenness.weights(batch.power)
    log_likelihood = unevenness.log_likelihood(batch.power, batch.noise, weights)
    return Fit(batch, space, weights, unevenness, log_likelihood)


def step(fit: Fit, count: int = 1, reweigh: bool = True, learn: bool = True) -> Fit:
    """Do ``count`` M- and E-steps in the present noise."""
    reweigh = reweigh and not fit.fixed_noise
    for _ in range(count):
        parts, influences = maximise(fit.batch, fit.space, fit.parts, fit.moments(centre=True))
        found = expect(fit.batch, parts, fit.places, fit.posteriors, fit.weights, influences, learn)
        unevenness = Unevenness.of(found.misfit) if reweigh else fit.unevenness
        as_noise = unevenness.log_likelihood(fit.batch.power, fit.batch.noise, fit.weights)
        fit = replace(
            fit,
            parts=[_absorb_size(part) for part in found.parts],
            posteriors=found.posteriors,
            surfaces=found.surfaces,
            own_ratios=found.own_ratios,
            log_likelihood=as_noise + found.log_ratio,
            unevenness=unevenness,
            weights=unevenness.weights(found.misfit) if reweigh else fit.weights,
            n_iter=fit.n_iter + 1,
        )
    return fit


def update_noise(fit: Fit) -> Fit:
    """Estimate the noise from what the responses leave, and suit the grids of lags to it."""
    if fit.fixed_noise:
        return refine_lags(fit, _FINEST_WHILE_FITTING)
    moments = fit.moments()
    courses = np.concatenate([moments.courses(k, part) for k, part in enumerate(fit.parts)])
    uncertainty = moments.power(fit.parts, courses) - moments.power_of_means(courses)
    patterns = np.concatenate([part.prior.size * part.patterns for part in fit.parts])
    data = fit.batch.data
    noise = estimate_noise(data, fit.weights, fit.space, (patterns, courses, uncertainty))
    fit = replace(fit, batch=Batch.of(fit.batch.frame, noise, data))
    return refine_lags(fit, _FINEST_WHILE_FITTING)


def converge(fit: Fit, max_iter: int, tol: float) -> Fit:
    """Iterate until a step gains less than ``tol`` per trial, or ``n_iter`` is ``max_iter``."""
    best = -np.inf
    while fit.n_iter < max_iter:
        count = min(_STEPS_PER_NOISE, max_iter - fit.n_iter)
        fit = step(update_noise(fit), count)
        # The left-out likelihood need not rise for ever: once it falls, only noise is being fitted.
        if fit.score - best < count * tol:
            return replace(fit, converged=True)
        best = fit.score
    return replace(fit, converged=False)


def make_lags(max_shift: float, per_side: int = _COARSEST) -> Array:
    """An even grid of lags."""
    return np.linspace(-max_shift, max_shift, 2 * per_side + 1) if max_shift else np.zeros(1)


def refine_lags(fit: Fit, finest: int) -> Fit:
    """Space each response's lags at less than the sharpest posterior that its waveform can give."""
    parts = []
    for part, place in zip(fit.parts, fit.places, strict=True):
        frame, max_shift = fit.batch.frame, part.target.max_shift
        onset = frame.ramps(np.median(place.onsets[place.present])[None])
        slopes = render(1j * frame.omega * onset * part.spectra, frame)
        filters = fit.batch.noise.weigh_patterns(part.patterns)
        curvature = np.einsum("af,bf,ac,bfc->", slopes, slopes, part.patterns, filters)
        needed = np.clip(1.2 * max_shift * np.sqrt(max(curvature, 0)), _COARSEST, finest)
        per_side = max(2 ** int(np.ceil(np.log2(needed))), len(part.lags) // 2)
        parts.append(replace(part, lags=make_lags(max_shift, per_side)))
    return replace(fit, parts=parts)


def _absorb_size(part: Part) -> Part:
    """Scale a known waveform itself, which the M-step does for the others."""
    if not part.known:
        return part
    sources = tuple(replace(s, course=part.prior.size * s.course) for s in part.sources)
    return replace(part, sources=sources, prior=replace(part.prior, size=1.0))
