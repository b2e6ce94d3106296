"""Each trial's likelihood of a component's delay and gain, beside all that overlaps it.

What overlaps it is a set of directions: the shape and the slope of every other component and peak,
and the tangents of the condition-specific waves. From trial to trial their sizes are normal, and
integrate out in closed form. Their means may follow the design, and are left to be fitted with the
effects.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._model.em.delayed import Delayed, curvature
from ..._model.em.metric import Metric, coupled, products
from ..._model.em.state import State
from ..._model.results.fitted import ComponentFit, infer_parts
from ..._model.results.marginals import shape_and_slope
from ..._model.waves import Wave, rows_of
from ..._numerics.arrays import Array
from .condition_waves import ConditionWave, tangents

_SURELY_OWN_DELAY = 0.95  # probability from which on tests of effects go by its own peak alone


@dataclass(frozen=True)
class Overlap:
    """What mean sizes ``b`` of the directions add to a trial's log-likelihood.

    That is ``b @ pull - b @ gram @ b / 2 - gain * b @ cross``.
    """

    cross: Array  # (2, trial, direction, lag), a polynomial in the sharpness as the match is
    pull: Array  # (trial, direction)
    gram: Array  # (trial, direction, direction)
    columns: list[tuple[int, ...]]  # of the design, that each direction may follow; none for all


@dataclass(frozen=True)
class Surfaces:
    """Each trial's log-likelihood, ``gain * match - gain**2 * energy / 2``, at each lag.

    Match and energy are polynomials in the waveform's sharpness, with the constant first.
    """

    lags: Array
    match: Array  # (2, trial, lag)
    energy: Array  # (3, trial, lag)
    overlap: Overlap | None = None

    def of(self, which: Array) -> "Surfaces":
        """Select the marked trials."""
        overlap = (old := self.overlap) and Overlap(
            old.cross[:, which], old.pull[which], old.gram[which], old.columns
        )
        return Surfaces(self.lags, self.match[:, which], self.energy[:, which], overlap)


@dataclass(frozen=True)
class Sharpening:
    """A wave at a sharpness ``s`` has the spectrum ``spectrum * (1 + s * filter)``."""

    samples: Array
    spectrum: Array  # (frequency,) from the first of those on, at some channels
    filter: Array  # (frequency,)
    power: Array  # (frequency,) of the whole wave, whitened
    period: int

    @classmethod
    def of(cls, component: ComponentFit, channels: Array) -> "Sharpening":
        """Describe a component's sharpening on a (channel,) weighted sum."""
        state, index = _tested_state(component), component.index
        wave, frame = state.waves[index], state.batch.frame
        spectrum = channels @ state.space.whitener.patterns @ wave.patterns.T @ wave.spectra
        spectrum *= np.exp(1j * frame.omega * (wave.samples[0] - frame.segment.start))
        coupling = (
            state.batch.noise.couple(wave.patterns, wave.patterns) @ np.abs(frame.render) ** 2
        )
        power = np.einsum("aw,bw,abw->w", wave.spectra, wave.spectra.conj(), coupling).real.clip(0)
        return cls(wave.samples, spectrum, _sharpening(state, index)[0], power, frame.period)

    def courses(self, filters: Array) -> Array:
        """Return its (filter, sample) time courses through (filter, frequency) filters."""
        return np.fft.irfft(filters * self.spectrum, self.period)[:, : len(self.samples)]


@dataclass(frozen=True)
class _Direction:
    patterns: Array  # (pattern, direction in space)
    courses: Array  # (pattern, trial, coefficient)
    sd: float  # of its size from trial to trial
    # (trial,) its size in the fit less its prior mean; None if that balances the residual's pull
    taken: Array | float | None
    columns: tuple[int, ...] = ()


def make_surfaces(component: ComponentFit, waves: Sequence[ConditionWave] = ()) -> Surfaces:
    """Compute a component's likelihood beside those waves, with a mean gain of one."""
    state, index, size = _tested_state(component), component.index, component.mean_gain
    batch, wave, posterior = state.batch, state.waves[index], state.posteriors[index]
    sharpening, bent = _sharpening(state, index)
    rows = rows_of(state.waves)[index]
    plain, sharper, broader = (
        np.broadcast_to(
            Delayed(batch, wave, factor=1 + sign * sharpening).energies(state.metric, rows),
            bent.shape,
        )
        for sign in (0, 1, -1)
    )
    # The weight that each trial had when it was matched to the waveform of the others
    weights = posterior.energy.sum(axis=1) / (plain.sum(axis=1) + 1e-300)
    match = np.array([posterior.match, bent])
    energy = np.array([plain, (sharper - broader) / 2, (sharper + broader) / 2 - plain])
    energy, overlap = weights[:, None] * energy, None
    if directions := [
        *_of_components(state, index),
        *_of_peaks(state),
        *_of_condition_waves(state, waves),
    ]:
        gram, cross, residuals = _products(state, wave, sharpening, directions)
        gram, cross = weights[:, None, None] * gram, weights[:, None, None] * cross
        own = np.einsum("jql,jl->jq", cross[0], posterior.first)
        pull = own + weights[:, None] * residuals
        for q, one in enumerate(directions):  # ``own`` becomes the pull of data and prior together
            if one.taken is not None:
                own[:, q] = pull[:, q] - (one.taken / one.sd**2 if one.sd else 0.0)
        sds = np.array([one.sd for one in directions])
        outer = np.outer(sds, sds)
        covariance = outer * np.linalg.inv(np.eye(len(sds)) + outer * gram)
        solved, sizes = covariance @ cross, (covariance @ own[..., None])[..., 0]
        match -= np.einsum("ajql,jq->ajl", cross, sizes)
        lost = np.einsum("ajql,bjql->abjl", cross, solved)
        energy -= [lost[0, 0], 2 * lost[0, 1], lost[1, 1]]
        overlap = Overlap(
            size * (cross - gram @ solved),
            pull - (gram @ sizes[..., None])[..., 0],
            gram - gram @ covariance @ gram,
            [one.columns for one in directions],
        )
    return Surfaces(posterior.lags, size * match, size**2 * energy, overlap)


def _tested_state(component: ComponentFit) -> State:
    """Split a component's wave if its own peak keeps its own time, and put that in its place."""
    state, index = component.state, component.index
    if (link := component.fit.links[index]) is None or link.probability <= _SURELY_OWN_DELAY:
        return state
    waves, posteriors = list(state.waves), list(state.posteriors)
    waves[index], rest = link.parts(waves[index])
    posteriors[index], of_rest = infer_parts(state, index, link)
    waves.insert(-1, rest)
    posteriors.insert(-1, of_rest)
    return replace(state, waves=waves, posteriors=posteriors)


def _sharpening(state: State, index: int) -> tuple[Array, Array]:
    """Return the (frequency,) filter whose output sharpens a waveform, and that output's match.

    It is the second difference over the lags, scaled to about the waveform's own size.
    """
    batch, wave, posterior = state.batch, state.waves[index], state.posteriors[index]
    if len(posterior.lags) == 1 or wave.known:
        return np.zeros(len(batch.frame.omega)), np.zeros(posterior.match.shape)
    step = posterior.lags[1] - posterior.lags[0]
    energy = np.median(Delayed(batch, wave).energies(state.metric, rows_of(state.waves)[index]))
    unit = energy / (curvature(batch, wave) * step**2 + 1e-300)
    bent = np.pad(np.diff(posterior.match, 2), ((0, 0), (1, 1)), "reflect", reflect_type="odd")
    return unit * (2 - 2 * np.cos(batch.frame.omega * step)), -unit * bent


def _of_components(state: State, index: int) -> Iterator[_Direction]:
    """Yield the shape and the slope of every other component, where each trial has it."""
    for k, (wave, posterior) in enumerate(zip(state.waves[:-1], state.posteriors, strict=False)):
        if k == index:
            continue
        prior, (shape, slope) = wave.prior, shape_and_slope(state.batch, wave, posterior)
        # Where some trials lack a wave, the fit's gains are not those that a normal prior gives.
        gains = posterior.amplitude - prior.presence if prior.presence < 1 else None
        changes = (shape, np.sqrt(prior.gain_variance), gains), (slope, prior.jitter, None)
        for ramps, sd, taken in changes[: 1 + wave.moves]:
            courses = state.batch.frame.coefficients(ramps * wave.spectra[:, None])
            yield _Direction(wave.patterns, courses, sd, taken)


def _of_peaks(state: State) -> Iterator[_Direction]:
    """Yield the other peaks' changes in height and time, whose scatter is in the noise already."""
    variations = state.variations
    for peak, pattern in enumerate(variations.patterns):
        for spectrum in variations.spectra[variations.peaks == peak][:2]:
            yield _fixed(state, pattern, state.batch.frame.coefficients(spectrum), 0.0)


def _of_condition_waves(state: State, waves: Sequence[ConditionWave]) -> Iterator[_Direction]:
    for wave in waves:
        for pattern, course, variation in tangents(state, wave):
            yield _fixed(state, pattern, course, variation * wave.span, wave.columns)


def _fixed(
    state: State, pattern: Array, course: Array, sd: float, columns: tuple[int, ...] = ()
) -> _Direction:
    return _Direction(pattern[None], np.tile(course, (1, len(state.usable), 1)), sd, 0.0, columns)


def _products(
    state: State, wave: Wave, sharpening: Array, directions: list[_Direction]
) -> tuple[Array, Array, Array]:
    """Return ``Overlap.gram`` and ``cross``, and (trial, direction) products with the residual.

    They are at unit weight, with only the variations integrated out.
    """
    patterns = np.concatenate([one.patterns for one in directions])
    courses = np.concatenate([one.courses for one in directions])
    starts = np.cumsum([0, *(len(one.patterns) for one in directions)])
    metric = Metric.of(state.batch, np.vstack([patterns, wave.patterns]), state.variations)
    delayed = [Delayed(state.batch, wave, factor) for factor in (1.0, sharpening)]
    own, gram, cross, absorbed = slice(len(patterns), None), [], [], []
    for one, start, stop in zip(directions, starts, starts[1:], strict=False):
        seen = coupled(metric.coupling[:, start:stop], one.courses)
        absorbed.append(products(one.courses, metric.absorbed[:, start:stop]))
        gram.append(
            np.add.reduceat(np.einsum("ajf,ajf->aj", courses, seen[: own.start]), starts[:-1])
        )
        seen = seen[own] - absorbed[-1] @ metric.absorbed[:, own].swapaxes(0, 1)
        cross.append([each.match(seen) for each in delayed])
    lost = np.stack(absorbed, axis=1)
    residuals = np.einsum("ajf,ajf->aj", courses, state.residuals_along(patterns))
    return (
        np.transpose(gram, (2, 0, 1)) - lost @ lost.swapaxes(1, 2),
        np.transpose(cross, (1, 2, 0, 3)),
        np.add.reduceat(residuals, starts[:-1]).T,
    )
