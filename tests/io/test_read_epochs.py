"""Python and the command share one reader, and its arguments."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from labs import KINDS, ONSETS, RT, N, make_epochs, make_raw, save
from numpy.testing import assert_allclose

from mne_trialvar import io


def test_python_reads_what_the_command_reads(run):
    path = save(make_raw((ONSETS, KINDS), (ONSETS + RT, "press")))
    pd.DataFrame({"load": np.arange(N) % 3}).to_csv("log.csv", index=False)
    epochs = io.read_epochs(
        path, event=["go", "stop"], response="press", span=(-0.1, 0.9), metadata="log.csv"
    )
    options = "--event go --event stop --response press --epoch -0.1 0.9 --metadata log.csv"
    theirs = run(path, *options.split()).epochs
    assert_allclose(epochs.get_data(), theirs.get_data(), atol=1e-11)
    assert_allclose(epochs.metadata[["rt", "load"]], np.c_[RT, np.arange(N) % 3])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, r"Say with event= \(--event\) where"),
        (dict(event="go", span=(1, 0)), r"span= \(--epoch\) takes the start"),
        (dict(event="go", band=(30, 1)), r"band= \(--filter\) takes the lower"),
        (dict(event="go", baseline=(0, -1)), r"baseline= \(--baseline\) takes the start"),
        (dict(event="go", response="tap"), "response 'tap' is neither"),
    ],
)
def test_errors_name_the_argument_and_the_option(options, words):
    with pytest.raises(ValueError, match=words):
        io.read_epochs(save(make_raw((ONSETS, KINDS))), **options)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch, run):
    monkeypatch.setenv("HOME", str(tmp_path))
    np.save(Path(save(make_epochs(), "a, b/a_epo.fif")).with_name("w.npy"), np.eye(4)[:, :2])
    assert len(io.read_epochs("~/a, b/a_epo.fif")) == N
    options = "--estimator", "trivial", "--set", "spatial_basis=@~/a, b/w.npy"
    assert len(run("~/a, b/*_epo.fif", *options).table) == N
