"""Onset and width, the usual measures, tables for mixed models, and the check of stability."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import trapezoid
from sklearn.base import clone

import mne_trialvar as tv
from mne_trialvar._statistics.subject.conventional import area_latency

P3 = tv.TriViAL(tmin=0.2, tmax=0.6, max_shift=0.15, name="p3", polarity=1, roi="Pz")
IS_B = np.arange(120) % 2
HALF = np.sqrt(2 * np.log(2))  # SDs from a Gaussian's peak to half its height


def planted(later=0.0, wider=1.0, jitter=1.0, extra=0.0):
    """Condition b is so much later in its onset, times as wide, and times as variable."""
    noise = tv.simulate_epochs([], n_trials=120, random_state=0)[0]
    field = tv.simulate_epochs(tv.SimulatedComponent(snr=1.5), random_state=0)[1].evokeds["p3"].data
    scatter = stats.zscore(np.random.default_rng(0).normal(size=(60, 2))).ravel()
    widths = 0.05 * wider**IS_B
    peaks = 0.32 + HALF * widths + later * IS_B + 0.025 * jitter**IS_B * scatter
    courses = np.exp(-(((noise.times - peaks[:, None]) / widths[:, None]) ** 2) / 2)
    courses += extra * IS_B[:, None] * np.exp(-(((noise.times - 0.58) / 0.03) ** 2) / 2)
    data = noise.get_data() + field.max(axis=1)[:, None] * courses[:, None]
    table = pd.DataFrame({"condition": np.take(["a", "b"], IS_B)})
    return mne.EpochsArray(data, noise.info, tmin=noise.tmin, metadata=table)


@pytest.mark.parametrize(
    ("change", "true"),
    [
        (dict(later=0.04), [0, 0.04, 0]),
        (dict(wider=1.4), [0, 0, 2 * HALF * 0.02]),
        (dict(jitter=2.0), [0.025, 0, 0]),
    ],
)
def test_later_longer_and_more_variable_are_told_apart(change, true):
    rows = ["jitter", "onset", "width"]
    found = tv.compare_conditions(P3, planted(**change), "condition", quantities=rows, details=True)
    table = found.effects.loc["p3"]
    assert list(table["p_value"] < 0.05) == list(np.not_equal(true, 0))
    assert_allclose(table["difference"], true, atol=0.013)
    assert_allclose(found.cells[["onset", "width"]].iloc[0], [0.32, 2 * HALF * 0.05], atol=0.015)


def test_the_usual_measures_are_those_of_the_plain_averages():
    epochs = planted(later=0.04)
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
        tv.compare_conditions(clone(P3).set_params(roi=None), planted(extra=-3.0), "condition")


@pytest.mark.parametrize(("given", "message"), [(["peak"], "'peak', which is none"), ([], "list")])
def test_bad_quantities(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tv.compare_conditions(P3, planted(), "condition", quantities=given)


def test_a_random_effect_points_to_the_table():
    with pytest.raises(ValueError, match="to_data_frame"):
        tv.compare_conditions(P3, planted(), "condition + (1|item)")


def test_a_weighted_regression_on_the_exported_latencies_is_unbiased():
    rng, slopes = np.random.default_rng(0), []
    for seed in range(4):
        rt = rng.normal(0, 0.06, 200)
        p3 = tv.SimulatedComponent(snr=0.4, delays=0.4 * rt + rng.normal(0, 0.025, 200))
        epochs = tv.simulate_epochs(p3, n_trials=200, random_state=seed)[0]
        table = (
            tv.TriViAL(**P3.get_params() | {"verbose": "error"}).fit(epochs).to_data_frame(epochs)
        )
        unshrunk = np.polyfit(
            rt, table["p3_latency_unshrunk"], 1, w=table["p3_latency_weight"] ** 0.5
        )
        slopes.append([unshrunk[0], np.polyfit(rt, table["p3_latency"], 1)[0]])
    assert np.mean(slopes, axis=0)[0] == pytest.approx(0.4, rel=0.15)
    assert np.mean(slopes, axis=0)[1] < 0.3


def test_the_table_has_the_metadata_the_columns_and_the_flags():
    epochs = planted()[5:]
    fit = tv.TriViAL(**P3.get_params()).fit(epochs)
    table = fit.to_data_frame(epochs[::2])
    assert list(table.index) == list(epochs.selection[::2])
    assert_allclose(table[list(fit.metadata_)], fit.metadata_[::2])
    assert {"condition", "event_type", "artifact", "p3_at_limit", "p3_flag"} < set(table)


def test_a_real_effect_is_stable():
    epochs = planted(later=0.04)
    table = tv.check_stability(P3, epochs, "condition", quantities="latency")
    assert table.attrs["summary"] == "In 7 refits, the latency held, and the effects held."
    assert_allclose(table["latency: b - a"], 0.04, atol=0.015)
    assert table["agreement"].min() > 0.8 and table["agreement"].iloc[1:].max() < 1
    assert len(tv.plot_stability(table, show=False).axes) == 2
    fit = tv.TriViAL(**P3.get_params()).fit(epochs)
    assert table.attrs["summary"] in "".join(
        tv.add_to_report(mne.Report(), fit, epochs, stability=table).html
    )


def test_a_window_at_the_foot_of_a_larger_peak_is_not_stable():
    small = tv.SimulatedComponent("small", peak=0.3, width=0.02, snr=1.5, jitter=0.01)
    large = tv.SimulatedComponent(peak=0.51, width=0.02, snr=4.0, jitter=0.01, topography="Fz")
    epochs = tv.simulate_epochs([small, large], n_trials=60, random_state=0)[0]
    table = tv.check_stability(tv.TriViAL(tmin=0.0, tmax=0.48), epochs, verbose="error")
    assert "latency did not hold for 'later window' and 'wider window'" in table.attrs["summary"]


def test_the_stability_of_a_group():
    study = {
        k: planted(later=0.04)[k * 40 : k * 40 + 40].pick(["Cz", "Pz", "Oz"]) for k in range(3)
    }
    table = tv.check_stability(tv.GroupEstimator(P3), study, "condition", verbose="error")
    assert len(table) == 8 and table["latency_held"].all()
    assert_allclose(table["latency: b - a"], 0.04, atol=0.03)
