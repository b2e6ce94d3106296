"""What a recording says of itself is obeyed."""

import re
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pybv
import pytest
from labs import (
    CHANNELS,
    KINDS,
    ONSETS,
    RT,
    SFREQ,
    N,
    make_epochs,
    make_raw,
    samples,
    save,
    save_eeglab,
)
from numpy.testing import assert_allclose

GO = KINDS == "go"


def brainvision(raw, markers=""):
    events = np.column_stack([samples(ONSETS), 1 + GO])
    pybv.write_brainvision(
        data=raw.get_data(),
        sfreq=SFREQ,
        ch_names=CHANNELS,
        fname_base="a",
        folder_out=".",
        events=events,
    )
    with open("a.vmrk", "a", encoding="utf-8") as file:
        file.write(markers)
    return "a.vhdr"


def largest(found):
    return 1e6 * abs(found.epochs.get_data("eeg")).max()


def test_biosemi_status_channel(run):
    raw = make_raw(
        channels=[*CHANNELS, "EXG1", "GSR1", "Status"], types=["eeg"] * 6 + ["stim"], first_samp=77
    )
    status = np.zeros(raw.n_times)
    status[samples(ONSETS)[:, None] + np.arange(4)] = 9
    status[: samples(ONSETS[2]) + 2] += 1 << 16
    status[samples(ONSETS[5] - 0.1) : samples(ONSETS[6])] += 1 << 16  # the signal goes on
    raw[6, :] = status
    found = run(save(raw)).epochs
    assert found.events[:, 0].tolist() == (samples(ONSETS) + 77).tolist()
    assert found.get_channel_types() == ["eeg"] * 4 + ["misc", "misc", "stim"]
    raw[:4, :] = raw.get_data([0, 1, 2, 3]) + 1e-3 * (raw.times > ONSETS[5] - 0.105)
    assert "'BAD gap or step in the recording' (1)" in run(save(raw)).warned


@pytest.mark.parametrize("name", ["Stimulus/S  1", "a\N{NO-BREAK SPACE}b", "C:\\x", "it's"])
def test_a_listed_name_is_accepted(run, name):
    path = save(make_raw((ONSETS, np.where(GO, name, "other"))))
    shown = re.search(
        rf"['\"]((?:(?!, ).)+)['\"] \({GO.sum()}\)",
        run(path, "--event", "?").warned.split("are ")[1],
    )[1]
    assert run(path, "--event", shown).table["event"].tolist() == [name] * GO.sum()


def test_tags_name_events_and_responses(run):
    keys = np.where(GO, "trial/key/left", "trial/key/right")
    path = save(make_raw((ONSETS, [f"trial/{kind}" for kind in KINDS]), (ONSETS + RT, keys)))
    assert_allclose(run(path, "--event", "go/trial", "--response", "key").table["rt"], RT[GO])
    assert_allclose(run(path, "--event", "trial", "--response", "trial/key").table["rt"], RT)


@pytest.mark.parametrize("as_epochs", [False, True])
def test_a_press_belongs_to_the_last_stimulus(run, as_epochs):
    data = make_raw((ONSETS, "target"), (ONSETS[GO] + 0.33, "other"), (ONSETS + RT, "hit"))
    if as_epochs:
        events = mne.events_from_annotations(data, {"target": 1})
        data = mne.Epochs(data, *events, tmin=-0.2, tmax=0.9, preload=True).resample(50)
    options = save(data), "--event", "target", "--response", "hit"
    found = run(*options)
    assert_allclose(found.table["rt"], np.where(GO, np.nan, RT), atol=1e-4)
    assert f"'other' ({GO.sum()})" in found.warned
    assert_allclose(run(*options, "--not-stimulus", "other").table["rt"], RT, atol=1e-4)


def test_further_markers_of_a_stimulus_do_not_take_its_press(run):
    marks = (ONSETS, "1"), (ONSETS + 0.05, "99"), (ONSETS[GO] + 0.3, "stim_off"), (ONSETS + RT, "2")
    found = run(save(make_raw(*marks)), "--event", 1, "--response", 2, "--epoch", -0.2, 0.7)
    assert_allclose(found.table["rt"], RT)
    assert (RT > 0.7).any() and not found.warned


def test_eeglab_epochs(run):
    held = [
        [("cue", -100.0), (kind, 0.0), (7.0, 1e3 * rt)] for kind, rt in zip(KINDS, RT, strict=True)
    ]
    held[3].insert(2, ("stop", 320.0))
    path = save_eeglab("a.set", held, reject=dict(rejmanual=np.arange(N) == 4, rejjp=[]))
    found = run(path, "--event", "go", "--response", 7)
    kept = np.flatnonzero(GO & (np.arange(N) != 4))
    assert found.table["epoch"].tolist() == kept.tolist() and "'rejmanual' (1)" in found.warned
    assert_allclose(found.table["rt"], np.where(kept == 3, np.nan, RT[kept]))
    assert_allclose(found.epochs.get_data(), make_epochs().get_data()[kept], atol=1e-10)
    assert "no event 'cue' to cut at" in run(path, "--event", "cue").warned


@pytest.mark.parametrize("marker", ["New Segment", "DC Correction", "boundary"])
def test_a_pause_is_neither_filtered_nor_cut_across(run, marker):
    pause = samples(ONSETS[7] + 0.6)
    raw = make_raw((ONSETS, "Stimulus"), ((pause - 0.5) / SFREQ, marker))
    raw[:, pause:] = raw.get_data(start=pause) - 5e-3
    path = (
        save(raw) if marker == "boundary" else brainvision(raw, f"Mk99={marker},,{pause + 1},1,0\n")
    )
    found = run(path, "--event", "Stimulus")
    assert len(found.table) == N - 1 and largest(found) < 16
    assert found.warned.count("dropped") == 1 and "in the recording' (1)" in found.warned


def test_an_unmarked_step_is_not_spread(run):
    raw = make_raw((ONSETS, "go"))
    raw[1, :] = raw.get_data([1]) + 3e-3 * np.clip((raw.times - ONSETS[7] - 1.3) / 0.02, 0, 1)
    found = run(save(raw))
    assert len(found.table) == N and largest(found) < 16


def test_an_excursion_and_a_stimulators_spike_are_no_steps(run):
    raw = make_raw((ONSETS, "go"))
    rise = np.clip((raw.times - 15) / 0.2, 0, 1) * (raw.times < 16.2)
    raw[0, :] = raw.get_data([0]) + 2e-4 * rise
    raw[1, samples(ONSETS)[3]] = 1e-2
    assert len(run(save(raw)).table) == N


@pytest.mark.parametrize("filling", [np.nan, 0.0])
def test_a_gap_costs_only_its_trial(run, filling):
    raw = make_raw((ONSETS, "go"))
    raw[:, :] = raw.get_data() + 1e-3 * (1 + (raw.times > ONSETS[7] + 0.1))
    raw[:, samples(ONSETS[7]) : samples(ONSETS[7] + 0.2)] = filling
    found = run(save(raw))
    assert found.table["epoch"].tolist() == [k for k in range(N) if k != 7]
    assert largest(found) < 16 and "gap" in found.warned


def test_the_default_filter_leaves_other_signals_alone(run):
    raw = make_raw((ONSETS, "go"), types=["eeg", "eeg", "emg", "gsr"])
    plain = mne.Epochs(raw, tmin=-0.3, tmax=1.0).get_data()
    change = abs(run(save(raw)).epochs.get_data() - plain).max(axis=(0, 2))
    assert (change > 1e-9).tolist() == [True, True, False, False]


@pytest.mark.parametrize("kind", ["BrainVision", "EDF"])
def test_bids_sidecars(run, kind):
    raw = make_raw((ONSETS, KINDS), (ONSETS + RT, "press")).set_channel_types({"Fz": "eog"})
    raw.info.update(bads=["Oz"], line_freq=50)
    place = mne_bids.BIDSPath(subject="1", task="x", datatype="eeg", root="study")
    path = mne_bids.write_raw_bids(
        raw, place, format=kind, allow_preload=True, verbose="error"
    ).fpath
    events = next(path.parent.glob("*events.tsv"))
    table = pd.read_csv(events, sep="\t")
    table.loc[len(table)] = {"onset": ONSETS[0], "duration": 0.5, "trial_type": "BAD_blink"}
    table.to_csv(events, sep="\t", na_rep="n/a", index=False)
    options = path, "--event", "go", "--response", "press", "--metadata", events
    found = run(*options)
    assert_allclose(found.table[["onset", "rt"]].T, [ONSETS[GO][1:], RT[GO][1:]], atol=1e-6)
    assert found.epochs.info["bads"] == ["Oz"] and found.epochs.get_channel_types("Fz") == ["eog"]
    logged = run(path, "--event", "go", "--response", "duration", "--metadata", events)
    assert logged.table["epoch"].tolist() == found.table["epoch"].tolist()
    if kind == "BrainVision":
        assert len(run(path, "--event", "Stimulus/S  1").table) == GO.sum() - 1
    channels = next(path.parent.glob("*channels.tsv"))
    channels.write_text(channels.read_text("utf-8").replace("\tbad\t", "\tgood\t"), "utf-8")
    assert "other input files" in run(*options, out=found.out).warned


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_split_files_count_once_and_are_all_checked(run, naming):
    data = np.random.default_rng(0).normal(size=(30, 4, 3000))
    epochs = mne.EpochsArray(data, mne.create_info(4, 1000.0, "eeg"))
    epochs.save("sub-1_epo.fif", split_size="2MB", split_naming=naming)
    parts = sorted(Path().glob("*.fif"))
    found = run(*parts)
    assert len(parts) == 2 and len(found.table) == 30
    assert {Path(file["path"]).name for file in found.sidecar["files"]} == set(map(str, parts))
    first, second = (Path(file["path"]) for file in found.sidecar["files"])
    assert "later part" in run(second).warned
    second.unlink()
    assert second.name in run(first).warned


def test_companions_are_no_inputs_of_their_own(run):
    brainvision(make_raw())
    assert len(run(*sorted(Path().glob("a.*")), "--event", "Stimulus").table) == N


@pytest.mark.parametrize(
    ("name", "share", "message"),
    [
        ("a_epo.fif", 0, "empty"),
        ("a_epo.fif", 0.02, "truncated"),
        ("a_epo.fif", 0.7, "truncated"),
        ("a_raw.fif", 0.7, "truncated"),
        ("a.eeg", 0, "a.eeg is empty"),
        ("a.eeg", 0.5, "truncated"),
        ("a.edf", 0.5, "truncated"),
        ("a.set", 0.5, "truncated"),
    ],
)
def test_damaged_files_are_called_so(run, name, share, message):
    raw = make_raw((ONSETS, "Stimulus"))
    path = {
        "a_epo.fif": lambda: save(make_epochs()),
        "a_raw.fif": lambda: save(raw),
        "a.eeg": lambda: brainvision(raw),
        "a.edf": lambda: raw.export(name, verbose="error") or name,
        "a.set": lambda: save_eeglab(name, [[("Stimulus", 0.0)]] * N),
    }[name]()
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: int(share * len(content))])
    assert message in run(path, "--event", "Stimulus").warned
