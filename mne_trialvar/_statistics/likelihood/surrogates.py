"""The null distribution of the evidence for jitter: the wave without it, in the fit's own noise."""

from dataclasses import replace

import numpy as np

from ..._model.batch import Batch
from ..._model.em.loop import e_step, iterate
from ..._model.em.posterior import Posterior
from ..._model.em.priors import jitter_evidence, normal
from ..._model.em.state import State
from ..._model.frame import Frame
from ..._model.noise.space import SLOW
from ..._model.results.fitted import ComponentFit
from ..._model.results.marginals import integrate_others
from ..._model.waves import Wave, rows_of
from ..._numerics.arrays import Array
from ..._numerics.parallel import run_all

_OFFSETS = 16  # by which a trial's noise may be moved in time


def evidence_of_jitter(state: State, index: int) -> float:
    """Fit one component's delays afresh, and return the log Bayes factor for their varying.

    The data and their surrogates all pass through here, so that they are treated alike. It takes
    one iteration, since a surrogate must cost far less than a fit.
    """
    wave, lags = state.waves[index], state.waves[index].prior.lags
    prior = replace(wave.prior, delays=normal(lags, 0.0, lags[-1] / 6))
    state = replace(state.with_wave(index, replace(wave, prior=prior)), left_out=None)
    state = iterate(e_step(replace(state, fixed_noise=True)), 1)
    integrated = integrate_others(
        state.batch, state.metric, state.waves, state.posteriors, state.weights
    )
    return jitter_evidence(integrated[index].likelihood[state.counted(index)])


def evidence_without_jitter(state: State, index: int, seed: np.random.SeedSequence) -> float:
    """Return that of one surrogate, in which the component has gains but no delays."""
    rng, batch, variations = np.random.default_rng(seed), state.batch, state.variations
    # A draw from the posterior leaves noise of the right size; its mean would leave too little.
    drawn, still = [], []
    for k, (wave, posterior) in enumerate(zip(state.waves, state.posteriors, strict=True)):
        lags, gains = _draw(posterior, rng)
        drawn.append(_planted(batch, wave, lags, gains))
        lags = np.full(len(lags), lags.mean()) if k == index else lags
        still.append(_planted(batch, wave, lags, gains))
    errors = np.concatenate(drawn) - state.means[: rows_of(state.waves)[-1].stop]
    spread = rng.normal(size=state.sizes.shape) @ state.metric.root
    sizes = (
        state.sizes + state.metric.sizes(0.0, errors) + spread / np.sqrt(state.precisions)[:, None]
    )
    varied = variations.summed(sizes, batch.frame.coefficients(variations.spectra))
    noise, signal = (
        np.tensordot(np.concatenate([*one, varied]).T, state.patterns, 1).swapaxes(0, 1)
        for one in (drawn, still)
    )
    signal += _displace(batch.data - noise, batch.frame, rng)
    surrogate = Batch.of(batch.frame, batch.noise, signal, batch.placements)
    return evidence_of_jitter(replace(state, batch=surrogate), index)


def _planted(batch: Batch, wave: Wave, lags: Array, gains: Array) -> Array:
    """Return a wave at those lags and gains, as (pattern, trial, coefficient)."""
    ramps = batch.place(wave).move(batch.frame.ramps(lags)) * gains[:, None]
    return batch.frame.coefficients(ramps * wave.spectra[:, None])


def _draw(posterior: Posterior, rng: np.random.Generator) -> tuple[Array, Array]:
    count = len(posterior.probability)
    below = np.cumsum(posterior.probability, axis=1)
    at = np.arange(count), (below[:, :-1] < rng.random((count, 1))).sum(axis=1)
    mean, square = (m[at] / posterior.probability[at] for m in (posterior.first, posterior.second))
    return posterior.lags[at[1]], rng.normal(mean, np.sqrt((square - mean**2).clip(0)))


def _displace(noise: Array, frame: Frame, rng: np.random.Generator) -> Array:
    """Give each trial's noise a random sign and move it in time, mirrored at the ends.

    Bursts and spikes stay as they are, but no longer keep their place relative to the response.
    """
    length, fast = len(frame.cosines), frame.cosines[:, SLOW:]
    groups = rng.integers(_OFFSETS, size=len(noise))
    for group, offset in enumerate(rng.integers(-length // 2, length // 2, _OFFSETS)):
        mirrored = np.pad(np.arange(length), length, mode="symmetric")
        moved = fast[mirrored[length + offset : 2 * length + offset]]
        mover = fast.T @ moved
        noise[groups == group, SLOW:] = mover @ noise[groups == group, SLOW:]
    noise *= rng.choice([-1.0, 1.0], (len(noise), 1, 1))
    return noise


_STAGES = 9, 19, 39  # surrogates after which the evidence may plainly be none
_ENOUGH_AS_LARGE = 4  # that are as large by then, for a p-value above 0.1


def rank_among_surrogates(
    component: ComponentFit,
    seed: np.random.SeedSequence,
    count: int,
    n_jobs: int | None = None,
    progress: bool = False,
) -> tuple[int, int]:
    """Count the surrogates with as much evidence as the trials, and those drawn.

    No more are drawn once several are as large, as Besag and Clifford (1991) do.
    """
    state, index = component.state, component.index
    evidence, seeds, null = evidence_of_jitter(state, index), seed.spawn(count), list[float]()
    for stop in (*(stage for stage in _STAGES if stage < count), count):
        jobs = [(state, index, one) for one in seeds[len(null) : stop]]
        null += run_all(
            evidence_without_jitter, jobs, n_jobs if null else None, progress, "surrogate"
        )
        if (as_large := int(np.greater_equal(null, evidence).sum())) >= _ENOUGH_AS_LARGE:
            break
    return as_large, len(null)
