"""The span, baseline and band of trials that are cut from Raw suit the window."""

from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labs import ONSETS, N, make_raw, save
from numpy.testing import assert_allclose

from mne_trialvar import (
    CommonWaveformEstimator,
    Component,
    GroupEstimator,
    TriViAL,
    WeightedAverager,
    io,
)
from mne_trialvar._estimators.extent import Extent, extent_of
from mne_trialvar.io._options import Options
from mne_trialvar.io._trials import RecordingFile

LRP = dict(tmin=-0.25, tmax=-0.05, polarity="pos", roi=["Pz"], name="lrp")


def before_presses(seed=0):
    """The peak of 10 µV comes 0.15 s before each event."""
    return save(make_raw((ONSETS + 0.55, "press"), seed=seed), f"sub-{seed}_raw.fif")


def peak(evoked):
    return 1e6 * evoked.get_data("Pz").max()


def cut_for(estimator, path, **options):
    """Read a file as the command does for that estimator."""
    return RecordingFile(Path(path), None, Options(**options), extent=extent_of(estimator))()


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


def test_the_baseline_precedes_a_response_that_precedes_its_event():
    epochs = cut_for(TriViAL(**LRP), path := before_presses())
    assert_allclose(epochs.baseline, (-0.6, -0.3), atol=1e-6)
    assert peak(epochs.average()) == pytest.approx(10, abs=0.7)
    assert peak(io.read_epochs(path).average()) < 7


def test_a_group_cuts_its_files_to_suit_everyones_window():
    (read_already,) = io.read_study(before_presses(1)).values()
    study = {"sub-0": before_presses(0), "sub-1": read_already}
    group = GroupEstimator(TriViAL(**LRP), overrides={"sub-1": dict(tmin=-0.45)}, verbose="error")
    assert group.fit(study).evoked_.tmin == pytest.approx(-0.85)
    assert [fit.evoked_.tmin for fit in group.estimators_.values()] == pytest.approx([-0.85] * 2)
    assert peak(group.evoked_) == pytest.approx(10, abs=1)
    assert len(group.to_data_frame(study)) == 2 * N


def test_a_fast_response_is_not_low_passed_away():
    times, onsets = np.arange(20_000) / 1000, 1 + np.arange(18)
    wave = 5 * np.exp(-0.5 * ((times % 1 - 0.02) / 0.002) ** 2)
    data = 1e-6 * (wave + 0.3 * np.random.default_rng(0).normal(size=(3, len(times))))
    raw = mne.io.RawArray(data, mne.create_info(["Cz", "Pz", "Oz"], 1000.0, "eeg"))
    path = save(raw.set_annotations(mne.Annotations(onsets, 0, "shock")))
    epochs = cut_for(TriViAL(tmin=0.012, tmax=0.03), path, epoch=[-0.1, 0.3])
    assert peak(epochs.average()) == pytest.approx(5, abs=0.3)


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


def test_trials_that_end_long_before_their_event():
    events = np.column_stack([1000 * np.arange(3, 9), np.zeros(6, int), np.ones(6, int)])
    noise = np.random.default_rng(0).normal(size=(2, 10_000))
    raw = mne.io.RawArray(noise, mne.create_info(2, 1000.0, "eeg"))
    epochs = io.read_epochs(save(mne.Epochs(raw, events, None, -2.5, -1.5, None)))
    assert WeightedAverager().fit(epochs).evoked_.tmax == -1.5
