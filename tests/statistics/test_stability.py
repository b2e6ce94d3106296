"""check_stability, on findings that do and do not hold."""

from numpy.testing import assert_allclose
from studies import CHANNELS, report_text, reshaped
from studies import NAMED_P3 as P3

import mne_trialvar as tv


def test_a_real_effect_is_stable():
    epochs = reshaped(later=0.04).pick(CHANNELS)
    table = tv.check_stability(P3, epochs, "condition", quantities="latency")
    assert table.attrs["summary"] == "In 7 refits, the latency held, and the effects held."
    assert_allclose(table["latency: b - a"], 0.04, atol=0.015)
    assert table["agreement"].min() > 0.8 and table["agreement"].iloc[1:].max() < 1
    assert len(tv.plot_stability(table, show=False).axes) == 2
    fit = tv.TriViAL(**P3.get_params()).fit(epochs)
    assert table.attrs["summary"] in report_text(fit, epochs, stability=table)


def test_a_window_at_the_foot_of_a_larger_peak_is_not_stable():
    small = tv.SimulatedComponent("small", peak=0.3, width=0.02, snr=1.5, jitter=0.01)
    large = tv.SimulatedComponent(peak=0.51, width=0.02, snr=4.0, jitter=0.01, topography="Fz")
    epochs = tv.simulate_epochs([small, large], n_trials=60, random_state=0)[0]
    epochs.pick(CHANNELS)
    table = tv.check_stability(tv.TriViAL(tmin=0.0, tmax=0.48), epochs, verbose="error")
    assert "latency did not hold for 'later window' and 'wider window'" in table.attrs["summary"]


def test_a_group_that_excludes_someone():
    epochs = reshaped(later=0.04).pick(["Cz", "Pz", "Oz"])
    study = {"gone": epochs[:6], "a": epochs[:60], "b": epochs[60:]}
    group = tv.GroupEstimator(P3, exclude=["gone"], overrides={"gone": dict(tmin=0.3)})
    table = tv.check_stability(group, study, "condition", verbose="error")
    assert len(table) == 8 and table["latency_held"].all()
    assert_allclose(table["latency: b - a"], 0.04, atol=0.03)
