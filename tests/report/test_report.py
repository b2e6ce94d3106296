"""Adding estimators to a user's report."""

import re

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from mne_trialvar import SimulatedComponent, TriViAL, add_to_report, simulate_epochs

MARKUP = "<b>$\\x$</b>"


@pytest.fixture(scope="module")
def epochs():
    info = mne.create_info(3, 64.0, "eeg")
    epochs, _ = simulate_epochs(SimulatedComponent(snr=4), info=info, n_trials=20, random_state=0)
    epochs.metadata = pd.DataFrame({f"note {MARKUP}": [f"{MARKUP} & more"] * 20})
    return epochs


def page(report, tmp_path):
    report.save(tmp_path / "report.html", open_browser=False)
    return (tmp_path / "report.html").read_text("utf-8")


def test_section_has_the_results_and_users_text_stays_text(epochs, tmp_path):
    with pytest.warns(ConvergenceWarning):
        fit = TriViAL(name=MARKUP, max_iter=1, tol=0).fit(epochs)
    report = mne.Report()
    report.add_html("<p>mine</p>", "Own")
    html = page(add_to_report(report, fit, epochs), tmp_path)
    assert "<p>mine</p>" in html and MARKUP not in html
    assert html.count("&lt;b&gt;$\\x$&lt;/b&gt; &amp; more") == len(epochs)
    assert f"<td>{1e3 * fit.metadata_[f'{MARKUP}_latency'].iloc[7]:.4g}</td>" in html
    assert fit.reliability_["verdict"].iloc[0][:20] in html
    assert re.search(r"max_iter</th>\s*<td>1</td>", html)
    assert re.search('alert-warning">.*Raise max_iter', html)
    assert html.count('class="figure-img') == 2
    assert not plt.get_fignums() and epochs.metadata.shape[1] == 1


def test_replace_and_errors_leave_no_remains(epochs):
    fit, report = TriViAL().fit(epochs), mne.Report()
    size = len(add_to_report(report, fit, epochs))
    assert len(add_to_report(report, fit, epochs, replace=True)) == size
    with pytest.raises(NotFittedError):
        add_to_report(report, TriViAL(), epochs)
    with pytest.raises(ValueError, match="lack"):
        add_to_report(report, fit, epochs.copy().pick([0]))
    with pytest.raises(TypeError, match="Pipeline"):
        add_to_report(report, epochs, fit)
    assert len(report) == size


@pytest.mark.parametrize("method", ["extended", "published"])
def test_the_methods_paragraph_is_true_of_the_fit(epochs, tmp_path, method):
    fit = TriViAL(tmin=0.25, tmax=0.6, method=method, name="p3").fit(epochs)
    html = page(add_to_report(mne.Report(), fit, epochs), tmp_path)
    shift = (
        1e3 * np.ptp(fit.latency_posterior(epochs).columns) / 2 if method == "extended" else 87.5
    )
    assert f"from 250 to 600 ms after time zero, with delays of up to {shift:.5g} ms" in html
    assert "at 64 Hz, and 20 trials" in html and "neighbouring events" not in html
    assert ("is not their algorithm" in html) == (method == "extended")
    assert ("This is the algorithm of Limpiti" in html) == (method == "published")
