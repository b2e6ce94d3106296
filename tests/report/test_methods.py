"""The methods paragraph is true of the fit and of its statistics."""

import numpy as np
import pytest

import mne_trialvar as tv
from mne_trialvar._report.methods import describe_fit, describe_statistics


def paragraph(estimator, **results):
    return " ".join([*describe_fit(estimator), *describe_statistics(estimator, **results)])


@pytest.mark.parametrize("method", ["extended", "published"])
def test_the_method_and_the_window_that_was_used(oddball, method):
    epochs = oddball[6:]
    fit = tv.TriViAL(tmin=0.25, tmax=0.6, method=method, name="p3").fit(epochs)
    text, is_extended = paragraph(fit), method == "extended"
    shift = 1e3 * np.ptp(fit.latency_posterior(epochs).columns) / 2 if is_extended else 87.5
    assert f"from 250 to 600 ms after time zero, with delays of up to {shift:.5g} ms" in text
    assert "Cz, Pz and Oz at 64 Hz, and 18 trials." in text
    assert not any(word in text for word in ("neighbouring events", "rejected", "deflection"))
    assert ("is not their algorithm" in text) == is_extended
    assert ("This is the algorithm of Limpiti" in text) != is_extended
    assert ("statistics used the package's extended" in paragraph(fit, jitter=1)) != is_extended


def test_a_named_component_and_its_comparison(p3_fit, task_effects):
    text = paragraph(p3_fit, effects=task_effects)
    assert "blind to the trials' conditions" in text and "the positive deflection at Pz." in text
    assert "24 trials. The number of trials rejected as artifacts was 1." in text
    assert "Effects of task on latency and jitter were estimated jointly" in text
    assert "linear regression of the single-trial amplitudes." in text
    assert "signed-area latency" in text and "random-effects" not in text
    assert "signed-area latency" not in paragraph(p3_fit, effects=task_effects.effects)
    assert "Effects of" not in paragraph(p3_fit)


def test_who_counted_in_a_group(mixed_group):
    text = paragraph(mixed_group)
    assert "from 250 to 600\N{EN DASH}650 ms" in text and "from each of 4 participants" in text
    assert "gone was excluded" in text and "Other settings were used for own (tmax=0.65)" in text
    assert "In 1 of the participants 'p3' had no clear peak" in text
    assert "The grand average holds 4 participants." in text


def test_the_denoisers(oddball):
    epochs = oddball[6:]
    assert "of their average. The number kept was 2." in paragraph(tv.ERPSUB(2).fit(epochs))
    assert "their averages by task" in paragraph(tv.ERPSUB(2, by="task").fit(epochs))
    assert "in each channel by the inverse of its residual" in paragraph(
        tv.WeightedAverager().fit(epochs)
    )
    published = tv.WeightedAverager(method="published", per_channel=False)
    assert "weighted by the inverse of its variance over time" in paragraph(published.fit(epochs))
    assert "given weights" in paragraph(published.fit(epochs, sample_weight=np.ones(len(epochs))))
