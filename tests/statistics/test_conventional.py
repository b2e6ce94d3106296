"""The window's mean and the area latency, against the plain averages."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import trapezoid
from sklearn.base import clone
from studies import NAMED_P3 as P3
from studies import reshaped

import mne_trialvar as tv
from mne_trialvar._statistics.subject.conventional import area_latency


def test_the_conventional_measures_are_those_of_the_plain_averages():
    epochs = reshaped(later=0.04)
    rows = ["window_mean", "area_latency"]
    table = tv.compare_conditions(P3, epochs, "condition", quantities=rows).loc["p3"]
    inside = epochs.copy().pick("Pz").crop(0.2, 0.6)
    means = trapezoid(inside.get_data()[:, 0], inside.times) / np.ptp(inside.times)
    assert table.loc["window_mean", "difference"] == pytest.approx(
        means[1::2].mean() - means[::2].mean()
    )
    assert table.loc["window_mean", "p_value"] == pytest.approx(
        stats.ttest_ind(means[1::2], means[::2]).pvalue, rel=0.01
    )
    row = table.loc["area_latency"]
    assert row["ci_low"] < 0.04 < row["ci_high"] and list(table["unit"]) == ["V", "s"]
    if hasattr(mne.stats.erp, "compute_frac_area_latency"):
        a, b = (
            mne.stats.erp.compute_frac_area_latency(inside[k::2].average(), frac=0.5, mode="pos")
            for k in (0, 1)
        )
        theirs = b["fractional_area_latency"] - a["fractional_area_latency"]
        assert row["difference"] == pytest.approx(theirs.item(), abs=1 / epochs.info["sfreq"])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(0.3, 0.7), st.floats(0.1, 10), st.sampled_from([-1, 1]))
def test_the_area_latency_is_the_middle_of_a_peak_whatever_the_other_sign_holds(peak, size, sign):
    times = np.linspace(0, 1, 201)
    wave = size * np.exp(-(((times - peak) / 0.05) ** 2)) - 5.0 * (times < 0.05)
    assert area_latency(sign * wave, times, sign) == pytest.approx(peak, abs=1e-4)


def test_a_disagreement_with_the_plain_averages_is_said():
    with pytest.warns(RuntimeWarning, match="plain averages disagree with the fit of 'p3'"):
        tv.compare_conditions(clone(P3).set_params(roi=None), reshaped(extra=-3.0), "condition")
