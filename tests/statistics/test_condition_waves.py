"""Condition-specific waves, designs and details, against planted responses."""

from dataclasses import replace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mne_trialvar as tv
from mne_trialvar._cli import main
from mne_trialvar._statistics.likelihood.condition_waves import (
    find_condition_waves,
    tangents,
    with_condition_waves,
)
from mne_trialvar._statistics.likelihood.surfaces import make_surfaces
from mne_trialvar._statistics.samples import Recording
from mne_trialvar._statistics.subject.design import make_design

P3 = tv.TriViAL(tmin=0.2, tmax=0.6, max_shift=0.15, name="p3")
TASK, LOAD = np.divmod(np.arange(120) % 4, 2)
LABELS = pd.DataFrame({"task": np.take(["a", "b"], TASK), "load": np.take(["a", "b"], LOAD)})
OWN = tv.SimulatedComponent(
    "own", peak=0.47, polarity=-1, topography="C3", jitter=0.0, gains=TASK, snr=0.8
)


def planted(*others, delays=0.0, gains=1.0, snr=1.5):
    """A P3 with a jitter of 30 ms, whose delays and gains have exact moments in every cell."""
    late, large = stats.zscore(np.random.default_rng(0).normal(size=(2, 30, 4)), axis=1)
    p3 = tv.SimulatedComponent(
        snr=snr, delays=delays + 0.03 * late.ravel(), gains=gains * (1 + 0.2 * large.ravel())
    )
    epochs, truth = tv.simulate_epochs([p3, *others], random_state=0)
    epochs.metadata = LABELS
    return epochs, truth


def holds(rows, true, name=""):
    prefix = f"{name}_" * bool(name)
    return bool(np.all((rows[f"{prefix}ci_low"] <= true) & (true <= rows[f"{prefix}ci_high"])))


@pytest.fixture(scope="module")
def crossed():
    """The P3 is later in task b and larger in load b; task b has a wave of its own too."""
    epochs, truth = planted(OWN, delays=0.03 * (TASK - 0.5), gains=1 + 0.4 * (LOAD - 0.5))
    return epochs, truth, tv.compare_conditions(P3, epochs, "task * load", details=True)


def test_each_term_gets_its_own_effect(crossed):
    table = crossed[2].effects
    assert list(table["term"]) == ["task", "load", "task:load"] * 3
    true = np.array([0.03, 0, 0, 0, 0, 0, 0, 0.4, 0])
    assert holds(table, true)
    assert list(table["p_value"] < 0.05) == list(true != 0)
    assert list(table["p_value"] < 0.05) == list(table["ci_low"] * table["ci_high"] > 0)
    assert list(table["shape_p_value"] < 0.01) == [True, False, False] * 3


def test_the_wave_is_returned_in_volts(crossed):
    _, truth, found = crossed
    wave, true = found.waves["p3", "task: b - a"], truth.evokeds["own"]
    assert_allclose(wave.times, true.times)
    assert np.linalg.norm(wave.data - true.data) < 0.4 * np.linalg.norm(true.data)


def test_cells_hold_the_truth(crossed):
    epochs, truth, found = crossed
    cells = found.cells.loc["p3"]
    assert list(cells.index.names) == ["task", "load"] and list(cells["n_trials"]) == [30] * 4
    assert holds(cells, 0.4 + 0.015 * np.array([-1, -1, 1, 1]), "latency")
    assert holds(cells, 0.03, "jitter")
    p3, own = (one.get_data(cells["channel"].iloc[0])[0] for one in truth.evokeds.values())
    under = np.interp(truth.metadata["p3_latency"], epochs.times, own)[TASK == 1].mean()
    assert holds(cells, p3.max() * np.array([0.8, 1.2, 0.8, 1.2]) + [0, 0, under, under], "peak")
    assert_allclose(found.plain["b/a"].data, epochs["task == 'b' and load == 'a'"].average().data)
    plain, corrected = (found[kind]["a/b"].get_data("Pz").max() for kind in ("plain", "corrected"))
    assert corrected > 1.05 * plain


@pytest.mark.parametrize("change", [dict(peak=0.35), dict(peak=0.4), dict(topography="Pz")])
@pytest.mark.filterwarnings("ignore:The plain averages disagree")
def test_a_wave_alone_is_no_other_effect(change):
    table = tv.compare_conditions(P3, planted(replace(OWN, **change))[0], "task")
    assert table["shape_p_value"].max() < 0.01 and holds(table, 0.0)


def test_a_wave_of_one_condition_is_no_jitter():
    wave = replace(OWN, peak=0.44, topography="CP1", snr=1.5, gains=TASK)
    epochs = tv.simulate_epochs([tv.SimulatedComponent(snr=1.5, jitter=0.0), wave], random_state=0)[
        0
    ]
    epochs.metadata = LABELS
    table = tv.jitter_test(P3, epochs, n_surrogates=19, random_state=0, verbose="error")
    assert table["p_value"].item() > 0.05 and table["ci_low"].item() == 0


def test_levels_share_a_wave_at_their_own_sizes():
    level = np.arange(120) % 3
    epochs = planted(replace(OWN, snr=2.0, gains=level / 2))[0]
    epochs.metadata = pd.DataFrame({"level": np.take(list("abc"), level)})
    waves = tv.compare_conditions(P3, epochs, "level", details=True, verbose="error").waves
    half, whole = (waves["p3", f"{one} - a"].data for one in "bc")
    assert np.vdot(half, whole) / np.vdot(whole, whole) == pytest.approx(0.5, abs=0.15)


def test_a_wave_that_the_fit_merged_with_the_component_is_parted_from_it():
    epochs, truth = planted(replace(OWN, peak=0.4, topography="Fz", snr=1.5))
    model_fit = Recording(P3, epochs).readouts[0].model
    matrix, which = make_design(LABELS, "task").matrix, model_fit.usable
    better = with_condition_waves(
        model_fit, find_condition_waves(model_fit, matrix[which], np.array([1]), which, 0.1)[1]
    ).state
    assert abs(np.corrcoef(better.sizes[:, -3], TASK)[0, 1]) > 0.7
    field = better.sensors @ better.waves[0].patterns[0]
    assert abs(np.corrcoef(field, truth.evokeds["p3"].data.sum(axis=1))[0, 1]) > 0.95


def test_surfaces_are_the_likelihood_under_a_dense_covariance():
    epochs = planted(OWN)[0].pick(["Fz", "C3", "Cz", "Pz"])
    model_fit, matrix = (
        Recording(P3, epochs).readouts[0].model,
        make_design(LABELS, "task").matrix,
    )
    wave = find_condition_waves(model_fit, matrix, np.array([1]), np.ones(120, bool), 0.1)[1][0]
    found, size, state = make_surfaces(model_fit, [wave]), model_fit.mean_gain, model_fit.state
    batch, posterior, variations, trial = state.batch, state.posteriors[0], state.variations, 7

    def signal(wave, lag=0.0):
        ramp = batch.frame.ramps(np.array([lag]))
        return (batch.frame.coefficients(wave.spectra * ramp).T @ wave.patterns).ravel()

    data = batch.data[trial].ravel() - signal(state.waves[-1])
    unit = np.eye(len(data)).reshape(-1, *batch.data.shape[1:])
    pairs = zip(batch.frame.coefficients(variations.spectra), variations.peaks, strict=True)
    varied = np.array([np.outer(course, variations.patterns[k]).ravel() for course, k in pairs])
    noise = np.linalg.inv(batch.noise.apply_precision(unit).reshape(len(data), -1))
    precision = np.linalg.inv(noise + varied.T * variations.variances @ varied)
    shifted = np.array([signal(state.waves[0], lag) for lag in posterior.lags])
    precision *= posterior.energy[trial].sum() / (shifted @ precision * shifted).sum()
    patterns, courses, sds = zip(*tangents(state, wave), strict=True)
    own = np.array([np.outer(*pair).ravel() for pair in zip(courses, patterns, strict=True)])
    dense = np.linalg.inv(np.linalg.inv(precision) + own.T * np.square(sds) @ own)
    of_peaks = [varied[variations.peaks == k][:2] for k in range(len(variations.patterns))]
    others = np.vstack([*of_peaks, own])
    left_out = posterior.match[trial] - shifted @ precision @ data
    for one, expected in (
        (found.match[0, trial] / size, shifted @ dense @ data + left_out),
        (found.energy[0, trial] / size**2, (shifted @ dense * shifted).sum(axis=1)),
        (found.overlap.cross[0, trial] / size, others @ dense @ shifted.T),
        (found.overlap.pull[trial], others @ dense @ data),
        (found.overlap.gram[trial], others @ dense @ others.T),
    ):
        assert_allclose(one, expected, atol=1e-4 * np.abs(expected).max())


def test_a_change_of_another_peak_stays_out_of_the_component():
    late = replace(OWN, peak=0.52, topography="P3", polarity=1, gains=0.6 + 0.8 * TASK)
    assert holds(tv.compare_conditions(P3, planted(late)[0], "task"), 0.0)


def test_a_response_that_is_absent_has_no_latency_to_differ_in():
    table = tv.compare_conditions(P3, planted(gains=TASK)[0], "task").loc["p3"]
    assert holds(table.loc["amplitude"], 2.0)
    assert table["p_value"].iloc[:2].min() > 0.3
    assert holds(table.iloc[:2], -0.05) and holds(table.iloc[:2], 0.05)


def test_a_covariate_takes_its_effect_from_the_condition():
    rt = np.random.default_rng(1).normal(0.5 + 0.1 * TASK, 0.06)
    epochs = planted(delays=0.3 * (rt - rt.mean()))[0]
    epochs.metadata = LABELS.assign(rt=rt)
    rows = tv.compare_conditions(P3, epochs, "task + rt").loc["p3"].loc["latency"]
    assert holds(rows, np.array([0.0, 0.3])) and list(rows["p_value"] < 0.05) == [False, True]


def test_the_figure_draws_the_numbers(crossed):
    found = crossed[2]
    axes = {ax.get_title(): ax for ax in tv.plot_conditions(found, show=False).axes}
    channel = found.cells["channel"].iloc[0]
    for kind, title in ("plain", "p3: plain average ± SE"), ("corrected", "Without the jitter"):
        drawn = axes[title].lines[3].get_ydata()
        assert_allclose(drawn, found[kind]["b/b"].get_data(channel, "uV")[0])
    difference = np.subtract(
        *(found.plain[cell].get_data(channel, "uV") for cell in ("b/b", "a/a"))
    )
    assert_allclose(axes["Plain difference from a/a"].lines[2].get_ydata(), difference[0])
    assert "Condition-specific wave beside p3: task: b - a (p = 0.001)" in axes
    drawn = [line.get_xdata() for line in axes["Amplitude"].lines[1::2]]
    assert_allclose(drawn, 100 * found.effects.loc["p3"].loc["amplitude"][["ci_low", "ci_high"]])


def test_levels_in_an_order_of_the_users_own_can_be_drawn(crossed):
    found = tv.compare_conditions(P3, crossed[0], "C(task, ref='b') + load", details=True)
    assert list(found.plain) == ["b/a", "b/b", "a/a", "a/b"]
    assert tv.plot_conditions(found, show=False).axes


@pytest.mark.usefixtures("undrawn_reports")
def test_the_report_holds_both_tests(crossed, tmp_path):
    epochs, _, found = crossed
    fit, report = tv.TriViAL(**P3.get_params()).fit(epochs), mne.Report()
    jitter = pd.DataFrame({"jitter": [0.03125], "ci_low": 0.02, "ci_high": 0.04, "p_value": 0.01})
    for wrong in dict(effects=jitter), dict(jitter=found.effects):
        with pytest.raises(TypeError, match="must be a result of"):
            tv.add_to_report(report, fit, epochs, **wrong)
    assert not len(report)
    tv.add_to_report(report, fit, epochs, effects=found, jitter=jitter)
    report.save(tmp_path / "report.html", open_browser=False)
    html = (tmp_path / "report.html").read_text("utf-8")
    in_ms, in_uv = 1e3 * found.effects["difference"].iloc[0], 1e6 * found.cells["peak"].iloc[0]
    for value in 31.25, in_ms, in_uv, 1e6 * found.conventional["difference"].iloc[0]:
        assert f"<td>{value:.3g}</td>" in html
    assert f"the effect of task (b - a) was {in_ms:.3g} ms in latency (95 % CI" in html
    assert "999 permutations" in html and "signed-area latency" in html
    assert not plt.get_fignums()


@pytest.mark.usefixtures("undrawn_reports")
def test_the_command_writes_what_the_functions_give(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    delays = 0.03 * (TASK - 0.5)
    epochs, truth = planted(delays=delays, snr=3)
    epochs.pick(["Fz", "Cz", "Pz"])
    rt = 0.6 + delays + np.random.default_rng(0).normal(0, 0.05, 120)
    epochs.metadata = pd.DataFrame({"my task": LABELS["task"], "rt": rt})
    epochs.save("a_epo.fif", fmt="double")
    command = "fit a_epo.fif --tmin 0.2 --tmax 0.6 --max-shift 0.15 --name p3 --response rt".split()
    assert main([*command, "--out", "wrong", "--compare", "task + rt"]) == 1
    assert "'task', which is none of the columns" in capsys.readouterr().err
    assert main([*command, "--out", "out", "--compare", "`my task` + rt", "--jitter-test"]) == 0
    said = capsys.readouterr().out
    effects, cells, jitter = (
        pd.read_csv(next(tmp_path.glob(f"out/*_{name}.tsv")), sep="\t")
        for name in ("effects", "cells", "jitter")
    )
    direct = tv.compare_conditions(P3, epochs, "`my task` + rt")
    assert_allclose(effects["difference"], direct["difference"], rtol=1e-3, atol=1e-5)
    row = direct.loc["p3"].loc["latency"].iloc[0]
    assert f"p3 latency, my task (b - a): {1e3 * row['difference']:.3g} ms [" in said
    # Beside rt, the truth is the regression of the planted delays on both columns.
    true = np.linalg.lstsq(np.c_[np.ones(120), TASK, rt], truth.metadata["p3_delay"])[0][1]
    assert row["difference"] == pytest.approx(true, abs=0.005)
    assert list(cells["my task"]) == ["a", "b"] and holds(jitter, np.hypot(0.03, 0.015))
    html = next(tmp_path.glob("out/*.html")).read_text("utf-8")
    assert all(title in html for title in ("Each condition", "Jitter", "Latency and response time"))


def test_a_gain_and_an_overlap_do_not_cancel_at_any_size(recordings):
    """This child's fit is weak. Without a prior on overlaps, the gain differs by 80 ± 50."""
    epochs = mne.read_epochs(recordings / "children/child-4-epo.fif")
    p3 = tv.TriViAL(tmin=0.3, tmax=0.7, max_shift=0.15)
    row = tv.compare_conditions(p3, epochs, quantities="gain", verbose="error").iloc[0]
    assert row["ci_high"] - row["ci_low"] < 50


@pytest.mark.filterwarnings("ignore:.* is the peak at 0.5\\d* s, but its window holds activity")
@pytest.mark.filterwarnings("ignore:.* has no peak within its window")  # the average's is at 0.56 s
def test_priming_gives_the_textbook_n400(recordings):
    epochs = mne.read_epochs(recordings / "n400/subject04-epo.fif")
    with pytest.warns(RuntimeWarning, match="try polarity=-1, roi=.*, contrast="):
        found = tv.compare_conditions(
            tv.TriViAL(tmin=0.3, tmax=0.55, max_shift=0.1), epochs, details=True
        )
    assert found.effects["shape_p_value"].max() < 0.01 and found.effects["p_value"].iloc[0] > 0.05
    (wave,) = found.waves.values()
    channel, time, height = wave.get_peak(return_amplitude=True)
    assert channel.startswith(("P", "CP")) and 0.35 < time < 0.45 and -9e-6 < height < -4e-6
