"""The published SWALE against the literal Kronecker form, and against known trials."""

import kronecker
import mne
import numpy as np
import pytest
from kronecker import PEAKS, TIMES, two_peaks
from numpy.testing import assert_allclose
from scipy.signal import detrend
from sklearn.exceptions import ConvergenceWarning

from mne_trialvar import SWALE, SimulatedComponent, simulate_epochs
from mne_trialvar._papers import weeda


def published(**kwargs):
    return SWALE(method="published", **kwargs)


def as_epochs(data):
    return mne.EpochsArray(1e-6 * data[:, None], mne.create_info(["Pz"], 128.0, "eeg"))


@pytest.mark.parametrize("seed", range(3))
def test_same_as_the_kronecker_form(seed):
    data = two_peaks(False, seed, noise=0.15)[0]
    fit = published(detrend=False, polarity=1, max_shift=0.1).fit(as_epochs(data))
    waveform, slope, (a, b), rss = kronecker.fit(data, *kronecker.legendre(90, 20), fit.n_iter_)
    model = np.outer(a, waveform) + np.outer(b, slope)
    assert_allclose(1e6 * fit.evoked_.data[0], model.mean(axis=0), atol=1e-8)
    assert_allclose(1e6 * fit.reconstruct(as_epochs(data)).get_data()[:, 0], model, atol=1e-8)
    assert_allclose(fit.metadata_["swale_latency"], TIMES[model.argmax(axis=1)], atol=0.5 / 128)
    assert fit.metadata_["swale_delay"].mean() == pytest.approx(0, abs=1e-12)
    volts = fit.metadata_["swale_amplitude"] * fit.peaks_.loc["swale", "amplitude"]
    assert_allclose(1e6 * volts, model.max(axis=1))
    aic = 2 * (2 * 24 + 20) + data.size * (np.log(2 * np.pi * 1e-12 * rss / data.size) + 1)
    assert fit.evidence_["aic"].item() == pytest.approx(aic, abs=1e-6)


@pytest.mark.parametrize(
    ("choice", "which"),
    [({}, 0), (dict(polarity=-1), 1), (dict(peak_window=(0.36, 0.5)), 1)],
)
def test_reads_the_peak_of_interest(choice, which):
    data, delays, gains = two_peaks(False)
    fit = published(**choice).fit(as_epochs(data))
    assert_allclose(fit.metadata_["swale_latency"], PEAKS[which] + delays[0], atol=0.008)
    assert_allclose(fit.metadata_["swale_amplitude"], gains[0] / gains[0].mean(), atol=0.1)
    assert np.sign(fit.peaks_["amplitude"].item()) == (1, -1)[which]


def test_two_waveforms_vary_on_their_own():
    data, delays, gains = two_peaks(True)
    fit = published(n_components=2, peak_window=(0.2, 0.5)).fit(as_epochs(data))
    assert list(fit.evokeds_) == ["swale1", "swale2"]
    for name, delay, gain in zip(fit.evokeds_, delays, gains, strict=True):
        assert np.corrcoef(fit.metadata_[f"{name}_delay"], delay)[0, 1] > 0.85
        assert np.corrcoef(fit.metadata_[f"{name}_amplitude"], gain)[0, 1] > 0.9
    with pytest.raises(ValueError, match="n_components=3 needs as many peaks"):
        published(n_components=3, peak_window=(0.2, 0.5)).fit(as_epochs(data))


@pytest.mark.parametrize(("free", "colour", "found"), [(0, 0, 1), (1, 0, 2), (0, 0.9, 2)])
def test_aic_is_right_in_white_noise_only(free, colour, found):
    data = two_peaks(free, noise=0.15, colour=colour)[0]
    fit = published(n_components="auto", peak_window=(0.2, 0.5)).fit(as_epochs(data))
    assert fit.n_components_ == found
    assert fit.evidence_["n_components"].tolist() == [1, 2]
    assert fit.evidence_["aic"].idxmin() == fit.evidence_["chosen"].idxmax()


def test_aic_finds_the_degree():
    rng = np.random.default_rng(0)
    values, slopes = weeda.polynomials(90, 9) @ np.r_[0, 0, -4, 0, 3, 0, -2, 0, 1]
    data = values + np.outer(np.linspace(-2, 2, 24), slopes) + 0.05 * rng.normal(size=(24, 90))
    for n_basis, n_rows in ("auto", 20), ([20, 5, 9], 3):
        fit = published(n_basis=n_basis, detrend=False).fit(as_epochs(data))
        assert len(fit.evidence_) == n_rows
        assert fit.evidence_.query("chosen")["n_basis"].item() in (9, 10)


def test_trends_change_nothing_and_the_waveform_keeps_its_height():
    data = two_peaks(False, noise=0.01, jitter=0.002)[0]
    lines = 100 * np.random.default_rng(1).normal(size=(24, 2)) @ np.vander(TIMES, 2).T
    plain, drifting = (
        published(tmin=0.1, tmax=0.6).fit(as_epochs(x)) for x in (data, data + lines)
    )
    assert_allclose(drifting.metadata_, plain.metadata_, atol=1e-8)
    assert_allclose(1e6 * drifting.evoked_.data[0], data.mean(axis=0), atol=0.03)


def test_only_detrending_a_window_that_fills_the_epoch_pins_the_waveforms_ends():
    raised = two_peaks(False, noise=0.01, jitter=0)[0] + np.cos(2 * np.pi * TIMES / TIMES[-1])
    pinned, free = (
        1e6 * published(detrend=on, max_shift=0).fit(as_epochs(raised)).evoked_.data[0]
        for on in (True, False)
    )
    assert_allclose(pinned[[0, -1]], 0, atol=1e-9)
    assert_allclose(free[[0, -1]], 1, atol=0.02)
    assert_allclose(detrend(pinned), detrend(free), atol=0.02)  # they differ by a straight line


def test_own_basis_and_no_shift():
    data, _, gains = two_peaks(False, jitter=0)
    basis = np.exp(-(((TIMES[:, None] - PEAKS) / 0.045) ** 2) / 2)
    fit = published(temporal_basis=basis, max_shift=0).fit(as_epochs(data))
    assert_allclose(1e6 * fit.evoked_.data[0], gains[0].mean() * basis @ [1, -0.8], atol=0.01)
    assert_allclose(fit.metadata_["swale_delay"], 0, atol=1e-12)
    assert_allclose(fit.metadata_["swale_amplitude"], gains[0] / gains[0].mean(), atol=0.05)


def test_of_many_channels_the_clearest_is_fitted_and_all_get_a_waveform():
    component = SimulatedComponent(snr=4, jitter=0.015, topography="C3")
    epochs, truth = simulate_epochs(component, n_trials=40, random_state=0)
    fit = published().fit(epochs)
    assert fit.peaks_["channel"].item() == "C3"
    assert_allclose(fit.metadata_, published(picks="C3").fit(epochs).metadata_)
    assert np.corrcoef(fit.evoked_.data.ravel(), truth.evokeds["p3"].data.ravel())[0, 1] > 0.85


def test_says_when_it_stops_early():
    with pytest.warns(ConvergenceWarning):
        assert not published(max_iter=1).fit(as_epochs(two_peaks(False)[0])).converged_
