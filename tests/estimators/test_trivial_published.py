"""TriViAL(method="published"): the paper's results, its settings, and awkward data."""

from functools import cache

import mne
import numpy as np
import pytest
import section_5a
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.stats import spearmanr
from sklearn.exceptions import ConvergenceWarning

from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs

WINDOW = dict(tmin=0.2, tmax=0.6, max_shift=0.12)


def published(**settings):
    return TriViAL(method="published", **(WINDOW | settings))


def p3(snr=8.0, jitter=0.03, **settings):
    component = SimulatedComponent("trivial", snr=snr, jitter=jitter)
    return simulate_epochs(component, **(dict(n_trials=40, random_state=0) | settings))


def error(fit, truth):
    return np.std(fit.metadata_["trivial_delay"] - truth.metadata["trivial_delay"])


def relative_error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


@pytest.fixture(scope="module")
def simulated():
    return p3()


@cache
def paper(snr_db):
    """The paper's simulation, in noise that is white over time."""
    rng, channel = np.random.default_rng(0), np.arange(74)
    cov = np.exp(-(((channel - channel[:, None]) / 15) ** 2)) + np.eye(74)
    noise = np.linalg.cholesky(cov) @ rng.normal(size=(300, 74, 56))
    data, delays, gains = section_5a.add_response(noise, np.sin(channel / 3), snr_db, rng)
    fit = published(
        **section_5a.WINDOW,
        spatial_basis=np.column_stack([np.sin(channel / 3), np.cos(channel / 3)]),
        info=mne.create_info(74, section_5a.SFREQ, "mag"),
        epoch_tmin=0.0,
    ).fit(1e-13 * data)
    miss = (fit.metadata_["trivial_delay"].to_numpy() - delays) * section_5a.SFREQ
    nmse = ((fit.metadata_["trivial_amplitude"] - gains) ** 2).sum() / (gains**2).sum()
    return fit, miss - miss.mean(), nmse, gains


def test_papers_simulation_converges_soon_and_errors_fall_with_snr():
    fits, misses, amplitude_errors, _ = zip(*map(paper, sorted(section_5a.SNRS)), strict=True)
    assert all(fit.converged_ and len(fit.log_likelihood_) == fit.n_iter_ + 1 for fit in fits)
    assert np.median([fit.n_iter_ for fit in fits]) <= 12
    assert all(np.diff(fit.log_likelihood_).min() >= 0 for fit in fits)
    assert (np.diff(np.std(misses, axis=1)) < 0).all()
    assert (np.diff(amplitude_errors) < 0).all()
    assert misses[-1].std() < 0.4
    assert amplitude_errors[-1] < 0.002


def test_weak_trials_have_the_larger_latency_errors():
    _, miss, _, gains = paper(-20)
    errors = np.sqrt((miss[np.argsort(gains)].reshape(15, 20) ** 2).mean(axis=1))
    assert spearmanr(np.arange(15), errors)[0] < -0.7


def test_the_amplitudes_mean_and_variance_are_the_true_ones():
    fit, _, _, gains = paper(-10)
    assert fit.amplitude_mean_ == pytest.approx(1, abs=0.01)
    assert fit.amplitude_variance_ == pytest.approx(gains.var(), rel=0.1)
    assert fit.amplitude_variance_ > fit.metadata_["trivial_amplitude"].var(ddof=0)
    assert not hasattr(published(), "amplitude_mean_")


def test_the_amplitudes_sd_is_equation_12():
    fit, _, _, gains = paper(-10)
    response = mne.filter.detrend(fit.evoked_.data, 1)  # the trials' trends are projected out
    gamma = np.trace(response.T @ np.linalg.solve(fit.noise_cov_.data, response))
    gamma += 1 / fit.amplitude_variance_
    table = fit.metadata_
    assert_allclose(table.query("trivial_delay == 0")["trivial_amplitude_sd"], gamma**-0.5)
    errors = (table["trivial_amplitude"] - gains) / table["trivial_amplitude_sd"]
    assert errors.std() == pytest.approx(1, abs=0.15)


def test_a_known_temporal_covariance_keeps_the_search_from_following_slow_noise():
    rng, times = np.random.default_rng(0), np.arange(100) / 100
    lagged = 0.98 * np.exp(-((times / 0.08) ** 2)) + 0.02 * (times == 0)
    noise = rng.normal(size=(80, 3, 100)) @ np.linalg.cholesky(toeplitz(lagged)).T
    delays = rng.integers(-5, 6, 80) / 100
    bumps = np.exp(-(((times - 0.4 - delays[:, None, None]) / 0.02) ** 2) / 2)
    data = 1e-6 * (noise + [[1], [0.5], [-1]] * bumps)
    epochs = mne.EpochsArray(data, mne.create_info(3, 100.0, "eeg"))
    white, unaware, told, by_matrix = (
        published(temporal_cov=cov, verbose="error").fit(epochs)
        for cov in (np.eye(100), None, lagged, 1e-12 * toeplitz(lagged))
    )
    assert_allclose(white.metadata_, unaware.metadata_, atol=1e-9)
    assert_allclose(by_matrix.metadata_, told.metadata_, atol=1e-9)
    assert np.std(unaware.metadata_["trivial_delay"] - delays) > 0.03
    assert np.std(told.metadata_["trivial_delay"] - delays) < 0.008
    assert_allclose(told.noise_cov_.data, 1e-12 * np.eye(3), atol=0.1e-12)
    assert_allclose(told.evoked_.data[:, 40], [1e-6, 0.5e-6, -1e-6], atol=0.25e-6)


def test_recovers_the_truth_in_the_agreed_units(simulated):
    epochs, truth = simulated
    fit = published().fit(epochs)
    table, true = fit.metadata_, truth.evokeds["trivial"].data
    assert list(table) == [
        f"trivial_{x}" for x in ("delay", "latency", "amplitude", "amplitude_sd")
    ]
    assert error(fit, truth) < 0.008
    assert abs(table["trivial_delay"].mean()) <= 0.5 / 128
    assert table["trivial_latency"].mean() == pytest.approx(0.4, abs=0.01)
    assert table["trivial_amplitude"].mean() == pytest.approx(1)
    assert np.corrcoef(table["trivial_amplitude"], truth.metadata["trivial_amplitude"])[0, 1] > 0.8
    assert relative_error(fit.evoked_.data, true) < 0.6 * relative_error(
        epochs.average().data, true
    )
    assert fit.spatial_rank_ == np.linalg.matrix_rank(fit.evoked_.data) == 2
    assert_allclose(fit.transform(epochs[::-3]), table.to_numpy()[::-3, 1:3])


def test_noise_covariance_is_that_of_the_noise(simulated):
    epochs, truth = simulated
    cov = published().fit(epochs).noise_cov_
    noise = mne.filter.detrend(truth.noise.get_data(), 1)
    assert isinstance(cov, mne.Covariance)
    assert cov.ch_names == epochs.ch_names
    assert relative_error(cov.data, np.cov(np.hstack(noise))) < 0.06


def test_max_shift_zero_is_the_amplitude_only_model():
    epochs, truth = p3(jitter=0.0)
    table = published(max_shift=0).fit(epochs).metadata_
    assert not table["trivial_delay"].any()
    assert np.corrcoef(table["trivial_amplitude"], truth.metadata["trivial_amplitude"])[0, 1] > 0.8


def test_max_shift_counts_from_the_average_latency():
    """Skewed delays put the plain average's peak, where the fit starts, before the mean."""
    delays = np.where(np.arange(60) % 3, -0.03, 0.06)
    component = SimulatedComponent("trivial", snr=6, width=0.02, delays=delays)
    epochs, truth = simulate_epochs(component, random_state=0)
    fit = published().fit(epochs)
    assert_allclose(fit.metadata_["trivial_delay"], delays, atol=0.016)
    assert relative_error(fit.evoked_.data, truth.evokeds["trivial"].data) < 0.3


def test_given_bases_hold_the_response(simulated):
    epochs, truth = simulated
    true = truth.evokeds["trivial"].data
    pattern, course = true[:, 90], true[12]
    fit = published(spatial_basis=pattern, temporal_basis=course).fit(epochs)
    assert relative_error(fit.evoked_.data, true) < 0.1
    assert np.corrcoef(fit.evoked_.data.ravel(), true.ravel())[0, 1] > 0.9999
    narrow = published(band=(0, 4), spatial_rank=1).fit(epochs)
    wide = published(band=(0, 60), spatial_rank=1).fit(epochs)
    assert narrow.spatial_rank_ == 1
    assert wide.log_likelihood_[-1] > narrow.log_likelihood_[-1]


def test_given_pattern_gets_the_average_reference(simulated):
    epochs, truth = simulated
    pattern = truth.evokeds["trivial"].data[:, 90]
    epochs = epochs.copy().set_eeg_reference()
    found = published(spatial_basis=pattern).fit(epochs).evoked_.data[:, 90]
    assert np.corrcoef(found, pattern)[0, 1] == pytest.approx(1)
    with pytest.raises(ValueError, match="Nothing is left of spatial_basis"):
        published(spatial_basis=np.ones(32)).fit(epochs)


def test_offsets_drifts_and_units_change_nothing(simulated):
    epochs, _ = simulated
    rng = np.random.default_rng(0)
    lines = rng.normal(1e-2, 1e-2, (40, 32, 1)) + rng.normal(1e-3, 1e-3, (40, 32, 1)) * epochs.times
    moved = mne.EpochsArray(1e-8 * (epochs.get_data() + lines), epochs.info, tmin=epochs.tmin)
    assert_allclose(published().fit(moved).metadata_, published().fit(epochs).metadata_, atol=1e-6)


def test_a_window_that_fills_the_epoch(simulated):
    epochs, truth = simulated
    fit = published().fit(epochs.copy().crop(0.2, 0.6))
    assert error(fit, truth) < 0.012
    assert fit.metadata_["trivial_latency"].mean() == pytest.approx(0.4, abs=0.012)


def test_channels_outside_the_picks_get_their_waveform(simulated):
    epochs, truth = simulated
    fit = published(picks=["Pz"]).fit(epochs)
    assert error(fit, truth) < 0.015
    assert relative_error(fit.evoked_.data, truth.evokeds["trivial"].data) < 0.35


def test_defaults(simulated):
    epochs, truth = simulated
    fit = TriViAL(method="published").fit(epochs)
    assert error(fit, truth) < 0.01
    assert relative_error(fit.evoked_.data, truth.evokeds["trivial"].data) < 0.5


def test_data_without_noise(simulated):
    epochs, truth = simulated
    clean = mne.EpochsArray(epochs.get_data() - truth.noise.get_data(), epochs.info, tmin=-38 / 128)
    assert error(published().fit(clean), truth) < 0.003


@pytest.mark.filterwarnings("ignore:.*sits at max_shift")
@pytest.mark.parametrize("change", [lambda e: e, lambda e: e.subtract_evoked()])
def test_warns_without_a_response(simulated, change):
    with pytest.warns(RuntimeWarning, match="No response stands out"):
        fit = published().fit(change(simulated[1].noise.copy()))
    assert np.isfinite(fit.metadata_).all(axis=None)


def test_warns_at_max_shift_and_max_iter(simulated):
    with pytest.warns(RuntimeWarning, match="sits at max_shift"):
        published(max_shift=0.016).fit(simulated[0])
    with pytest.warns(ConvergenceWarning):
        assert published(max_iter=1).fit(simulated[0]).n_iter_ == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (dict(spatial_basis=np.ones((5, 2))), "one row per channel"),
        (dict(spatial_basis=np.full(32, np.nan)), "NaN or inf"),
        (dict(spatial_basis="Pz"), "array of real numbers"),
        (dict(spatial_basis=np.eye(32), spatial_rank=1), "cannot also obey spatial_rank"),
        (dict(spatial_rank=0), "spatial_rank must be a whole number"),
        (dict(temporal_basis=np.ones((7, 2))), "one row per sample"),
        (dict(temporal_basis=np.zeros(167)), "is zero wherever"),
        (dict(temporal_basis=np.ones(167), band=(1, 30)), "Give only one"),
        (dict(temporal_basis=np.ones(167), tmin=-0.3, tmax=1.0), "offset or a drift"),
        (dict(band=30), "two frequencies"),
        (dict(band=(100, 200)), "is empty"),
        (dict(name=""), "name must be"),
        (dict(temporal_cov=np.eye(5)), "167 by 167"),
        (dict(temporal_cov=np.ones(167)), "not positive definite"),
        (dict(temporal_cov=np.tri(167)), "not symmetric"),
        (dict(temporal_cov=np.full(167, np.nan)), "NaN or inf"),
    ],
)
def test_bad_settings(simulated, settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        published(**settings).fit(simulated[0])


def test_the_extended_method_has_no_amplitude_variance(simulated):
    with pytest.raises(AttributeError, match="method='published'"):
        _ = TriViAL(picks="Pz", **WINDOW).fit(simulated[0]).amplitude_variance_


def test_recorded_latencies_follow_reaction_time(eeglab_epochs):
    latency = published(tmax=0.7, max_shift=0.15).fit(eeglab_epochs).metadata_["trivial_latency"]
    assert spearmanr(latency, eeglab_epochs.metadata["rt"], nan_policy="omit")[0] > 0.3
