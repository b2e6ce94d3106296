"""The extended method's fast algebra against slow, literal transcriptions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.linalg import block_diag
from scipy.stats import norm

from mne_trialvar._model.batch import Batch, place_all
from mne_trialvar._model.em.courses import update_courses
from mne_trialvar._model.em.dictionary import gaussian_spectra, gaussians, make_dictionary
from mne_trialvar._model.em.e_step import PlacedWave, expect
from mne_trialvar._model.em.loop import e_step
from mne_trialvar._model.em.posterior import Posterior, bayes, lag_likelihood
from mne_trialvar._model.em.priors import first_prior, learn_gains, normal
from mne_trialvar._model.em.state import noise_alone
from mne_trialvar._model.em.tempering import noise_ratio, probes
from mne_trialvar._model.fit import fit
from mne_trialvar._model.frame import make_frame
from mne_trialvar._model.noise.covariance import estimate_noise
from mne_trialvar._model.noise.space import make_space
from mne_trialvar._model.problem import Recording, Request
from mne_trialvar._model.results.links import _LOADINGS, _SPREADS, Link, learn_link, with_link
from mne_trialvar._model.results.marginals import integrate_others
from mne_trialvar._model.start.peaks import Peaks, precision_weighted_sum, read_peaks
from mne_trialvar._model.waves import Prior, Variations, Wave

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
    """Random waves of rank two, a background, variations and posteriors, at whole-sample lags."""

    def __init__(self, *kinds):
        rng, requests = np.random.default_rng(0), [REQUESTS[kind] for kind in kinds]
        onsets = np.column_stack([ONSETS if r.locked else np.zeros(N_TRIALS) for r in requests])
        self.onsets = np.c_[onsets, np.zeros(N_TRIALS)]
        self.frame = frame = make_frame(requests, onsets, N_TIMES, 1.0)
        data = frame.encode(rng.normal(size=(N_TRIALS, N_CHANNELS, N_TIMES)).cumsum(axis=2))
        self.data, self.weights = data.reshape(N_TRIALS, -1), rng.uniform(0.5, 1.5, N_TRIALS)
        space = make_space(data, None)[0]
        noise = estimate_noise(data, self.weights, space)
        self.batch = Batch.of(frame, noise, data, place_all(requests, onsets, frame))
        self.waves, self.posteriors, self.dictionaries = [], [], []
        for k, request in enumerate([*requests, Request(0, N_TIMES, 0.0)]):
            samples = request.start + np.arange(request.length)
            lags = np.arange(-request.max_shift, request.max_shift + 1)
            own = make_dictionary(
                frame, samples, rng.normal(size=(4, len(samples))), np.full(4, 0.1)
            )
            mixing, prior = rng.normal(size=(2, 4)) / 8, Prior(lags, normal(lags, 0, 2.5))
            shape = (
                rng.normal(size=(2, N_CHANNELS)),
                samples,
                mixing @ own.atoms,
                mixing @ own.spectra,
            )
            self.waves.append(Wave(*shape, prior, k if k < len(requests) else None))
            self.dictionaries.append(replace(own, spatial=rng.normal(size=(2, 2))))
            size = N_TRIALS, len(lags)
            self.posteriors.append(bayes(rng.normal(3, 2, size), rng.uniform(1, 6, size), prior))
        self.posteriors[-1] = Posterior.certain(N_TRIALS)

        courses, variances = rng.normal(size=(3, N_TIMES)), rng.uniform(0.01, 0.1, 3)
        patterns, peaks = rng.normal(size=(2, N_CHANNELS)), np.array([0, 1, 0])
        spectra = frame.spectra(courses, 0)
        varied = ((courses @ frame.cosines)[..., None] * patterns[peaks, None]).reshape(3, -1)
        self.plain = block_diag(*noise.precisions[noise.band] / noise.spectrum[:, None, None])
        self.precision = np.linalg.inv(np.linalg.inv(self.plain) + varied.T * variances @ varied)
        usable = np.ones(N_TRIALS, bool)
        state = noise_alone(
            self.batch,
            usable,
            None,
            requests=requests,
            space=space,
            sensors=np.eye(N_CHANNELS),
            at_eyes=None,
            screen=None,
        )
        state = replace(
            state.with_variations(Variations(patterns, peaks, spectra, *[variances] * 3)),
            weights=self.weights,
            waves=self.waves,
            posteriors=self.posteriors,
            dictionaries=self.dictionaries,
        )
        means = state.means[: 2 * len(self.waves)]
        self.state = replace(state, sizes=state.metric.sizes(state.projected[1], means))

    def delayed(self, k, courses):
        """(trial, lag, coefficient, course) of (course, sample) ones, placed sample by sample."""
        samples, lags = self.waves[k].samples, self.waves[k].prior.lags
        out = np.zeros((N_TRIALS, len(lags), N_TIMES, len(courses)))
        for j, at, sample in np.ndindex(N_TRIALS, len(lags), len(samples)):
            if 0 <= (t := samples[sample] + self.onsets[j, k] + lags[at]) < N_TIMES:
                out[j, at, round(t)] = courses[:, sample]
        return self.frame.cosines.T @ out

    def waveforms(self, k):
        """(trial, lag, coefficient and direction)."""
        found = self.delayed(k, self.waves[k].courses) @ self.waves[k].patterns
        return found.reshape(*found.shape[:2], -1)

    def less(self, *which, posteriors=None):
        """The trials less the means of those waves."""
        firsts = [one.first for one in posteriors or self.posteriors]
        return self.data - sum(np.einsum("jl,jlx->jx", firsts[k], self.waveforms(k)) for k in which)

    def expect(self):
        state = self.state
        placed = [
            PlacedWave(w, one.ramps) for w, one in zip(self.waves, state.moments, strict=True)
        ]
        return expect(self.batch, state.metric, state.projected, placed, self.weights)


@pytest.mark.parametrize("kind", REQUESTS)
def test_a_delayed_waveform_is_cut_off_and_never_wraps(kind):
    tiny = Tiny(kind)
    wave, frame = tiny.waves[0], tiny.frame
    for at, ramp in enumerate(frame.grid_ramps(wave.prior.lags)):
        ramps = tiny.batch.place(wave).move(np.tile(ramp, (N_TRIALS, 1)))
        found = frame.coefficients(ramps[:, None] * wave.spectra)
        assert_allclose(found.swapaxes(1, 2), tiny.delayed(0, wave.courses)[:, at], atol=1e-10)


@pytest.mark.parametrize("spacing", [1.0, 2.5])
@pytest.mark.parametrize("lag", [-14.6, -0.25, 0.5, 17.3])
@pytest.mark.parametrize("order", range(3))
def test_a_fractional_delay_renders_the_moved_function(spacing, lag, order):
    times, centre, width = np.arange(90.0), np.r_[45.0], np.r_[8.0]
    frame = make_frame([Request(10, 70, 20.0)], np.zeros((1, 1)), len(times), spacing)
    found = frame.coefficients(
        frame.ramps(np.r_[lag]) * gaussian_spectra(frame, centre, width, order)
    )
    assert_allclose(found, gaussians(times, centre + lag, width, order) @ frame.cosines, atol=1e-3)


@given(st.floats(25, 35), st.floats(14, 30), st.floats(3, 7))
def test_two_overlapping_peaks_are_read_off_an_average(centre, distance, width):
    rng, frame = (
        np.random.default_rng(0),
        make_frame([Request(10, 70, 0.0)], np.zeros((1, 1)), 90, 1.5),
    )
    data = frame.encode(rng.normal(size=(60, 3, 90)))
    noise = estimate_noise(data, np.ones(60), make_space(data, None)[0])
    true = Peaks(
        np.r_[centre, centre + distance], np.r_[width, 6], np.array([[2, 1, 0], [0, -1, 1.5]])
    )
    found = read_peaks(frame, noise, 60 * precision_weighted_sum(frame, noise, true), 60.0)
    found = found[np.argsort(found.centres)]
    for name in "centres", "widths", "fields":
        assert_allclose(getattr(found, name), getattr(true, name), atol=0.2)


@pytest.mark.parametrize("kind", REQUESTS)
def test_match_and_energy_are_whitened_products(kind):
    tiny = Tiny(kind)
    waves, found = tiny.waveforms(0), tiny.expect().posteriors[0]
    times_precision = tiny.weights[:, None, None] * waves @ tiny.precision
    assert_allclose(found.match, np.einsum("jlx,jx->jl", times_precision, tiny.less(1)), atol=1e-8)
    assert_allclose(found.energy, (times_precision * waves).sum(axis=2), atol=1e-8)


def test_two_components_give_the_mean_field_misfit_and_bound():
    tiny = Tiny("free", "locked and free")
    found, precision = tiny.expect(), tiny.precision
    rest = tiny.less(0, 1, 2, posteriors=found.posteriors)
    misfit = (rest @ precision * rest).sum(axis=1)
    penalty = (np.linalg.slogdet(tiny.plain)[1] - np.linalg.slogdet(precision)[1]) / 2
    for k, posterior in enumerate(found.posteriors[:2]):
        waves, prior = tiny.waveforms(k), tiny.waves[k].prior
        mean = np.einsum("jl,jlx->jx", posterior.first, waves)
        misfit += (posterior.second * (waves @ precision * waves).sum(axis=2)).sum(axis=1)
        misfit -= (mean @ precision * mean).sum(axis=1)
        gain, sd = posterior.first / posterior.probability, prior.gain_sd
        ratio = (posterior.second / posterior.probability - gain**2) / sd**2
        of_gain = (ratio + ((gain - 1) / sd) ** 2 - 1 - np.log(ratio)) / 2
        of_lag = np.log(posterior.probability / prior.delays)
        penalty = penalty + (posterior.probability * (of_lag + of_gain)).sum(axis=1)
    assert_allclose(found.misfit, misfit)
    assert_allclose(found.penalty, penalty)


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
    posterior = bayes(match[..., 0], energy[..., 0], prior)
    assert_allclose(posterior.log_ratio, np.log(joint.sum(axis=(1, 2))))
    joint /= joint.sum(axis=(1, 2), keepdims=True)
    for mean, sd, values, mass in (
        (posterior.delay, posterior.delay_sd, lags, joint.sum(axis=2)),
        (posterior.amplitude, posterior.amplitude_sd, gains, joint.sum(axis=1)),
    ):
        assert_allclose(mean, mass @ values)
        assert_allclose(mean**2 + sd**2, mass @ values**2)


@pytest.mark.parametrize(
    ("loading", "spread"), [(1.0, 0.0), (1.45, 0.0), (0.0, 0.23), (0.55, 0.11)]
)
def test_a_peaks_loading_and_own_jitter_are_recovered_and_its_errors_are_honest(loading, spread):
    rng, prior = np.random.default_rng(0), first_prior(20.0, 4.0)
    theirs = rng.normal(0, 4, 1000)
    own = loading * theirs + rng.normal(0, 20 * spread, 1000)

    def measured(delays, error):
        """Surfaces with a normal likelihood of that SD, at a gain of one."""
        seen = delays + rng.normal(0, error, 1000)
        match = -(((prior.lags - seen[:, None]) / error) ** 2) / 2
        return bayes(match, 0 * match, replace(prior, gain_sd=1e-4))

    peak, others = measured(own, 3.0), measured(theirs, 1.0)
    link = Link(None, np.full((len(_LOADINGS), len(_SPREADS)), 0.01))
    link = learn_link(link, peak, others, np.ones(1000, bool))
    belief = link.belief / link.probability
    assert belief.sum(axis=1) @ _LOADINGS == pytest.approx(loading, abs=0.1)
    assert belief.sum(axis=0) @ _SPREADS == pytest.approx(spread, abs=0.04)
    found = with_link(others, prior, link, peak, others)
    assert np.std((found.delay - own) / found.delay_sd) == pytest.approx(1, abs=0.15)


def test_a_fixed_components_gain_is_integrated_out_as_low_rank_noise():
    tiny = Tiny("free", "fixed")
    state = tiny.state
    for _ in range(60):
        state = e_step(state)
    exact = integrate_others(tiny.batch, state.metric, tiny.waves, state.posteriors, tiny.weights)[
        0
    ]
    for j in range(N_TRIALS):
        waves, fixed = tiny.waveforms(0)[j], tiny.waveforms(1)[j, 0]
        cov = np.linalg.inv(tiny.weights[j] * tiny.precision)
        filters = np.linalg.solve(cov + np.outer(fixed, fixed) * 0.25**2, waves.T).T
        assert_allclose(exact.match[j], filters @ (tiny.less(2)[j] - fixed), atol=1e-6)
        assert_allclose(exact.energy[j], (filters * waves).sum(axis=1), atol=1e-6)


@pytest.mark.parametrize(("presence", "spread"), [(1.0, 0.2), (1.0, 0.5), (0.25, 0.2)])
def test_the_prior_of_the_gains_is_recovered(presence, spread):
    rng, prior, size = np.random.default_rng(0), Prior(np.zeros(1), np.ones(1)), 1.0
    gains = rng.normal(1.5, 1.5 * spread, (2000, 1)) * (rng.random((2000, 1)) < presence)
    match, energy = 9 * gains + 3 * rng.normal(size=gains.shape), np.full(gains.shape, 9.0)
    for _ in range(8):
        held = bayes(size * match, size**2 * energy, replace(prior, presence=1.0))
        factor, share, sd = learn_gains(
            prior, held.match, held.energy, held.probability, held.log_ratio, np.ones(2000, bool)
        )
        prior = replace(prior, presence=share, gain_sd=sd)
        size *= factor
    assert_allclose([prior.presence, prior.gain_sd, size], [presence, spread, 1.5], rtol=0.2)


@pytest.mark.parametrize("kinds", [("free", "locked"), ("locked and free", "fixed")])
def test_the_mean_residual_is_a_sum_over_trials_and_lags(kinds):
    tiny = Tiny(*kinds)
    for k, posterior in enumerate(tiny.posteriors):
        atoms, rest = tiny.dictionaries[k], tiny.less(*{0, 1, 2} - {k})
        left = posterior.first[..., None] * rest[:, None]
        left = (left - posterior.second[..., None] * tiny.waveforms(k)) @ tiny.precision
        left = left.reshape(*left.shape[:2], -1, N_CHANNELS)
        slope = np.einsum("j,jlfm,jlfc->mc", tiny.weights, tiny.delayed(k, atoms.atoms), left)
        assert_allclose((atoms.spectra @ tiny.state.mean_residual(k)).real, slope, atol=1e-6)


@pytest.mark.parametrize("kinds", [("free", "locked"), ("locked and free", "fixed")])
def test_the_courses_of_all_waves_solve_one_regression(kinds):
    tiny = Tiny(*kinds)
    # Delays that are even around zero, so that no wave moves to their mean
    even = [
        replace(
            p, first=(p.first + p.first[:, ::-1]) / 2, second=(p.second + p.second[:, ::-1]) / 2
        )
        for p in tiny.posteriors
    ]
    state, means, spreads = replace(tiny.state, posteriors=even), [], []
    for k, (own, posterior) in enumerate(zip(tiny.dictionaries, even, strict=True)):
        atoms, fields = (
            tiny.delayed(k, np.sqrt(0.1) * own.atoms),
            own.spatial.T @ tiny.waves[k].patterns,
        )
        design = np.einsum("jlfm,rc->jlmrfc", atoms, fields).reshape(*atoms.shape[:2], 8, -1)
        means.append(mean := np.einsum("jl,jlwx->jwx", posterior.first, design))
        whole = np.einsum("jl,jlwx,jlvx->jwv", posterior.second, design @ tiny.precision, design)
        spreads.append(
            np.tensordot(tiny.weights, whole - mean @ tiny.precision @ mean.swapaxes(1, 2), 1)
        )
    times_precision = tiny.weights[:, None, None] * np.hstack(means) @ tiny.precision
    normal_matrix = np.einsum("jwx,jvx->wv", times_precision, np.hstack(means)) + block_diag(
        *spreads
    )
    solution = np.linalg.solve(
        normal_matrix + np.eye(24), np.einsum("jwx,jx->w", times_precision, tiny.data)
    )
    placed = update_courses(state, state.metric, state.metric.discount(*state.projected), 1.0)[0]
    for one, own, weights in zip(placed, tiny.dictionaries, solution.reshape(3, 4, 2), strict=True):
        assert_allclose(
            one.wave.courses, own.spatial @ weights.T @ own.atoms * np.sqrt(0.1), atol=1e-6
        )


@pytest.mark.parametrize(("size", "dtype"), [(0, np.float32), (3, np.float32), (1e4, np.float64)])
def test_single_precision_changes_no_result_and_gives_way_to_a_loud_signal(
    size, dtype, monkeypatch
):
    data, requests, onsets = bumps(0, n_channels=8)
    delays = np.random.default_rng(1).normal(24, 2, (len(data), 1, 1))
    data += size * np.linspace(2, 0.5, 8)[:, None] * norm.pdf(np.arange(48), delays, 3)
    double = fitted(data, requests, onsets).state
    monkeypatch.setattr("mne_trialvar._model.batch.MANY", 0)
    single = fitted(data, requests, onsets).state
    assert (single.batch.times_precision.dtype, double.batch.times_precision.dtype) == (
        dtype,
        np.float64,
    )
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
    return fit(recording, requests, onsets)


def test_the_first_order_correction_is_close_to_leaving_a_trial_out():
    state = fitted(*bumps(0)).state
    metric, projected = state.metric, state.projected

    def match(weights, corrected=False):
        others = replace(state, weights=weights)
        placed = update_courses(others, metric, metric.discount(*projected), 1.0)[0]
        placed = placed if corrected else [PlacedWave(one.wave, one.ramps) for one in placed]
        return expect(state.batch, metric, projected, placed, state.weights).posteriors[0].log_ratio

    trials = np.arange(len(state.weights))
    left_out = np.array([match(state.weights * (trials != j))[j] for j in trials])
    optimism = match(state.weights) - left_out
    error = match(state.weights, corrected=True) - left_out
    assert optimism.mean() > 0.03
    assert np.abs(error).mean() < 0.3 * np.abs(optimism).mean()


@settings(max_examples=4)
@given(SEEDS)
def test_units_and_the_order_of_trials_do_not_matter(seed):
    data, requests, onsets = bumps(seed)
    rng = np.random.default_rng(seed)
    order, units = rng.permutation(len(data)), 10.0 ** rng.integers(-13, 3, (data.shape[1], 1))
    plain, scaled, shuffled = (
        fitted(one, requests, onsets, scale).state.posteriors[0]
        for one, scale in ((data, 1.0), (units * data, units[:, 0]), (data[order], 1.0))
    )
    assert_allclose(scaled.delay, plain.delay, atol=1e-4)
    assert_allclose(scaled.amplitude, plain.amplitude, atol=1e-4)
    assert_allclose(shuffled.delay, plain.delay[order], atol=1e-4)
    assert_allclose(shuffled.amplitude, plain.amplitude[order], atol=1e-4)


@pytest.fixture(scope="module")
def model():
    return fitted(*bumps(0)).model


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
    shapes = probes(tiny.state, 0).swapaxes(2, 3) @ tiny.waves[0].patterns
    shapes = shapes.reshape(*shapes.shape[:2], -1)
    filters = shapes @ tiny.precision
    residual, spread = filters @ tiny.data.T, 0
    for k, posterior in enumerate(tiny.posteriors):
        seen = np.einsum("qpx,jlx->qpjl", filters, tiny.waveforms(k))
        mean = (posterior.first * seen).sum(axis=3)
        residual -= mean
        spread += (posterior.second * seen**2).sum(axis=3) - mean**2
    found = ((residual**2 + spread) @ tiny.weights).sum(axis=1)
    assumed = N_TRIALS * (filters * shapes).sum(axis=(1, 2))
    assert noise_ratio(tiny.state, 0) == pytest.approx(np.mean(found / assumed))
