"""The command measures new trials with a saved fit."""

import mne
import numpy as np
import pytest
from labs import ONSETS, make_raw, read_tsv, save
from numpy.testing import assert_allclose

from mne_trialvar import read_estimator
from mne_trialvar._cli import main

WINDOW = "--tmin 0.2 --tmax 0.6 --max-shift 0.12 --name p3".split()


def test_a_saved_fit_measures_raw_cut_as_its_own_trials_were(command):
    for name, seed in ("a", 0), ("b", 1):
        make_raw((ONSETS, "go"), seed=seed).save(f"{name}_raw.fif")
    cut = "--epoch", -0.2, 0.8, "--filter", 1, 20
    assert command("fit", "a_raw.fif", "--out", "out", *WINDOW, *cut, "--correct-overlap")[0] == 0
    fit = read_estimator(path := "out/a_p3_fit-trialvar.h5")
    assert fit.correct_overlap
    assert_allclose(read_tsv("out/a_p3_trials.tsv").p3_latency, fit.metadata_.p3_latency)
    status, said = command("apply", path, "b_raw.fif", "--out", "new")
    assert status == 0 and "warning" not in said
    epochs = mne.Epochs(
        mne.io.read_raw("b_raw.fif", preload=True).filter(1, 20), tmin=-0.2, tmax=0.8
    )
    found = read_tsv("new/b_applied_trials.tsv")[["p3_latency", "p3_amplitude"]]
    assert_allclose(found, fit.transform(epochs), atol=1e-5)
    assert np.allclose(
        mne.read_evokeds("new/b_applied_ave.fif")[0].data, fit.average(epochs).data, atol=1e-9
    )
    assert "skipped" in command("apply", path, "b_raw.fif", "--out", "new")[1]
    assert (
        "differ from the fitted ones in their high-pass"
        in command("apply", path, "b_raw.fif", "--filter", 0.5, 30)[1]
    )
    status, said = command("apply", "a_raw.fif", "b_raw.fif")
    assert status == 1 and "neither a fit" in said


@pytest.mark.parametrize(
    ("option", "baseline"), [("", (-0.6, -0.3)), ("--baseline 0.4 0.6", (0.4, 0.6))]
)
def test_a_saved_fit_is_applied_with_its_baseline(run, option, baseline):
    path = save(make_raw((ONSETS + 0.55, "press")))
    window = "--estimator trivial --tmin -0.25 --tmax -0.05 --polarity pos --roi Pz"
    found = run(path, *window.split(), *option.split())
    assert_allclose(found.epochs.baseline, baseline, atol=1e-6)
    assert main(["apply", str(found.file(".h5")), path, "--out", "new"]) == 0
    applied = mne.read_epochs("new/a_applied_epo.fif")
    assert_allclose(applied.get_data(), found.epochs.get_data(), atol=1e-11)
