"""Recordings as labs have them, with a known truth, and a way to run the command on them."""

import json
from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pybv
import pytest
import scipy.io

from mne_trialvar import io
from mne_trialvar._cli import main, results
from mne_trialvar.io._recordings.recording import Recording
from mne_trialvar.io._tables.joining import join_table

SFREQ, N = 100.0, 16
CHANNELS = ["Fz", "Cz", "Pz", "Oz"]
ONSETS = np.round(2 + np.cumsum(np.random.default_rng(0).uniform(1.8, 2.4, N)), 2)
RT = np.round(np.random.default_rng(1).uniform(0.35, 0.8, N), 2)
KINDS = np.array(["go", "stop"])[[0, 1, 1, 0, 0, 0, 1, 0, 1, 0, 0, 1, 1, 1, 0, 0]]
GO = KINDS == "go"
FAST = "--estimator", "weighted"


def samples(seconds):
    return np.rint(np.asarray(seconds) * SFREQ).astype(int)


def make_raw(*marks, channels=CHANNELS, types="eeg", first_samp=0, seed=0):
    """A peak of 10 µV 0.4 s after each of ``ONSETS``; ``marks`` are (times, names) pairs."""
    times = np.arange(samples(ONSETS[-1] + 3)) / SFREQ
    wave = np.exp(-0.5 * ((times - ONSETS[:, None] - 0.4) / 0.05) ** 2).sum(axis=0)
    data = 1e-6 * (10 * wave + np.random.default_rng(seed).normal(size=(len(channels), len(times))))
    raw = mne.io.RawArray(data, mne.create_info(channels, SFREQ, types), first_samp)
    for at, names in marks:
        at = np.atleast_1d(at)
        raw.annotations.append(at + raw.first_time, 0, np.broadcast_to(names, at.shape))
    return raw


def make_epochs(names=KINDS, **options):
    raw = make_raw((ONSETS, names), **options)
    return mne.Epochs(raw, tmin=-0.2, tmax=0.8, preload=True)


def save(data, name=None):
    name = name or ("a_raw.fif" if isinstance(data, mne.io.BaseRaw) else "a_epo.fif")
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    data.save(name, overwrite=True, verbose="error")
    return name


def read(data, **options):
    """Save Raw or Epochs, and read the file with ``io.read_epochs``."""
    return io.read_epochs(save(data), **options)


def warns(words):
    """Expect a warning with that pattern, or with None no warning."""
    return pytest.warns(RuntimeWarning, match=words) if words else nullcontext()


def save_brainvision(raw, markers=""):
    """With a stimulus at each of ``ONSETS``, and further lines in the marker file."""
    pybv.write_brainvision(
        data=raw.get_data(),
        sfreq=SFREQ,
        ch_names=CHANNELS,
        fname_base="a",
        folder_out=".",
        events=np.c_[samples(ONSETS), 1 + GO],
    )
    with open("a.vmrk", "a", encoding="utf-8") as file:
        file.write(markers)
    return "a.vhdr"


def save_eeglab(name, held, **fields):
    """Epochs from -0.2 to 0.8 s, each with its (event, milliseconds) pairs."""
    data = 1e6 * make_epochs().get_data().transpose(1, 2, 0)
    epoch = np.empty(N, [("eventtype", "O"), ("eventlatency", "O")])
    for k, pairs in enumerate(held):
        epoch[k] = tuple(np.array(column, object) for column in zip(*pairs, strict=True))
    content = dict(data=data, nbchan=4.0, pnts=101.0, trials=float(N), srate=SFREQ, epoch=epoch)
    content |= dict(
        xmin=-0.2, xmax=0.8, chanlocs=np.array([(c,) for c in CHANNELS], [("labels", "O")])
    )
    scipy.io.savemat(name, {"EEG": content | fields}, appendmat=False)
    return name


def join(epochs, table, onsets=None, stored=None):
    """The metadata once the table is joined; by default the trials' times are unknown."""
    stored = epochs.selection if stored is None else np.array(stored)
    onsets = np.zeros(len(epochs)) if onsets is None else onsets
    recording = Recording(epochs, stored, [], Counter(), 1.0, onsets, SFREQ, 0.0)
    join_table(recording, table, "log", [])
    return epochs.metadata


def contents(out):
    """The bytes of each file of a folder of results."""
    return {file.name: file.read_bytes() for file in Path(out).iterdir() if file.name != ".lock"}


def snapshot(out="out"):
    """The same, with the time at which each was written."""
    return {f.name: (f.stat().st_mtime_ns, f.read_bytes()) for f in Path(out).glob("[!.]*")}


def read_tsv(path):
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False)


class Run(SimpleNamespace):
    """The ``status``, what was ``said`` and ``warned``, and the results in the folder ``out``."""

    def file(self, ending):
        return max(
            Path(self.out).glob(f"*{ending}"), key=lambda file: file.name.startswith("study")
        )

    @property
    def table(self):
        assert self.status == 0, self.warned
        return read_tsv(self.file("_trials.tsv"))

    @property
    def epochs(self):
        assert self.status == 0, self.warned
        return mne.read_epochs(self.file("_epo.fif"), verbose="error")

    @property
    def sidecar(self):
        return json.loads(self.file("_trials.json").read_text("utf-8"))


def skip_reports(monkeypatch):
    """Drawing takes most of a run's time, and has tests of its own."""
    monkeypatch.setattr(results, "add_section", lambda *_, **__: None)
    monkeypatch.setattr(mne.Report, "save", lambda _, name, **__: Path(name).write_text("report"))


def skip_rendering(monkeypatch):
    """Let reports make their figures, but hold only the titles of those."""

    def add_title(report, figure, title, image_format=None, **place):
        report.add_html("", title, **place)

    monkeypatch.setattr(mne.Report, "add_figure", add_title)


def make_runner(tmp_path, monkeypatch, capsys):
    """Runs ``fit`` without drawing, by default into a new folder and with the fastest estimator."""
    monkeypatch.chdir(tmp_path)
    skip_reports(monkeypatch)

    def run(*arguments, out=None):
        out = out or f"out{len(list(tmp_path.glob('out*')))}"
        capsys.readouterr()
        status = main(["fit", *FAST, *map(str, arguments), "--out", out])
        said, warned = capsys.readouterr()
        return Run(status=status, said=said, warned=warned, out=out)

    return run
