"""Latency error and time of our estimators beside peak picking, Woody's filter and HMP.

Usage: python benchmarks/accuracy.py [peers] [calibration] [noise] [shapes] [recorded]

The peers are favoured: they are told the best channel, and of the settings tried for each, the one
with the least error against the truth is reported.
"""

import sys
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product

import mne
import numpy as np
import pandas as pd
from _common import (
    backgrounds,
    data_folder,
    eeglab_epochs,
    eeglab_raw,
    latency_error,
    n400_epochs,
    plant,
    print_table,
    timed,
    whole_erp,
)
from _peers import hidden_multivariate_pattern, peak_picking, woody
from scipy.interpolate import CubicSpline
from scipy.stats import spearmanr

import mne_trialvar as tv

WINDOW = dict(tmin=0.2, tmax=0.6, max_shift=0.15)
QUIET = dict(verbose="error")


def problems(shape, snr, runs=8, n_trials=120):
    """A P3 at 400 ms in recorded EEG, alone or among the other peaks of an ERP."""
    raws, p3 = list(backgrounds().values()), tv.SimulatedComponent(snr=snr)
    components = [p3] if shape == "One peak" else whole_erp(replace(p3, jitter=0.045, skew=1.0))
    for run in range(runs):
        yield plant(raws[run % len(raws)], components, n_trials=n_trials, random_state=run)


def ours(estimator, epochs, channel):
    if isinstance(estimator, tv.SWALE):
        estimator.set_params(picks=[channel])
    return estimator.fit(epochs).metadata_.filter(like="_delay").iloc[:, 0]


def hmp(epochs, channel, width, share, span):
    if len(epochs.ch_names) == 1:
        raise ValueError("HMP needs several channels.")
    # It also needs more samples within the span than channels.
    if (factor := np.ceil(len(epochs.ch_names) / np.ptp(span) / epochs.info["sfreq"])) > 1:
        epochs = epochs.copy().resample(factor * epochs.info["sfreq"])
    return hidden_multivariate_pattern(epochs, *span, width, round(share * len(epochs.ch_names)))


def contenders():
    """By name, the settings to try: functions of the Epochs and the best channel."""
    found = {}
    for method in "extended", "published":
        unlocked = [tv.Component("p3", **WINDOW)]
        for estimator in (
            tv.TriViAL(method=method, **WINDOW, **QUIET),
            tv.CommonWaveformEstimator(unlocked, method=method, random_state=0, **QUIET),
            tv.SWALE(method=method, **WINDOW, **QUIET),
        ):
            found[f"{type(estimator).__name__}, {method}"] = [partial(ours, estimator)]
    cutoffs = 2, 3, 4, 6, 8
    found["Peak picking"] = [partial(peak_picking, tmin=0.25, tmax=0.55, cutoff=c) for c in cutoffs]
    found["Woody's filter"] = [partial(woody, **WINDOW, cutoff=c) for c in cutoffs]
    found["HMP"] = [
        partial(hmp, width=width, share=share, span=span)
        for width, share, span in product((0.1, 0.15), (0.8, 1.0), ((0.1, 0.7), (0.25, 0.55)))
    ]
    return found


def peers():
    errors, seconds, chosen = {}, {}, {}
    for shape, snr in product(("Whole ERP", "One peak"), (0.5, 1.0)):
        column = f"{shape}, SNR {snr:g}"
        cases = []
        for epochs, truth in problems(shape, snr):
            channel = epochs.ch_names[np.abs(truth.evokeds["p3"].data).max(axis=1).argmax()]
            cases.append((epochs, channel, truth.metadata["p3_delay"]))
        for name, settings in contenders().items():
            results = []
            for setting in settings:
                runs = [(*timed(setting, epochs, channel), true) for epochs, channel, true in cases]
                results.append(
                    np.mean([(latency_error(e, true), t) for e, t, true in runs], axis=0)
                )
            best = int(np.argmin(np.array(results)[:, 0]))
            errors.setdefault(name, {})[column] = results[best][0]
            seconds.setdefault(name, []).append(results[best][1])
            if name == "HMP":
                chosen[column] = settings[best].keywords
    table = pd.DataFrame(errors).T.rename_axis("Method")
    table["Time (s)"] = [np.mean(values) for values in seconds.values()]
    print_table("Mean latency error (ms)", table, digits=2)
    print("\nHMP's best settings:", chosen)


def calibration():
    rows, whole = [], [("Whole ERP", snr, 120) for snr in (0.25, 0.5, 1.0)]
    for shape, snr, n_trials in (
        *whole,
        ("Whole ERP", 1.0, 30),
        ("One peak", 0.25, 120),
        ("One peak", 1.0, 15),
    ):
        runs = []
        for epochs, truth in problems(shape, snr, 24, n_trials):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                fit = tv.TriViAL(name="p3", **WINDOW).fit(epochs)
            found, true = fit.metadata_, truth.metadata
            late, large = found.p3_delay - true.p3_delay, found.p3_amplitude - true.p3_amplitude
            runs.append(
                {
                    "error": latency_error(found.p3_delay, true.p3_delay),
                    "latency": np.mean(abs(late - late.mean()) < 1.645 * found.p3_latency_sd),
                    "amplitude": np.mean(abs(large - large.mean()) < 1.645 * found.p3_amplitude_sd),
                    "stated": fit.reliability_.latency["p3"],
                    "true": found.p3_delay.corr(true.p3_delay) ** 2,
                    "warned": any("large artifact" not in str(one.message) for one in caught),
                }
            )
        runs = pd.DataFrame(runs)
        overstated = runs.stated - runs.true > 0.2
        rows.append(
            {
                "Data": f"{shape}, SNR {snr:g}, {n_trials} trials",
                "Error (ms)": runs.error.mean(),
                "Latencies covered (%)": 100 * runs.latency.mean(),
                "Amplitudes (%)": 100 * runs.amplitude.mean(),
                "Reliability stated": runs.stated.mean(),
                "True": runs.true.mean(),
                "Overstated": overstated.sum(),
                "Unwarned": (overstated & ~runs.warned).sum(),
            }
        )
    print_table("TriViAL in recorded background: means of 24 runs, 90 % intervals", rows, digits=2)


def noise():
    rows, raws = [], list(backgrounds().values())
    for n_trials in 15, 120:
        trials = (
            plant(raws[k % len(raws)], [], n_trials=n_trials, random_state=k)[0] for k in range(60)
        )
        verdicts = [
            tv.TriViAL(**WINDOW, **QUIET).fit(one).reliability_.verdict.item() for one in trials
        ]
        rows.append(
            {
                "Trials": n_trials,
                "Detected": sum("do not use" not in v for v in verdicts),
            }
        )
    print_table("Recorded EEG without a response, 60 runs", rows)


def recording(name, file=None):
    return mne.read_epochs(data_folder() / name / f"{file or name}-epo.fif")


def with_known_delays(epochs, jitter, rng):
    """Trials of the recording's own average and noise, and the delay of the average in each.

    The noise is played backwards, so that the response's real jitter lies elsewhere in it.
    """
    data, times = epochs.get_data(), epochs.times
    delays, average = rng.normal(0, jitter, len(data)), data.mean(axis=0)
    course = CubicSpline(times, average, axis=1)
    trials = np.array([course((times - one).clip(times[0], times[-1])) for one in delays])
    trials *= rng.lognormal(-(0.25**2) / 2, 0.25, (len(data), 1, 1))
    trials += (data - average)[..., ::-1]
    return mne.EpochsArray(trials, epochs.info, tmin=epochs.tmin), delays


def rivals(tmin, tmax, max_shift):
    """By name, the settings to try for a recorded positivity."""
    window, cutoffs = dict(tmin=tmin, tmax=tmax, max_shift=max_shift), (2, 4, 8)
    spans = (tmin, tmax), (tmin - max_shift, tmax + max_shift)
    return {
        "TriViAL, extended": [partial(ours, tv.TriViAL(**window, **QUIET))],
        "TriViAL, published": [partial(ours, tv.TriViAL(method="published", **window, **QUIET))],
        "HMP": [
            partial(hmp, width=width, share=share, span=span)
            for width, share, span in product((0.1, 0.15), (0.8, 1.0), spans)
        ],
        "Peak picking": [partial(peak_picking, tmin=tmin, tmax=tmax, cutoff=c) for c in cutoffs],
        "Woody's filter": [partial(woody, **window, cutoff=c) for c in cutoffs],
    }


def best_of(settings, measure, choose):
    """The best measure among the settings that run on these data; NaN if none does."""
    values = []
    for find in settings:
        with suppress(ValueError):  # HMP's, for one channel or epochs that end too soon
            values.append(measure(find))
    return choose(values, default=np.nan)


def mean_error(find, cases, channel):
    return np.mean([latency_error(find(trials, channel), true) for trials, true in cases])


def shapes():
    responses = {
        "EEGLAB P3": (eeglab_epochs(), (0.2, 0.6, 0.15)),
        "Oddball P3": (recording("oddball")["target"].pick("eeg"), (0.25, 0.43, 0.07)),
        "Word P2": (n400_epochs(), (0.12, 0.32, 0.05)),
        "Child's P3": (recording("children", "child-6")["target"], (0.25, 0.8, 0.15)),
    }
    errors = {}
    for response, (epochs, window) in responses.items():
        channel = epochs.average().get_peak(tmin=window[0], tmax=window[1], mode="pos")[0]
        rng = np.random.default_rng(0)
        cases = [with_known_delays(epochs, window[2] / 3, rng) for _ in range(4)]
        error = partial(mean_error, cases=cases, channel=channel)
        for name, settings in rivals(*window).items():
            errors.setdefault(name, {})[response] = best_of(settings, error, min)
    table = pd.DataFrame(errors).T.rename_axis("Method")
    print_table(
        "Recorded shapes: mean latency error (ms)",
        table.assign(Mean=table.mean(axis=1, skipna=False)),
        2,
    )


def recorded():
    raw, rng, moved = eeglab_raw(), np.random.default_rng(0), []
    events = mne.events_from_annotations(raw, {"square": 1})[0]
    for _ in range(3):
        early = np.rint(rng.normal(0, 0.04 * raw.info["sfreq"], len(events))).astype(int)
        cut = mne.Epochs(raw, events - early[:, None] * [1, 0, 0], tmin=-0.3, tmax=1, preload=True)
        moved.append((cut, early[cut.selection]))

    def with_reaction_time(find, epochs, channel):
        return spearmanr(find(epochs, channel), epochs.metadata.rt, nan_policy="omit")[0]

    def with_triggers(find):
        return np.mean([np.corrcoef(find(epochs, "Pz"), by)[0, 1] for epochs, by in moved])

    tests = {
        "EEGLAB: reaction time": (
            partial(with_reaction_time, epochs=eeglab_epochs(), channel="Pz"),
            (0.2, 0.7, 0.15),
        ),
        "Cz alone: reaction time": (
            partial(with_reaction_time, epochs=recording("p3_rt"), channel="Cz"),
            (0.25, 0.55, 0.15),
        ),
        "EEGLAB: moved triggers": (with_triggers, (0.2, 0.7, 0.15)),
    }
    table = {
        title: {
            name: best_of(settings, correlate, max) for name, settings in rivals(*window).items()
        }
        for title, (correlate, window) in tests.items()
    }
    print_table("Recorded P3s: correlations", pd.DataFrame(table).rename_axis("Method"), digits=2)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, calibration, noise, shapes, recorded)}
    for name in sys.argv[1:] or parts:
        parts[name]()
