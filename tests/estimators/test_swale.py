"""The extended SWALE against known trials, its arguments, and its place in a Pipeline."""

import warnings

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mne_trialvar import ERPSUB, SWALE, SimulatedComponent, simulate_epochs

WINDOW = dict(tmin=0.15, tmax=0.65, max_shift=0.12)
SMALL = dict(n_trials=50, sfreq=64.0, tmin=-0.2, tmax=0.9, random_state=0)
either_sign = pytest.mark.filterwarnings("ignore:.*has one of the other sign")


def two_peaks(free):
    """A positive peak and a smaller negative one, which vary together or each on its own."""
    rng = np.random.default_rng(0)
    delays, gains = rng.normal(0, 0.03, (2, 50)), rng.uniform(0.7, 1.3, (2, 50))
    shared = dict(topography="Pz", width=0.035)
    components = [
        SimulatedComponent("p", peak=0.3, snr=5, delays=delays[0], gains=gains[0], **shared),
        SimulatedComponent(
            "n", peak=0.48, snr=4, polarity=-1, delays=delays[+free], gains=gains[+free], **shared
        ),
    ]
    epochs, truth = simulate_epochs(components, **SMALL)
    return epochs.pick(["Pz"]), truth


@pytest.fixture(scope="module")
def fixed():
    return two_peaks(False)


@pytest.fixture(scope="module")
def free():
    return two_peaks(True)


def error(fit, name, truth, true_name):
    miss = fit.metadata_[f"{name}_latency"] - truth.metadata[f"{true_name}_latency"]
    return np.sqrt(np.mean(miss**2))


def test_true_shifts_hold_for_jitter_beyond_the_peaks_width():
    epochs, truth = simulate_epochs(SimulatedComponent(snr=5, width=0.03, jitter=0.06), **SMALL)
    window = dict(picks=["Pz"], tmin=0.2, tmax=0.6, max_shift=0.2)
    extended = error(SWALE(**window).fit(epochs), "swale", truth, "p3")
    assert extended < 0.01
    assert (
        error(SWALE(method="published", **window).fit(epochs), "swale", truth, "p3") > 2 * extended
    )


def test_more_channels_help():
    epochs, truth = simulate_epochs(SimulatedComponent(snr=1.5, jitter=0.04), **SMALL)
    one, every = (SWALE(picks=picks, **WINDOW).fit(epochs) for picks in (["Pz"], None))
    assert error(every, "swale", truth, "p3") < 0.8 * error(one, "swale", truth, "p3")


@either_sign
def test_auto_keeps_one_waveform_in_coloured_noise(fixed):
    fit = SWALE(n_components="auto", **WINDOW).fit(fixed[0])
    assert list(fit.evokeds_) == ["swale"]
    assert set(fit.evidence_["n_components"]) == {1, 2}
    assert error(fit, "swale", fixed[1], "p") < 0.01


def test_auto_does_not_split_a_single_peak():
    epochs = simulate_epochs(SimulatedComponent(snr=2, jitter=0.03), **SMALL)[0]
    fit = SWALE(n_components="auto", picks=["Pz"], **WINDOW).fit(epochs)
    assert fit.n_components_ == 1
    assert fit.evidence_["n_components"].max() == 2


@pytest.mark.parametrize("n_components", ["auto", 2])
def test_two_waveforms_are_told_apart(free, n_components):
    fit = SWALE(n_components=n_components, **WINDOW).fit(free[0])
    assert list(fit.evokeds_) == ["swale1", "swale2"]
    assert np.sign(fit.peaks_["amplitude"]).tolist() == [1, -1]
    assert error(fit, "swale1", free[1], "p") < 0.015
    assert error(fit, "swale2", free[1], "n") < 0.015


@pytest.mark.parametrize("choice", [dict(polarity=-1), dict(peak_window=(0.42, 0.6))])
def test_latency_is_that_of_the_peak_of_interest(fixed, choice):
    fit = SWALE(**WINDOW, **choice).fit(fixed[0])
    assert error(fit, "swale", fixed[1], "n") < 0.012
    assert fit.peaks_["amplitude"].item() == pytest.approx(
        fixed[1].evokeds["n"].get_data("Pz").min(), rel=0.2
    )


def test_given_waveforms(free):
    epochs, truth = free
    fit = SWALE(waveforms=truth.evokeds, **WINDOW).fit(epochs)
    assert list(fit.evokeds_) == ["p", "n"]
    assert max(error(fit, name, truth, name) for name in "pn") < 0.012
    absent = truth.evokeds["p"].copy().shift_time(0.28)
    alone = simulate_epochs(SimulatedComponent(peak=0.3, width=0.035, snr=5, jitter=0.02), **SMALL)
    fit = SWALE(waveforms=[truth.evokeds["p"], absent], n_components="auto", picks="Pz", **WINDOW)
    assert list(fit.fit(alone[0]).evokeds_) == ["swale1"]


@either_sign
def test_own_wavelets_and_a_number_of_splines(fixed):
    epochs, truth = fixed
    u = (epochs.times[:, None] - np.linspace(0.2, 0.6, 11)) / 0.05
    for basis in dict(temporal_basis=(1 - u**2) * np.exp(-(u**2) / 2)), dict(n_basis=14):
        assert error(SWALE(**basis, **WINDOW).fit(epochs), "swale", truth, "p") < 0.012
    with warnings.catch_warnings(action="ignore"):  # too stiff to hold both peaks
        stiff = SWALE(n_basis=4, **WINDOW).fit(epochs)
    assert stiff.score(epochs) < SWALE(n_basis=14, **WINDOW).fit(epochs).score(epochs)


def test_grid_search_over_a_pipeline_on_epochs():
    epochs, truth = simulate_epochs(SimulatedComponent(snr=2.5, jitter=0.04), **SMALL)
    model = make_pipeline(ERPSUB(), SWALE(picks=["Pz"], **WINDOW), StandardScaler(), Ridge())
    grid = {"erpsub__n_components": ["auto", 32], "swale__method": ["extended", "published"]}
    search = GridSearchCV(model.set_output(transform="pandas"), grid, cv=2, error_score="raise")
    search.fit(epochs, truth.metadata["p3_latency"].to_numpy())
    assert search.best_params_ == {"erpsub__n_components": "auto", "swale__method": "extended"}
    assert search.best_score_ > 0.85
    assert list(search.best_estimator_[-1].feature_names_in_) == [
        "swale_latency",
        "swale_amplitude",
    ]


@pytest.mark.parametrize("method", ["extended", "published"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(n_components=0), "n_components must be"),
        (dict(max_components=0), "max_components must be"),
        (dict(polarity="up"), "polarity must be"),
        (dict(peak_window=0.3), "two times"),
        (dict(peak_window=(250, 400)), "In peak_window.*milliseconds"),
        (dict(peak_window=(0.7, 0.9)), "lies outside the window"),
        (dict(n_basis=2), "at least 4"),
        (dict(n_basis=[]), "n_basis must be"),
        (dict(n_basis=100), "holds only 33 samples"),
        (dict(n_basis=8, temporal_basis=np.ones((33, 1))), "Give only one"),
        (dict(temporal_basis=np.ones((5, 2))), "one row per sample"),
        (dict(waveforms=np.ones(33)), "mne.Evoked|method='extended'"),
        (dict(detrend=1), "True or False"),
    ],
)
def test_bad_arguments(fixed, method, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SWALE(method=method, **WINDOW, **arguments).fit(fixed[0])


def test_a_sign_that_the_peak_window_lacks_is_said_to_be_missing(fixed):
    lacking = dict(polarity=-1, peak_window=(0.28, 0.32), **WINDOW)
    with pytest.raises(ValueError, match="no negative deflection"):
        SWALE(method="published", **lacking).fit(fixed[0])
    with pytest.warns(RuntimeWarning, match="No response stands out.*a negative peak"):
        SWALE(**lacking).fit(fixed[0])
