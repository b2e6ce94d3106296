"""Groups whose component is named, with subjects who have settings of their own or are left out."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ttest_1samp
from studies import report_text

import mne_trialvar as tv
from mne_trialvar._cli import main

TARGET, LOAD = np.arange(60) % 3 == 0, np.arange(60) % 2
P3 = tv.TriViAL(name="p3", tmin=0.3, tmax=0.55, max_shift=0.1, polarity=1, roi=["Pz", "Cz"])
ODDBALL = tv.TriViAL(**P3.get_params() | {"contrast": ("target", "standard")})
OWN = dict(overrides={"s4": dict(tmin=0.55, tmax=0.8)}, exclude=["gone"])


def person(seed, peak=0.42, gains=1.0):
    delays = 0.03 * (LOAD - 0.5) + np.random.default_rng(seed).normal(0, 0.02, 60)
    p3 = tv.SimulatedComponent(peak=peak, snr=2.0, delays=delays, gains=gains * np.ones(60))
    epochs = tv.simulate_epochs(p3, n_trials=60, random_state=seed)[0]
    epochs.pick(["Fz", "Cz", "Pz", "Oz"])
    epochs.events[:, 2], epochs.event_id = 1 + TARGET, {"standard": 1, "target": 2}
    epochs.metadata = pd.DataFrame({"load": LOAD})
    return epochs


@pytest.fixture(scope="module")
def study():
    """The last person's P3 lies beyond the others' window."""
    return {f"s{k}": person(k, 0.42 + 0.25 * (k == 4)) for k in range(5)}


@pytest.fixture(scope="module")
def group(study):
    def unreadable():
        raise AssertionError("An excluded person is never read.")

    return tv.GroupEstimator(P3, **OWN, verbose="error").fit(study | {"gone": unreadable})


def test_a_subject_whose_peak_the_window_lacks_is_flagged_with_their_trials(study):
    with pytest.warns(RuntimeWarning, match="Flagged for 'p3'.*in s4"):
        group = tv.GroupEstimator(P3).fit(study)
    flags = group.subjects_["p3_flag"]
    assert list(flags != "") == [False] * 4 + [True]
    assert group.metadata_["p3_flag"].groupby("subject").first().equals(flags)
    assert set(group.to_data_frame(study).query("subject == 's4'")["p3_flag"]) == {flags["s4"]}


def test_overrides_and_exclusions_show_in_the_table_and_the_methods(group, tmp_path):
    people = group.subjects_
    assert people.loc["s4", "p3_latency"] == pytest.approx(0.67, abs=0.02)
    assert list(people["p3_flag"]) == [""] * 5 + ["excluded"]
    assert people.loc["s4", "overrides"] == "tmin=0.55, tmax=0.8"
    assert "gone" not in group.estimators_ and group.evoked_.nave == 5
    group.save(tmp_path / "group.h5")
    html = report_text(tv.read_estimator(tmp_path / "group.h5"))
    assert "gone was excluded" in html and "s4 (tmin=0.55, tmax=0.8)" in html
    assert "Each person: p3" in html


def test_cells_are_the_means_of_their_subjects(group, study):
    found = tv.compare_conditions(group, study, "C(load)", details=True)
    effects, cells = found.effects.loc["p3", "difference"], found.cells.loc["p3"]
    assert effects["latency"] == pytest.approx(0.03, abs=0.01)
    trials = group.to_data_frame(study).query("not artifact").groupby(["load", "subject"])
    people = trials[["p3_roi", "p3_latency_unshrunk"]].mean().groupby("load").mean()
    assert_allclose(1e6 * cells["peak"], people["p3_roi"], rtol=1e-6)
    assert cells["peak"].diff().iloc[1] == pytest.approx(effects["amplitude"], rel=1e-6)
    assert cells["latency"].diff().iloc[1] == pytest.approx(effects["latency"], abs=0.001)
    assert_allclose(cells["latency"], people["p3_latency_unshrunk"], atol=0.005)


def test_the_window_mean_is_a_paired_t_test_and_the_area_latency_follows_a_delay(study):
    study = dict(list(study.items())[:4])
    group = tv.GroupEstimator(P3, verbose="error")
    rows = ["window_mean", "area_latency", "onset", "width"]
    table = tv.compare_conditions(group, study, "load", quantities=rows).loc["p3"]
    effects = []
    for epochs in study.values():
        traces = epochs.get_data(P3.roi).mean(axis=1)
        wave = traces[LOAD == 1].mean(axis=0) - traces[LOAD == 0].mean(axis=0)
        effects.append(np.interp(np.linspace(0.3, 0.55, 2000), epochs.times, wave).mean())
    assert table.loc["window_mean", "difference"] == pytest.approx(np.mean(effects), rel=0.05)
    assert table.loc["window_mean", "p_value"] == pytest.approx(ttest_1samp(effects, 0)[1], rel=0.1)
    assert_allclose(table["difference"].drop("window_mean"), [0.03, 0, 0.03], atol=0.012)


def test_a_groups_contrast_is_its_difference_wave():
    study = {k: person(k, gains=TARGET) for k in range(4)}
    group = tv.GroupEstimator(ODDBALL).fit(study)
    waves = [
        one["target"].average().data - one["standard"].average().data for one in study.values()
    ]
    assert_allclose(group.plain_evoked_.data, np.mean(waves, axis=0), atol=1e-6)
    assert_allclose(group.subjects_["p3_latency"], 0.42, atol=0.02)
    row = tv.compare_conditions(group, study, quantities="amplitude").iloc[0]
    assert row["ci_low"] > 0
    assert row["difference"] == pytest.approx(group.subjects_["p3_peak"].mean(), rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(exclude=["s9"]), "exclude names 's9', who is not in the study"),
        (dict(overrides={"S1": dict(tmin=0.2)}), "overrides names 'S1'"),
        (dict(overrides={"s1": dict(name="n2")}), "cannot differ between subjects"),
        (dict(overrides={"s1": 0.2}), "overrides must give a dict"),
        (dict(exclude=["s0", "s1", "s2", "s3"]), "exclude leaves 1 of 5"),
    ],
)
def test_bad_arguments(study, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tv.GroupEstimator(P3, **arguments).fit(study)


@pytest.mark.usefixtures("undrawn_reports")
def test_the_command_takes_all_of_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for k in range(4):
        person(k, gains=TARGET).save(f"sub-0{k}_epo.fif")
    options = "--group --name p3 --tmin 0.3 --tmax 0.55 --polarity pos --roi Pz Cz --out out"
    options += " --contrast target standard --exclude sub-00 --override sub-01 tmax=0.6"
    options += " --compare load --quantities latency width --figures svg"
    assert main(["fit", "sub-*_epo.fif", *options.split()]) == 0
    people, trials, effects = (
        pd.read_csv(f"out/group_p3_{name}.tsv", sep="\t")
        for name in ("subjects", "trials", "effects")
    )
    assert people["p3_flag"][0] == "excluded" and people["overrides"][1] == "tmax=0.6"
    assert {"p3_roi", "p3_latency_unshrunk", "p3_latency_weight", "p3_flag"} < set(trials)
    assert list(effects["quantity"]) == ["latency", "width"]
    assert Path("out/group_p3_fig-each-person-p3.svg").read_text().startswith("<?xml")
