"""What a report's section holds, and what it does to the rest of the report."""

import copy
import re
from html import escape, unescape

import matplotlib.pyplot as plt
import mne
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning, NotFittedError

import mne_trialvar as tv
from mne_trialvar._report.html import measures_html
from mne_trialvar._report.summary import amplitude_unit

MARKUP = "<b>$\\x$</b>"


def items_of(report):
    """The HTML of the items of a report's one section, by title."""
    parts = re.split(r"""<a href=["']#[^>]*>(.*?)</a>""", "".join(report.html), flags=re.DOTALL)
    return {title.strip(): html for title, html in zip(parts[3::2], parts[4::2], strict=True)}


def row(html, name):
    """The cells of the first row with that heading."""
    cells = re.search(rf"<th[^>]*>{re.escape(escape(name))}</th>(.*?)</tr>", html, re.DOTALL)[1]
    return [unescape(cell) for cell in re.findall("<td>(.*?)</td>", cells)]


def test_a_recording_has_its_estimates_and_statistics(p3_fit, oddball, task_effects, unrendered):
    jitter = pd.DataFrame(dict(jitter=0.031, ci_low=0.02, ci_high=0.04, p_value=1e-5), ["p3"])
    stale = oddball.copy()
    stale.metadata = stale.metadata.assign(p3_latency=0.0)  # of another fit, and no cause to warn
    report = tv.add_to_report(mne.Report(), p3_fit, stale, effects=task_effects, jitter=jitter)
    items = items_of(report)
    assert list(items) == [
        *("Overview", "Reliability", "Fit", "Evoked: p3", "Jitter", "Conditions", "Effects"),
        *("Each condition", "Trials", "Methods", "Settings"),
    ]
    assert "23 of 24 trials (1 rejected as artifacts) and converged" in items["Overview"]
    assert "Window of p3: 0.25 to 0.6 s, max_shift 0.12 s." in items["Overview"]
    latency, amplitude, verdict = p3_fit.reliability_.loc["p3"]
    assert row(items["Reliability"], "p3") == [f"{latency:.2g}", f"{amplitude:.2g}", verdict]
    assert row(items["Jitter"], "p3") == ["31", "20", "40", "< 0.001"]
    for quantity, factor in ("latency", 1e3), ("amplitude", 1e6):
        effect = task_effects.effects.loc["p3"].loc[quantity, ["difference", "ci_low", "ci_high"]]
        assert row(items["Effects"], quantity)[:3] == [f"{factor * one:.3g}" for one in effect]
    difference = 1e3 * task_effects.effects["difference"].iloc[0]
    assert f"task (hard - easy) was {difference:.3g} ms in latency" in items["Effects"]
    assert "amplitudes in µV" in items["Each condition"]
    assert f"{1e6 * task_effects.cells['peak'].iloc[1]:.3g}" in row(items["Each condition"], "hard")
    trial = p3_fit.metadata_.loc[7] * [1e3, 1e3, 1, 1e3, 1, 1]
    assert row(items["Trials"], "7") == [*(f"{one:.4g}" for one in trial), "hard", "", "False"]
    assert row(items["Settings"], "tmax") == ["0.6"] and row(items["Settings"], "verbose") == [
        "None"
    ]


def test_a_group_has_its_subjects_and_the_common_settings(mixed_group, unrendered):
    items = items_of(tv.add_to_report(mne.Report(), mixed_group))
    assert list(items) == [
        *("Overview", "Fit", "Each person: p3", "Grand average", "Reliability"),
        *("Reliability of each measure", "Subjects", "Methods", "Settings"),
    ]
    assert re.search('alert-warning">.*none.*</div>.*Summary', items["Overview"])
    assert "to 4 subjects, with 48 trials in all" in items["Overview"]
    assert "Excluded: gone." in items["Overview"]
    shown, subject = row(items["Subjects"], MARKUP), mixed_group.subjects_.loc[MARKUP]
    for column, factor in ("p3_latency", 1e3), ("p3_jitter_ci_high", 1e3), ("p3_peak_se", 1e6):
        assert f"{factor * subject[column]:.3g}" in shown
    assert "no response" in row(items["Subjects"], "none")
    assert row(items["Reliability of each measure"], "amplitude")[:2] == ["4", "12"]
    assert row(items["Settings"], "tmax") == ["0.6"]  # not that of the first subject
    assert MARKUP not in "".join(items.values())


def test_users_text_stays_text(oddball, tmp_path):
    epochs = oddball[6:].rename_channels({"Pz": MARKUP})
    epochs.metadata = pd.DataFrame({f"note {MARKUP}": [f"{MARKUP} & more"] * len(epochs)})
    with pytest.warns(ConvergenceWarning):
        fit = tv.TriViAL(name=MARKUP, max_iter=1, tol=0).fit(epochs)
    report = mne.Report()
    report.add_html("<p>mine</p>", "Own")
    tv.add_to_report(report, fit, epochs).save(tmp_path / "report.html", open_browser=False)
    html = (tmp_path / "report.html").read_text("utf-8")
    assert "<p>mine</p>" in html and MARKUP not in html
    assert html.count(escape(f"{MARKUP} & more")) == len(epochs)
    assert re.search('alert-warning">.*Raise max_iter', html) and "did not converge" in html
    assert html.count('class="figure-img') == 2
    assert not plt.get_fignums() and epochs.metadata.shape[1] == 1


def test_replace_leaves_nothing_of_the_section_and_all_else(p3_fit, oddball, unrendered):
    report = mne.Report()
    for title in "Overview", "Effects", "Methods":
        report.add_html("outdated", title, section="TriViAL: p3")
        report.add_html("mine", title, section="Other")
    changed = copy.copy(p3_fit).set_params(method="published")
    ours, other = tv.add_to_report(report, changed, oddball, replace=True).html[:2]
    page = "".join(report.html)
    assert "outdated" not in page and page.count("mine") == 3 and len(report) == 3 + 7
    assert "Overview" in ours and "mine" in other
    assert "with its extended method" in page  # as it was fitted


def test_an_error_leaves_the_report_as_it_was(p3_fit, oddball):
    report = mne.Report()
    report.add_html("mine", "Methods", section="TriViAL: p3")
    for error, match, arguments, results in [
        (NotFittedError, "not fitted", (tv.TriViAL(), oddball), {}),
        (ValueError, "lack", (p3_fit, oddball.copy().pick([0])), {}),
        (TypeError, "Pipeline", (oddball, p3_fit), {}),
        (TypeError, "needs epochs", (p3_fit,), {}),
        (TypeError, "of measure_conditions", (p3_fit, oddball), dict(measures=p3_fit.metadata_)),
        (TypeError, "of jitter_test", (p3_fit, oddball), dict(jitter=0.03)),
    ]:
        with pytest.raises(error, match=match):
            tv.add_to_report(report, *arguments, replace=True, **results)
    assert len(report) == 1 and "mine" in report.html[0]


def test_components_of_different_units_are_not_given_one_of_them():
    info = mne.create_info(["a", "b"], 64.0, ["eeg", "mag"])
    responses = [
        tv.SimulatedComponent("early", peak=0.2, snr=5, topography=[1, 0]),
        tv.SimulatedComponent("late", peak=0.6, snr=5, topography=[0, 1]),
    ]
    epochs, _ = tv.simulate_epochs(responses, info=info, n_trials=12, random_state=0)
    windows = [tv.Component("early", 0.1, 0.3), tv.Component("late", 0.5, 0.7)]
    unit = amplitude_unit(tv.CommonWaveformEstimator(windows).fit(epochs))
    html = measures_html(pd.DataFrame({"peak": [5e-6, 2e-13]}, ["early", "late"]), unit)
    assert "amplitudes in SI units" in html and row(html, "late") == ["2e-13"]
