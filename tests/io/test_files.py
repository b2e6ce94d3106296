"""EEGLAB, EDF, split and damaged files."""

from pathlib import Path

import mne
import numpy as np
import pytest
from labs import (
    GO,
    KINDS,
    ONSETS,
    RT,
    SFREQ,
    N,
    make_epochs,
    make_raw,
    samples,
    save,
    save_brainvision,
    save_eeglab,
    warns,
)
from numpy.testing import assert_allclose, assert_array_equal

from mne_trialvar import io


def test_eeglab_epochs():
    held = [
        [("cue", -100.0), (kind, 0.0), (7.0, 1e3 * rt)] for kind, rt in zip(KINDS, RT, strict=True)
    ]
    held[3].insert(2, ("stop", 320.0))
    path = save_eeglab("a.set", held, reject=dict(rejmanual=np.arange(N) == 4, rejjp=[]))
    with warns("rt is n/a"), warns(r"'rejmanual' \(1\)"):
        found = io.read_epochs(path, event="go", response=7)
    kept = np.flatnonzero(GO & (np.arange(N) != 4))
    assert found.selection.tolist() == kept.tolist()
    assert_allclose(found.metadata["rt"], np.where(kept == 3, np.nan, RT[kept]))
    assert_allclose(found.get_data(), make_epochs().get_data()[kept], atol=1e-10)
    with pytest.raises(ValueError, match="no event 'cue' to cut at"):
        io.read_epochs(path, event="cue")


def test_eeglab_epochs_keep_their_places_in_the_recording():
    held = [[("s", 0.0), ("s", 300.0 + 10 * k)] for k in range(N)]
    epochs = io.read_epochs(save_eeglab("a.set", held))
    assert_array_equal(np.diff(epochs.events[:, 0]), 30 + np.arange(N - 1))
    epoch = np.array(
        [("s", 0.0, k + 1.0) for k in range(N)],
        [(name, "O") for name in ("eventtype", "eventlatency", "eventurevent")],
    )
    original = np.array(
        [("s", at + 1.0) for at in samples(ONSETS)], [("type", "O"), ("latency", "O")]
    )
    epochs = io.read_epochs(save_eeglab("b.set", held, epoch=epoch, urevent=original))
    assert_array_equal(epochs.events[:, 0], samples(ONSETS))


def test_an_edf_channel_has_its_own_filter():
    edfio = pytest.importorskip("edfio")
    data = 1e6 * make_raw().get_data()[:, :3000]
    signals = [
        edfio.EdfSignal(x, SFREQ, label=name, physical_dimension="uV", prefiltering=band)
        for x, name, band in zip(data, ["Cz", "EMG"], ["HP:DC", "HP:10Hz"], strict=False)
    ]
    marks = [edfio.EdfAnnotation(at, None, "go") for at in ONSETS[:8]]
    edfio.Edf(signals, annotations=marks).write("a.edf")
    assert io.read_epochs("a.edf", verbose="error").info["highpass"] == 0.1


def test_an_edf_file_in_latin_1():
    make_raw((ONSETS, "tXne")).export(path := Path("a.edf"), verbose="error")
    path.write_bytes(path.read_bytes().replace(b"tXne", "töne".encode("latin-1")))
    assert len(io.read_epochs(path, event="töne")) == N


def test_fieldtrip_is_named():
    Path("a.mat").write_bytes(b"MATLAB")
    with pytest.raises(ValueError, match="read_epochs_fieldtrip"):
        io.read_epochs("a.mat")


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


def test_companions_are_no_inputs_of_their_own():
    save_brainvision(make_raw())
    (runs,) = io.read_study(sorted(Path().glob("a.*")), event="Stimulus").values()
    assert [len(run()) for run in runs] == [N]


@pytest.mark.parametrize(
    ("name", "share", "outcome"),
    [
        ("a_epo.fif", 0, pytest.raises(ValueError, match="empty")),
        ("a_epo.fif", 0.02, pytest.raises(ValueError, match="truncated")),
        ("a_epo.fif", 0.7, pytest.raises(ValueError, match="truncated")),
        ("a_raw.fif", 0.7, pytest.raises(ValueError, match="truncated")),
        ("a.eeg", 0, pytest.raises(ValueError, match=r"a\.eeg is empty")),
        ("a.eeg", 0.5, warns("truncated")),
        ("a.edf", 0.5, warns("truncated")),
        ("a.set", 0.5, pytest.raises(ValueError, match="truncated")),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(trials were dropped|annotation)")
def test_damaged_files_are_called_so(name, share, outcome):
    raw = make_raw((ONSETS, "Stimulus"))
    path = {
        "a_epo.fif": lambda: save(make_epochs()),
        "a_raw.fif": lambda: save(raw),
        "a.eeg": lambda: save_brainvision(raw),
        "a.edf": lambda: raw.export(name, verbose="error") or name,
        "a.set": lambda: save_eeglab(name, [[("Stimulus", 0.0)]] * N),
    }[name]()
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: int(share * len(content))])
    with outcome:
        io.read_epochs(path, event="Stimulus")
