"""Trials keep their identity, however they are given."""

import pickle

import mne
import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from studies import CHANNELS, epochs_of, p3, person

import mne_trialvar as tv
from mne_trialvar._group import members


def test_the_same_trials_never_count_twice_in_silence(tmp_path):
    epochs = person(0).epochs
    with pytest.warns(RuntimeWarning, match="4 of 28 trials are copies"):
        p3().fit(epochs[np.r_[:24, :4]])
    epochs[::-1].reorder_channels(CHANNELS[::-1]).save(path := tmp_path / "a_epo.fif")
    with pytest.raises(ValueError, match="a and c have 24 identical trials"):
        tv.GroupEstimator(p3()).fit(dict(a=epochs, b=person(1).epochs, c=path))


def test_a_fitted_group_spares_the_fits_only_for_its_own_trials(monkeypatch, tmp_path):
    study, other = (epochs_of({k: person(k + first, n=16) for k in range(2)}) for first in (0, 9))
    group = tv.GroupEstimator(p3()).fit(study)
    fresh = [tv.compare_conditions(tv.GroupEstimator(p3()), s, "task") for s in (study, other)]
    assert_frame_equal(tv.compare_conditions(group, other, "task"), fresh[1])
    group.save(path := tmp_path / "a-trialvar.h5")
    for stored in tv.read_estimator(path), pickle.loads(pickle.dumps(group)):
        assert_frame_equal(tv.compare_conditions(stored, study, "task"), fresh[0])
    monkeypatch.setattr(members, "fit_subject", None)
    study[0].metadata = study[0].metadata.assign(later=1)
    assert_frame_equal(tv.compare_conditions(group, study, "task"), fresh[0], rtol=1e-3)


def test_unloaded_epochs_go_to_other_processes(tmp_path):
    for k in range(2):
        person(k).epochs.save(tmp_path / f"{k}_epo.fif")
    study = {k: mne.read_epochs(tmp_path / f"{k}_epo.fif", preload=False) for k in range(2)}
    one, two = (tv.GroupEstimator(p3(), n_jobs=n).fit(study) for n in (1, 2))
    assert_frame_equal(one.metadata_, two.metadata_)
    assert not study[0].preload


def test_what_is_returned_keeps_its_index_and_the_events_rate():
    epochs = person(0, sfreq=128.0).epochs.drop([0, 5])
    table = p3().set_output(transform="pandas").fit_transform(epochs)
    assert list(table.index) == list(epochs.metadata.index)
    epochs.events[:, 0] = 1000 * (1 + np.arange(22))
    model = p3().fit(epochs.decimate(2, verbose="error")).reconstruct(epochs)
    model.set_annotations(mne.Annotations(1000 / 128, 0, "first"))
    assert model.get_annotations_per_epoch()[0][0][0] == pytest.approx(0)
