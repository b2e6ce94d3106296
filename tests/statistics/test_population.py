"""The distribution of delays and gains, against literal integrals and textbook tests."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from mne_trialvar._model.em.posterior import lag_likelihood
from mne_trialvar._statistics.likelihood.surfaces import Overlap, Surfaces
from mne_trialvar._statistics.subject.effects import Effect
from mne_trialvar._statistics.subject.population import DELAY, GAIN, JITTER, Population
from mne_trialvar._statistics.subject.scores import as_jitter

SEEDS = st.integers(0, 2**16)
TWO = np.tile([[1, -0.5], [1, 0.5]], (50, 1))


def rigid(lags, match, energy):
    """Surfaces of a waveform whose sharpness is known."""
    zeros = np.zeros(match.shape)
    return Surfaces(lags, np.array([match, zeros]), np.array([energy + zeros, zeros, zeros]))


def test_the_likelihood_and_its_gradient():
    rng, lags = np.random.default_rng(0), np.linspace(-1, 1, 129)
    energy = rng.uniform(3, 9, (12, 1)) * np.ones(len(lags))
    match = energy * rng.normal(1, 0.4, (12, 1)) * np.exp(-(((lags - 0.2) / 0.3) ** 2))
    matches, energies = np.array([match, lags * match]), np.array([energy, energy / 3, energy / 2])
    mixing = rng.normal(size=(12, 3, 5))
    overlap = Overlap(
        0.1 * rng.normal(size=(2, 12, 3, 1)) * np.cos(lags),
        rng.normal(size=(12, 3)),
        mixing @ mixing.swapaxes(1, 2),
        [()] * 3,
    )
    population = Population(Surfaces(lags, matches, energies, overlap), TWO[:12])
    at = np.r_[rng.uniform(0.5, 1.5, 5) * [0.1, 0.04, 1.0, 0.1, 0.1], rng.normal(size=3)]

    def trials(values):
        return population.log_likelihood(np.tile(values[:5], (12, 1)), values[5:])

    slopes = [(trials(at + step)[0] - trials(at - step)[0]) / 2e-6 for step in 1e-6 * np.eye(8)]
    assert_allclose(np.hstack(trials(at)[1:]), np.transpose(slopes), atol=1e-5)

    # With the fitted sharpness, and well within the lags, it is the E-step's.
    found = trials(np.r_[0.1, 0.15**2, 1.0, 0.3**2, np.zeros(4)])[0]
    direct = np.exp(lag_likelihood(match, energy, 0.3)[0]) @ stats.norm.pdf(lags, 0.1, 0.15)
    assert np.ptp(found - np.log(direct)) < 0.02


@pytest.mark.parametrize(("mean", "jitter"), [(0.0, 0.4), (0.5, 0.3), (-0.2, 1.0)])
def test_a_trial_that_says_nothing_of_its_delay_favours_no_jitter(mean, jitter):
    lags, flat = np.linspace(-1, 1, 129), np.full((12, 129), 4.0)
    population = Population(rigid(lags, flat, flat), TWO[:12])

    def likelihood(mean, jitter):
        return population.log_likelihood(
            np.tile([mean, jitter**2, 1, 0.1, 0], (12, 1)), np.zeros(0)
        )[0]

    assert_allclose(likelihood(mean, jitter), likelihood(0.0, 0.1), atol=1e-4)


@settings(max_examples=6)
@given(SEEDS)
def test_with_hardly_any_noise_the_textbook_tests_are_recovered(seed):
    rng, lags = np.random.default_rng(seed), np.linspace(-1, 1, 513)
    delays = rng.normal([0.0, 0.05], [0.1, 0.15], (50, 2))
    gains = rng.normal([0.95, 1.05], 0.15, (50, 2))
    match = 400 * gains.reshape(-1, 1) * np.exp(-(((lags - delays.reshape(-1, 1)) / 0.15) ** 2) / 2)
    population = Population(rigid(lags, match, 400.0), TWO)
    for quantity, values in (DELAY, delays), (GAIN, gains):
        found = population.effect({quantity: 1}, np.array([0, 1]), 98)
        low, high = stats.ttest_ind(*values.T[::-1], equal_var=False).confidence_interval()
        assert_allclose(found.interval, [low, high], atol=0.04 * (high - low))
    value, *interval = as_jitter(population.variance(TWO[1], 49))
    assert value == pytest.approx(population.effect({JITTER: 1}, TWO[1], 49).value, rel=1e-12)
    assert value == pytest.approx(delays[:, 1].std(), rel=0.01)
    by_chi_square = delays[:, 1].std() * np.sqrt(50 / stats.chi2.ppf([0.975, 0.025], 49))
    assert_allclose(interval, by_chi_square, rtol=0.15)


@given(st.floats(-5, 5), st.floats(0.1, 3), st.floats(2, 300), st.sampled_from([-1e-6, 3.0]))
def test_a_p_value_agrees_with_its_interval_in_any_unit(value, error, df, unit):
    effect = Effect(value, error, df).scaled(unit)
    low, high = effect.interval
    assert (effect.p_value < 0.05) == (not low <= 0 <= high)


@given(SEEDS)
def test_a_gain_that_an_overlapping_wave_can_mimic_is_not_known_precisely(seed):
    """The two are alike to a part in 10,000, but the products with them disagree by a tenth."""
    rng, count, alike = np.random.default_rng(seed), len(TWO), 1 - 1e-4
    match, ones = rng.normal(1, 1, (count, 1)), np.ones((count, 1))
    pull = alike * match + rng.normal(0, 0.1, match.shape)
    cross = np.array([alike * ones, 0 * ones])[..., None]
    overlap = Overlap(cross, pull, ones[..., None], [(1,)])
    surfaces = replace(rigid(np.zeros(1), match, 1.0), overlap=overlap)
    effect = Population(surfaces, TWO).effect({GAIN: 1}, np.array([0.0, 1.0]), count - 2)
    assert abs(effect.value) < 4 * effect.error
