"""Recordings as people have them: each estimator finds the truth, or says what is wrong."""

from copy import deepcopy
from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest
from estimators import (
    ALL,
    LATENCY,
    column,
    correlation,
    every_estimator,
    latency_estimators,
    make,
    simulate,
)
from heads import neuromag
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import detrend

from mne_trialvar import simulate_epochs
from mne_trialvar._input.conditions import condition_labels
from mne_trialvar._input.trials import read_trials

SFREQ = 64.0
NOISY = slice(0, None, 6)  # trials with twice the noise


def cap(sfreq=SFREQ, montage="biosemi16"):
    names = mne.channels.make_standard_montage(montage).ch_names
    return mne.create_info(names, sfreq, "eeg").set_montage(montage)


def helmet(step):
    """The magnetometer and both gradiometers at every ``step``-th place of a whole-head array."""
    array = neuromag()
    array = mne.pick_info(array, np.arange(306).reshape(-1, 3)[::step].ravel())
    info = mne.create_info(array.ch_names, SFREQ, array.get_channel_types())
    for channel, real in zip(info["chs"], array["chs"], strict=True):
        channel.update(loc=real["loc"], coil_type=real["coil_type"])
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    return info


def planted(info=None, change=lambda epochs: epochs, **kwargs):
    """Trials, their response without the noise, and the truth. ``change`` is done to both."""
    epochs, truth = simulate(info or cap(), **kwargs)
    noise = truth.noise.get_data()
    response = epochs.get_data() - noise
    noise[NOISY] *= 2
    noisy, clean = (
        change(mne.EpochsArray(data, epochs.info, tmin=epochs.tmin))
        for data in (response + noise, response)
    )
    return noisy, clean.average(), truth.metadata


def edit(function, picks="all"):
    return lambda epochs: epochs.apply_function(function, picks=picks, channel_wise=picks != "all")


def after_ica():
    ica = mne.preprocessing.ICA(method="infomax", max_iter=2, verbose="error")
    epochs, average, _ = planted(seed=1)
    ica.fit(epochs, verbose="error")
    exclude = np.argsort(ica.get_sources(average).data.std(axis=1))[:4]
    return planted(change=lambda epochs: ica.apply(epochs, exclude=exclude))


def after_sss():
    info = helmet(4)
    basis, inverse, _, inner = mne.preprocessing.compute_maxwell_basis(
        info, origin=(0, 0, 0), int_order=5, ext_order=2, coord_frame="meg", regularize=None
    )
    return planted(info, edit(lambda x: basis[:, :inner] @ inverse[:inner] @ x))


def with_projectors():
    noise = simulate_epochs([], info=cap(), n_trials=5, random_state=1)[0]
    projectors = mne.compute_proj_epochs(noise, n_eeg=4)[2:]
    return planted(change=lambda epochs: epochs.add_proj(projectors).apply_proj())


def mark_bad(epochs, names=("T7", "F3")):
    epochs.info["bads"] = list(names)
    return epochs


def three_types():
    info = helmet(12)
    eeg = mne.EvokedArray(np.zeros((16, 1)), cap())
    both = mne.EvokedArray(np.zeros((len(info.ch_names), 1)), info)
    both.add_channels([eeg], force_update_info=True)
    sizes = [dict(mag=2e-13, grad=5e-12, eeg=1e-5)[kind] for kind in both.get_channel_types()]
    return planted(both.info, topography=sizes * np.random.default_rng(0).normal(size=len(sizes)))


def broken_channels():
    epochs, average, truth = planted(change=edit(lambda x: 0 * x + 1e-5, ["Fp1"]))
    return mark_bad(edit(lambda x: 1e4 * x[::-1] ** 3 * 1e10, ["T7", "F3"])(epochs)), average, truth


def drifting():
    epochs, average, truth = planted()
    rng = np.random.default_rng(0)
    offsets = 1e-2 * rng.normal(size=(16, 1)) + 2e-4 * rng.normal(size=(30, 16, 1))
    slopes = 2e-5 * rng.normal(size=(30, 16, 1))
    return edit(lambda x: x + offsets + slopes * epochs.times)(epochs), average, truth


def brainstem():
    """5 kHz, and everything fifty times as fast."""
    return planted(cap(5000.0), tmin=-0.004, tmax=0.016, peak=0.007, width=0.001, jitter=0.0005)


REDUCED = {
    "average reference": lambda: planted(change=lambda epochs: epochs.set_eeg_reference()),
    "ICA": after_ica,
    "SSS": after_sss,
    "projectors": with_projectors,
    "interpolated": lambda: planted(
        change=lambda e: mark_bad(e).interpolate_bads(origin=(0, 0, 0))
    ),
}
CASES = {
    **REDUCED,
    "MEG with EEG": three_types,
    "sEEG": lambda: planted(mne.create_info(6, SFREQ, "seeg")),
    "ECoG": lambda: planted(mne.create_info(6, SFREQ, "ecog")),
    "CSD": lambda: planted(change=mne.preprocessing.compute_current_source_density),
    "one channel": lambda: planted(change=lambda epochs: epochs.pick(["Pz"])),
    "bad and flat channels": broken_channels,
    "no montage": lambda: planted(change=lambda epochs: epochs.set_montage(None)),
    "fewer trials than channels": lambda: planted(cap(montage="biosemi32"), n_trials=14),
    "50 Hz": lambda: planted(cap(50.0)),
    "5 kHz": brainstem,
    "no pre-stimulus part": lambda: planted(tmin=0.0),
    "offsets and drifts": drifting,
    "window to the epoch's end": lambda: planted(tmax=0.55),
    "window from the epoch's start": lambda: planted(tmin=0.15),
}
SETTINGS = {"5 kHz": dict(tmin=0.003, tmax=0.011, max_shift=0.002)}


@cache
def case(name):
    return CASES[name]()


def assert_finds_the_truth(kind, estimator, average, truth):
    table = estimator.metadata_
    assert np.isfinite(estimator.evoked_.data).all()
    good = [name for name in average.ch_names if name not in estimator.evoked_.info["bads"]]
    found, true = (detrend(evoked.get_data(good)) for evoked in (estimator.evoked_, average))
    types = np.array(average.get_channel_types(good))
    for rows in (types == name for name in set(types)):
        assert correlation(found[rows], true[rows]) > 0.8
        assert 0.75 < np.vdot(found[rows], true[rows]) / np.sum(true[rows] ** 2) < 1.25
    if kind in LATENCY:
        miss = np.delete(column(table, "latency") - truth["p3_latency"], NOISY)
        bound = 0.25 if "extended" in kind else 0.6
        assert np.sqrt(np.mean(miss**2)) < bound * truth["p3_delay"].std()
    if "Weighted" in kind:
        weights = column(table, "weight")
        assert weights[NOISY].mean() < (0.5 if "extended" in kind else 0.9) * weights.mean()
    elif kind != "CommonWaveformEstimator-published":  # which has no gains
        assert correlation(column(table, "amplitude"), truth["p3_amplitude"]) > 0.5


@every_estimator
@pytest.mark.parametrize("name", CASES)
def test_works_on(kind, name):
    epochs, average, truth = case(name)
    assert_finds_the_truth(kind, make(kind, **SETTINGS.get(name, {})).fit(epochs), average, truth)


@every_estimator
def test_rounding_to_float32_does_not_restore_lost_rank(kind, tmp_path):
    epochs, average, truth = case("interpolated")
    epochs, average = epochs.copy().set_eeg_reference(), average.copy().set_eeg_reference()
    epochs.save(tmp_path / "single-epo.fif", fmt="single")
    estimator = make(kind).fit(mne.read_epochs(tmp_path / "single-epo.fif"))
    assert_finds_the_truth(kind, estimator, average, truth)
    assert_allclose(estimator.metadata_, make(kind).fit(epochs).metadata_, atol=2e-3)


@every_estimator
def test_lazy_epochs_with_rejection(kind):
    epochs, average, truth = case("50 Hz")
    data = epochs.get_data(copy=True)
    data[[28, 29], 0, 10] = 1e-2
    events = [[k * data.shape[2] + 10, 0, 1] for k in range(len(data))]
    raw = mne.io.RawArray(np.hstack(data), epochs.info)
    lazy = mne.Epochs(raw, np.array(events), None, -0.2, 0.8, None, reject=dict(eeg=1e-3))
    estimator = make(kind).fit(lazy)
    assert list(estimator.metadata_.index) == list(range(28))
    assert_finds_the_truth(kind, estimator, average, truth[:28])
    assert len(estimator.add_metadata(lazy)) == 28
    assert len(lazy.events) == 30
    assert not lazy.preload


@cache
def fitted(kind):
    return make(kind).fit(case("50 Hz")[0])


def uses(kind):
    names = ["transform", "add_metadata", "reconstruct", "score", "plot"]
    return [getattr(fitted(kind), name) for name in names + ["align"] * (kind in LATENCY)]


@every_estimator
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_names_the_channel_and_trial_that_are_not_finite(kind, value):
    epochs = case("50 Hz")[0]
    data = epochs.get_data(copy=True)
    data[7, epochs.ch_names.index("Cz"), 20] = value
    broken = mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)
    for method in make(kind).fit, *uses(kind):
        with pytest.raises(ValueError, match="'Cz' holds NaN or inf in trial 7"):
            method(broken)


@every_estimator
def test_refuses_what_is_not_enough_trials(kind):
    epochs = case("50 Hz")[0]
    with pytest.raises(ValueError, match="Too few trials"):
        make(kind).fit(epochs[0])
    with pytest.raises(TypeError, match=r"Raw.*mne\.Epochs"):
        make(kind).fit(mne.io.RawArray(epochs.get_data()[0], epochs.info))
    with pytest.raises(TypeError, match=r"Evoked.*Epochs"):
        make(kind).fit(epochs.average())


@latency_estimators
@pytest.mark.parametrize(
    ("window", "message"),
    [
        (dict(tmax=1.5), "epochs cover -0.2 to 0.8 s"),
        (dict(tmin=-0.5), "epochs cover -0.2 to 0.8 s"),
        (dict(tmin=150, tmax=550), "milliseconds"),
        (dict(max_shift=100), "milliseconds"),
        (dict(tmin=0.5, tmax=0.2), "tmax further after tmin"),
    ],
)
def test_refuses_a_wrong_window(kind, window, message):
    with pytest.raises(ValueError, match=message):
        make(kind, **window).fit(case("50 Hz")[0])


@every_estimator
def test_refuses_new_data_that_differ(kind):
    epochs = case("50 Hz")[0]
    for other, message in (
        (epochs.copy().drop_channels("Cz"), "lack channel 'Cz'"),
        (mark_bad(epochs.copy(), ["Cz"]), "'Cz', marked bad"),
        (mne.preprocessing.compute_current_source_density(epochs), "type 'csd' in these data"),
        (epochs.copy().resample(100), "sampling rate is 100 Hz"),
        (epochs.copy().crop(0.3), "lack samples"),
    ):
        for method in uses(kind):
            with pytest.raises(ValueError, match=message):
                method(other)


@every_estimator
def test_refuses_other_projectors_and_warns_of_a_reference_unless_silenced(kind):
    epochs = case("50 Hz")[0]
    idle = epochs.copy().add_proj(mne.compute_proj_epochs(epochs, n_eeg=1, desc_prefix="blink"))
    for other in idle, idle.copy().apply_proj():
        with pytest.raises(ValueError, match=r"projectors .*blink.* not to both"):
            fitted(kind).transform(other)
    projected = epochs.copy().set_eeg_reference(projection=True).apply_proj()
    with pytest.warns(RuntimeWarning, match="in their EEG reference"):
        fitted(kind).transform(projected)
    silent = deepcopy(fitted(kind)).set_params(verbose="error")
    silent.add_metadata(silent.add_metadata(projected)[::-1].apply_function(lambda x: -x))


@pytest.mark.parametrize("kind", [kind for kind in LATENCY if "extended" in kind])
def test_warns_of_new_trials_in_other_units(kind):
    microvolts = case("50 Hz")[0].copy().apply_function(lambda x: 1e6 * x)
    for method in uses(kind):
        with pytest.warns(RuntimeWarning, match="30 of 30 trials are far larger"):
            method(microvolts)
    deepcopy(fitted(kind)).set_params(verbose="error").transform(microvolts)


@every_estimator
def test_refuses_a_list_of_runs_that_differ(kind):
    first, other = (case("50 Hz")[0].copy() for _ in range(2))
    first.metadata = other.metadata = pd.DataFrame({"rt": np.ones(len(first))})
    renamed = other.copy()
    renamed.metadata = other.metadata.rename(columns=str.upper)
    for second, what in (
        (other.copy().drop_channels("Cz"), "channels"),
        (mne.preprocessing.compute_current_source_density(other), "channel types"),
        (mark_bad(other.copy()), "bad channels"),
        (other.copy().shift_time(0.1), "times"),
        (renamed, "metadata columns"),
    ):
        with pytest.raises(ValueError, match=f"Item 1 of X differs from the first in its {what}"):
            make(kind).fit([first, second])


def test_refuses_a_given_waveform_of_another_quantity():
    epochs, average, _ = case("50 Hz")
    density = mne.preprocessing.compute_current_source_density(average)
    with pytest.raises(ValueError, match="type 'csd' in the waveform of 'swale'"):
        make("SWALE-extended", waveforms=density).fit(epochs)


@given(
    st.lists(st.lists(st.integers(1, 4), min_size=2, max_size=2, unique=True), min_size=1),
    st.data(),
)
def test_each_trial_of_a_list_keeps_its_event_name(numberings, data):
    runs, expected = [], []
    for codes in numberings:
        names = data.draw(st.permutations("abc"))[:2]
        events = np.column_stack([[0, 1], [0, 0], codes])
        event_id = dict(zip(names, codes, strict=True))
        runs.append(
            mne.EpochsArray(np.ones((2, 1, 3)), mne.create_info(1, 10.0), events, 0, event_id)
        )
        expected += names
    assert condition_labels(read_trials(runs), "event_type")[0] == expected
    assert [list(run.events[:, 2]) for run in runs] == numberings


def test_a_list_keeps_event_codes_that_have_no_name():
    run = case("50 Hz")[0]
    relabelled = run.copy()
    relabelled.events[::2, 2] = 7
    codes = read_trials([run, relabelled]).events[:, 2]
    assert list(codes) == [*run.events[:, 2], *relabelled.events[:, 2]]


@every_estimator
def test_channels_in_another_order_just_work(kind):
    estimator, epochs = fitted(kind), case("50 Hz")[0]
    backward = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    found = estimator.add_metadata(backward).metadata[list(estimator.metadata_)]
    assert_allclose(found, estimator.metadata_, atol=1e-6)
    model = estimator.reconstruct(backward).get_data()[:, ::-1]
    assert_allclose(model, estimator.reconstruct(epochs).get_data(), atol=1e-12)


@latency_estimators
@pytest.mark.parametrize("max_shift", [0.02, 0.04])
def test_warns_of_many_trials_at_max_shift(kind, max_shift):
    epochs = simulate(cap(), jitter=0.05, width=0.07, snr=8)[0]
    with pytest.warns(RuntimeWarning, match="sits at max_shift"):
        make(kind, max_shift=max_shift).fit(epochs)


@pytest.mark.parametrize("kind", [kind for kind in ALL if "Weighted" not in kind])
def test_warns_when_there_is_only_noise(kind):
    with pytest.warns(Warning) as caught:  # it may also sit at max_shift, or fail to converge
        make(kind).fit(simulate(cap(), snr=0)[0])
    assert any("No response stands out" in str(warning.message) for warning in caught)
