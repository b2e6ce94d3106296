"""Data that were prepared differently, repeated or changed are found from the data, and said."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from studies import CHANNELS, epochs_of, p3, person

import mne_trialvar as tv
from mne_trialvar._group import people as fitting
from mne_trialvar._statistics.subject.design import make_design

CAP = [*CHANNELS, "F3", "F4", "P3", "P4"]


def without_header(epochs):
    """As a file from another program comes."""
    info = mne.create_info(epochs.ch_names, epochs.info["sfreq"], "eeg")
    return mne.EpochsArray(epochs.get_data(), info, tmin=epochs.tmin, metadata=epochs.metadata)


def trials(seed):
    return without_header(person(seed, channels=CAP, sfreq=128.0).epochs)


CHANGES = {
    "EEG reference": lambda e: e.set_eeg_reference(),
    "filtering": lambda e: e.filter(None, 8.0, method="iir"),
    "baseline": lambda e: e.apply_function(lambda x: x + 1e-2),
}


@pytest.mark.parametrize("what", CHANGES)
def test_other_preparation_shows_in_the_data(what):
    usual, other = trials(0), without_header(CHANGES[what](trials(1)))
    for call in (
        lambda: tv.WeightedAverager().fit(usual).transform(other),
        lambda: tv.WeightedAverager().fit([usual, other]),
        lambda: tv.jitter_test(tv.GroupEstimator(p3()), {0: usual, 1: other, 2: trials(2)}),
    ):
        with pytest.warns(RuntimeWarning) as caught:
            call()
        assert any(what in str(one.message) for one in caught)


def test_two_custom_references_differ():
    one, other = (trials(k).set_eeg_reference(ref) for k, ref in enumerate([["Fz"], ["C3", "C4"]]))
    with pytest.warns(RuntimeWarning, match="EEG reference"):
        tv.WeightedAverager().fit([one, other])


def test_zeroed_channels_are_named():
    epochs = trials(0)
    fit = p3().fit(epochs)
    epochs.get_data(copy=False)[:3, 2] = 0
    for call in p3().fit, fit.transform:
        with pytest.warns(RuntimeWarning, match="In 3 of 24 trials .* flat .*'Cz'"):
            call(epochs)


def test_the_same_trials_never_count_twice_in_silence(tmp_path):
    epochs = trials(0)
    with pytest.warns(RuntimeWarning, match="4 of 28 trials are copies"):
        p3().fit(epochs[np.r_[:24, :4]])
    epochs[::-1].reorder_channels(CAP[::-1]).save(path := tmp_path / "a_epo.fif")
    with pytest.raises(ValueError, match="a and c have 24 identical trials"):
        tv.GroupEstimator(p3()).fit(dict(a=epochs, b=trials(1), c=path))


def test_channels_are_matched_whatever_their_case_and_order():
    study = {k: [trials(2 * k), trials(2 * k + 1)] for k in range(3)}
    usual = tv.GroupEstimator(p3(roi=["Pz"])).fit(study)
    study[1][1] = study[1][1].reorder_channels(CAP[::-1]).rename_channels(str.lower)
    study[2] = [run.rename_channels(str.upper) for run in study[2]]
    mixed = tv.GroupEstimator(p3(roi=["Pz"])).fit(study)
    assert_frame_equal(mixed.subjects_, usual.subjects_)
    assert_allclose(mixed.evoked_.data, usual.evoked_.data, atol=1e-12)
    assert_frame_equal(mixed.to_data_frame(study), usual.to_data_frame(study))
    study[0][1].drop_channels("Oz")
    with pytest.warns(RuntimeWarning, match="0: Not every run has channel 'Oz'"):
        tv.GroupEstimator(p3()).fit(study)


def test_an_eye_channel_typed_as_eeg_does_not_drive_the_fit():
    epochs = trials(0).rename_channels({"F3": "VEO"})
    epochs.get_data(copy=False)[:, CAP.index("F3")] *= 30
    alone = p3().fit(epochs.copy().drop_channels("VEO"))
    assert_frame_equal(p3().fit(epochs).metadata_, alone.metadata_)


def test_a_fitted_group_spares_the_fits_only_for_its_own_trials(monkeypatch, tmp_path):
    study, other = (epochs_of({k: person(k + first) for k in range(3)}) for first in (0, 9))
    group = tv.GroupEstimator(p3()).fit(study)
    fresh = [tv.compare_conditions(tv.GroupEstimator(p3()), s, "task") for s in (study, other)]
    assert_frame_equal(tv.compare_conditions(group, other, "task"), fresh[1])
    group.save(path := tmp_path / "a-trialvar.h5")
    for stored in tv.read_estimator(path), pickle.loads(pickle.dumps(group)):
        assert_frame_equal(tv.compare_conditions(stored, study, "task"), fresh[0])
    monkeypatch.setattr(fitting, "fit_person", None)
    study[0].metadata = study[0].metadata.assign(later=1)
    assert_frame_equal(tv.compare_conditions(group, study, "task"), fresh[0], rtol=1e-3)


def test_a_persons_warning_reaches_the_tests_of_an_unfitted_group():
    study = epochs_of({k: person(k) for k in range(3)})
    study[1].get_data(copy=False)[:2, 0] = 0
    with pytest.warns(RuntimeWarning, match="Of 1: In 2 of 24 trials"):
        tv.compare_conditions(tv.GroupEstimator(p3()), study, "task")


def test_unloaded_epochs_go_to_other_processes(tmp_path):
    for k in range(2):
        person(k).epochs.save(tmp_path / f"{k}_epo.fif")
    study = {k: mne.read_epochs(tmp_path / f"{k}_epo.fif", preload=False) for k in range(2)}
    one, two = (tv.GroupEstimator(p3(), n_jobs=n).fit(study) for n in (1, 2))
    assert_frame_equal(one.metadata_, two.metadata_)
    assert not study[0].preload


def test_a_column_in_two_units_is_refused():
    epochs = person(0).epochs
    epochs.metadata = pd.DataFrame({"rt": np.linspace(0.4, 0.8, 24) * np.tile([1, 1e3], 12)})
    with pytest.raises(ValueError, match="as if in two units"):
        tv.compare_conditions(p3(), epochs, "rt")


@pytest.mark.parametrize("name", ["cue-validity", "class", "dose_µg", "resp.rt", "2back", "C"])
def test_any_name_of_a_column_works_in_a_formula(name):
    table = pd.DataFrame({"cue": ["a", "b"] * 4, name: [1, 1, 2, 2] * 2})
    assert make_design(table, f"cue * {name}").terms[-1] == ("cue", name)
    assert make_design(table, f"C({name}, ref=2)").contrasts == [(name, "1 - 2")]


def test_formulas_that_would_mislead_or_take_long():
    table = pd.DataFrame({f"f{k}": np.arange(300).astype(str) for k in range(12)})
    for by, words in (
        ("f0 + f1-valid", "names 'valid'"),
        (f"({'+'.join(table)})**6", "too many terms"),
        ("*".join([f"({'+'.join(table)})"] * 5), "too many terms"),
        ("f0", "299 contrasts"),
    ):
        with pytest.raises(ValueError, match=words):
            make_design(table, by)
    with pytest.warns(RuntimeWarning, match="spell them alike"):
        make_design(pd.DataFrame({"a": ["Go", "go ", "stop"]}), "a")
    with pytest.raises(ValueError, match=r"'5-9' among its numbers.*C\(a\)"):
        make_design(pd.DataFrame({"a": [*"1234", "5-9"]}), "a")


def test_what_is_returned_keeps_its_index_and_the_events_rate():
    epochs = person(0, sfreq=128.0).epochs.drop([0, 5])
    table = p3().set_output(transform="pandas").fit_transform(epochs)
    assert list(table.index) == list(epochs.metadata.index)
    epochs.events[:, 0] = 1000 * (1 + np.arange(22))
    model = p3().fit(epochs.decimate(2, verbose="error")).reconstruct(epochs)
    model.set_annotations(mne.Annotations(1000 / 128, 0, "first"))
    assert model.get_annotations_per_epoch()[0][0][0] == pytest.approx(0)


def test_a_report_tells_of_the_fit_that_was_made(tmp_path):
    epochs, report = person(0).epochs, mne.Report()
    fit = p3().fit(epochs)
    tv.add_to_report(report, fit, epochs, effects=tv.compare_conditions(fit, epochs, "task"))
    report.add_html("mine", "Methods", section="Other")
    tv.add_to_report(report, fit.set_params(method="published"), epochs, replace=True)
    report.save(tmp_path / "a.html", open_browser=False)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "hard - easy" not in page and "mine" in page
    assert page.count("with its extended method") == 1


def test_a_saved_fit_with_any_stretch_zeroed_is_read_or_called_damaged(tmp_path):
    fit = tv.WeightedAverager().fit(person(0).epochs)
    fit.save(path := tmp_path / "a-trialvar.h5")
    content = path.read_bytes()
    for at in content.find(b"GCOL") + 16, *range(8, len(content), len(content) // 25):
        path.write_bytes(content[:at] + bytes(64) + content[at + 64 :])
        try:
            assert_allclose(tv.read_estimator(path).evoked_.data, fit.evoked_.data)
        except ValueError as error:
            assert "damaged" in str(error) or "no fit" in str(error)
