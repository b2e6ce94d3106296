"""Settings and fixtures for all tests."""

import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import mne
import pytest
from hypothesis import Phase, settings
from threadpoolctl import threadpool_limits

matplotlib.use("agg")
mne.set_log_level("warning")
settings.register_profile(
    "quick",
    max_examples=20,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """With a process on every core, more threads would only wait for each other."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder."""
    from labs import make_runner

    return make_runner(tmp_path, monkeypatch, capsys)


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings; tests that need it skip without."""
    folder = os.environ.get("MNE_TRIALVAR_DATA")
    if not folder:
        pytest.skip("MNE_TRIALVAR_DATA does not name the folder of recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def eeglab_raw(recordings):
    """EEGLAB's tutorial recording, 30 EEG channels at 0.5 to 30 Hz. Copy before changing it."""
    raw = mne.io.read_raw_eeglab(recordings / "eeglab/eeglab_data.set", preload=True)
    return raw.drop_channels(["EOG1", "EOG2"]).filter(0.5, 30.0)


@pytest.fixture(scope="session")
def eeglab_epochs(eeglab_raw):
    """Its 80 targets, with reaction times in column ``rt``. Copy before changing them."""
    events, ids = mne.events_from_annotations(eeglab_raw)
    table, events, ids = mne.epochs.make_metadata(
        events, ids, 0.0, 1.0, eeglab_raw.info["sfreq"], row_events=["square"]
    )
    return mne.Epochs(eeglab_raw, events, ids, -0.3, 1.0, metadata=table[["rt"]], preload=True)
