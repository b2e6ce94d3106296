"""The E-step: each trial's delays and gains, given the waveforms and the noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .noise import Unevenness
from .posterior import Posterior, infer, learn_gains
from .state import (
    Batch,
    Part,
    Placement,
    expected_ramps,
    real_part_of_product,
    render,
    source_slices,
    unrender,
)

_MIN_LOCAL = 16  # coefficients over which a trial's noise near the response is judged


@dataclass(frozen=True)
class Influence:
    """How one response's waveform changes, to first order, when each trial is left out."""

    patterns: Array | None  # (source, trial, direction)
    courses: Array  # (source, trial, mode)
    energy: Array  # (trial,) relative change


@dataclass(frozen=True)
class Expectation:
    """The outcome of an E-step; lists have an item per response."""

    parts: list[Part]  # with the priors as learned
    posteriors: list[Posterior]
    surfaces: list[tuple[Array, Array]]  # match and energy, see ``posterior``
    log_ratio: Array  # (trial,) log-likelihood against no response in the same noise
    own_ratios: list[Array]  # (trial,) the same of each response, given the others
    misfit: Array  # (trial,) expected squared whitened residual
    local_misfit: Array  # (trial,) the same where the responses are, per degree of freedom
    weights: Array  # (trial,) under which all this was computed

    def log_likelihood(self, batch: Batch, unevenness: Unevenness, precisions: Array) -> Array:
        """(trial,) lower bound on the whole log-likelihood, in noise of those precisions."""
        explained = (batch.power - self.misfit) / 2
        as_noise = unevenness.log_likelihood(batch.power, batch.noise, precisions)
        return as_noise + self.log_ratio + (precisions - self.weights) * explained


def expect(
    batch: Batch,
    parts: Sequence[Part],
    places: Sequence[Placement],
    posteriors: Sequence[Posterior],
    weights: Array,
    influences: Sequence[Influence | None] | None = None,
    learn: bool = False,
    sweeps: Sequence[float] = (1.0,),
) -> Expectation:
    """Update the responses in turn, each against the others' posterior means (mean field).

    With ``influences``, a trial is matched to waveforms that it did not help to build. There is
    one pass over the responses for each number in ``sweeps``, which scales the log-likelihood.
    """
    frame, parts, posteriors = batch.frame, list(parts), list(posteriors)
    filters = [batch.noise.weigh_patterns(part.patterns) for part in parts]
    influences = influences or [None] * len(parts)
    seen = _through_patterns(batch, parts, influences)
    views = [
        _View(batch, parts[k], k, filters, places[k], influences[k], seen[k])
        for k in range(len(parts))
    ]

    def mean_courses(k: int) -> Array:
        ramps = expected_ramps(posteriors[k], places[k], frame)
        return parts[k].prior.size * render(ramps * parts[k].spectra[:, None], frame)

    several = len(parts) > 1
    means = [mean_courses(k) for k in range(len(parts))] if several else []
    for temper in sweeps:
        surfaces, ratios = [], []
        log_ratio, explained = np.zeros(len(weights)), np.zeros(len(weights))
        for k, view in enumerate(views):
            part, present = parts[k], places[k].present & (weights > 0)
            overlap = view.overlap(means)
            match, energy = view.match(overlap, means), view.energy
            scale = temper * weights[:, None]
            prior = part.prior
            for again in (learn, False) if learn else (False,):
                surface = scale * prior.size * match, scale * prior.size**2 * energy
                posterior, own, prior = infer(
                    *surface, part.lags, prior, present if again else None
                )
                if again:
                    mean, spread = learn_gains(
                        surface[0][present], surface[1][present], posterior.probability[present]
                    )
                    size = prior.size * mean
                    size = size if part.known else float(np.clip(size, 0.1, 2))
                    centre = float(posterior.delay[present].mean()) if part.known else 0.0
                    prior = replace(prior, size=size, gain_sd=spread, centre=centre)
            parts[k], posteriors[k] = replace(part, prior=prior), posterior
            surfaces.append(surface)
            ratios.append(own)
            log_ratio += own
            explained += prior.size * np.einsum("jl,jl->j", posterior.first, match)
            explained -= prior.size**2 * np.einsum("jl,jl->j", posterior.second, energy) / 2
            if several:  # put back the overlap as it was met; it is taken off below, as it ends up
                means[k] = mean_courses(k)
                met = np.einsum("ajf,ajf->j", means[k], overlap)
                log_ratio += weights * met
                explained += met
        for k, view in enumerate(views if several else ()):
            shared = np.einsum("ajf,ajf->j", means[k], view.overlap(means)) / 2
            log_ratio -= weights * shared
            explained -= shared
    means = means or [mean_courses(0)]
    local = np.max([view.local_misfit(means) for view in views], axis=0)
    misfit = batch.power - 2 * explained
    return Expectation(parts, posteriors, surfaces, log_ratio, ratios, misfit, local, weights)


def _through_patterns(
    batch: Batch, parts: Sequence[Part], influences: Sequence[Influence | None]
) -> list[Array]:
    """Each response's (source, trial, coefficient) view of the trials, from one pass over them."""
    probes = []
    for part, influence in zip(parts, influences, strict=True):
        probes.append(np.tile(part.patterns, (len(batch.data), 1, 1)))
        if influence is not None and influence.patterns is not None:
            probes[-1] += influence.patterns.swapaxes(0, 1)
    seen = (np.concatenate(probes, axis=1) @ batch.weighed.swapaxes(1, 2)).swapaxes(0, 1)
    return [seen[own] for own in source_slices(parts)]


class _View:
    """The trials as seen through one response's patterns."""

    def __init__(
        self,
        batch: Batch,
        part: Part,
        index: int,
        filters: Sequence[Array],
        place: Placement,
        influence: Influence | None,
        seen: Array,
    ) -> None:
        self.frame, self.part, self.place, self.seen = batch.frame, part, place, seen
        self.ramps = self.frame.ramps(self.part.lags)
        patterns = self.part.patterns
        self.index = index
        self.others = [k for k in range(len(filters)) if k != index]
        self.coupling = [np.tensordot(patterns, f, (1, 2)) for f in filters]
        self.energy = energies(self.part, self.coupling[index], place, batch)
        self.spectra = self.part.spectra[:, None]
        self.moved = None
        if influence is not None:
            self.spectra = self.spectra + influence.courses @ self.part.shapes.spectra.T
            self.energy = self.energy * (1 + influence.energy).clip(0.1, 10)[:, None]
            if influence.patterns is not None:
                self.moved = {
                    k: np.tensordot(influence.patterns, filters[k], (2, 2)) for k in self.others
                }

    def overlap(self, means: Sequence[Array]) -> Array:
        """(source, trial, coefficient): what is seen of the other responses."""
        total = np.zeros(self.seen.shape)
        for k in self.others:
            total += np.einsum("abf,bjf->ajf", self.coupling[k], means[k])
        return total

    def match(self, overlap: Array, means: Sequence[Array]) -> Array:
        """(trial, lag) whitened product of the waveform with the trial less the other responses."""
        rest = self.seen - overlap
        for k, coupling in (self.moved or {}).items():
            rest -= np.einsum("ajbf,bjf->ajf", coupling, means[k])
        product = (unrender(rest, self.frame) * self.spectra).sum(axis=0)
        return real_part_of_product(self.place.move(product), self.ramps)

    def local_misfit(self, means: Sequence[Array]) -> Array:
        """(trial,) mean squared whitened residual along the patterns, in the response's band."""
        coupling, own = self.coupling[self.index], means[self.index]
        residual = self.seen - self.overlap(means) - np.einsum("abf,bjf->ajf", coupling, own)
        precision = np.einsum("aaf->af", coupling)
        # The band comes from the waveform alone, so that a trial's result is free of the others.
        spectrum = np.abs(self.part.spectra) ** 2 @ np.abs(self.frame.render.T) ** 2 * precision
        below = np.cumsum(spectrum, axis=1) / (spectrum.sum(axis=1, keepdims=True) + 1e-300)
        band = (below < 0.99) | (np.arange(below.shape[1]) < _MIN_LOCAL)
        share = band / band.sum(axis=1, keepdims=True) * spectrum.sum(axis=1, keepdims=True)
        return np.einsum("ajf,af->j", residual**2, share / precision) / (share.sum() + 1e-300)


def energies(part: Part, coupling: Array, place: Placement, batch: Batch) -> Array:
    """(trial, lag) squared whitened length of the waveform, which falls as it leaves the trial."""
    frame = batch.frame

    def at(lags: Array) -> Array:
        courses = render(frame.ramps(lags) * part.spectra[:, None], frame)
        return np.einsum("alf,alf->l", courses, np.einsum("abf,blf->alf", coupling, courses))

    if place.ramps is None:
        return np.broadcast_to(at(part.lags), (len(place.present), len(part.lags)))
    if len(part.lags) == 1:
        return (at(place.onsets) * place.present)[:, None]
    # As a function of the delay the energy is band-limited, so samples of it give it everywhere.
    count = 4 * len(frame.omega) - 3
    series = np.fft.rfft(at(2 * np.pi / frame.omega[1] * np.arange(count) / count)).conj() / count
    series[1:] *= 2
    return real_part_of_product(place.move(series[None]), frame.ramps(part.lags, True)).clip(0)
