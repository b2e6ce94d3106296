"""The loop of M-step, E-step and noise estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from .artifacts import Screen
from .background import estimate_background, outside
from .expectation import expect
from .maximisation import Moments, maximise
from .noise import Space, Unevenness, calibrate, distrust, estimate_noise
from .posterior import Posterior
from .state import Batch, Part, Placement, Source, render

_STEPS_PER_NOISE = 3
_COARSEST, _FINEST_WHILE_FITTING = 16, 128  # lags on either side of zero


@dataclass(frozen=True)
class Fit:
    """The state of a fit; lists have an item per response."""

    batch: Batch
    space: Space
    screen: Screen
    usable: Array  # (trial,) whether it passed the screen; the others have no say in the fit
    precisions: Array  # (trial,) of each trial's noise overall
    weights: Array  # (trial,) the same, lowered where the noise resembles a response; or zero
    unevenness: Unevenness
    log_likelihood: Array  # (trial,), each under the waveforms of the other trials
    parts: list[Part] = field(default_factory=list)
    places: list[Placement] = field(default_factory=list)
    posteriors: list[Posterior] = field(default_factory=list)
    surfaces: list[tuple[Array, Array]] = field(default_factory=list)
    own_ratios: list[Array] = field(default_factory=list)
    pinned: Array | float = 0.0  # the part of the background that is not estimated again
    confidence: float = 1.0  # a factor that is in all ``weights``
    fixed_noise: bool = False  # so that fits of different responses compare in the same noise
    n_iter: int = 0
    converged: bool = False

    @property
    def score(self) -> float:
        """The mean log-likelihood of a usable trial."""
        return float(self.log_likelihood[self.usable].mean())

    def moments(self, centre: bool = False) -> Moments:
        """Sum the posteriors over trials."""
        frame = self.batch.frame
        return Moments(frame, self.parts, self.places, self.posteriors, self.weights, centre)

    def reordered(self, order: Sequence[int] | Array) -> "Fit":
        """The same with its responses in another order."""
        names = "parts", "places", "posteriors", "surfaces", "own_ratios"
        lists: dict[str, Any] = {name: [getattr(self, name)[k] for k in order] for name in names}
        return replace(self, **lists)

    def with_part(self, index: int, part: Part) -> "Fit":
        """The same with one response replaced."""
        return replace(self, parts=[*self.parts[:index], part, *self.parts[index + 1 :]])

    def with_sources(self, index: int, *sources: Source) -> "Fit":
        """The same with one response's sources replaced."""
        return self.with_part(index, replace(self.parts[index], sources=sources))


def noise_alone(batch: Batch, space: Space, screen: Screen, usable: Array) -> Fit:
    """The fit without any response."""
    unevenness = Unevenness.of(batch.power[usable])
    precisions = unevenness.weights(batch.power)
    as_noise = usable * unevenness.log_likelihood(batch.power, batch.noise, precisions)
    return Fit(batch, space, screen, usable, precisions, usable * precisions, unevenness, as_noise)


def step(fit: Fit, count: int = 1, reweigh: bool = True, learn: bool = True) -> Fit:
    """Do ``count`` M- and E-steps in the present noise."""
    reweigh = reweigh and not fit.fixed_noise
    for _ in range(count):
        parts, influences = maximise(fit.batch, fit.space, fit.parts, fit.moments(centre=True))
        found = expect(fit.batch, parts, fit.places, fit.posteriors, fit.weights, influences, learn)
        unevenness = Unevenness.of(found.misfit[fit.usable]) if reweigh else fit.unevenness
        fit = replace(
            fit,
            parts=[_absorb_size(part) for part in found.parts],
            posteriors=found.posteriors,
            surfaces=found.surfaces,
            own_ratios=found.own_ratios,
            log_likelihood=fit.usable * found.log_likelihood(fit.batch, unevenness, fit.precisions),
            n_iter=fit.n_iter + 1,
        )
        if reweigh:
            precisions = unevenness.weights(found.misfit)
            weights = fit.usable * fit.confidence * distrust(precisions, found.local_misfit)
            fit = replace(fit, unevenness=unevenness, precisions=precisions, weights=weights)
    return fit


def residual_batch(fit: Fit, weights: Array, whole: bool = True) -> Batch:
    """The trials under the noise that the responses leave in those of nonzero ``weights``.

    Unless ``whole``, the present noise is only adjusted along the responses' patterns.
    """
    batch, moments = fit.batch, replace(fit, weights=weights).moments()
    courses = np.concatenate([moments.courses(k, part) for k, part in enumerate(fit.parts)])
    uncertainty = moments.power(fit.parts, courses) - moments.power_of_means(courses)
    patterns = np.concatenate([part.prior.size * part.patterns for part in fit.parts])
    model = patterns, courses, uncertainty
    if whole:
        noise = estimate_noise(batch.data, weights, fit.space, model)
        batch = Batch.of(batch.frame, noise, batch.data, batch.background)
    noise, weighed, change = calibrate(batch.noise, batch.weighed, weights, model, overwrite=whole)
    return replace(batch, noise=noise, weighed=weighed, power=batch.power + change)


def update_noise(fit: Fit, whole: bool = False) -> Fit:
    """Estimate the noise anew (if ``whole``, the background too) and suit the lags to it."""
    if not fit.fixed_noise:
        fit = _update_background(fit) if whole else fit
        fit = replace(fit, batch=residual_batch(fit, fit.usable * fit.precisions, whole))
    return refine_lags(fit)


def _update_background(fit: Fit) -> Fit:
    """Leaves ``batch.weighed`` and ``batch.power`` stale."""
    batch, moments = fit.batch, fit.moments()
    shares = np.tile(fit.weights / fit.weights.sum(), (2, 1))
    shares[1, np.flatnonzero(fit.weights)[::2]] *= -1
    shares[1] -= shares[1].sum() * shares[0]
    means = (shares @ batch.data.swapaxes(0, 1)).swapaxes(0, 1)
    for k, part in enumerate(fit.parts):
        means -= part.prior.size * np.einsum(
            "saf,ac->sfc", np.tensordot(shares, moments.courses(k, part), (1, 1)), part.patterns
        )
    fade = outside(batch.frame, [part.target for part in fit.parts], fit.places)
    background = fit.pinned + estimate_background(
        means[0] + batch.background - fit.pinned, means[1], fade, batch.noise
    )
    if not (change := background - batch.background).any():
        return fit
    return replace(fit, batch=replace(batch, data=batch.data - change, background=background))


def converge(fit: Fit, max_iter: int, tol: float) -> Fit:
    """Iterate until a step gains less than ``tol`` per trial, or ``n_iter`` is ``max_iter``."""
    while fit.n_iter < max_iter:
        before, count = fit.score, min(_STEPS_PER_NOISE, max_iter - fit.n_iter)
        fit = step(update_noise(fit), count)
        # The left-out likelihood need not rise for ever: once it falls, only noise is being fitted.
        if fit.score - before < count * tol:
            return replace(fit, converged=True)
    return replace(fit, converged=False)


def make_lags(max_shift: float, per_side: int = _COARSEST) -> Array:
    """An even grid of lags."""
    return np.linspace(-max_shift, max_shift, 2 * per_side + 1) if max_shift else np.zeros(1)


def refine_lags(fit: Fit, finest: int = _FINEST_WHILE_FITTING) -> Fit:
    """Space each response's lags at less than the sharpest posterior that its waveform can give."""
    parts = []
    for part, place in zip(fit.parts, fit.places, strict=True):
        frame, max_shift = fit.batch.frame, part.target.max_shift
        onset = frame.ramps(np.median(place.onsets[place.present])[None])
        slopes = render(1j * frame.omega * onset * part.spectra, frame)
        curvature = fit.batch.noise.energies(slopes, part.patterns).sum()
        needed = np.clip(1.2 * max_shift * np.sqrt(max(curvature, 0)), _COARSEST, finest)
        per_side = max(2 ** int(np.ceil(np.log2(needed))), len(part.lags) // 2)
        parts.append(replace(part, lags=make_lags(max_shift, per_side)))
    return replace(fit, parts=parts)


def _absorb_size(part: Part) -> Part:
    """Scale a known waveform itself, which the M-step does for the others."""
    if not part.known:
        return part
    sources = tuple(replace(s, course=part.prior.size * s.course) for s in part.sources)
    scale = part.scale * part.prior.size
    return replace(part, sources=sources, scale=scale, prior=replace(part.prior, size=1.0))
