"""Who counts in a group: everyone, unless their recording is at fault or they are excluded."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planting import ODDBALL, PARIETAL, in_noise, jittered, named_p3, peaks
from studies import report_text

import mne_trialvar as tv

TARGET = np.arange(30) % 2 == 0


def person(seed, size=10, latency=0.4, target=TARGET):
    signal = size * PARIETAL * peaks(jittered(30, latency, seed=seed))
    return in_noise(signal, target, seed)


@cache
def half_without_a_response(roi):
    study = {k: person(k, 10 * (k % 2)) for k in range(6)}
    with pytest.warns(RuntimeWarning, match="in 0, 2, 4 no response"):
        return study, tv.GroupEstimator(named_p3(roi=roi and [roi])).fit(study)


@pytest.mark.parametrize("roi", ["Pz", None])
def test_subjects_without_a_response_count_in_every_amplitude(roi):
    study, group = half_without_a_response(roi)
    assert_allclose(1e6 * group.subjects_["p3_peak"], [0, 10] * 3, atol=0.8)
    for evoked in group.evoked_, group.evokeds_["p3"]:
        assert evoked.nave == 6 and evoked.get_data("Pz", "uV").max() == pytest.approx(5, abs=0.6)
    people = pd.DataFrame({"has": ["no", "yes"] * 3}, list(study))
    table = tv.compare_conditions(group, study, "has", participants=people)
    assert list(table["n_subjects"]) == [6, 6, 6]
    assert 1e6 * table.loc["p3", "amplitude"]["difference"] == pytest.approx(10, abs=0.6)
    assert table.loc["p3", "latency"]["p_value"] > 0.3
    page = report_text(group, effects=table)
    assert "They counted for amplitude" in page and "grand average holds 6 participants" in page
    assert "6 for latency, 6 for jitter and 6 for amplitude" in page


def test_their_latency_is_too_uncertain_to_move_the_groups():
    study, group = half_without_a_response("Pz")
    cells = tv.compare_conditions(group, study, details=True).cells
    assert_allclose(cells["latency"], 0.4, atol=0.008)
    jitter = tv.jitter_test(group, study, random_state=0).loc["p3"]
    assert jitter["jitter"] == pytest.approx(0.03, abs=0.003) and jitter["n_subjects"] == 6


@pytest.mark.parametrize("roi", [["Pz"], ["Pz", "Oz"]])
def test_who_lacks_a_channel_of_the_roi_has_a_latency_but_no_amplitude(roi):
    study = {name: person(k) for k, name in enumerate(["a", "b", "bad", "missing", "flat"])}
    study["bad"].info["bads"] = ["Pz"]
    study["missing"].drop_channels("Pz")
    study["flat"].apply_function(lambda x: 0 * x, picks="Pz")
    group = tv.GroupEstimator(named_p3(roi=roi), verbose="error").fit(study)
    for name, row in group.subjects_[2:].iterrows():
        assert row["p3_flag"] == "lacks channel" and np.isnan(row["p3_peak"])
        assert row["p3_latency"] == pytest.approx(0.4, abs=0.005)
        assert group.metadata_.loc[name, "p3_roi"].isna().all()
    assert list(tv.compare_conditions(group, study)["n_subjects"]) == [5, 5, 2]


def test_a_channel_that_nobody_has_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'Pz'"):
        tv.GroupEstimator(named_p3(roi=["Pzz"])).fit({k: person(k) for k in range(2)})


def test_who_lacks_a_selection_is_named_and_does_not_stop_the_study():
    study = {k: person(k, 10 * TARGET[:, None, None]) for k in range(3)}
    study[3] = person(3, 0, target=None)
    with pytest.warns(RuntimeWarning, match="Left out for too few trials: 3"):
        group = tv.GroupEstimator(named_p3(contrast=ODDBALL)).fit(study)
    assert list(group.subjects_["p3_flag"]) == ["", "", "", "too few trials"]
    assert set(group.to_data_frame(study)["subject"]) == {0, 1, 2}
    table = tv.compare_conditions(group, study, quantities=["amplitude"])
    assert table["n_subjects"].item() == 3
    assert re.search("1 of the participants did not count.*too few trials", report_text(group))


def test_cells_are_not_adjusted_for_a_covariate():
    ages = np.array([20, 30, 40, 35, 50, 60])
    study = {k: person(k, latency=0.3 + 0.003 * age) for k, age in enumerate(ages)}
    people = pd.DataFrame({"group": list("aaabbb"), "age": ages})
    group = tv.GroupEstimator(named_p3())
    found = tv.compare_conditions(group, study, "group + age", participants=people, details=True)
    assert_allclose(found.cells["latency"], 0.3 + 0.003 * np.array([30, 48.3]), atol=0.004)


def test_a_roi_of_ones_own_is_named_with_its_peak():
    study = {k: person(k) for k in range(3)}
    group = tv.GroupEstimator(named_p3(), overrides={2: dict(roi=["Oz"])}).fit(study)
    assert list(group.subjects_["p3_channel"]) == ["Pz", "Pz", "Oz"]
    assert_allclose(1e6 * group.subjects_["p3_peak"], [10, 10, 6], atol=0.8)


def test_a_named_latency_does_not_follow_the_ripples_of_the_average():
    settings = dict(n_trials=40, tmin=-0.2, tmax=0.9, sfreq=64.0)
    part = tv.SimulatedComponent(snr=0.6, jitter=0.04, width=0.06)
    study = {k: tv.simulate_epochs(part, random_state=k, **settings)[0] for k in range(14)}
    ours = tv.GroupEstimator(named_p3(), verbose="error").fit(study).subjects_
    named, plain = (np.linalg.norm(ours[f"p3_{one}"] - 0.4) for one in ("latency", "peak_latency"))
    assert named < 0.4 * plain and named / np.sqrt(len(study)) < 0.008
