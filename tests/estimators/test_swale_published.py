"""The published SWALE against the literal Kronecker form, and against known trials."""

import kronecker
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import detrend, lfilter
from sklearn.exceptions import ConvergenceWarning

from mne_trialvar import SWALE, SimulatedComponent, simulate_epochs
from mne_trialvar._papers import weeda

TIMES = np.arange(90) / 128
PEAKS = 0.27, 0.42


def published(**kwargs):
    return SWALE(method="published", **kwargs)


def as_epochs(data):
    return mne.EpochsArray(1e-6 * data[:, None], mne.create_info(["Pz"], 128.0, "eeg"))


def two_peaks(free, seed=0, noise=0.05, colour=0.0, jitter=0.01):
    """A positive and a smaller negative peak, in 24 trials; and their delays and gains."""
    rng = np.random.default_rng(seed)
    delays, gains = jitter * rng.normal(size=(2, 24, 1)), rng.uniform(0.6, 1.4, (2, 24, 1))
    if not free:
        delays[1], gains[1] = delays[0], gains[0]
    bumps = gains * np.exp(-(((TIMES - delays - np.reshape(PEAKS, (2, 1, 1))) / 0.045) ** 2) / 2)
    background = lfilter([1], [1, -colour], rng.normal(size=(24, len(TIMES))))
    data = bumps[0] - 0.8 * bumps[1] + noise * background / background.std()
    return data, delays[..., 0], gains[..., 0]


@given(n_samples=st.integers(30, 3000), count=st.integers(1, 20))
def test_polynomials_are_orthonormal_with_exact_derivatives(n_samples, count):
    values, slopes = weeda.polynomials(n_samples, count)
    assert_allclose(values.T @ values, np.eye(count), atol=1e-12)
    known, known_slopes = kronecker.legendre(n_samples, count)
    assert_allclose(values @ (values.T @ known), known, atol=1e-9)
    assert_allclose(slopes @ (values.T @ known), known_slopes, atol=1e-7)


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


@given(seed=st.integers(0, 999), trends=st.booleans())
def test_the_residual_never_rises(seed, trends):
    traces = weeda.Traces.of(two_peaks(True, seed, noise=1.0)[0], slice(10, 80), trends)
    fit = weeda.alternate(traces, weeda.polynomials(70, 12), 30, 0.0)
    assert (np.diff(fit.rss) <= 1e-9 * fit.rss[0]).all()
    assert fit.weights[:, 0].mean() == pytest.approx(1)


@pytest.mark.parametrize("trends", [False, True])
def test_the_split_is_the_best_of_all_between_the_peaks(trends):
    data = two_peaks(True)[0]
    clean = detrend if trends else np.asarray
    traces = weeda.Traces.of(data, slice(0, 90), trends)
    shape = np.stack([data.mean(axis=0), np.gradient(data.mean(axis=0))])
    first, last = shape[0].argmax(), shape[0].argmin()
    literal = {}
    for cut in range(first + 1, last + 1):
        early = np.arange(90) < cut
        pieces = clean(np.vstack([shape * early, shape * ~early]))
        literal[cut] = kronecker.trial_weights(clean(data), pieces)
    edges = weeda.split_again(traces, shape, np.array([0, 90]), np.array([first, last]))
    assert edges[1] == min(literal, key=lambda cut: literal[cut][1])
    weights, explained = weeda.trial_weights(traces, shape, edges[None])
    assert_allclose(weights.reshape(24, 4).T, literal[edges[1]][0], atol=1e-9)
    assert traces.unexplained(explained[0]) == pytest.approx(literal[edges[1]][1])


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
