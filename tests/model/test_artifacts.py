"""A response is never an artifact, and an artifact counts only where it can touch the component."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planting import FRONTAL, ODDBALL, PARIETAL, in_noise, jittered, named_p3, peaks

import mne_trialvar as tv

BLINKING = np.arange(60) % 4 == 0


def with_blinks(at, size=200):
    signal = 10 * PARIETAL * peaks(jittered(60))
    signal[BLINKING] += size * FRONTAL * peaks(jittered(15, at, 0.02, seed=1), 0.04)
    return in_noise(signal, b=np.take(["a", "b"], np.arange(60) % 2))


@pytest.mark.parametrize(
    ("labelled", "contrast", "in_others"),
    [(True, None, 0), (True, ODDBALL, 0), (True, None, 4), (False, None, 0), (False, None, 4)],
)
def test_a_large_response_in_few_trials_is_no_artifact(labelled, contrast, in_others):
    target = np.arange(200) % 10 == 0
    signal = np.where(target, 25, in_others)[:, None, None] * PARIETAL * peaks(jittered(200))
    signal[[3, 7]] += 400 * FRONTAL * peaks([0.35, 0.5])
    epochs = in_noise(signal, target if labelled else None)
    fit = named_p3(contrast=contrast, verbose="error").fit(epochs)
    assert list(np.flatnonzero(fit.artifacts_)) == [3, 7]
    assert fit.metadata_["p3_roi"][target].mean() == pytest.approx(25, rel=0.06)


@pytest.mark.parametrize("size", [200, 400])
def test_blinks_after_the_component_cost_no_trial_and_no_accuracy(size):
    fit = named_p3(tmax=0.55, max_shift=0.1).fit(with_blinks(0.95, size))
    assert not fit.artifacts_.any()
    errors = fit.metadata_["p3_latency"] - jittered(60)
    assert errors.groupby(BLINKING).std().max() < 0.006
    assert_allclose(fit.metadata_["p3_roi"].groupby(BLINKING).mean(), 10, atol=0.8)


def test_a_blink_in_a_corrected_baseline_touches_every_time():
    fit = named_p3(verbose="error").fit(with_blinks(-0.1).apply_baseline((None, 0)))
    assert list(fit.artifacts_) == list(BLINKING)


def test_blinks_on_the_component_are_out_of_every_average_and_measure():
    epochs, usual = with_blinks(0.42), ["amplitude", "window_mean", "area_latency"]
    with pytest.warns(RuntimeWarning, match="15 of 60 trials hold a large artifact"):
        fit = named_p3().fit(epochs)
    average = fit.average(epochs)
    assert fit.evoked_.nave == fit.evokeds_["p3"].nave == 45
    assert average.nave == 45 and average.get_data("Pz", "uV").max() == pytest.approx(10, abs=1)
    found, expected = (
        tv.compare_conditions(fit, one, "b", quantities=usual)["difference"]
        for one in (epochs, epochs[~BLINKING])
    )
    assert_allclose(found, expected, rtol=0.1, atol=1e-7)


def test_blinks_do_not_stand_in_for_a_response_that_is_missing():
    signal = np.zeros((60, 6, 1)) + 200 * BLINKING[:, None, None] * FRONTAL * peaks(jittered(60))
    epochs = in_noise(signal).rename_channels({"Fz": "Fp1"})
    fit = named_p3(verbose="error").fit(epochs)
    assert list(fit.artifacts_) == list(BLINKING)


def test_a_handful_of_far_larger_responses_are_no_artifacts():
    sizes = np.where(np.arange(60) < 3, 40, 5)[:, None, None]
    fit = named_p3(verbose="error").fit(in_noise(sizes * PARIETAL * peaks(jittered(60))))
    assert not fit.artifacts_.any()
    assert fit.metadata_["p3_roi"][:3].mean() == pytest.approx(40, rel=0.08)


def test_a_rejected_trial_is_in_no_curve_of_the_evidence():
    signal = 10 * PARIETAL * peaks(jittered(40))
    signal[0] += 2000 * FRONTAL * peaks([0.4])[0]
    settings = dict(n_components="auto", max_components=1, tmin=0.2, tmax=0.6, verbose="error")
    fit = tv.CommonWaveformEstimator(**settings).fit(in_noise(signal))
    curves = (line for ax in fit.plot_evidence("Fz", show=False).axes[:2] for line in ax.lines)
    assert max(np.abs(line.get_ydata()).max() for line in curves) < 10  # µV; the noise has 3
