"""The extended method's fast algebra against slow, literal transcriptions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mne_trialvar._numerics.model.confidence import noise_ratio, probes
from mne_trialvar._numerics.model.ends import without_leaks
from mne_trialvar._numerics.model.expectation import expect
from mne_trialvar._numerics.model.fitting import noise_alone
from mne_trialvar._numerics.model.frame import Target, make_frame, make_shapes
from mne_trialvar._numerics.model.maximisation import Moments, maximise
from mne_trialvar._numerics.model.noise import calibrate, estimate_noise, make_space
from mne_trialvar._numerics.model.posterior import (
    Posterior,
    first_prior,
    infer,
    lag_likelihood,
    uninformed,
)
from mne_trialvar._numerics.model.result import ShiftModel
from mne_trialvar._numerics.model.search import fit_model
from mne_trialvar._numerics.model.state import Batch, Part, Placement, Source, project, render
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

from mne_trialvar._numerics.shifting import peak_position, shift
from mne_trialvar._numerics.spatial import channel_covariance, make_whitener
from mne_trialvar._statistics.effects import Population

N_TRIALS, N_CHANNELS, N_TIMES = 9, 3, 30
SEEDS = st.integers(0, 2**16)
TARGETS = {
    "free": Target(2, 22, 5.0),
    "fixed": Target(4, 12, 0.0),
    "locked": Target(-5, 11, 0.0, locked=True),
    "locked and free": Target(-5, 11, 3.0, locked=True),
}
ONSETS = np.array([-2.0, 1, 8, 12, np.nan, 15, 21, 28, 31])


def delayed(values, target, shapes, lag, n_times=N_TIMES):
    """(sample of the waveform, ...) values placed in the trial, a whole number of samples late."""
    out = np.zeros((n_times, *values.shape[1:]))
    for k, value in enumerate(values):
        if 0 <= (t := round(target.start - shapes.inside.start + lag + k)) < n_times:
            out[t] = value
    return out


class Tiny:
    """Random responses of rank two and random posteriors, at whole-sample lags and onsets."""

    def __init__(self, *kinds):
        self.rng = rng = np.random.default_rng(0)
        targets = [TARGETS[kind] for kind in kinds]
        self.onsets = np.column_stack([ONSETS if t.locked else np.zeros(N_TRIALS) for t in targets])
        self.frame = frame = make_frame(targets, self.onsets, N_TIMES, 1.0)
        self.data = frame.encode(rng.normal(size=(N_TRIALS, N_CHANNELS, N_TIMES)).cumsum(axis=2))
        self.weights = rng.uniform(0.5, 1.5, N_TRIALS)
        self.space = make_space(self.data, None)[0]
        self.batch = Batch.of(frame, estimate_noise(self.data, self.weights, self.space), self.data)
        self.precision = dense(self.batch.noise)
        self.parts, self.places, self.posteriors = [], [], []
        for target, onsets in zip(targets, self.onsets.T, strict=True):
            shapes = make_shapes(target, frame, N_TIMES)
            lags = np.arange(-target.max_shift, target.max_shift + 1)
            sources = tuple(
                Source(rng.normal(size=N_CHANNELS), rng.normal(size=shapes.modes.shape[1]) / 5)
                for _ in range(2)
            )
            self.parts.append(Part(target, shapes, None, first_prior(0.5), lags, sources))
            self.places.append(Placement.of(target, onsets, frame))
            size = N_TRIALS, len(lags)
            probability = rng.dirichlet(np.ones(len(lags)), N_TRIALS)
            gains = rng.normal(1, 0.3, size), rng.uniform(0, 0.2, size)
            self.posteriors.append(Posterior(lags, probability, *gains))
        self.moments = Moments(frame, self.parts, self.places, self.posteriors, self.weights)

    def modes(self, k):
        """(trial, lag, coefficient, mode), placed sample by sample."""
        part, cosines = self.parts[k], self.frame.cosines
        out = np.zeros((N_TRIALS, len(part.lags), cosines.shape[1], part.shapes.modes.shape[1]))
        for j, at in np.ndindex(out.shape[:2]):
            if np.isfinite(lag := self.onsets[j, k] + part.lags[at]):
                placed = delayed(part.shapes.modes, part.target, part.shapes, lag)
                out[j, at] = cosines.T @ placed[self.frame.segment]
        return out

    def waveforms(self, k):
        """(trial, lag, coefficient, direction)."""
        return self.modes(k) @ self.parts[k].courses.T @ self.parts[k].patterns

    def expect(self):
        return expect(self.batch, self.parts, self.places, self.posteriors, self.weights)


def dense(noise):
    """(coefficient, direction, direction) precision."""
    return noise.precisions[noise.band] / noise.spectrum[:, None, None]


@pytest.mark.parametrize("kind", TARGETS)
def test_a_delayed_waveform_is_cut_off_and_never_wraps(kind):
    tiny = Tiny(kind)
    part, frame = tiny.parts[0], tiny.frame
    for at, ramp in enumerate(frame.ramps(part.lags)):
        ramps = tiny.places[0].move(np.tile(ramp, (N_TRIALS, 1)))
        found = render(ramps[:, None] * part.shapes.spectra.T, frame)
        assert_allclose(found.swapaxes(1, 2), tiny.modes(0)[:, at], atol=1e-10)


@pytest.mark.parametrize("spacing", [1.0, 2.5])
@pytest.mark.parametrize("lag", [-14.6, -0.25, 0.5, 17.3])
def test_a_fractional_delay_renders_the_moved_function(spacing, lag):
    target, times = Target(10, 70, 20.0), np.arange(90.0)
    frame = make_frame([target], np.zeros((1, 1)), len(times), spacing)
    shapes = make_shapes(target, frame, len(times))
    own = target.start - shapes.inside.start + np.arange(len(shapes.modes))
    spectrum = shapes.spectra @ (norm.pdf(own, 45, 8) @ shapes.modes)
    found = render(frame.ramps(np.array([lag])) * spectrum, frame)[0]
    assert_allclose(found, norm.pdf(times, 45 + lag, 8) @ frame.cosines, atol=1e-4)


@pytest.mark.parametrize("kind", TARGETS)
def test_match_and_energy_are_whitened_products(kind):
    tiny = Tiny(kind)
    waves, (match, energy) = tiny.waveforms(0), tiny.expect().surfaces[0]
    weighed = np.einsum("j,jlfc,fcd->jlfd", tiny.weights, waves, tiny.precision)
    assert_allclose(match, np.einsum("jlfd,jfd->jl", weighed, tiny.data), atol=1e-8)
    assert_allclose(energy, np.einsum("jlfd,jlfd->jl", weighed, waves), atol=1e-8)


def test_two_responses_give_the_mean_field_misfit_and_bound():
    tiny = Tiny("free", "locked and free")
    found, misfit, divergence = tiny.expect(), 0, 0
    rest = tiny.data.copy()
    for k, (part, posterior) in enumerate(zip(tiny.parts, found.posteriors, strict=True)):
        waves = tiny.waveforms(k)
        mean = np.einsum("jl,jlfc->jfc", posterior.first, waves)
        rest -= mean
        misfit += np.einsum("jl,jlfc,fcd,jlfd->j", posterior.second, waves, tiny.precision, waves)
        misfit -= np.einsum("jfc,fcd,jfd->j", mean, tiny.precision, mean)
        ratio = posterior.gain_variance / part.prior.gain_sd**2
        of_gain = (ratio + ((posterior.gain - 1) / part.prior.gain_sd) ** 2 - 1 - np.log(ratio)) / 2
        of_lag = np.log(posterior.probability / part.prior.over(part.lags))
        divergence += (posterior.probability * (of_lag + of_gain)).sum(axis=1)
    misfit += np.einsum("jfc,fcd,jfd->j", rest, tiny.precision, rest)
    assert_allclose(found.misfit, misfit)
    bound = tiny.weights * (tiny.batch.power - misfit) / 2 - divergence
    assert_allclose(found.log_ratio, bound, atol=1e-8)


@given(st.floats(-10, 25), st.floats(0, 20), st.floats(0.05, 0.7))
def test_the_gain_integral_matches_quadrature(match, energy, gain_sd):
    log_likelihood, mean, variance = lag_likelihood(np.array(match), np.array(energy), gain_sd)

    def density(gain, power):
        exponent = gain * match - gain**2 * energy / 2 - ((gain - 1) / gain_sd) ** 2 / 2
        return gain**power * np.exp(exponent - log_likelihood) / np.sqrt(2 * np.pi) / gain_sd

    ends = mean - 10 * gain_sd, mean + 10 * gain_sd
    moments = [quad(density, *ends, args=(power,))[0] for power in range(3)]
    assert_allclose(moments, [1, mean, mean**2 + variance], rtol=1e-6, atol=1e-7)


def test_the_posterior_is_bayes_rule_on_a_grid():
    rng, lags, prior = np.random.default_rng(0), np.arange(-4.0, 5), first_prior(0.5)
    match, energy = rng.normal(3, 2, (5, 9, 1)), rng.uniform(1, 6, (5, 9, 1))
    gains, step = np.linspace(-2, 4, 601, retstep=True)
    joint = np.exp(gains * match - gains**2 * energy / 2) * norm.pdf(gains, 1, prior.gain_sd)
    joint *= step * prior.over(lags)[:, None]
    posterior, log_ratio, _ = infer(match[..., 0], energy[..., 0], lags, prior)
    assert_allclose(log_ratio, np.log(joint.sum(axis=(1, 2))))
    joint /= joint.sum(axis=(1, 2), keepdims=True)
    for mean, sd, values, mass in (
        (posterior.delay, posterior.delay_sd, lags, joint.sum(axis=2)),
        (posterior.amplitude, posterior.amplitude_sd, gains, joint.sum(axis=1)),
    ):
        assert_allclose(mean, mass @ values)
        assert_allclose(mean**2 + sd**2, mass @ values**2)


@pytest.mark.parametrize("kinds", [("free", "locked"), ("locked and free", "fixed")])
def test_moments_are_sums_over_trials_and_lags(kinds):
    tiny = Tiny(*kinds)
    moments, parts, weights = tiny.moments, tiny.parts, tiny.weights
    modes, spectra = [tiny.modes(0), tiny.modes(1)], [part.shapes.spectra for part in parts]
    means = [np.einsum("jl,jlfm->jfm", tiny.posteriors[k].first, modes[k]) for k in range(2)]
    precision = tiny.rng.uniform(0.5, 2, tiny.data.shape[1])
    courses = np.concatenate([moments.courses(k, part) for k, part in enumerate(parts)])
    power = moments.power(parts, courses).reshape(2, 2, 2, 2, -1)
    for k, m in np.ndindex(2, 2):
        if k == m:
            mass = weights[:, None] * tiny.posteriors[k].second
            products = np.einsum("jl,jlfm,jlfn->fmn", mass, modes[k], modes[k])
        else:
            products = np.einsum("j,jfm,jfn->fmn", weights, means[k], means[m])
        information = moments.information(k, m, spectra[k], spectra[m], precision)
        assert_allclose(information, np.tensordot(precision, products, 1), atol=1e-9)
        expected = parts[k].courses @ products @ parts[m].courses.T
        assert_allclose(power[k, :, m], expected.transpose(1, 2, 0), atol=1e-9)
    for k in range(2):
        found = project(tiny.data, moments.ramps[k], spectra[k], tiny.frame)
        assert_allclose(found, np.einsum("jfm,jfc->mc", means[k], tiny.data), atol=1e-9)


def test_calibrate_matches_direct_inversion():
    tiny = Tiny("free")
    part, old, weights = tiny.parts[0], tiny.batch.noise, tiny.weights
    courses = tiny.moments.courses(0, part)
    doubt = tiny.moments.power([part], courses) - tiny.moments.power_of_means(courses)
    new, weighed, change = calibrate(
        old, tiny.batch.weighed, weights, (part.patterns, courses, doubt)
    )
    for noise in old, new:
        assert_allclose(noise.log_determinant, np.linalg.slogdet(dense(noise))[1].sum())
    assert_allclose(weighed, np.einsum("jfc,fcd->jfd", tiny.data, dense(new)), atol=1e-9)
    assert_allclose(tiny.batch.power + change, np.einsum("jfc,jfc->j", tiny.data, weighed))
    spare = old.weigh(tiny.data)
    assert_allclose(tiny.batch.weighed, spare)  # other fits share it, so it must be as it was
    reused = calibrate(old, spare, weights, (part.patterns, courses, doubt), overwrite=True)[1]
    assert np.shares_memory(reused, spare)
    assert_allclose(reused, weighed)

    # Seen through the old filters, the new covariance is the residual's, pulled toward the old.
    residual = tiny.data - np.einsum("ajf,ac->jfc", courses, part.patterns)
    scatter = np.einsum("j,jfc,jfd->fcd", weights, residual, residual)
    scatter += np.einsum("abf,ac,bd->fcd", doubt, part.patterns, part.patterns)
    scatter = scatter / old.spectrum[:, None, None] + N_TRIALS * np.diag(old.floor)
    for band, before, after in zip(old.bands, old.precisions, new.precisions, strict=True):
        count, filters = N_TRIALS * (band.stop - band.start), part.patterns @ before
        cov = (scatter[band].sum(axis=0) + 8 * np.linalg.inv(before)) / (count + 8)
        assert_allclose(filters @ np.linalg.inv(after) @ filters.T, filters @ cov @ filters.T)


def test_the_population_likelihood_and_its_gradient():
    rng, lags = np.random.default_rng(0), np.linspace(-1, 1, 129)
    energy = rng.uniform(3, 9, (12, 1)) * np.ones(len(lags))
    match = energy * rng.normal(1, 0.4, (12, 1)) * np.exp(-(((lags - 0.2) / 0.3) ** 2))
    population = Population(match, energy, lags, rng.dirichlet(np.ones(2), 12))
    at = np.array([-0.1, 0.2, 0.15, 0.3, 0.8, 1.2, 0.2, 0.4])
    slopes = [
        (population._trials(at + step)[0] - population._trials(at - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(len(at))
    ]
    assert_allclose(population._trials(at)[1], np.transpose(slopes), atol=1e-6)

    # With the same values at both anchors, and well within the lags, it is the E-step's.
    found = population._trials(np.repeat([0.1, 0.15, 1.0, 0.3], 2))[0]
    direct = np.log(np.exp(lag_likelihood(match, energy, 0.3)[0]) @ norm.pdf(lags, 0.1, 0.15))
    assert np.ptp(found - direct) < 0.01


def bumps(seed, n_trials=40, n_channels=4):
    """(trial, channel, time) data that hold a jittered bump, its target, and zero onsets."""
    rng, times = np.random.default_rng(seed), np.arange(48)
    waves = np.exp(-(((times - rng.normal(24, 2, (n_trials, 1))) / 3) ** 2) / 2)
    waves *= rng.normal(1, 0.2, (n_trials, 1))
    data = rng.normal(size=(n_trials, n_channels, len(times)))
    data += np.linspace(2, 0.5, n_channels)[:, None] * waves[:, None]
    return data, [Target(12, 25, 7.0)], np.zeros((n_trials, 1))


def test_the_first_order_correction_is_close_to_leaving_a_trial_out():
    fit = fit_model(*bumps(0))[0]

    def match(weights, corrected=False):
        moments = replace(fit, weights=weights).moments()
        parts, influences = maximise(fit.batch, fit.space, fit.parts, moments)
        start = [uninformed(parts[0].prior, parts[0].lags, len(weights))]
        found = expect(
            fit.batch, parts, fit.places, start, fit.weights, influences if corrected else None
        )
        return found.log_ratio

    trials = np.arange(len(fit.weights))
    left_out = np.array([match(fit.weights * (trials != j))[j] for j in trials])
    optimism = match(fit.weights) - left_out
    error = match(fit.weights, corrected=True) - left_out
    assert optimism.mean() > 0.1
    assert np.abs(error).mean() < 0.3 * optimism.mean()


@given(st.integers(0, 99), st.floats(-30, 30))
def test_a_trial_changes_the_energy_little_however_poor_a_new_source_is(seed, size):
    fit, rng = fit_model(*bumps(0))[0], np.random.default_rng(seed)
    first = fit.parts[0].sources[0]
    pattern = first.pattern + 0.3 * rng.normal(size=len(first.pattern))
    second = Source(pattern / np.linalg.norm(pattern), size * first.course)
    fit = fit.with_part(0, replace(fit.parts[0], sources=(first, second)))
    (influence,) = maximise(fit.batch, fit.space, fit.parts, fit.moments())[1]
    assert np.abs(influence.energy).max() < 10


@given(st.floats(-25, 25))
def test_shift_moves_a_smooth_function_and_its_peak(lag):
    times = np.arange(100.0)
    moved = shift(norm.pdf(times, 50, 4), lag)
    assert_allclose(moved, norm.pdf(times, 50 + lag, 4), atol=2e-5)
    assert peak_position(moved) == pytest.approx(50 + lag, abs=0.02)


@given(st.integers(-30, 30), st.sampled_from(["zero", "edge"]))
def test_a_whole_shift_is_exact_and_does_not_wrap(lag, fill):
    values = np.arange(1.0, 21)
    padded = np.pad(values, 30, "edge" if fill == "edge" else "constant")
    assert np.array_equal(shift(values, lag, fill=fill), padded[30 - lag : 50 - lag])


@given(SEEDS, st.integers(1, 6))
def test_the_whitener_finds_the_rank_in_any_units(seed, rank):
    rng = np.random.default_rng(seed)
    mixing = np.linalg.qr(rng.normal(size=(6, rank)))[0] * 10.0 ** rng.integers(-14, 2, (6, 1))
    data = mixing @ rng.normal(size=(5, rank, 40))
    cov = channel_covariance(data)
    assert_allclose(cov, np.mean([np.cov(trial, ddof=0) for trial in data], axis=0))
    whitener = make_whitener(cov)
    assert_allclose(whitener.filters @ cov @ whitener.filters.T, np.eye(rank), atol=1e-7)
    assert_allclose(whitener.patterns @ whitener.filters @ data, data, rtol=1e-5)


@settings(max_examples=4)
@given(SEEDS)
def test_units_and_the_order_of_trials_do_not_matter(seed):
    data, targets, onsets = bumps(seed)
    rng = np.random.default_rng(seed)
    order, units = rng.permutation(len(data)), 10.0 ** rng.integers(-13, 3, (data.shape[1], 1))
    plain, scaled, shuffled = (
        fit_model(one, targets, onsets)[0].posteriors[0]
        for one in (data, units * data, data[order])
    )
    assert_allclose(scaled.delay, plain.delay, atol=1e-4)
    assert_allclose(scaled.amplitude, plain.amplitude, atol=1e-4)
    assert_allclose(shuffled.delay, plain.delay[order], atol=0.05)
    assert_allclose(shuffled.amplitude, plain.amplitude[order], atol=0.01)


@pytest.fixture(scope="module")
def model():
    data, targets, onsets = bumps(0)
    return ShiftModel(*fit_model(data, targets, onsets), onsets)


@given(SEEDS, st.sampled_from([0.0, 1.0, 100.0]))
def test_a_new_trial_is_located_whatever_else_is_in_its_batch(model, seed, size_of_others):
    data, _, onsets = bumps(seed + 1, n_trials=5)
    data[1:] *= size_of_others
    (alone,), score, _ = model.locate(data[:1], onsets[:1])
    (among,), scores, _ = model.locate(data, onsets)
    assert_allclose(scores[:1], score)
    for name, values in vars(alone).items():
        assert_allclose(getattr(among, name)[:1], values, atol=1e-10)


@pytest.mark.parametrize("kinds", [("free",), ("locked and free", "free")])
def test_the_noise_ratio_is_a_sum_over_trials_and_lags(kinds):
    tiny = Tiny(*kinds)
    fit = noise_alone(tiny.batch, tiny.space, None, np.ones(N_TRIALS, bool))
    fit = replace(
        fit, weights=tiny.weights, parts=tiny.parts, places=tiny.places, posteriors=tiny.posteriors
    )
    shapes = probes(fit, 0, tiny.moments.typical[0]).swapaxes(2, 3) @ tiny.parts[0].patterns
    filters = np.einsum("qpfc,fcd->qpfd", shapes, tiny.precision)
    residual, spread = np.einsum("qpfc,jfc->qpj", filters, tiny.data), 0
    for k, posterior in enumerate(tiny.posteriors):
        seen = np.einsum("qpfc,jlfc->qpjl", filters, tiny.waveforms(k))
        mean = (posterior.first * seen).sum(axis=3)
        residual -= mean
        spread += (posterior.second * seen**2).sum(axis=3) - mean**2
    found = ((residual**2 + spread) @ tiny.weights).sum(axis=1)
    assumed = N_TRIALS * np.einsum("qpfc,qpfc->q", filters, shapes)
    assert noise_ratio(fit, 0) == pytest.approx(np.mean(found / assumed))


@given(SEEDS, st.floats(0.3, 1.2))
def test_a_rhythms_leak_is_removed_and_white_noise_left_alone(seed, frequency):
    rng, times = np.random.default_rng(seed), np.arange(64)
    frame = make_frame([Target(0, 64, 0.0)], np.zeros((1, 1)), 64, 1.0)
    white = rng.normal(size=(100, 6, 64))
    phases = frequency * rng.normal(1, 0.05, (100, 6, 1)) * times + rng.uniform(0, 7, (100, 6, 1))
    assert without_leaks(frame.encode(white), np.ones(100)) is None
    data = frame.encode(white + 6 * np.cos(phases))

    def largest_mode(values):
        return np.linalg.eigvalsh(np.corrcoef(np.hstack(values[:, 2:])))[-1]

    mapping = without_leaks(data, np.ones(100))
    assert_allclose(mapping @ mapping, mapping, atol=1e-9)
    assert largest_mode(mapping @ data) < 0.6 * largest_mode(data)
