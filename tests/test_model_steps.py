"""The extended method's fast algebra against slow, literal transcriptions."""

import weakref
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.linalg import block_diag
from scipy.stats import norm

from mne_trialvar._model import Model, Recording, fit_model, integrate_others, mean_residual
from mne_trialvar._model.bases import peak_basis, recentred, window_basis
from mne_trialvar._model.batch import Batch, place_all
from mne_trialvar._model.e_step import expect
from mne_trialvar._model.em import residual_batch
from mne_trialvar._model.frame import Request, make_frame
from mne_trialvar._model.m_step import maximise
from mne_trialvar._model.noise.covariance import calibrate, estimate_noise
from mne_trialvar._model.noise.ends import without_leaks
from mne_trialvar._model.noise.space import make_space
from mne_trialvar._model.parameters import Link, Prior, Term
from mne_trialvar._model.posterior import bayes, infer, lag_likelihood, uninformed
from mne_trialvar._model.priors import first_prior, learn_delays, learn_gains, normal, transition
from mne_trialvar._model.state import noise_alone
from mne_trialvar._model.tempering import noise_ratio, probes
from mne_trialvar._numerics.arrays import shared
from mne_trialvar._numerics.shifting import peak_position, shift
from mne_trialvar._numerics.spatial import channel_covariance, make_whitener

N_TRIALS, N_CHANNELS, N_TIMES = 9, 3, 30
SEEDS = st.integers(0, 2**16)
REQUESTS = {
    "free": Request(2, 22, 5.0),
    "fixed": Request(4, 12, 0.0),
    "locked": Request(-5, 11, 0.0, locked=True),
    "locked and free": Request(-5, 11, 3.0, locked=True),
}
ONSETS = np.array([-2.0, 1, 8, 12, np.nan, 15, 21, 28, 31])


class Tiny:
    """Random terms of rank two and random posteriors, at whole-sample lags and onsets."""

    def __init__(self, *kinds):
        self.rng = rng = np.random.default_rng(0)
        requests = [REQUESTS[kind] for kind in kinds]
        self.onsets = np.column_stack(
            [ONSETS if r.locked else np.zeros(N_TRIALS) for r in requests]
        )
        self.frame = frame = make_frame(requests, self.onsets, N_TIMES, 1.0)
        self.data = frame.encode(rng.normal(size=(N_TRIALS, N_CHANNELS, N_TIMES)).cumsum(axis=2))
        self.weights = rng.uniform(0.5, 1.5, N_TRIALS)
        space = make_space(self.data, None)[0]
        noise = estimate_noise(self.data, self.weights, space)
        self.batch = Batch.of(frame, noise, self.data, place_all(requests, self.onsets, frame))
        self.precision, self.terms, self.posteriors = dense(noise), [], []
        for k, request in enumerate(requests):
            basis, lags = (
                window_basis(request, frame),
                np.arange(-request.max_shift, request.max_shift + 1),
            )
            courses, prior = (
                rng.normal(size=(2, basis.modes.shape[1])) / 5,
                Prior(lags, normal(lags, 0, 2.5)),
            )
            self.terms.append(Term(basis, rng.normal(size=(2, N_CHANNELS)), courses, prior, k))
            size = N_TRIALS, len(lags)
            self.posteriors.append(
                bayes(rng.normal(3, 2, size), rng.uniform(1, 6, size), prior, prior.delays)
            )
        state = noise_alone(
            self.batch, requests, space, np.eye(N_CHANNELS), None, None, np.ones(N_TRIALS, bool)
        )
        self.state = replace(state, weights=self.weights).with_terms(self.terms, self.posteriors)

    def modes(self, k):
        """(trial, lag, coefficient, mode), placed sample by sample."""
        basis, lags = self.terms[k].basis, self.terms[k].prior.lags
        out = np.zeros((N_TRIALS, len(lags), N_TIMES, basis.modes.shape[1]))
        for j, at, sample in np.ndindex(N_TRIALS, len(lags), len(basis.modes)):
            if 0 <= (t := basis.samples[sample] + self.onsets[j, k] + lags[at]) < N_TIMES:
                out[j, at, round(t)] = basis.modes[sample]
        return self.frame.cosines.T @ out

    def waveforms(self, k):
        """(trial, lag, coefficient, direction)."""
        return self.modes(k) @ self.terms[k].courses.T @ self.terms[k].patterns

    def expect(self):
        return expect(self.batch, self.terms, self.posteriors, self.state.means, self.weights)


def dense(noise):
    """(coefficient, direction, direction) precision."""
    return noise.precisions[noise.band] / noise.spectrum[:, None, None]


@pytest.mark.parametrize("kind", REQUESTS)
def test_a_delayed_waveform_is_cut_off_and_never_wraps(kind):
    tiny = Tiny(kind)
    term, frame = tiny.terms[0], tiny.frame
    for at, ramp in enumerate(frame.grid_ramps(term.prior.lags)):
        ramps = tiny.batch.place(term).move(np.tile(ramp, (N_TRIALS, 1)))
        found = frame.coefficients(ramps[:, None] * term.basis.spectra.T)
        assert_allclose(found.swapaxes(1, 2), tiny.modes(0)[:, at], atol=1e-10)


@pytest.mark.parametrize("spacing", [1.0, 2.5])
@pytest.mark.parametrize("lag", [-14.6, -0.25, 0.5, 17.3])
def test_a_fractional_delay_renders_the_moved_function(spacing, lag):
    request, times = Request(10, 70, 20.0), np.arange(90.0)
    frame = make_frame([request], np.zeros((1, 1)), len(times), spacing)
    for basis in window_basis(request, frame), peak_basis(44.0, 7.5, frame):
        spectrum = basis.spectra @ (norm.pdf(basis.samples, 45, 8) @ basis.modes)
        found = frame.coefficients(frame.ramps(np.array([lag])) * spectrum)[0]
        assert_allclose(found, norm.pdf(times, 45 + lag, 8) @ frame.cosines, atol=1e-4)


@given(st.floats(38, 52), st.floats(5, 12))
def test_a_peaks_basis_finds_the_peak(centre, width):
    frame = make_frame([Request(10, 70, 20.0)], np.zeros((1, 1)), 90, 1.0)
    basis = peak_basis(45.0, 8.0, frame)
    for _ in range(8):
        basis = recentred(basis, norm.pdf(basis.samples, centre, width)[None] @ basis.modes, frame)
    assert_allclose(basis.peak, [centre, width], atol=0.12 * width)


@pytest.mark.parametrize("kind", REQUESTS)
def test_match_and_energy_are_whitened_products(kind):
    tiny = Tiny(kind)
    waves, found = tiny.waveforms(0), tiny.expect().posteriors[0]
    match, energy = found.match, found.energy
    weighed = np.einsum("j,jlfc,fcd->jlfd", tiny.weights, waves, tiny.precision)
    assert_allclose(match, np.einsum("jlfd,jfd->jl", weighed, tiny.data), atol=1e-8)
    assert_allclose(energy, np.einsum("jlfd,jlfd->jl", weighed, waves), atol=1e-8)


def test_two_terms_give_the_mean_field_misfit_and_bound():
    tiny = Tiny("free", "locked and free")
    found, misfit, divergence = tiny.expect(), 0, 0
    rest = tiny.data.copy()
    for k, (term, posterior) in enumerate(zip(tiny.terms, found.posteriors, strict=True)):
        waves = tiny.waveforms(k)
        mean = np.einsum("jl,jlfc->jfc", posterior.first, waves)
        rest -= mean
        misfit += np.einsum("jl,jlfc,fcd,jlfd->j", posterior.second, waves, tiny.precision, waves)
        misfit -= np.einsum("jfc,fcd,jfd->j", mean, tiny.precision, mean)
        gain, sd = posterior.first / posterior.probability, term.prior.gain_sd
        ratio = (posterior.second / posterior.probability - gain**2) / sd**2
        of_gain = (ratio + ((gain - 1) / sd) ** 2 - 1 - np.log(ratio)) / 2
        of_lag = np.log(posterior.probability / term.prior.delays)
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


@pytest.mark.parametrize("presence", [1.0, 0.3])
def test_the_posterior_is_bayes_rule_on_a_grid(presence):
    rng, lags = np.random.default_rng(0), np.arange(-4.0, 5)
    prior = Prior(lags, normal(lags, 0, 2), presence=presence)
    match, energy = rng.normal(3, 2, (5, 9, 1)), rng.uniform(1, 6, (5, 9, 1))
    gains, step = np.linspace(-2, 4, 601, retstep=True)
    mass = presence * step * norm.pdf(gains, 1, prior.gain_sd) + (1 - presence) * (
        abs(gains) < 1e-9
    )
    joint = np.exp(gains * match - gains**2 * energy / 2) * mass * prior.delays[:, None]
    posterior = bayes(match[..., 0], energy[..., 0], prior, prior.delays)
    assert_allclose(posterior.log_ratio, np.log(joint.sum(axis=(1, 2))))
    joint /= joint.sum(axis=(1, 2), keepdims=True)
    for mean, sd, values, mass in (
        (posterior.delay, posterior.delay_sd, lags, joint.sum(axis=2)),
        (posterior.amplitude, posterior.amplitude_sd, gains, joint.sum(axis=1)),
    ):
        assert_allclose(mean, mass @ values)
        assert_allclose(mean**2 + sd**2, mass @ values**2)


def test_linked_delays_give_the_joint_posterior_and_its_likelihood():
    rng, lags = np.random.default_rng(0), np.arange(-4.0, 5)
    prior, links = Prior(lags, normal(lags, 0, 2)), [None, Link(0, 1.0, 0.8), Link(0, 0.5, 1.5)]
    terms = [
        Term(None, None, None, replace(prior, link=link), None if link else 0) for link in links
    ]
    surfaces = [(rng.normal(3, 2, (5, 9)), rng.uniform(1, 6, (5, 9))) for _ in links]
    posteriors = [uninformed(prior, 5)] * 3
    for k in [0, 1, 2] * 2:
        posteriors[k] = infer(k, terms, posteriors, *surfaces[k])[0]
    own = [np.exp(lag_likelihood(*surface, prior.gain_sd)[0]) for surface in surfaces]
    steps = [transition(lags, lags, link.slope, link.spread) for link in links[1:]]
    joint = np.einsum(
        "a,ja,ab,jb,ac,jc->jabc", prior.delays, own[0], steps[0], own[1], steps[1], own[2]
    )
    total = joint.sum(axis=(1, 2, 3))
    assert_allclose(sum(one.log_ratio + one.log_link for one in posteriors), np.log(total))
    for posterior, kept in zip(posteriors, "abc", strict=True):
        assert_allclose(posterior.probability, np.einsum(f"jabc,j->j{kept}", joint, 1 / total))


def test_a_fixed_terms_gain_is_integrated_out_as_low_rank_noise():
    tiny = Tiny("free", "fixed")
    posteriors, means = tiny.posteriors, tiny.state.means
    for _ in range(60):
        found = expect(tiny.batch, tiny.terms, posteriors, means, tiny.weights)
        posteriors, means = found.posteriors, found.means
    exact = integrate_others(tiny.batch, tiny.terms, posteriors, tiny.weights)[0]
    for j in range(N_TRIALS):
        waves, fixed = tiny.waveforms(0)[j].reshape(11, -1), tiny.waveforms(1)[j].ravel()
        cov = np.linalg.inv(tiny.weights[j] * block_diag(*tiny.precision))
        filters = np.linalg.solve(cov + np.outer(fixed, fixed) * 0.25**2, waves.T).T
        assert_allclose(exact.match[j], filters @ (tiny.data[j].ravel() - fixed), atol=1e-6)
        assert_allclose(exact.energy[j], (filters * waves).sum(axis=1), atol=1e-6)


@pytest.mark.parametrize(("presence", "spread"), [(1.0, 0.2), (1.0, 0.5), (0.25, 0.2)])
def test_the_prior_of_the_gains_is_recovered(presence, spread):
    rng, prior, size = np.random.default_rng(0), Prior(np.zeros(1), np.ones(1)), 1.0
    gains = rng.normal(1.5, 1.5 * spread, (2000, 1)) * (rng.random((2000, 1)) < presence)
    match, energy = 9 * gains + 3 * rng.normal(size=gains.shape), np.full(gains.shape, 9.0)
    for _ in range(8):
        held = bayes(size * match, size**2 * energy, replace(prior, presence=1.0), prior.delays)
        factor, share, sd = learn_gains(
            prior, held.match, held.energy, held.probability, held.log_ratio, np.ones(2000, bool)
        )
        prior = replace(prior, presence=share, gain_sd=sd)
        size *= factor
    assert_allclose([prior.presence, prior.gain_sd, size], [presence, spread, 1.5], rtol=0.2)


def test_each_jitter_is_credited_with_the_size_that_suits_it():
    """Under a waveform that is as low as the smeared average, jitter looks smaller than it is."""
    rng, lags = np.random.default_rng(0), np.linspace(-4, 4, 65)
    times = np.arange(-10, 10, 0.25)
    waves = 0.12 * np.exp(-((times - lags[:, None]) ** 2) / 2)
    data = 0.25 * np.exp(-((times - rng.normal(0, 1.5, (4000, 1))) ** 2) / 2) + rng.normal(
        size=(4000, 80)
    )
    prior = Prior(lags, normal(lags, 0, 1))
    found = bayes(data @ waves.T, np.tile((waves**2).sum(axis=1), (4000, 1)), prior, prior.delays)
    scores = (found.first * found.match - found.second * found.energy) / found.probability
    plain, credited = (
        Prior(lags, learn_delays(prior, found.likelihood, 0.0, s)).jitter
        for s in (None, scores[None])
    )
    assert abs(credited - 1.5) < 0.6 * abs(plain - 1.5)


@pytest.mark.parametrize("kinds", [("free", "locked"), ("locked and free", "fixed")])
def test_moments_and_residuals_are_sums_over_trials_and_lags(kinds):
    tiny = Tiny(*kinds)
    precision = tiny.rng.uniform(0.5, 2, tiny.data.shape[1])
    for k, (term, posterior) in enumerate(zip(tiny.terms, tiny.posteriors, strict=True)):
        moments, modes, spectra = tiny.state.moments(k), tiny.modes(k), term.basis.spectra
        mass = tiny.weights[:, None] * posterior.second
        products = np.einsum("jl,jlfm,jlfn->fmn", mass, modes, modes)
        assert_allclose(
            moments.information(spectra, precision), np.tensordot(precision, products, 1), atol=1e-9
        )
        assert_allclose(
            np.moveaxis(moments.power(), 2, 0),
            term.courses @ products @ term.courses.T,
            atol=1e-9,
        )
        rest = tiny.data - np.einsum(
            "jl,jlfc->jfc", tiny.posteriors[1 - k].first, tiny.waveforms(1 - k)
        )
        slope = np.einsum("j,jl,jlfm,jfc->fmc", tiny.weights, posterior.first, modes, rest)
        slope = (slope - products @ term.courses.T @ term.patterns) @ tiny.precision
        assert_allclose(
            (spectra.T @ mean_residual(tiny.state, k)).real, slope.sum(axis=0), atol=1e-8
        )


def test_the_expected_courses_follow_every_change_of_terms():
    tiny = Tiny("free", "locked", "locked and free")
    smaller = replace(
        tiny.terms[1], patterns=tiny.terms[1].patterns[:1], courses=tiny.terms[1].courses[:1]
    )
    changed = tiny.state.with_term(1, smaller)
    grown = changed.with_term(3, tiny.terms[0], tiny.posteriors[0])
    for state in changed, grown, grown.only([2, 1]), grown.without([0, 2]):
        expected = [
            np.einsum("jl,jlfm,am->ajf", found.first, tiny.modes(term.component), term.courses)
            for term, found in zip(state.terms, state.posteriors, strict=True)
        ]
        assert_allclose(state.means, np.concatenate(expected), atol=1e-9)


def test_calibrate_matches_direct_inversion():
    tiny = Tiny("free")
    part, old, weights, courses = tiny.terms[0], tiny.batch.noise, tiny.weights, tiny.state.means
    doubt = tiny.state.moments(0).power() - np.einsum("j,ajf,bjf->abf", weights, courses, courses)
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


def test_rounding_does_not_build_up_over_many_calibrations():
    fit = fitted(*bumps(0))[0]
    fit = fit.with_term(1, replace(fit.terms[0], patterns=np.eye(1, 4), component=None))
    for _ in range(100):
        fit = replace(fit, batch=residual_batch(fit, fit.weights, whole=False))
    precisions = fit.batch.noise.precisions
    assert_allclose(precisions, precisions.swapaxes(1, 2), atol=1e-10)
    assert_allclose(fit.batch.weighed, fit.batch.noise.weigh(fit.batch.data), atol=1e-8)


@pytest.mark.parametrize(("size", "dtype"), [(0, np.float32), (3, np.float32), (1e4, np.float64)])
def test_single_precision_changes_no_result_and_gives_way_to_a_loud_signal(
    size, dtype, monkeypatch
):
    data, requests, onsets = bumps(0, n_channels=8)
    delays = np.random.default_rng(1).normal(24, 2, (len(data), 1, 1))
    data += size * np.linspace(2, 0.5, 8)[:, None] * norm.pdf(np.arange(48), delays, 3)
    double = fitted(data, requests, onsets)[0]
    monkeypatch.setattr("mne_trialvar._model.batch._MANY", 0)
    single = fitted(data, requests, onsets)[0]
    assert (single.batch.weighed.dtype, double.batch.weighed.dtype) == (dtype, np.float64)
    for name in "delay", "delay_sd", "amplitude":
        assert_allclose(*(getattr(f.posteriors[0], name) for f in (single, double)), atol=1e-3)


def bumps(seed, n_trials=40, n_channels=4):
    """(trial, channel, time) data that hold a jittered bump, its target, and zero onsets."""
    rng, times = np.random.default_rng(seed), np.arange(48)
    waves = np.exp(-(((times - rng.normal(24, 2, (n_trials, 1))) / 3) ** 2) / 2)
    waves *= rng.normal(1, 0.2, (n_trials, 1))
    data = rng.normal(size=(n_trials, n_channels, len(times)))
    data += np.linspace(2, 0.5, n_channels)[:, None] * waves[:, None]
    return data, [Request(12, 25, 7.0)], np.zeros((n_trials, 1))


def fitted(data, requests, onsets, scale=1.0):
    recording = Recording(data, scale * np.ones(data.shape[1]), 0.0, np.zeros(data.shape[1], bool))
    state, empty = fit_model(recording, requests, onsets)
    return state.renumbered([state.index_of(0)]), empty


def test_the_first_order_correction_is_close_to_leaving_a_trial_out():
    fit = fitted(*bumps(0))[0]

    def match(weights, corrected=False):
        terms, means, left_out = maximise(
            fit.batch, fit.space, fit.terms, fit.posteriors, fit.means, weights
        )
        return expect(
            fit.batch, terms, fit.posteriors, means, fit.weights, left_out if corrected else None
        ).log_ratio

    trials = np.arange(len(fit.weights))
    left_out = np.array([match(fit.weights * (trials != j))[j] for j in trials])
    optimism = match(fit.weights) - left_out
    error = match(fit.weights, corrected=True) - left_out
    assert optimism.mean() > 0.1
    assert np.abs(error).mean() < 0.3 * optimism.mean()


@given(st.integers(0, 99), st.floats(-30, 30))
def test_a_trial_changes_the_energy_little_however_poor_a_new_pattern_is(seed, size):
    fit, rng = fitted(*bumps(0))[0], np.random.default_rng(seed)
    term = fit.terms[0]
    pattern = term.patterns + 0.3 * rng.normal(size=term.patterns.shape)
    patterns = np.vstack([term.patterns, pattern / np.linalg.norm(pattern)])
    fit = fit.with_term(
        0, replace(term, patterns=patterns, courses=np.vstack([term.courses, size * term.courses]))
    )
    influence = maximise(fit.batch, fit.space, fit.terms, fit.posteriors, fit.means, fit.weights)[
        2
    ][0]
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
    data, requests, onsets = bumps(seed)
    rng = np.random.default_rng(seed)
    order, units = rng.permutation(len(data)), 10.0 ** rng.integers(-13, 3, (data.shape[1], 1))
    plain, scaled, shuffled = (
        fitted(one, requests, onsets, scale)[0].posteriors[0]
        for one, scale in ((data, 1.0), (units * data, units[:, 0]), (data[order], 1.0))
    )
    assert_allclose(scaled.delay, plain.delay, atol=1e-4)
    assert_allclose(scaled.amplitude, plain.amplitude, atol=1e-4)
    assert_allclose(shuffled.delay, plain.delay[order], atol=0.05)
    assert_allclose(shuffled.amplitude, plain.amplitude[order], atol=0.01)


@pytest.fixture(scope="module")
def model():
    data, requests, onsets = bumps(0)
    return Model.of(*fitted(data, requests, onsets), onsets)


@given(SEEDS, st.sampled_from([0.0, 1.0, 100.0]))
def test_a_new_trial_is_located_whatever_else_is_in_its_batch(model, seed, size_of_others):
    data, _, onsets = bumps(seed + 1, n_trials=5)
    data[1:] *= size_of_others
    (alone,), score, *_ = model.locate(data[:1], onsets[:1])
    (among,), scores, *_ = model.locate(data, onsets)
    assert_allclose(scores[:1], score)
    for name, values in vars(alone).items():
        assert_allclose(getattr(among, name)[:1], values, atol=1e-10)


@pytest.mark.parametrize("kinds", [("free",), ("locked and free", "free")])
def test_the_noise_ratio_is_a_sum_over_trials_and_lags(kinds):
    tiny = Tiny(*kinds)
    fit = tiny.state
    shapes = probes(fit, 0).swapaxes(2, 3) @ tiny.terms[0].patterns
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
    frame = make_frame([Request(0, 64, 0.0)], np.zeros((1, 1)), 64, 1.0)
    white = rng.normal(size=(100, 6, 64))
    phases = frequency * rng.normal(1, 0.05, (100, 6, 1)) * times + rng.uniform(0, 7, (100, 6, 1))
    assert without_leaks(frame.encode(white), np.ones(100)) is None
    data = frame.encode(white + 6 * np.cos(phases))

    def largest_mode(values):
        return np.linalg.eigvalsh(np.corrcoef(np.hstack(values[:, 2:])))[-1]

    mapping = without_leaks(data, np.ones(100))
    assert_allclose(mapping @ mapping, mapping, atol=1e-9)
    assert largest_mode(mapping @ data) < 0.6 * largest_mode(data)


def test_only_equal_arrays_are_shared_and_only_while_they_are_in_use():
    one = shared(np.arange(6.0))
    assert shared(np.arange(6.0)) is one
    for other in np.arange(6.0).reshape(2, 3), np.arange(6.0).view(int), -np.arange(6.0):
        assert shared(other) is not one
        assert_array_equal(shared(other), other)
    kept = weakref.ref(one)
    del one
    assert kept() is None


@pytest.mark.parametrize("size", [1e-20, 1e-158, 1e-200])
def test_the_delays_of_a_vanishing_term_are_learned_as_any_others(size):
    rng, prior = np.random.default_rng(0), first_prior(5.0, 2.0)
    likelihood, scores = rng.uniform(size=(20, 33)), rng.normal(size=(2, 20, 33))
    assert_allclose(
        learn_delays(prior, likelihood, scores=size * scores),
        learn_delays(prior, likelihood, scores=scores),
    )
