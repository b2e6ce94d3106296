"""What is cut from Raw suits the window."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labs import ONSETS, N, make_raw, save
from numpy.testing import assert_allclose

from mne_trialvar import CommonWaveformEstimator, Component, GroupEstimator, TriViAL, io
from mne_trialvar._cli import main
from mne_trialvar._estimators.extent import Extent, extent_of
from mne_trialvar.io._options import Options

LRP = dict(tmin=-0.25, tmax=-0.05, polarity="pos", roi=["Pz"], name="lrp")
LRP_OPTIONS = "--estimator trivial --tmin -0.25 --tmax -0.05 --polarity pos --roi Pz".split()


def before_presses(seed=0):
    """The peak of 10 µV comes 0.15 s before each event."""
    return save(make_raw((ONSETS + 0.55, "press"), seed=seed), f"sub-{seed}_raw.fif")


def peak(evoked):
    return 1e6 * evoked.get_data("Pz").max()


@given(st.floats(-4, 4), st.floats(0.005, 4), st.none() | st.floats(0, 1))
def test_span_baseline_and_band_leave_room_for_any_window(tmin, length, max_shift):
    extent = extent_of(TriViAL(tmin=tmin, tmax=tmin + length, max_shift=max_shift))
    (start, stop), (_, end) = extent.span(Options()), extent.baseline(Options())
    assert start <= end - 0.299 and stop >= tmin + length + (max_shift or 0)
    assert end == 0 if tmin >= 0 else end <= tmin - (max_shift or 0)
    low, high = extent.band(mne.create_info(1, 20_000.0), stop - start)
    assert high * length > 2.9 and low * (stop - start) < 0.251


def test_the_usual_windows_keep_the_usual_defaults():
    late = Component("late", tmin=-0.25, tmax=0.2, locked_to="rt")
    for estimator in TriViAL(), TriViAL(tmin=0.3, tmax=0.7), CommonWaveformEstimator([late]):
        extent = extent_of(estimator)
        assert (extent.span(Options()), extent.baseline(Options())) == ([-0.3, 1], [None, 0])
        assert extent.band(mne.create_info(1, 500.0), 1.3) == [0.1, 30]
    assert extent_of(TriViAL(tmin=12, tmax=30)) == Extent()


def test_the_baseline_precedes_a_response_that_precedes_its_event(run):
    found = run(before_presses(), *LRP_OPTIONS)
    assert_allclose(found.epochs.baseline, (-0.6, -0.3), atol=1e-6)
    assert peak(found.epochs.average()) == pytest.approx(10, abs=0.7)
    assert peak(io.read_epochs(before_presses()).average()) < 7


@pytest.mark.parametrize("as_study", [False, True])
def test_a_group_cuts_its_files_to_suit_everyones_window(run, as_study):
    study = {f"sub-{seed}": before_presses(seed) for seed in range(2)}
    study = io.read_study(list(study.values())) if as_study else study
    group = GroupEstimator(TriViAL(**LRP), overrides={"sub-1": dict(tmin=-0.45)}, verbose="error")
    assert group.fit(study).evoked_.tmin == pytest.approx(-0.85)
    assert peak(group.evoked_) == pytest.approx(10, abs=1)
    assert len(group.to_data_frame(study)) == 2 * N


def test_a_fast_response_is_not_low_passed_away(run):
    times, onsets = np.arange(20_000) / 1000, 1 + np.arange(18)
    wave = 5 * np.exp(-0.5 * ((times % 1 - 0.02) / 0.002) ** 2)
    data = 1e-6 * (wave + 0.3 * np.random.default_rng(0).normal(size=(3, len(times))))
    raw = mne.io.RawArray(data, mne.create_info(["Cz", "Pz", "Oz"], 1000.0, "eeg"))
    path = save(raw.set_annotations(mne.Annotations(onsets, 0, "shock")))
    options = "--estimator trivial --tmin 0.012 --tmax 0.03 --epoch -0.1 0.3".split()
    assert peak(run(path, *options).epochs.average()) == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize(
    ("baseline", "option", "span"),
    [
        ((-0.6, -0.4), "-0.6 -0.4", (-0.7, 1)),
        ((None, -0.5), "none -0.5", (-0.8, 1)),
        (None, "none", (-0.3, 1)),
    ],
)
def test_a_baseline_is_taken_as_in_mne(run, baseline, option, span):
    raw = mne.io.read_raw(path := before_presses(), preload=True).filter(1, 20)
    expected = mne.Epochs(raw, None, None, *span, baseline).get_data()
    ours = io.read_epochs(path, band=(1, 20), baseline=baseline)
    theirs = run(path, "--filter", 1, 20, "--baseline", *option.split()).epochs
    for epochs in ours, theirs:
        assert_allclose(epochs.get_data(), expected, atol=1e-11)


def test_a_saved_fit_is_applied_with_its_baseline(run):
    for extra in [], ["--baseline", "0.4", "0.6"]:
        found = run(path := before_presses(), *LRP_OPTIONS, *extra)
        assert main(["apply", str(found.file(".h5")), path, "--out", f"{found.out}/new"]) == 0
        applied = mne.read_epochs(f"{found.out}/new/sub-0_applied_epo.fif")
        assert_allclose(applied.get_data(), found.epochs.get_data(), atol=1e-11)


@pytest.mark.parametrize("as_epochs", [False, True])
def test_slow_responses_keep_their_times(run, as_epochs):
    rt = np.round(np.linspace(0.5, 1.7, N), 2)
    data = make_raw((ONSETS, "go"), (ONSETS + rt, "key"))
    if as_epochs:
        data = mne.Epochs(data, *mne.events_from_annotations(data, {"go": 1}), preload=True)
    assert_allclose(
        io.read_epochs(save(data), event="go", response="key").metadata["rt"], rt, atol=1e-5
    )


def test_a_press_long_after_the_last_stimulus_is_no_response(run):
    path = save(make_raw((ONSETS[:8], "go"), (ONSETS[7] + 12, "key")))
    with pytest.warns(RuntimeWarning, match=r"In 1 trials rt is n/a.*'10 s'"):
        assert io.read_epochs(path, response="key").metadata["rt"].isna().all()


def test_a_missed_trial_does_not_take_the_next_ones_press(run):
    names = np.resize(["Comment/a", "Comment/b"], N)
    path = save(make_raw((ONSETS, names), (ONSETS[1:] + 0.5, "Comment/key")))
    found = io.read_epochs(path, event="a", response="key").metadata["rt"]
    assert_allclose(found, [np.nan] + [0.5] * 7)
