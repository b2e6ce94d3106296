"""Saved fits, and fits that were pickled with the first release."""

import gzip
import os
import pickle
from datetime import UTC, date, datetime
from functools import cache
from pathlib import Path

import h5io
import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from estimators import every_estimator, make
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from released.make import N_FITTED, as_epochs, estimators
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from mne_trialvar import (
    CommonWaveformEstimator,
    GroupEstimator,
    TriViAL,
    add_to_report,
    read_estimator,
    simulate_epochs,
)

RELEASED = Path(__file__).parents[1] / "support/released"
EXPECTED = dict(np.load(RELEASED / "expected.npz"))
NAMES = sorted(path.name.removesuffix(".pkl.gz") for path in RELEASED.glob("*.pkl.gz"))

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of the fits, not of saving


def trials():
    return as_epochs(EXPECTED["data"].copy(), EXPECTED["rt"])


@cache
def simple():
    return TriViAL(tmin=0.2, tmax=0.55).fit(trials())


def saved_and_read(estimator, folder):
    estimator.save(folder / "fit-trialvar.h5", overwrite=True)
    return read_estimator(folder / "fit-trialvar.h5")


def assert_same_fit(back, fit, epochs):
    assert type(back) is type(fit)
    assert vars(back).keys() == vars(fit).keys()
    assert_frame_equal(back.metadata_, fit.metadata_, check_exact=True, check_index_type=False)
    assert_frame_equal(
        back.add_metadata(epochs).metadata, fit.add_metadata(epochs).metadata, check_exact=True
    )
    assert back.score(epochs) == pytest.approx(fit.score(epochs))
    for name, evoked in fit.evokeds_.items():
        assert_array_equal(back.evokeds_[name].data, evoked.data)
        assert_allclose(back.evokeds_[name].times, evoked.times, atol=1e-12)
        assert back.evokeds_[name].nave == evoked.nave


@every_estimator
def test_a_saved_fit_gives_the_same_results_and_names_nobody(kind, tmp_path):
    epochs = trials().resample(41.0).set_eeg_reference(projection=True)
    epochs.info["bads"] = ["C4"]
    epochs.info["subject_info"] = dict(last_name="Surname", birthday=date(1990, 2, 3))
    epochs.info["experimenter"] = epochs.info["description"] = "Surname"
    epochs.info.set_meas_date(datetime(2020, 5, 6, tzinfo=UTC))
    fit = make(kind, random_state=np.random.default_rng(0)).fit(epochs[:N_FITTED])
    back = saved_and_read(fit, tmp_path)
    assert_same_fit(back, fit, epochs)
    content = (tmp_path / "fit-trialvar.h5").read_bytes()
    assert b"TriViAL" in content or type(fit) is not TriViAL  # text is there to be searched
    assert b"Surname" not in content
    assert b"mne_trialvar" not in content
    assert back.evoked_.info["meas_date"] is None
    assert fit.evoked_.info["subject_info"]["last_name"] == "Surname"
    back.plot(epochs, show=False)
    back.evoked_.save(tmp_path / "back-ave.fif")


@pytest.mark.parametrize("name", ["scan-extended", "scan-published", "cwe-extended"])
def test_a_saved_fit_can_be_fitted_again(name, tmp_path):
    fit = dict(estimators(trials().info))[name].fit(trials()[:N_FITTED])
    back = saved_and_read(fit, tmp_path)
    assert_same_fit(back, fit, trials())
    assert_allclose(clone(back).fit(trials()[:N_FITTED]).metadata_, fit.metadata_, atol=1e-9)
    if "scan" in name:
        assert_array_equal(back.stc_.data, fit.stc_.data)
        assert_array_equal(back.dipole_.pos, fit.dipole_.pos)
        assert_array_equal(back.noise_cov_.data, fit.noise_cov_.data)
        back.plot_map(show=False)


def test_a_function_of_frequency_and_power_are_saved(tmp_path):
    power = trials().compute_tfr("morlet", [8, 12], n_cycles=2)
    weights = dict(method="published", n_init=2, frequency_weights=lambda f: 1.0 * (f < 10))
    fit = CommonWaveformEstimator(**weights).fit(power)
    back = saved_and_read(fit, tmp_path)
    assert_array_equal(back.tfrs_["cwe1"].data, fit.tfrs_["cwe1"].data)
    assert_array_equal(clone(back).fit(power).transform(power), fit.transform(power))
    assert callable(fit.frequency_weights)


def test_a_save_that_fails_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path = tmp_path / "fit-trialvar.h5"
    with pytest.raises(NotFittedError):
        TriViAL().save(path)
    simple().save(path)
    before = path.read_bytes()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        simple().save(path)

    def interrupt(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        simple().save(path, overwrite=True)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_later_damaged_and_foreign_files_are_named(tmp_path):
    simple().save(path := tmp_path / "fit-trialvar.h5")
    whole, content = path.read_bytes(), h5io.read_hdf5(path)
    changed = [one + (one.dtype == float) for one in content["arrays"]]
    for other, message in (
        ({**content, "version": content["version"] + 1}, "Upgrade"),
        ({**content, "arrays": changed}, "damaged"),
        ({"a": np.ones(3)}, "no fit"),
    ):
        h5io.write_hdf5(path, other, overwrite=True)
        with pytest.raises(ValueError, match=message):
            read_estimator(path)
    for other, message in (
        (whole[: len(whole) // 2], "damaged"),
        (b"", "neither"),
        (b"a\tb\n", "neither"),
    ):
        path.write_bytes(other)
        with pytest.raises(ValueError, match=message):
            read_estimator(path)
    with pytest.raises(FileNotFoundError):
        read_estimator(tmp_path / "absent.h5")


def test_no_file_can_make_reading_run_code(tmp_path):
    class Maker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    (path := tmp_path / "fit.pkl").write_bytes(pickle.dumps(Maker()))
    with pytest.raises(ValueError, match="mkdir"):
        read_estimator(path)
    assert not (tmp_path / "made").exists()
    simple().save(path, overwrite=True)
    with h5py.File(path, "r+") as file:  # h5io would import whatever class this names
        file["h5io/key_arrays"].attrs["TITLE"] = "argparse.Namespace"
    with pytest.raises(ValueError, match="no fit"):
        read_estimator(path)


@pytest.mark.skipif(int(pd.__version__[0]) < 3, reason="the files hold tables of pandas 3")
@pytest.mark.parametrize("name", NAMES)
def test_a_pickle_of_the_first_release_opens_whole(name, tmp_path):
    (path := tmp_path / "fit.pkl").write_bytes(
        gzip.decompress((RELEASED / f"{name}.pkl.gz").read_bytes())
    )
    fit, epochs, expected = read_estimator(path), trials(), EXPECTED[f"{name}-columns"]
    fresh = dict(estimators(epochs.info))[name]
    if hasattr(fresh, "correct_overlap"):  # the default of its time
        fresh.set_params(correct_overlap=False)
    if name == "cwe-extended":  # an option that the extended method then ignored
        fresh.set_params(n_init=2)
    assert {**fit.get_params(), "forward": None} == {**fresh.get_params(), "forward": None}
    assert_array_equal(fit.evoked_.data, EXPECTED[f"{name}-evoked"])
    assert_array_equal(fit.metadata_, expected[:N_FITTED])
    found = fit.add_metadata(epochs).metadata[list(fit.metadata_)]
    assert_allclose(found[:N_FITTED], expected[:N_FITTED], atol=1e-9)
    # Where components overlap, today's error bars allow for that more exactly.
    slack = 0.01 if name == "cwe-extended" else 1e-6
    assert_allclose(found[N_FITTED:], expected[N_FITTED:], atol=slack)
    score = EXPECTED[f"{name}-score"]
    if name == "swale-published":  # its model of the noise is fitted only when a score is asked for
        score = fresh.fit(epochs[:N_FITTED]).score(epochs[N_FITTED:])
    assert fit.score(epochs[N_FITTED:]) == pytest.approx(score, rel=1e-3)
    add_to_report(mne.Report(verbose="error"), fit, epochs)
    if hasattr(fit, "average"):
        assert_allclose(fit.to_data_frame(epochs)[list(found)], found)
        assert fit.average(epochs).data.max() > 0.95 * epochs.average().data.max()
    assert_same_fit(saved_and_read(fit, tmp_path), fit, epochs)


def test_a_saved_group_is_smaller_than_half_its_trials(tmp_path):
    study = {k: simulate_epochs(n_trials=30, random_state=k)[0] for k in range(3)}
    GroupEstimator(TriViAL(tmin=0.2, tmax=0.6)).fit(study).save(path := tmp_path / "group.h5")
    assert path.stat().st_size < 0.5 * sum(one.get_data().nbytes for one in study.values())


def test_arrays_that_were_equal_come_back_as_separate_ones(tmp_path):
    epochs = trials()
    back = saved_and_read(TriViAL(tmin=0.2, tmax=0.55, verbose="error").fit(epochs), tmp_path)
    expected = back.reconstruct(epochs).get_data()
    for evoked in back.evoked_, *back.evokeds_.values():
        evoked.data *= 0
    assert_array_equal(back.reconstruct(epochs).get_data(), expected)


def test_a_saved_forward_solution_can_be_written(tmp_path):
    epochs = trials()
    fit = dict(estimators(epochs.info))["scan-extended"].fit(epochs)
    path = tmp_path / "a-fwd.fif"
    mne.write_forward_solution(path, saved_and_read(fit, tmp_path).forward)
    gain = mne.read_forward_solution(path)["sol"]["data"]
    assert_allclose(gain, fit.forward["sol"]["data"], rtol=1e-5)
