"""Fitting a group, against simulated truth."""

import pickle
import re
import weakref

import joblib
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from studies import CHANNELS, WINDOW, epochs_of, p3, person, report_text

import mne_trialvar as tv
from mne_trialvar import GroupEstimator, SimulatedComponent
from mne_trialvar._input.messages import speaking
from mne_trialvar._statistics.samples import Recording

LATENCIES = dict(a=0.34, b=0.37, c=0.4, d=0.43, e=0.46)


@pytest.fixture(scope="module")
def people():
    """They differ in channels, bad channels, sampling rate and number of trials."""
    unlike = dict(b=dict(sfreq=96.0), c=dict(channels=CHANNELS[:0:-1]), d=dict(n=36))
    found = {
        name: person(seed, peak=peak, **unlike.get(name, {}))
        for seed, (name, peak) in enumerate(LATENCIES.items())
    }
    found["e"].epochs.apply_function(lambda x: 100 * x, picks=["Pz"]).info["bads"] = ["Pz"]
    found["a"].epochs.info["subject_info"] = dict(last_name="Lovelace")
    return found


@pytest.fixture(scope="module")
def group(people):
    return GroupEstimator(p3()).fit(epochs_of(people))


@pytest.fixture(scope="module")
def three():
    return epochs_of({k: person(k) for k in range(3)})


@pytest.fixture(scope="module")
def three_fitted(three):
    return GroupEstimator(p3()).fit(three)


def test_subjects_keep_their_own_values(people, group):
    table = group.subjects_
    assert list(table.index) == list(people) and (table.p3_flag == "").all()
    assert list(table.n_trials) == [24, 24, 24, 36, 24] and set(table.p3_channel) == {"Pz"}
    assert_allclose(table.p3_latency, list(LATENCIES.values()), atol=0.01)
    assert_allclose(table.p3_jitter, [one.delays.std() for one in people.values()], atol=0.008)
    assert_allclose(table.p3_peak, [one.peak for one in people.values()], rtol=0.2)
    for name, one in people.items():
        assert table.p3_latency_ci_low[name] < one.latency < table.p3_latency_ci_high[name]
        assert np.corrcoef(group.metadata_.loc[name, "p3_delay"], one.delays)[0, 1] > 0.85


def test_each_subject_has_an_ordinary_estimator(people, group):
    fit, epochs = group.estimators_["b"], people["b"].epochs
    assert type(fit) is tv.TriViAL and group.metadata_.index.names == ["subject", "epoch"]
    assert_allclose(fit.transform(epochs)[:, 0], group.metadata_.loc["b", "p3_latency"])
    assert_frame_equal(
        pickle.loads(pickle.dumps(fit)).fit(epochs).metadata_, p3().fit(epochs).metadata_
    )


def test_the_grand_average_is_as_sharp_as_one_trial(people, group):
    height = np.mean([one.peak for one in people.values()])
    for evoked in group.evoked_, group.evokeds_["p3"]:
        _, latency, peak = evoked.copy().pick("Pz").get_peak(return_amplitude=True)
        assert latency == pytest.approx(0.4, abs=0.012) and peak == pytest.approx(height, rel=0.12)
    assert group.plain_evoked_.get_data("Pz").max() < 0.9 * group.evoked_.get_data("Pz").max()
    assert group.evoked_.nave == 5 and group.evoked_.ch_names == CHANNELS


def test_the_plain_grand_average_is_that_of_mne(three, three_fitted):
    expected = mne.grand_average([epochs.average() for epochs in three.values()])
    found = three_fitted.plain_evoked_
    assert_allclose(found.data, expected.data, atol=1e-15)
    assert_allclose(found.times, expected.times)


def alone(epochs):
    """Return a subject's first fit, which the group shares."""
    with speaking("error"):
        return Recording(p3(), epochs).readouts[0].fit.estimator


def test_everyone_follows_the_same_peak():
    """In one person an earlier, frontal peak is the larger, and their own fit takes that."""

    def early(snr):
        return SimulatedComponent(
            "p2", peak=0.27, width=0.03, snr=snr, topography="Fz", jitter=0.01
        )

    study = epochs_of({k: person(k, early(1.5 if k else 5.0), peak=0.45) for k in range(4)})
    assert alone(study[0]).metadata_.p3_latency.mean() < 0.3
    table = GroupEstimator(p3(), verbose="error").fit(study).subjects_
    assert_allclose(table.p3_latency, 0.45, atol=0.015)
    assert (table.p3_flag == "").all()


def test_a_weak_response_at_the_groups_time_beats_a_lookalike_far_from_it():
    early = SimulatedComponent("p2", peak=0.27, snr=3, jitter=0.005)
    people = {k: person(k, peak=0.45) for k in range(4)}
    people |= {k: person(k, early, peak=0.45, snr=0.4) for k in range(10, 13)}
    table = GroupEstimator(p3(), verbose="error").fit(epochs_of(people)).subjects_
    assert_allclose(table.p3_latency, 0.45, atol=0.02)


def test_someone_far_from_all_others_keeps_their_latency():
    study = epochs_of({k: person(k, peak=0.33) for k in range(4)} | {4: person(4, peak=0.53)})
    group = GroupEstimator(p3()).fit(study)
    assert group.subjects_.p3_latency[4] == pytest.approx(0.53, abs=0.01)
    assert (group.subjects_.p3_flag == "").all()


def test_odd_subjects_are_flagged_and_only_a_fault_leaves_one_out(people, group):
    odd = dict(none=person(7, snr=0.0), reversed=person(8, polarity=-1), microvolts=person(9))
    odd["microvolts"].epochs.apply_function(lambda x: 1e6 * x)
    with pytest.warns(RuntimeWarning, match="in none no response.*in reversed .*in microvolts"):
        larger = GroupEstimator(p3()).fit(epochs_of(people | odd))
    table = larger.subjects_
    assert list(table.p3_flag) == [""] * 5 + ["no response", "unlike", "other units"]
    assert (table.p3_latency_ci_high - table.p3_latency_ci_low)["none"] > 0.4  # the window
    assert abs(table.p3_peak["none"]) < people["a"].peak / 10
    assert_allclose(table.p3_latency[:5], group.subjects_.p3_latency, atol=1e-3)
    counted = [odd[name].epochs.average() for name in ("none", "reversed")]
    on_grid = (np.interp(group.evoked_.times, one.times, one.get_data("Cz")[0]) for one in counted)
    expected = (5 * group.evoked_.get_data("Cz") + sum(on_grid)) / 7
    assert larger.evoked_.nave == 7
    assert_allclose(larger.evoked_.get_data("Cz"), expected, atol=0.03 * people["a"].peak)
    labels = [
        text.get_text() for ax in larger.plot(show=False).axes for text in ax.get_yticklabels()
    ]
    assert "none (no response)" in labels


def test_a_study_of_noise_is_all_flagged():
    study = epochs_of({k: person(k, snr=0.0) for k in range(3)})
    with pytest.warns(RuntimeWarning, match="in 0, 1, 2 no response"):
        fit = GroupEstimator(p3()).fit(study)
    assert fit.plot(show=False)
    table = tv.compare_conditions(fit, study, "task").loc["p3"]
    assert (table.p_value > 0.05).all() and list(table.n_subjects) == [3, 3, 3]
    assert (table.ci_high - table.ci_low)["latency"] > 0.4


def test_borrowing_helps_with_few_weak_trials():
    people = {k: person(k, n=20, snr=1.0, jitter=0.04, peak=0.37 + 0.008 * k) for k in range(8)}
    fit = GroupEstimator(p3(), verbose="error").fit(epochs_of(people))
    errors = [
        [
            np.mean((table.p3_latency - one.latency - one.delays) ** 2)
            for table in (fit.metadata_.loc[k], alone(one.epochs).metadata_)
        ]
        for k, one in people.items()
    ]
    together, apart = np.mean(errors, axis=0)
    assert together < 0.95 * apart


def test_the_other_estimators_and_a_response_locked_to_an_event():
    study, rt = {}, np.random.default_rng(0).uniform(0.55, 0.75, 24)
    motor = SimulatedComponent("motor", peak=-0.02, width=0.03, snr=3, topography="C3", delays=rt)
    for k in range(3):
        study[k] = person(k, motor, peak=0.33 + 0.03 * k).epochs
        study[k].metadata = study[k].metadata.assign(rt=rt)
    parts = [tv.Component("motor", -0.15, 0.1, "rt"), tv.Component("p3", **WINDOW)]
    swale = tv.SWALE(picks=["Pz"], name="p3", polarity=1, **WINDOW | dict(tmax=0.5))
    for estimator in swale, tv.CommonWaveformEstimator(parts):
        fit = GroupEstimator(estimator, verbose="error").fit(study)
        assert_allclose(fit.subjects_.p3_latency, [0.33, 0.36, 0.39], atol=0.015)
    assert set(fit.subjects_.motor_channel) == {"C3"} and "motor_jitter" not in fit.subjects_
    assert fit.evokeds_["motor"].get_peak()[1] == pytest.approx(-0.02, abs=0.016)
    assert len(fit.plot(show=False).subfigs) == 4


def test_overlap_is_corrected_in_everyone():
    info = mne.create_info(CHANNELS, 64.0, "eeg").set_montage("biosemi32")
    study, peaks = {}, [0.36, 0.4, 0.44]
    for k, peak in enumerate(peaks):
        response = SimulatedComponent(peak=peak, snr=2.5, jitter=0.025)
        options = dict(info=info, n_trials=50, interval=(0.3, 0.6), random_state=k)
        study[k] = tv.simulate_epochs(response, **options)[0]
    fit = GroupEstimator(p3(correct_overlap=True)).fit(study)
    assert_allclose(fit.subjects_.p3_latency, peaks, atol=0.01)
    before = [one.get_data("Pz", tmax=0.1).max() for one in (fit.evoked_, fit.plain_evoked_)]
    assert before[0] < before[1] / 2
    assert "neighbouring events was modelled" in report_text(fit)


def test_paths_workers_order_and_units_change_nothing(three, three_fitted, tmp_path, monkeypatch):
    expected = three_fitted
    paths = {k: tmp_path / f"{k}_epo.fif" for k in reversed(three)}
    for k, path in paths.items():
        three[k].copy().apply_function(lambda x: 1024 * x).save(path, fmt="double")
    read, alive, most = mne.read_epochs, weakref.WeakSet(), []

    def counted(*arguments, **options):
        class Mark: ...

        epochs = read(*arguments, **options)
        epochs.mark = Mark()
        alive.add(epochs.mark)
        most.append(len(alive))
        return epochs

    monkeypatch.setattr(mne, "read_epochs", counted)
    found = GroupEstimator(p3()).fit(paths)
    assert max(most) == 1 and not alive
    assert_frame_equal(found.metadata_.sort_index(), expected.metadata_, rtol=1e-4, atol=1e-6)
    assert_allclose(found.subjects_.p3_peak[::-1], 1024 * expected.subjects_.p3_peak, rtol=1e-4)
    monkeypatch.undo()
    distributed = pytest.importorskip("distributed")
    options = dict(processes=False, n_workers=1, threads_per_worker=2)
    options |= dict(dashboard_address="127.0.0.1:0")  # any free port
    with distributed.Client(**options), joblib.parallel_config("dask"):
        assert_frame_equal(GroupEstimator(p3(), n_jobs=2).fit(paths).metadata_, found.metadata_)
    assert mne.utils.logger.level == 30


def test_runs_are_one_subject(three):
    runs = [three[0][:12], three[0][12:]]
    runs[1].info["bads"] = ["Oz"]
    fit = GroupEstimator(p3()).fit(three | {0: runs})
    assert fit.subjects_.n_trials[0] == 24 and "Oz" not in fit.estimators_[0].noise_cov_.ch_names
    assert runs[0].info["bads"] == []


def test_a_group_is_saved_pickled_and_cloned(people, group, tmp_path):
    group.save(path := tmp_path / "group-trialvar.h5")
    assert b"Lovelace" not in path.read_bytes()
    new = person(20).epochs
    for back in tv.read_estimator(path), pickle.loads(pickle.dumps(group)):
        assert_frame_equal(back.subjects_, group.subjects_)
        assert_frame_equal(back.metadata_, group.metadata_)
        assert np.array_equal(back.evoked_.data, group.evoked_.data)
        assert np.array_equal(*(one.estimators_["a"].transform(new) for one in (back, group)))
    assert not hasattr(clone(group), "subjects_") and not hasattr(group.estimator, "metadata_")


def test_report(people, group, tmp_path):
    effects = tv.compare_conditions(group, epochs_of(people), "task", details=True)
    tv.add_to_report(mne.Report(), group, effects=effects).save(tmp_path / "a.html", False)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert f"<td>{1e3 * group.subjects_.p3_latency['c']:.3g}</td>" in page
    assert "share of the mean" not in page and "Flagged for p3: nobody" in page
    assert re.search("24 to 36 trials from each of 5 participants.*random-effects", page)


@pytest.mark.parametrize(
    ("estimator", "change", "error", "words"),
    [
        (tv.ERPSUB(), dict, TypeError, "estimates latencies"),
        (p3(method="published"), dict, ValueError, "method='extended'"),
        (tv.SWALE(n_components="auto"), dict, ValueError, "give the group that number"),
        (p3(), lambda s: list(s.values()), TypeError, "map each subject"),
        (p3(), lambda s: {0: s[0]}, ValueError, "at least 2 subjects"),
        (p3(), lambda s: s | {3: s[0]}, ValueError, "0 and 3 are given the same"),
        (p3(), lambda s: s | {3: "gone_epo.fif"}, FileNotFoundError, "3: there is no file"),
        (p3(), lambda s: {3: __file__} | s, ValueError, "3: .*neither Raw nor Epochs"),
        (p3(), lambda s: s | {3: s[0].average()}, TypeError, "3 is given a Evoked"),
        (p3(), lambda s: {3: person(9).epochs[:3], 0: s[0]}, ValueError, "3: There are 3 trials"),
        (p3(), lambda s: s | {0: s[0].copy().rename_channels("E{}".format)}, ValueError, "rename"),
    ],
)
def test_bad_input_is_named(three, estimator, change, error, words):
    with pytest.raises(error, match=words):
        GroupEstimator(estimator).fit(change(three))


def test_another_reference_draws_a_warning(three):
    with pytest.warns(RuntimeWarning) as caught:
        GroupEstimator(p3()).fit(three | {1: three[1].copy().set_eeg_reference(["Fz"])})
    assert "The EEG reference of 1 differs" in str(caught[0].message)


def test_a_fitted_group_gives_what_an_unfitted_one_does(three, three_fitted):
    fitted, unfitted = (
        tv.compare_conditions(one, three, "task") for one in (three_fitted, GroupEstimator(p3()))
    )
    assert_frame_equal(fitted, unfitted, rtol=1e-3)  # rounding moves where the optimiser stops


def test_warnings_are_passed_on_once_for_each_kind_and_not_beside_a_flag():
    study = epochs_of({0: person(0), 1: person(1), 2: person(2, snr=0.0)})
    study[1].get_data(copy=False)[:2, 0] = 0
    study[2].get_data(copy=False)[:3, 1] = 0
    with pytest.warns(RuntimeWarning) as caught:
        group = GroupEstimator(p3()).fit(study)
    flagged, passed_on = group.warnings_
    assert [flagged, passed_on] == [str(one.message) for one in caught]
    assert "in 2 no response" in flagged
    assert passed_on.startswith("The fits of 1, 2 gave warnings. Of 1 (and likewise 2): In 2 of 24")
    of_noise = group.estimators_[2].warnings_[-1]
    assert "'p3'" in of_noise and of_noise not in passed_on
