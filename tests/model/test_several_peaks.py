"""A peak is timed as well beside others as by itself, and the parts still add up."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from planting import FRONTAL, PARIETAL, TIMES, in_noise, jittered, peaks

import mne_trialvar as tv

SHIFTS = jittered(60, 0.0, 0.02)
NAMED = {
    "p1": dict(tmin=0.08, tmax=0.2, max_shift=0.07, polarity=1, roi=["Fz"]),
    "n1": dict(tmin=0.19, tmax=0.31, max_shift=0.07, polarity=-1, roi=["Pz"]),
    "p3": dict(tmin=0.3, tmax=0.55, max_shift=0.07, polarity=1, roi=["Pz"]),
}


def erp(shifts):
    p1, n1 = 3 * FRONTAL * peaks(0.14 + shifts, 0.025), -8 * PARIETAL * peaks(0.25 + shifts, 0.025)
    return p1 + n1 + 4 * PARIETAL[::-1] * peaks(0.42 + shifts)


def of_all(described=NAMED, *others):
    parts = [tv.Component(name, **settings) for name, settings in described.items()]
    return tv.CommonWaveformEstimator([*parts, *others])


@pytest.fixture(scope="module")
def epochs():
    return in_noise(erp(SHIFTS), late=SHIFTS > 0)


@pytest.fixture(scope="module")
def fit(epochs):
    return of_all().fit(epochs)


@pytest.mark.parametrize("name", NAMED)
def test_each_peak_is_timed_as_it_is_alone(epochs, fit, name):
    alone = tv.TriViAL(name=name, **NAMED[name]).fit(epochs)
    columns = [f"{name}_{one}" for one in ("delay", "latency_sd", "amplitude")]
    assert_frame_equal(fit.metadata_[columns], alone.metadata_[columns])
    assert np.corrcoef(fit.metadata_[f"{name}_delay"], SHIFTS)[0, 1] > 0.93


@pytest.mark.parametrize("named", [True, False])
def test_what_moves_is_unsmeared_and_counted_once(epochs, fit, named):
    if not named:
        windows = {k: one | dict(polarity=None, roi=None) for k, one in NAMED.items()}
        fit = of_all(windows).fit(epochs)
    true, inside = erp(np.zeros(1))[0], (TIMES > 0.1) & (TIMES < 0.5)
    smear = (erp(SHIFTS).mean(axis=0) - true)[:, inside]
    for evoked in fit.average(epochs), fit.evoked_:
        left = np.vdot((1e6 * evoked.data - true)[:, inside], smear) / np.vdot(smear, smear)
        assert abs(left) < 0.3  # it is 1 without a correction, and -2 if each peak makes all three


def test_a_saved_fit_measures_new_trials_alike(fit, tmp_path):
    new = in_noise(erp(SHIFTS[::-1]), seed=1)
    fit.save(tmp_path / "fit-trialvar.h5")
    found = tv.read_estimator(tmp_path / "fit-trialvar.h5").add_metadata(new).metadata
    assert_frame_equal(found, fit.add_metadata(new).metadata)
    assert np.corrcoef(found["p1_delay"], SHIFTS[::-1])[0, 1] > 0.93


def test_the_tests_take_each_peak_from_its_own_fit(epochs):
    study = {k: in_noise(erp(SHIFTS), seed=k, late=SHIFTS > 0) for k in range(2)}
    later = SHIFTS[SHIFTS > 0].mean() - SHIFTS[SHIFTS <= 0].mean()
    for estimator, trials in (of_all(), epochs), (tv.GroupEstimator(of_all()).fit(study), study):
        table = tv.compare_conditions(estimator, trials, "late", quantities=["latency"])
        assert_allclose(table["difference"], [later] * 3, atol=0.008)


def test_a_locked_component_is_fitted_beside_them_all():
    rt = jittered(60, 0.6, 0.08, seed=1)
    epochs = in_noise(erp(SHIFTS) - 6 * FRONTAL * peaks(rt, 0.04), rt=rt)
    motor = tv.Component("motor", -0.12, 0.12, locked_to="rt", polarity=-1, roi="Fz")
    found = of_all(NAMED, motor).fit(epochs).metadata_
    assert found["motor_roi"].mean() == pytest.approx(-6, abs=0.7)
    assert np.corrcoef(found["p3_delay"], SHIFTS)[0, 1] > 0.93


def test_two_windows_that_hold_one_large_peak_do_not_both_take_it():
    signal = 10 * PARIETAL * peaks(jittered(60, 0.4, 0.02), 0.03)
    signal += 5 * FRONTAL * peaks(jittered(60, 0.62, 0.02, seed=1), 0.03)
    windows = dict(a=dict(tmin=0.1, tmax=0.47), b=dict(tmin=0.33, tmax=0.8))
    fit = of_all(windows).set_params(verbose="error").fit(in_noise(signal))
    assert_allclose(fit.metadata_[["a_latency", "b_latency"]].mean(), [0.4, 0.62], atol=0.01)
