"""A fit's report and file hold that fit and nothing else."""

import mne
from labs import skip_rendering
from numpy.testing import assert_allclose
from studies import p3, person

import mne_trialvar as tv


def test_a_report_tells_of_the_fit_that_was_made(tmp_path, monkeypatch):
    skip_rendering(monkeypatch)
    epochs, report = person(0).epochs, mne.Report()
    fit = p3().fit(epochs)
    tv.add_to_report(report, fit, epochs, effects=tv.compare_conditions(fit, epochs, "task"))
    report.add_html("mine", "Methods", section="Other")
    tv.add_to_report(report, fit.set_params(method="published"), epochs, replace=True)
    report.save(tmp_path / "a.html", open_browser=False)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "hard - easy" not in page and "mine" in page
    assert page.count("with its extended method") == 1


def test_a_saved_fit_with_any_stretch_zeroed_is_read_or_called_damaged(tmp_path):
    fit = tv.WeightedAverager().fit(person(0).epochs)
    fit.save(path := tmp_path / "a-trialvar.h5")
    content = path.read_bytes()
    for at in content.find(b"GCOL") + 16, *range(8, len(content), len(content) // 25):
        path.write_bytes(content[:at] + bytes(64) + content[at + 64 :])
        try:
            assert_allclose(tv.read_estimator(path).evoked_.data, fit.evoked_.data)
        except ValueError as error:
            assert "damaged" in str(error) or "no fit" in str(error)
