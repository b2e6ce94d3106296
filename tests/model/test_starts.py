"""Problems that the fit gets right only through a good start, or a safeguard."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from p3 import P3, WINDOW, coverage, misses

from mne_trialvar import CommonWaveformEstimator, SimulatedComponent, TriViAL, simulate_epochs
from mne_trialvar._model import selection


@pytest.mark.parametrize("seed", [0, 1])
def test_a_fixed_trough_on_the_same_channels_does_not_hold_the_peak_still(seed):
    trough = SimulatedComponent("n2", peak=0.29, width=0.03, snr=0.5, polarity=-1, jitter=0.0)
    parts = [replace(part, topography="Pz") for part in (replace(P3, snr=1.0), trough)]
    epochs, truth = simulate_epochs(parts, random_state=seed)
    fit = TriViAL(**WINDOW).fit(epochs)
    within_reach = truth.metadata["p3_delay"].abs() < WINDOW["max_shift"]
    assert misses(fit, truth)[within_reach].std() < 0.016
    assert coverage(fit, truth) > 0.8


@pytest.mark.parametrize("seed", range(3))
def test_two_fixed_peaks_whose_gains_vary_are_not_one_that_moves(seed):
    one = SimulatedComponent("p3a", peak=0.35, jitter=0.0, gain_sd=0.4, snr=1.5, topography="Pz")
    other = replace(one, name="p3b", peak=0.44, snr=1.35, topography="P3")
    epochs, _ = simulate_epochs([one, other], random_state=seed)
    with pytest.warns(RuntimeWarning, match="about the same size"):
        assert TriViAL(**WINDOW).fit(epochs).metadata_["p3_delay"].std() < 0.003


def test_early_peaks_that_move_together_do_not_lend_the_component_their_precision():
    held = []
    for seed in range(8):
        shared, own = np.random.default_rng(seed).normal(0, [[0.015], [0.012]], (2, 120))
        early = [
            SimulatedComponent(name, peak=peak, width=0.02, snr=1.0, topography=name, delays=shared)
            for name, peak in (("Oz", 0.1), ("Fz", 0.17), ("C3", 0.24))
        ]
        p3 = SimulatedComponent(snr=0.8, width=0.06, delays=shared + own)
        epochs, truth = simulate_epochs([p3, *early], random_state=seed)
        held.append(coverage(TriViAL(**WINDOW | dict(tmin=0.3)).fit(epochs), truth))
    assert np.mean(held) > 0.82


def test_one_trial_with_the_same_wave_elsewhere_does_not_make_it_a_rhythm():
    rng, target = np.random.default_rng(0), np.arange(100) % 5 == 0
    delays = np.r_[0.24, rng.normal(0, 0.03, 99)]
    gains = np.r_[2.0, target[1:]]
    epochs, _ = simulate_epochs(
        replace(P3, snr=2.0, width=0.04, delays=delays, gains=gains), tmax=1.1, random_state=0
    )
    found = TriViAL(**WINDOW).fit(epochs).metadata_["p3_delay"]
    assert np.std((found - delays)[target][1:]) < 0.015


def test_the_waveform_takes_in_no_noise_from_the_average():
    epochs, truth = simulate_epochs(replace(P3, snr=0.6), random_state=0)
    true = truth.evokeds["p3"].data
    assert np.linalg.norm(
        TriViAL(**WINDOW).fit(epochs).evoked_.data - true
    ) < 0.25 * np.linalg.norm(true)


def test_a_brief_wave_that_cancels_in_the_average_is_found_in_the_trials():
    delays = np.random.default_rng(0).uniform(-0.14, 0.14, 100)
    peak = SimulatedComponent(snr=0.8, width=0.012, delays=delays, topography="Pz")
    trough = replace(peak, name="n2", peak=0.37, polarity=-1)
    epochs, truth = simulate_epochs([peak, trough], random_state=0)
    assert misses(TriViAL(**WINDOW, verbose="error").fit(epochs), truth).std() < 0.4 * delays.std()


def test_noise_with_the_topography_of_the_response_widens_the_intervals_of_its_trials():
    epochs, truth = simulate_epochs(P3, random_state=0)
    data, true = epochs.get_data(), truth.evokeds["p3"].data
    waves = np.random.default_rng(0).normal(size=(10, 1, len(epochs.times)))
    waves = mne.filter.filter_data(waves, epochs.info["sfreq"], 1, 8, method="iir", verbose="error")
    data[:10] += 0.4 * true[:, [true.max(axis=0).argmax()]] * waves / waves.std()
    fit = TriViAL(**WINDOW).fit(mne.EpochsArray(data, epochs.info, tmin=epochs.tmin))
    spreads = fit.metadata_["p3_amplitude_sd"].to_numpy()
    assert np.median(spreads[:10]) > 1.1 * np.median(spreads[10:])


@pytest.mark.parametrize(
    ("gains", "tried", "chosen"),
    [([10, 0.1], 3, 2), ([10, 1, 0], 4, 3), ([-3, 10, 0], 4, 3), ([-3, -3], 3, 1), ([0], 2, 1)],
)
def test_a_component_must_add_a_share_and_one_bad_fit_does_not_end_the_count(
    gains, tried, chosen, monkeypatch
):
    scripted, module = iter(gains), selection
    monkeypatch.setattr(module, "_gain_over", lambda *_: np.full(20, next(scripted)))
    monkeypatch.setattr("mne_trialvar._model.results.detection.is_detected", lambda *_: True)
    monkeypatch.setattr("mne_trialvar._model.results.detection.is_ongoing", lambda *_: False)
    epochs = simulate_epochs(P3, n_trials=20, sfreq=50.0, random_state=0)[0].pick(["Pz", "Cz"])
    fit = CommonWaveformEstimator(n_components="auto", max_iter=4, verbose="error").fit(epochs)
    assert (len(fit.evidence_), fit.n_components_) == (tried, chosen)
