"""The published method's numerics, against the paper's equations written out."""

import itertools

import appendix_a
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mne_trialvar import CommonWaveformEstimator, Component
from mne_trialvar._papers.detection import is_detected_in_window
from mne_trialvar._papers.takeda import search as takeda_search
from mne_trialvar._papers.takeda import waveforms as takeda
from mne_trialvar._papers.takeda.fit import Problem, Weights

seeds = st.integers(0, 2**16)


def make_problem(data, onsets, reaches, known=None, channels=None, frequencies=None, rank=None):
    weights = Weights(
        np.ones(data.shape[1]) if channels is None else channels,
        np.ones(data.shape[2] // 2) if frequencies is None else frequencies,
    )
    given = np.array([(known or {}).get(k, 0 * data[0]) for k in range(len(reaches))])
    spectra, given = map(takeda.to_spectra, (data, given))
    return Problem(spectra, data.shape[2], weights, onsets, np.array(reaches), given, rank)


def superpose(waves, delays):
    return np.array(
        [
            sum(np.roll(w, int(d), axis=1) for w, d in zip(waves, row, strict=True) if d == d)
            for row in delays
        ]
    )


@pytest.mark.parametrize(
    ("n_channels", "reaches", "known"),
    [
        (1, [3], []),
        (1, [0, 3, 2], []),
        (20, [0, 0, 3], []),  # more channels than trials
        (3, [2, 3, 3], []),
        (3, [0, 2, 3], [0]),
        (20, [0, 2, 3], [2]),
        (2, [2, 3, 2], [0, 1]),
    ],
)
def test_search_takes_the_steps_of_appendix_a(n_channels, reaches, known, monkeypatch):
    monkeypatch.setattr(takeda_search, "N_SWEEPS", 3)
    rng = np.random.default_rng(1)
    data, reaches = rng.normal(size=(13, n_channels, 21)), np.array(reaches)
    onsets = np.zeros((13, len(reaches)))
    if len(reaches) > 1:
        onsets[:, 1] = np.r_[np.nan, rng.uniform(0, 9, 12)]
    known = {k: rng.normal(size=data.shape[1:]) for k in known}
    channels, frequencies = rng.uniform(0.1, 2, n_channels), np.r_[rng.uniform(0.1, 2, 9), 0]
    problem = make_problem(data, onsets, reaches, known, channels, frequencies)
    fast, single = problem.objective(), problem.objective(dtype=np.complex64)
    slow = appendix_a.objective(data, known, channels, frequencies)
    sought = np.flatnonzero(reaches)

    lags, values = takeda_search.random_search(fast, reaches, np.array([4, 5]))
    draws = takeda_search.draw_lags(5, list(reaches[sought]), len(data))
    tau, value = appendix_a.random_search(slow, onsets, sought, draws)
    assert_array_equal(onsets + lags[1], tau)
    assert_allclose(values[1], value, rtol=1e-9)

    rough, rough_values = takeda_search.random_search(single, reaches, np.array([4, 5]))
    assert_array_equal(rough, lags)
    assert_allclose(rough_values, values, rtol=1e-4)

    lags, _, settled = takeda_search.grid_search(fast, lags[1], 100)
    tau, _ = appendix_a.grid_search(slow, onsets, reaches, tau)
    assert settled
    assert_array_equal(onsets + lags, tau)


@given(seeds, st.integers(8, 17))
def test_waveforms_are_the_least_squares_solution_in_time(seed, n_times):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(9, 2, n_times))
    delays = np.column_stack([np.zeros(9), rng.integers(0, n_times, 9)])
    delays[0, 1] = np.nan
    problem = make_problem(data, delays, [0, 0])
    found = takeda.to_times(problem.waveforms(np.zeros((9, 2), int)), n_times)
    shifts = [
        [np.roll(np.eye(n_times), int(d), 0) if d == d else 0 * np.eye(n_times) for d in row]
        for row in delays
    ]
    centred = (data - data.mean(axis=2, keepdims=True)).swapaxes(1, 2).reshape(-1, 2)
    expected = np.linalg.lstsq(np.block(shifts), centred, rcond=1e-9)[0]
    assert_allclose(found, expected.reshape(2, n_times, 2).swapaxes(1, 2), atol=1e-9)


def test_equal_delays_share_the_average():
    data = np.random.default_rng(0).normal(size=(6, 1, 12))
    found = make_problem(data, np.zeros((6, 2)), [0, 0]).waveforms(np.zeros((6, 2), int))
    half = (data.mean(axis=0) - data.mean()) / 2
    assert_allclose(takeda.to_times(found, 12), [half, half], atol=1e-12)


@given(seeds, st.sampled_from([(0, 3), (2, 0, 3), (3, 1)]))
def test_landscape_finds_each_trials_best_combination(seed, reaches):
    rng = np.random.default_rng(seed)
    data, waves = rng.normal(size=(4, 2, 15)), rng.normal(size=(len(reaches), 2, 15))
    waves -= waves.mean(axis=2, keepdims=True)
    onsets = rng.integers(0, 5, (4, len(reaches))).astype(float)
    landscape = make_problem(data, onsets, reaches).landscape(takeda.to_spectra(waves))
    combinations = np.array(list(itertools.product(*(range(-r, r + 1) for r in reaches))))
    misfits = [((data - superpose(waves, onsets + c)) ** 2).sum(axis=(1, 2)) for c in combinations]
    found = landscape.best(np.zeros(onsets.shape, int))
    assert_array_equal(found, combinations[np.argmin(misfits, axis=0)])


def test_one_course_per_component_is_recovered_also_on_unweighted_channels():
    rng = np.random.default_rng(0)
    waves = rng.normal(size=(2, 6, 1)) * rng.normal(size=(2, 1, 32))
    waves -= waves.mean(axis=2, keepdims=True)
    delays = np.column_stack([np.zeros(30), rng.integers(0, 12, 30)])
    clean, errors = superpose(waves, delays), {}
    noise = rng.normal(size=clean.shape)
    for rank, level in (1, 0), (1, 1), (None, 1):
        problem = make_problem(
            clean + level * noise, delays, [0, 0], channels=np.r_[0, 1, 1, 1, 2, 1.0], rank=rank
        )
        found = takeda.to_times(problem.waveforms(np.zeros((30, 2), int)), 32)
        errors[rank, level] = np.linalg.norm(found - waves) / np.linalg.norm(waves)
        assert list(np.linalg.matrix_rank(found, tol=1e-9)) == [rank or 6] * 2
    assert errors[1, 0] < 1e-4
    assert errors[1, 1] < 0.6 * errors[None, 1]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the search follows slow noise, as on EEG
@pytest.mark.parametrize(("reaches", "spread"), [([4], None), ([0, 4], 3.0), ([3, 4], None)])
def test_the_fit_is_appendix_a_or_with_two_movers_no_worse(reaches, spread, monkeypatch):
    monkeypatch.setattr(takeda_search, "N_SWEEPS", 3)
    components = [Component(f"w{k}", max_shift=reach / 100) for k, reach in enumerate(reaches)]
    settings = dict(method="published", n_init=2, init_spread=spread and spread / 100)
    reaches, sought, moved = np.array(reaches), np.flatnonzero(reaches), []
    onsets = np.zeros((10, len(reaches)))
    for seed in range(4):
        data = np.random.default_rng(seed).normal(size=(10, 1, 25)).cumsum(axis=2)
        epochs = mne.EpochsArray(data, mne.create_info(1, 100.0, "eeg"))
        fit = CommonWaveformEstimator(components, random_state=0, **settings).fit(epochs)
        o, runs = appendix_a.objective(data), []
        for restart in np.random.default_rng(0).integers(2**63, size=2):
            draws = takeda_search.draw_lags(restart, list(reaches[sought]), 10, spread)
            runs.append(appendix_a.random_search(o, onsets, sought, draws))
        tau, literal = appendix_a.grid_search(o, onsets, reaches, min(runs, key=lambda r: r[1])[0])
        found = np.rint(100 * fit.metadata_.filter(like="_delay").to_numpy())
        assert fit.converged_
        assert o(found) <= literal * (1 + 1e-12)
        if len(sought) == 1:
            assert_array_equal(found, tau - np.rint(tau.mean(axis=0)))
        waves = [evoked.data for evoked in fit.evokeds_.values()]
        left = np.fft.rfft(data - superpose(waves, found))[..., 1:]
        assert (abs(left) ** 2).sum() == pytest.approx(o(found))
        power = (abs(np.fft.rfft(data)[..., 1:]) ** 2).sum()
        assert_allclose(power * fit.restart_objectives_, [run[1] for run in runs], rtol=1e-3)
        assert power * fit.objective_ == pytest.approx(o(found))
        moved.append(np.rint(tau.mean(axis=0)).any())
    assert any(moved)


def test_restarts_begin_with_the_given_spread():
    narrow, wide = (takeda_search.draw_lags(0, [25], 20000, spread)[0] for spread in (5.0, 1e3))
    assert narrow.std() == pytest.approx(5, rel=0.02)
    assert_allclose(np.bincount(wide[0] + 25), 20000 / 51, rtol=0.2)


@given(seeds)
def test_gains_are_exact_without_noise(seed):
    rng = np.random.default_rng(seed)
    waves = takeda.to_spectra(rng.normal(size=(2, 3, 16)))
    factors, gains = takeda.phase_factors(rng.uniform(0, 9, (5, 2)), 16), rng.normal(size=(5, 2))
    products = Weights(np.ones(3), np.ones(8)).products(factors * gains @ waves, waves)
    assert_allclose(takeda.fit_gains(*products, factors), gains, atol=1e-9)


def test_an_oscillation_that_averages_out_still_counts_as_a_response():
    rng = np.random.default_rng(0)
    noise, onsets = rng.normal(size=(60, 3, 120)), np.zeros(60)
    burst = np.hanning(30) * np.sin(np.arange(30)) * np.resize([2, -2], 60)[:, None, None]
    data = noise + np.pad(burst, ((0, 0), (0, 0), (50, 40)))
    assert is_detected_in_window(data, onsets, slice(50, 80), 5)
    assert not is_detected_in_window(data, onsets, slice(50, 80), 0)
    assert not is_detected_in_window(noise, onsets, slice(50, 80), 5)
