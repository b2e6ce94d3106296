"""Default settings give the right number, with no option to set and no warning to read."""

import warnings

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from planting import FRONTAL, PARIETAL, in_noise, jittered, named_p3, peaks

import mne_trialvar as tv
from mne_trialvar._statistics.likelihood import surrogates


@pytest.fixture(scope="module")
def epochs():
    return in_noise(10 * PARIETAL * peaks(jittered(40)), b=np.take(["a", "b"], np.arange(40) % 2))


def fast_design(interval):
    parts = [tv.SimulatedComponent(snr=2.5, jitter=0.03)]
    info = mne.create_info(["Fz", "C3", "Cz", "C4", "Pz", "Oz"], 64.0, "eeg").set_montage(
        "biosemi32"
    )
    return tv.simulate_epochs(parts, n_trials=100, interval=interval, info=info, random_state=1)[0]


def test_overlap_is_corrected_where_intervals_vary():
    epochs = fast_design((0.3, 0.6))
    by_default, corrected = named_p3().fit(epochs), named_p3(correct_overlap=True).fit(epochs)
    assert_frame_equal(by_default.metadata_, corrected.metadata_)


def test_overlap_is_left_and_named_where_the_interval_is_constant():
    epochs = fast_design(0.45)
    with pytest.warns(RuntimeWarning) as caught:
        by_default = named_p3().fit(epochs)
    assert any("is constant at" in str(one.message) for one in caught)
    plain = named_p3(correct_overlap=False, verbose="error").fit(epochs)
    assert_frame_equal(by_default.metadata_, plain.metadata_)


def test_the_usual_measures_and_the_halves_follow_the_correction():
    epochs = fast_design((0.3, 1.0))
    gaps = np.diff(epochs.events[:, 0], prepend=-64) / 64
    in_baseline = np.abs(gaps - 0.55) < 0.13  # the last P3 is, and so lowers all that follows
    epochs.events[:, 2], epochs.event_id = 1 + in_baseline, {"long": 1, "short": 2}
    epochs.apply_baseline((None, 0))
    corrected, plain = (
        tv.compare_conditions(
            named_p3(correct_overlap=on), epochs, quantities=["window_mean"], verbose="error"
        )
        for on in ("auto", False)
    )
    assert plain["p_value"].item() < 0.001 and corrected["p_value"].item() > 0.05
    table = tv.check_stability(named_p3(), epochs, quantities=["amplitude"])
    assert (table["amplitude: short - long_p_value"] > 0.01).all()


@pytest.mark.parametrize("estimator", [tv.TriViAL, tv.SWALE, tv.CommonWaveformEstimator])
def test_the_range_of_delays_widens_until_it_cuts_nothing_off(estimator):
    latencies = jittered(80, sd=0.055)
    epochs = in_noise(10 * PARIETAL * peaks(latencies))
    fits = (estimator(tmin=0.3, tmax=0.5, max_shift=one).fit(epochs) for one in (None, 0.2))
    found, widest = (
        np.std(f.metadata_.filter(regex="_latency$").squeeze() - latencies) for f in fits
    )
    assert found < min(1.05 * widest, 0.01)  # cut off at 0.05 s, the error is 0.02


def test_a_range_that_is_wide_enough_or_was_given_stays(epochs):
    for max_shift, used in (None, 0.1), (0.04, 0.04):
        fit = named_p3(max_shift=max_shift, verbose="error").fit(epochs)
        assert np.ptp(fit.latency_posterior(epochs).columns) == pytest.approx(2 * used)


@pytest.mark.parametrize("estimator", [named_p3(), tv.WeightedAverager(), tv.ERPSUB()])
def test_a_projector_that_was_added_is_applied(epochs, estimator):
    idle = epochs.copy().set_eeg_reference(projection=True)
    expected = estimator.fit(idle.copy().apply_proj()).metadata_
    assert_frame_equal(estimator.fit(idle).metadata_, expected)
    assert_allclose(estimator.add_metadata(idle).metadata[list(expected)], expected, atol=1e-9)
    estimator.set_params(info=idle.info, epoch_tmin=idle.tmin)
    assert_frame_equal(estimator.fit(idle.get_data()).metadata_, expected)
    assert not idle.proj


@settings(max_examples=3)
@given(st.lists(st.integers(0, 39), min_size=1, max_size=30))
@pytest.mark.filterwarnings("ignore:.*copies of others")
def test_identical_trials_count_once(epochs, again):
    rows = np.r_[:40, again]
    for estimator in tv.WeightedAverager(), tv.ERPSUB(), named_p3():
        once = estimator.fit(epochs).metadata_
        assert_frame_equal(estimator.fit(epochs[rows]).metadata_, once.iloc[rows])
        assert estimator.evoked_.nave <= 40
    assert estimator.average(epochs[rows]).nave == 40 and len(estimator.align(epochs[rows])) > 40
    tables = (tv.compare_conditions(estimator, one, "b") for one in (epochs, epochs[rows]))
    assert_frame_equal(*tables)


@pytest.mark.parametrize("code", [-1, 0, 9999])
def test_misses_are_left_out_of_a_slope(code):
    rt = jittered(60, 0.55, 0.08)
    signal = 10 * PARIETAL * peaks(0.4 + 0.4 * (rt - 0.55))
    epochs = in_noise(signal, rt=np.where(np.arange(60) % 12, rt, code))
    with pytest.warns(RuntimeWarning, match=f"holds {code} in 5 of 60 trials.* not compared"):
        table = tv.compare_conditions(named_p3(), epochs, "rt", quantities=["latency"])
    assert table["difference"].item() == pytest.approx(0.4, abs=0.03)


def test_a_zero_that_is_no_time_still_counts():
    dose = np.where(np.arange(60) % 3, jittered(60, 0.55, 0.08), 0)
    epochs = in_noise(10 * PARIETAL * peaks(0.35 + 0.1 * (dose > 0) * 0.55), dose=dose)
    with pytest.warns(RuntimeWarning, match="If so, put NaN there"):
        table = tv.compare_conditions(named_p3(), epochs, "dose", quantities=["latency"])
    assert table["difference"].item() == pytest.approx(0.1, abs=0.02)


def test_the_p_value_of_jitter_rests_on_the_surrogates_that_were_drawn(epochs, monkeypatch):
    drawn, evidence = [], surrogates.evidence_without_jitter

    def counted(state, index, seed):
        drawn.append(seed)
        return evidence(state, index, seed)

    monkeypatch.setattr(surrogates, "evidence_without_jitter", counted)
    p_value = tv.jitter_test(named_p3(), epochs, n_surrogates=49, random_state=0)["p_value"].item()
    assert p_value == pytest.approx(1 / (1 + len(drawn))) == pytest.approx(0.02)


def test_a_warning_is_given_once_in_an_analysis():
    signal = 10 * PARIETAL * peaks(jittered(40))
    signal[::5] += 300 * FRONTAL * peaks(jittered(8))
    study = {k: in_noise(signal, np.arange(40) % 2, seed=k) for k in range(3)}
    for estimator, trials in (named_p3(), study[0]), (tv.GroupEstimator(named_p3()), study):
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            estimator.fit(trials).to_data_frame(trials)
            tv.compare_conditions(estimator, trials)
            tv.jitter_test(estimator, trials, n_surrogates=9)
        assert ["hold a large artifact" in str(one.message) for one in caught] == [True]
