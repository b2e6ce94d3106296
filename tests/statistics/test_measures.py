"""The table of scores, against planted values and plain arithmetic."""

import json

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from planting import FRONTAL, ODDBALL, PARIETAL, TIMES, in_noise, jittered, named_p3, peaks
from scipy import stats
from scipy.integrate import trapezoid
from studies import report_text

import mne_trialvar as tv
from mne_trialvar._cli import main

HARD = np.arange(40) % 2 == 1
TASK = np.where(HARD, "hard", "easy")
INSIDE = (TIMES > 0.249) & (TIMES < 0.651)
OURS = ["latency", "jitter", "amplitude"]
USUAL = ["window_mean", "area_latency", "peak_latency", "peak_amplitude"]
LATENCIES, JITTERS, SIZES = [0.36, 0.39, 0.42, 0.45], [0.015, 0.045, 0.025, 0.035], [8, 12, 16, 10]


def person(seed, latency=0.4, jitter=0.02, size=10):
    """Hard trials are 40 ms later."""
    times = np.empty(40)
    times[~HARD], times[HARD] = (jittered(20, latency + k, jitter, seed) for k in (0, 0.04))
    return in_noise(size * PARIETAL * peaks(times), seed=seed, task=TASK)


def at_pz(epochs):
    return epochs.get_data("Pz")[:, 0, INSIDE]


@pytest.fixture(scope="module")
def negativity():
    epochs = person(0, size=-10)
    return epochs, tv.measure_conditions(named_p3(polarity="neg"), epochs, "task")


@pytest.fixture(scope="module")
def study():
    return {
        f"s{k}": person(k, *one)
        for k, one in enumerate(zip(LATENCIES, JITTERS, SIZES, strict=True))
    }


@pytest.fixture(scope="module")
def group(study):
    return tv.GroupEstimator(named_p3()).fit(study)


@pytest.fixture(scope="module")
def table(group, study):
    people = pd.DataFrame({"age": [20, 35.5, 41, 60]}, list(study))
    return tv.measure_conditions(group, study, "task + age", participants=people)


def test_our_measures_are_the_planted_ones_with_the_signals_sign(negativity):
    table = negativity[1]
    measures = [name + end for name in OURS + USUAL for end in ("", "_se")]
    assert list(table) == ["component", "task", "n_trials", "flag", *measures]
    assert table.iloc[:, :4].to_numpy().tolist() == [
        ["p3", one, 20, ""] for one in ("easy", "hard")
    ]
    assert_allclose(table["latency"], [0.4, 0.44], atol=0.004)
    assert_allclose(table["jitter"], 0.02, atol=0.003)
    assert_allclose(table["amplitude"], -10e-6, rtol=0.08)
    # With so little noise, the errors are those of a sample's mean and SD.
    assert_allclose(table["latency_se"], 0.02 / np.sqrt(20), rtol=0.25)
    assert_allclose(table["jitter_se"], 0.02 / np.sqrt(40), rtol=0.35)
    assert table.attrs == {"channels": {"p3": "Pz"}, "units": {"p3": "V"}}


def test_the_conventional_measures_and_their_errors_are_lucks(negativity):
    epochs, table = negativity
    rng, times = np.random.default_rng(1), TIMES[INSIDE]

    def scores(average):
        area = np.r_[0, np.cumsum(np.convolve((-average).clip(0), [1, 1], "valid"))]
        return np.interp(area[-1] / 2, area, times), times[average.argmin()], average.min()

    for row in table.itertuples():
        traces = at_pz(epochs)[row.task == TASK]
        means = trapezoid(traces, times) / 0.4
        assert (row.window_mean, row.window_mean_se) == pytest.approx(
            (means.mean(), stats.sem(means)), abs=1e-15
        )
        found = row.area_latency, row.peak_latency, row.peak_amplitude
        assert_allclose(found, scores(traces.mean(axis=0)))
        resampled = [scores(rng.choice(traces, 20).mean(axis=0)) for _ in range(2000)]
        errors = row.area_latency_se, row.peak_latency_se, row.peak_amplitude_se
        assert_allclose(errors, np.std(resampled, axis=0), rtol=0.15)


def test_cells_and_effects_are_those_of_the_table(negativity):
    epochs, table = negativity
    found = tv.compare_conditions(named_p3(polarity="neg"), epochs, "task", details=True)
    assert_allclose(found.cells[["latency", "jitter", "peak"]], table[OURS], rtol=1e-6)
    differences = table[["latency", "amplitude", "window_mean", "area_latency"]].diff().iloc[1]
    effects = pd.concat([found.effects, found.conventional]).loc["p3", "difference"]
    assert_allclose(effects[differences.index] * [1, -1, 1, 1], differences, rtol=1e-6)


def test_the_order_of_the_trials_does_not_matter(negativity):
    epochs, table = negativity
    found = tv.measure_conditions(named_p3(polarity="neg"), epochs[::-1], "task")
    assert_frame_equal(found, table, rtol=1e-2, atol=0)


def test_two_components_give_the_interval_between_their_peaks():
    late = np.where(HARD, 0.58, 0.52) + jittered(40, 0, 0.015, seed=1)
    signal = 12 * PARIETAL * peaks(late) - 12 * FRONTAL * peaks(jittered(40, 0.2, 0.01), 0.025)
    parts = [
        tv.Component("n2", 0.12, 0.28, max_shift=0.04, polarity=-1, roi="Fz"),
        tv.Component("p3", 0.4, 0.7, max_shift=0.1, polarity=1, roi="Pz"),
    ]
    table = tv.measure_conditions(
        tv.CommonWaveformEstimator(parts), in_noise(signal, task=TASK), "task"
    )
    wide = table.pivot(index="task", columns="component", values="latency")
    true = pd.Series(late - jittered(40, 0.2, 0.01)).groupby(TASK).mean()
    assert_allclose(wide["p3"] - wide["n2"], true, atol=0.005)


def test_with_a_contrast_sizes_are_differences_unless_the_rows_are_its_selections():
    target = np.arange(40) % 4 < 2
    signal = PARIETAL * (4 + 10 * target[:, None, None] * peaks(jittered(40) + 0.04 * HARD))
    epochs, p3 = in_noise(signal, target, task=TASK), named_p3(contrast=ODDBALL)
    within = tv.measure_conditions(p3, epochs, "task")
    assert_allclose(within["amplitude"], 10e-6, rtol=0.12)
    crossed = tv.measure_conditions(p3, epochs, "event_type * task")
    assert_allclose(1e6 * crossed["amplitude"], [4, 4, 14, 14], atol=1.2)
    assert list(crossed["flag"]) == ["second selection"] * 2 + [""] * 2
    true = pd.Series(jittered(40) + 0.04 * HARD)[target].groupby(TASK[target]).mean()
    assert_allclose(crossed["latency"], [np.nan, np.nan, *true], atol=0.005)
    assert_allclose(within["latency"], true, atol=0.005)


def test_rows_that_have_no_value_say_why():
    kind = np.repeat(["lacks", "has", "rare"], [18, 19, 3])
    signal = PARIETAL * np.where(kind[:, None, None] == "lacks", -2, 7 * peaks(jittered(40)))
    with pytest.warns(RuntimeWarning) as caught:
        table = tv.measure_conditions(named_p3(), in_noise(signal, kind=kind), "kind")
    said = " ".join(str(one.message) for one in caught)
    assert "1 of 3 rows have no values" in said and "1 of 3 rows have no area_latency" in said
    assert list(table["flag"]) == ["", "no response", "too few trials"]
    assert list(table["n_trials"]) == [19, 18, 3] and table.iloc[2, 4:].isna().all()
    assert table["latency_se"][1] > 0.15 > 0.02 > table["latency_se"][0]


def test_subjects_keep_their_own_values(table):
    assert list(table)[:6] == ["subject", "component", "task", "age", "n_trials", "flag"]
    assert list(table["age"][::2]) == [20, 35.5, 41, 60]
    assert_allclose(table["latency"], np.add.outer(LATENCIES, [0, 0.04]).ravel(), atol=0.005)
    assert_allclose(table["jitter"], np.repeat(JITTERS, 2), atol=0.005)
    assert_allclose(1e6 * table["amplitude"], np.repeat(SIZES, 2), rtol=0.1)


def test_subjects_has_the_table_of_all_trials(group, study):
    whole = tv.measure_conditions(group, study).set_index("subject").loc[:, "latency":]
    names = ["p3_" + name.replace("amplitude", "peak", name.startswith("amp")) for name in whole]
    assert_allclose(group.subjects_[names], whole)


def test_each_trials_window_mean_averages_to_the_tables(group, study, table):
    trials = group.to_data_frame(study)
    expected = np.concatenate([trapezoid(at_pz(one), dx=0.01) / 0.4 for one in study.values()])
    assert_allclose(trials["p3_window_mean"], 1e6 * expected)
    means = trials.groupby(["subject", "task"])["p3_window_mean"].mean()
    assert_allclose(means, 1e6 * table["window_mean"])


def test_without_a_roi_everyones_window_mean_is_at_the_groups_channel():
    shifted = np.array([0.2, 1.2, 1.0, 0.6, 0.4, 0.4])[:, None]
    study = {
        k: in_noise(10 * one * peaks(jittered(20)), seed=k)
        for k, one in enumerate([PARIETAL, PARIETAL, shifted])
    }
    trials = tv.GroupEstimator(named_p3(roi=None)).fit(study).to_data_frame(study)
    expected = 1e6 * trapezoid(at_pz(study[2]), dx=0.01) / 0.4
    assert_allclose(trials.query("subject == 2")["p3_window_mean"], expected)


def test_reliabilities_are_by_condition_and_without_flagged_latencies(table):
    found = tv.measure_reliability(table)
    assert list(found)[:3] == ["component", "task", "measure"] and len(found) == 14
    flagged = tv.measure_reliability(table.assign(flag=["no response"] + [np.nan] * 7))
    easy = flagged.query("task == 'easy'").set_index("measure")
    assert list(easy["n_subjects"]) == [3, 3, 4, 4, 3, 3, 4]
    assert easy["reliability"].isna().equals(easy["n_subjects"] == 3)
    with pytest.raises(ValueError, match="several rows for one subject"):
        tv.measure_reliability(table.drop(columns="task"))
    with pytest.raises(TypeError, match="for a GroupEstimator"):
        tv.measure_reliability(table.drop(columns="subject"))


def test_the_figure_and_the_report_show_the_reliabilities(group, table):
    found = tv.measure_reliability(table.replace({"task": {"easy": "$\\easy$"}}))
    figure = tv.plot_reliability(found, show=False)
    figure.canvas.draw()
    drawn = {line.get_label(): line.get_xdata() for line in figure.axes[0].lines}
    for label, name in ("Single-trial model", "latency"), ("Plain peak", "peak_latency"):
        assert_allclose(drawn[label], found["reliability"][found["measure"] == name])
    page = report_text(group, measures=table)
    assert (
        f"<td>{1e6 * table['window_mean'][3]:.3g}</td>" in page and "500 bootstrap samples" in page
    )
    assert f"<td>{found['trials_needed'].iloc[-1]:.0f}</td>" in page
    assert "Reliability of each measure" in report_text(group)


def test_figures_keep_their_text_and_the_users_settings(table, tmp_path):
    before, figure = dict(matplotlib.rcParams), tv.plot_reliability(table, show=False)
    figure.savefig(tmp_path / "a.svg"), figure.savefig(tmp_path / "a.pdf")
    assert ">Reliability across subjects</text>" in (tmp_path / "a.svg").read_text("utf-8")
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and dict(matplotlib.rcParams) == before
    with PdfPages(tmp_path / "b.pdf") as ours, PdfPages(tmp_path / "c.pdf") as plain:
        ours.savefig(figure), matplotlib.figure.Figure.savefig(figure, plain, format="pdf")
    assert (tmp_path / "b.pdf").stat().st_size == pytest.approx(
        (tmp_path / "c.pdf").stat().st_size, abs=20
    )


@pytest.mark.usefixtures("undrawn_reports")
def test_the_command_compares_folders_and_writes_the_table(study, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, epochs in study.items():
        for task in "easy", "hard":
            (tmp_path / f"={task}").mkdir(exist_ok=True)
            epochs[task == TASK].save(f"={task}/{name}_epo.fif", fmt="double")
    options = "--group --name p3 --tmin 0.25 --tmax 0.65 --max-shift 0.15 --polarity pos --roi Pz"
    options += " --compare folder --figures svg --out out"
    assert main(["fit", "{folder}/{subject}_epo.fif", *options.split()]) == 0
    written = pd.read_csv("out/group_p3_measures.tsv", sep="\t")
    assert list(written["folder"]) == ["'=easy", "'=hard"] * 4
    assert_allclose(written[OURS + USUAL], table[OURS + USUAL], rtol=1e-2)
    sidecar, of_trials = (
        json.loads((tmp_path / f"out/group_p3_{name}.json").read_text("utf-8"))["columns"]
        for name in ("measures", "trials")
    )
    assert list(sidecar) == list(written) and of_trials["p3_window_mean"]["Units"] == "µV"
    assert [sidecar[f"{name}_se"]["Units"] for name in OURS + USUAL] == list("ssVVssV")
    for name in "reliability", "grand-average":
        assert "</text>" in (tmp_path / f"out/group_p3_fig-{name}.svg").read_text("utf-8")
