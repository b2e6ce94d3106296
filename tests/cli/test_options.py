"""Misuse of the options is refused at once."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--participants participants.tsv", "Add --group"),
        ("--quantities latency", "Add --compare"),
        ("--group --estimator erpsub", "need latencies"),
        ("--baseline -0.2", "takes the start and then the end"),
    ],
)
def test_options_that_do_not_go_together_are_misuse(command, options, words):
    status, said = command("fit", "a_epo.fif", *options.split(), "--out", "out")
    assert status == 2 and words in said and not Path("out").exists()


@pytest.mark.parametrize("arguments", ["--help", "fit --tmin soon"])
def test_help_and_misuse_load_no_numerical_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "mne_trialvar", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded and loaded.isdisjoint({"sklearn", "mne", "numpy", "pandas"})
