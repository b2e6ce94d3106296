"""Fits of earlier releases stay whole, and those of today hold only what the schema lists."""

import copy
import gzip
import io
import json
import pickle
import sys
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import import_module
from pathlib import Path

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn.base import BaseEstimator, clone

from mne_trialvar import CommonWaveformEstimator, TriViAL, add_to_report, read_estimator
from mne_trialvar._storage.schema import KINDS, LABELS


class Release:
    """The fits that one release stored, with their trials and results."""

    def __init__(self, commit):
        self.script = import_module(f"released.{commit}.make")
        self.folder = Path(self.script.__file__).parent
        self.stored = dict(np.load(self.folder / "trials.npz"))
        self.expected = json.loads(gzip.decompress((self.folder / "expected.json.gz").read_bytes()))

    def trials(self, name="plain"):
        return self.script.trials_of(name, self.stored)

    def unpacked(self, name, folder):
        path = folder / name
        path.write_bytes(gzip.decompress((self.folder / f"{name}.gz").read_bytes()))
        return path


RELEASES = {commit: Release(commit) for commit in ("92b9fc1", "b597d03")}
FIRST = RELEASES["92b9fc1"]
describe, measure, trials = FIRST.script.describe, FIRST.script.measure, FIRST.trials

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of the fits, not of saving
needs_pandas_3 = pytest.mark.skipif(
    int(pd.__version__[0]) < 3, reason="the pickles hold tables of pandas 3"
)
every_fit = pytest.mark.parametrize("name", FIRST.expected)
every_released_fit = pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(release, name, id=f"{commit}-{name}")
        for commit, release in RELEASES.items()
        for name in release.expected
    ],
)
both_forms = pytest.mark.parametrize("form", ["h5", pytest.param("pkl", marks=needs_pandas_3)])


class Annotated(TriViAL):
    """A user's subclass, with a setting and a result of its own."""

    def __init__(self, note="", *, tmin=0.2, tmax=0.55):
        super().__init__(tmin=tmin, tmax=tmax)
        self.note = note

    def fit(self, X, y=None):
        super().fit(X)
        self.n_trials_, self._owner, self._unpicklable = len(X), self, lambda: None
        return self

    def __getstate__(self):
        state = super().__getstate__()
        del state["_unpicklable"]
        return state


def below_ten(frequencies):
    return 1.0 * (frequencies < 10)


def members(name, fit):
    return fit.estimators_ if name.startswith("group") else {name: fit}


@cache
def fitted_today(name):
    estimator = dict(FIRST.script.estimators())[name]
    if name == "group":
        return estimator.fit({person: trials(person)[0] for person in FIRST.script.PEOPLE})
    return estimator.fit(trials(name)[0])


def assert_holds(found, stored, where="fit"):
    """All that was stored is there exactly. A later version may have more attributes."""
    if not isinstance(stored, dict | list):
        assert found == stored or (found != found and stored != stored), where
    elif isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(found[key], value, f"{where}.{key}")
    else:
        for one, value in zip(found, stored, strict=True):
            assert_holds(one, value, where)


def assert_as_released(release, name, fit):
    assert_holds(describe(fit), release.expected[name]["stored"])
    for key, member in members(name, fit).items():
        seen, new = release.trials(key)
        for column, values in measure(member, seen).items():
            assert_allclose(values, member.metadata_[column], atol=1e-9, err_msg=column)
        found, then = measure(member, new), release.expected[name]["new"][key]
        for column, values in then.items():
            # An error bar is its own yardstick. What has none must not move at all.
            bar = then.get(column.removesuffix("_sd").replace("_delay", "_latency") + "_sd", 0.0)
            assert_array_equal(np.isnan(found[column]), np.isnan(values), err_msg=column)
            beyond = np.abs(np.subtract(found[column], values)) - np.divide(bar, 2)
            assert np.nanmax(beyond) < 1e-6, column
        assert np.sign(member.score(new)) == np.sign(release.expected[name]["score"][key])


def assert_same(name, back, fit, release=FIRST):
    assert type(back) is type(fit) and vars(back).keys() == vars(fit).keys() - {"_kept"}
    assert_holds(describe(back), describe(fit))
    for key, member in members(name, fit).items():
        new = release.trials(key)[1]
        assert_equal(measure(members(name, back)[key], new), measure(member, new))
        assert members(name, back)[key].score(new) == pytest.approx(member.score(new))


def unlisted(value):
    """The classes and attributes of ours, anywhere in a value, that the schema lacks."""
    if type(value) in LABELS:
        listed, others = KINDS[LABELS[type(value)]].split(value)
        return {f"{type(value).__name__}.{name}" for name in others} | unlisted(listed)
    if type(value).__module__.startswith("mne_trialvar"):
        return {type(value).__name__}
    if isinstance(value, dict):
        return unlisted(list(value.values()))
    return set().union(*map(unlisted, value)) if isinstance(value, list | tuple) else set()


def our_classes_in(pickled):
    named = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("mne_trialvar"):
                named.add(name)
            return super().find_class(module, name)

    Listing(io.BytesIO(pickled)).load()
    return named


@every_released_fit
@both_forms
def test_a_released_fit_opens_as_it_was_stored(release, name, form, tmp_path):
    fit = read_estimator(release.unpacked(f"{name}.{form}", tmp_path))
    assert_as_released(release, name, fit)
    assert unlisted(fit) == set()
    fit.save(path := tmp_path / "again-trialvar.h5")
    assert_same(name, read_estimator(path), fit, release)


@pytest.mark.parametrize("name", RELEASES["b597d03"].expected)
@needs_pandas_3
def test_pickle_itself_opens_a_fit_that_names_only_public_classes(name, tmp_path):
    release = RELEASES["b597d03"]
    pickled = release.unpacked(f"{name}.pkl", tmp_path).read_bytes()
    assert_as_released(release, name, pickle.loads(pickled))


@pytest.mark.parametrize(
    ("commit", "name"),
    [
        *(("92b9fc1", name) for name in ("overlap", "follower", "group")),
        *(("b597d03", name) for name in ("contrast", "locked", "group-contrast")),
    ],
)
def test_the_report_of_a_released_fit_describes_its_components(commit, name, tmp_path):
    release, report = RELEASES[commit], mne.Report(verbose="error")
    fit = read_estimator(release.unpacked(f"{name}.h5", tmp_path))
    add_to_report(report, fit, None if name.startswith("group") else release.trials(name)[0])
    html = "".join(report.html)
    assert "Single trials were analysed" in html
    assert all(component in html for component in fit.evokeds_)


@needs_pandas_3
def test_an_old_pickle_needs_none_of_the_modules_of_its_model(tmp_path, monkeypatch):
    for module in [one for one in sys.modules if one.startswith("mne_trialvar._model.")]:
        monkeypatch.setitem(sys.modules, module, None)  # importing it now fails
    assert_as_released(FIRST, "group", read_estimator(FIRST.unpacked("group.pkl", tmp_path)))


@every_fit
def test_the_schema_lists_all_that_a_fit_holds(name):
    assert unlisted(fitted_today(name)) == set()


@pytest.mark.parametrize("label", KINDS)
def test_the_schema_lists_every_setting_and_field(label):
    kind = KINDS[label]
    listed = {*kind.attributes.values(), *kind.transient.split()}
    if issubclass(kind.cls, BaseEstimator):
        assert listed >= set(kind.cls._get_param_names())
    elif is_dataclass(kind.cls):
        assert listed == {one.name for one in fields(kind.cls)}


def test_an_unlisted_attribute_is_noticed(tmp_path):
    fit = copy.deepcopy(fitted_today("trivial-extended"))
    fit.note = "kept"
    assert unlisted(fit) == {"TriViAL.note"}
    fit.save(path := tmp_path / "fit-trialvar.h5")
    assert read_estimator(path).note == "kept"
    fit._fitted.novel = 1
    assert unlisted(fit) == {"TriViAL.note", "ExtendedFit.novel"}
    for store in pickle.dumps, lambda one: one.save(path, overwrite=True):
        with pytest.raises(TypeError, match="novel"):
            store(fit)


def test_the_data_in_a_fit_are_never_stored(tmp_path):
    fit = copy.deepcopy(fitted_today("trivial-extended"))
    fit._fitted.model_fit = object()
    fit.save(path := tmp_path / "fit-trialvar.h5")
    for back in read_estimator(path), pickle.loads(pickle.dumps(fit)):
        assert "model_fit" not in vars(back._fitted)


@every_fit
def test_a_fit_of_today_is_saved_and_pickled_without_private_classes(name, tmp_path):
    fit = fitted_today(name)
    fit.save(saved := tmp_path / "fit-trialvar.h5")
    (path := tmp_path / "fit.pkl").write_bytes(pickled := pickle.dumps(fit))
    assert our_classes_in(pickled) == {type(fit).__name__} | (
        {"TriViAL"} if name == "group" else set()
    )
    for back in read_estimator(saved), read_estimator(path), pickle.loads(pickled):
        assert_same(name, back, fit)


def test_a_pickle_of_a_later_version_is_named(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("mne_trialvar._storage.pickles.VERSION", 99)
        (path := tmp_path / "fit.pkl").write_bytes(pickle.dumps(fitted_today("erpsub")))
    with pytest.raises(ValueError, match="Upgrade"):
        read_estimator(path)
    with pytest.raises(pickle.UnpicklingError, match="Upgrade"):
        pickle.loads(path.read_bytes())


def test_copies_clones_and_joblib(tmp_path):
    fit = fitted_today("cwe-extended")
    assert copy.copy(fit)._fitted is fit._fitted
    deep = copy.deepcopy(fit)
    assert not np.shares_memory(deep.evoked_.data, fit.evoked_.data)
    joblib.dump(fit, path := tmp_path / "fit.joblib")
    for back in deep, joblib.load(path):
        assert_same("cwe-extended", back, fit)
    assert vars(pickle.loads(pickle.dumps(clone(fit)))) == fit.get_params(deep=False)


def test_a_subclass_is_pickled_with_its_own_attributes():
    seen, new = trials()
    fit = Annotated("pilot").fit(seen)
    back = pickle.loads(pickled := pickle.dumps(fit))
    assert our_classes_in(pickled) == set()
    assert (type(back), back.note, back.n_trials_) == (Annotated, "pilot", len(seen))
    assert back._owner is back
    assert_array_equal(back.transform(new), fit.transform(new))


def test_a_pickle_keeps_functions_and_the_whole_info(tmp_path):
    seen, new = trials()
    seen.info["subject_info"], seen.info["description"] = dict(last_name="Surname"), "pilot"
    settings = dict(method="published", n_init=2, frequency_weights=below_ten)
    fit = CommonWaveformEstimator(**settings).fit(seen).set_output(transform="pandas")
    (path := tmp_path / "fit.pkl").write_bytes(pickle.dumps(fit))
    back = pickle.loads(path.read_bytes())
    assert back.frequency_weights is below_ten
    assert back.evoked_.info["subject_info"]["last_name"] == "Surname"
    assert back.evoked_.info["description"] == "pilot"
    assert back.transform(new).equals(fit.transform(new))
    with pytest.raises(ValueError, match=r"below_ten.*pickle\.load"):
        read_estimator(path)
