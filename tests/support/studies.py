"""Small studies and recordings whose truth is known, and fits of them that tests share."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mne_trialvar import (
    SWALE,
    CommonWaveformEstimator,
    Component,
    SimulatedComponent,
    TriViAL,
    add_to_report,
    simulate_epochs,
)
from mne_trialvar._group import members
from mne_trialvar._input.messages import warn
from mne_trialvar._statistics import samples
from mne_trialvar._statistics.subject.fit import fit_subject

CHANNELS = ["Fz", "C3", "Cz", "C4", "Pz", "Oz"]
WINDOW = dict(tmin=0.2, tmax=0.6, max_shift=0.12)
P3_WINDOW = dict(tmin=0.2, tmax=0.6, max_shift=0.15)
P3 = TriViAL(name="p3", **P3_WINDOW)
NAMED_P3 = TriViAL(name="p3", polarity=1, roi="Pz", **P3_WINDOW)
ESTIMATORS = [
    P3,
    SWALE(name="p3", **P3_WINDOW),
    CommonWaveformEstimator([Component("p3", **P3_WINDOW)]),
]
HALF = np.sqrt(2 * np.log(2))  # SDs from a Gaussian's peak to half its height


def p3(**settings):
    return TriViAL(name="p3", **WINDOW | settings)


def person(
    seed, *others, n=24, slowing=0.0, jitter=0.03, sfreq=64.0, channels=CHANNELS, **component
):
    """Epochs with a column ``task``, whose hard trials are later, and the truth about them."""
    rng, hard = np.random.default_rng(seed), np.arange(n) % 2
    delays = rng.normal(0, jitter, n)
    delays += slowing * (hard - 0.5) - delays.mean()
    response = SimulatedComponent(**dict(snr=3.0, width=0.055, delays=delays) | component)
    info = mne.create_info(channels, sfreq, "eeg").set_montage("biosemi32")
    epochs, truth = simulate_epochs(
        [response, *others], info=info, tmin=-0.125, tmax=0.875, random_state=rng
    )
    epochs.metadata = pd.DataFrame({"task": np.where(hard, "hard", "easy")})
    at_pz = truth.evokeds["p3"].get_data(["Pz" if "Pz" in channels else 0])[0]
    return SimpleNamespace(
        epochs=epochs, delays=delays, latency=response.peak, peak=at_pz[np.abs(at_pz).argmax()]
    )


def epochs_of(people):
    return {name: one.epochs for name, one in people.items()}


def interleaved(delays=(0.0, 0.0), jitters=(0.03, 0.03), gains=(1.0, 1.0), snr=1.0, seed=0):
    """Interleaved conditions "a", "b", ..., whose means and SDs are exactly those given."""
    rng, count = np.random.default_rng(seed), len(delays)
    late, large = stats.zscore(rng.normal(size=(2, 60, count)), axis=1)
    response = SimulatedComponent(
        snr=snr,
        delays=(delays + jitters * late).ravel(),
        gains=(gains * (1 + 0.2 * large)).ravel(),
    )
    epochs = simulate_epochs(response, random_state=rng)[0]
    epochs.metadata = pd.DataFrame({"condition": list("abcd")[:count] * 60})
    return epochs


@cache
def _noise_and_peak():
    noise = simulate_epochs([], n_trials=120, random_state=0)[0]
    truth = simulate_epochs(SimulatedComponent(snr=1.5), random_state=0)[1]
    return noise, truth.evokeds["p3"].data


def reshaped(later=0.0, wider=1.0, jitter=1.0, extra=0.0):
    """Condition b is so much later in its onset, times as wide, and times as variable."""
    (noise, field), is_b = _noise_and_peak(), np.arange(120) % 2
    scatter = stats.zscore(np.random.default_rng(0).normal(size=(60, 2))).ravel()
    widths = 0.05 * wider**is_b
    peaks = 0.32 + HALF * widths + later * is_b + 0.025 * jitter**is_b * scatter
    courses = np.exp(-(((noise.times - peaks[:, None]) / widths[:, None]) ** 2) / 2)
    courses += extra * is_b[:, None] * np.exp(-(((noise.times - 0.58) / 0.03) ** 2) / 2)
    data = noise.get_data() + field.max(axis=1)[:, None] * courses[:, None]
    table = pd.DataFrame({"condition": np.take(["a", "b"], is_b)})
    return mne.EpochsArray(data, noise.info, tmin=noise.tmin, metadata=table)


def holds(row, true):
    return row["ci_low"] <= true <= row["ci_high"]


def _add_title(report, figure, title, *, tags, section, replace=False, **options):
    report.add_html("", title, tags=tags, section=section, replace=replace)


@pytest.fixture
def undrawn_reports():
    """A report's figures are made but not rendered, which is most of its cost."""
    with patch.object(mne.Report, "add_figure", _add_title):
        yield


def report_text(*arguments, **results):
    with patch.object(mne.Report, "add_figure", _add_title):
        return "".join(add_to_report(mne.Report(), *arguments, **results).html)


@pytest.fixture(scope="module", autouse=True)
def shared_fits():
    """Within a module, TriViAL is fitted only once to the same trials under no group prior.

    That fit is blind to the metadata, so it serves every design. Its warnings are given again.
    """
    fits = {}

    def shared(estimator, epochs, trials, priors=None):
        if priors or type(estimator) is not TriViAL or estimator.method == "published":
            return fit_subject(estimator, epochs, trials, priors)
        channels = trials.info.ch_names, trials.info["bads"], trials.info["lowpass"]
        events = trials.events, trials.event_id, trials.selection
        key = joblib.hash((estimator.get_params(), trials.data, trials.times, channels, events))
        if key not in fits:
            fits[key] = fit_subject(estimator, epochs, trials)
        for text in fits[key].estimator.warnings_ if estimator.verbose != "error" else ():
            warn(text)
        return replace(fits[key], trials=trials)

    with patch.object(members, "fit_subject", shared), patch.object(samples, "fit_subject", shared):
        yield
