"""What each part of the extended method buys: errors and coverage with that part switched off.

Usage: python benchmarks/mechanisms.py
"""

from contextlib import ExitStack
from unittest.mock import patch

import mne
import numpy as np
from _common import eeglab_epochs, n400_epochs, print_table
from accuracy import WINDOW, problems, recording
from scipy.interpolate import CubicSpline

import mne_trialvar as tv


def by_distance(state, request, peaks, shares, jitter):
    distances = np.abs(peaks.centres - peaks.centres[shares.argmax()])
    return jitter * np.exp(-distances / request.length)


def as_they_are(state):
    return state.projected


# What stands in for each part, by its place in mne_trialvar._model
WITHOUT = {
    "Nothing": {},
    "A delay of the peak's own": {"results.links._OWN_DELAY_PROBABILITY": 1e-9},
    "The other peaks' variations": {"settings.VARIATIONS": (1e-3, 1e-3, 1e-3)},
    "A first estimate of each peak's jitter": {
        "start.initial.jitters_of": lambda _, peaks: peaks.widths / 2
    },
    "A first estimate of what follows": {"start.initial.loadings_of": by_distance},
    "Barring the background from the peak": {
        "start.initial.exclude_own_peaks": lambda state, _: state
    },
    "Matching the likelihood to the residual": {"em.loop.tempered": lambda state: state},
    "Wider errors for few trials": {"results.model._LOST_TRIALS": 0.0},
    "Patterns made without the trial": {
        f"{module}.as_left_out": as_they_are
        for module in ("em.loop", "results.model", "results.fitted")
    },
    "Shrinking noisy patterns": {"em.courses._ERROR_WEIGHT": 0.0},
    "Shrinking a first peak's pattern": {"start.peaks._shrunk": lambda pattern: pattern},
    "Shrinking the fields of compared peaks": {"start.naming._SELECTION": 0.0},
}


def stretched(epochs, window, n_trials, seed):
    """A recording's average, each peak of which moves more than the one before, in its noise."""
    rng, data, times = np.random.default_rng(seed), epochs.get_data(), epochs.times
    average, (tmin, tmax, max_shift) = data.mean(axis=0), window
    peak = epochs.average().get_peak(tmin=tmin, tmax=tmax)[1]
    delays, share = rng.normal(0, max_shift / 3, n_trials), np.clip(times / peak, 0, 1)
    course = CubicSpline(times, average, axis=1)
    trials = np.array([course(np.interp(times, times + share * one, times)) for one in delays])
    trials += rng.permutation(data - average)[:n_trials, :, ::-1]
    settings = dict(tmin=tmin, tmax=tmax, max_shift=max_shift)
    return mne.EpochsArray(trials, epochs.info, tmin=epochs.tmin), settings, delays


def cases():
    recorded = [
        (eeglab_epochs(), (0.25, 0.6, 0.15)),
        (recording("oddball")["target"].pick("eeg"), (0.25, 0.43, 0.07)),
        (n400_epochs(), (0.12, 0.32, 0.05)),
    ]
    return {
        "Recorded, 80": [stretched(*one, 80, seed) for one in recorded for seed in range(2)],
        "Recorded, 30": [stretched(*one, 30, seed) for one in recorded for seed in range(3)],
        "Planted, 30": [
            (epochs, WINDOW, truth.metadata["p3_delay"].to_numpy())
            for epochs, truth in problems("Whole ERP", 1.0, 20, 30)
        ],
    }


def judged(epochs, settings, delays):
    found = tv.TriViAL(name="c", verbose="error", **settings).fit(epochs).metadata_
    miss = found["c_delay"] - delays
    covered = np.mean(abs(miss - miss.mean()) < 1.645 * found["c_latency_sd"])
    return miss.std(ddof=0) / delays.std(), 100 * covered


if __name__ == "__main__":
    kinds, rows = cases(), []
    for part, stand_ins in WITHOUT.items():
        with ExitStack() as stack:
            for place, stand_in in stand_ins.items():
                stack.enter_context(patch(f"mne_trialvar._model.{place}", stand_in))
            means = {k: np.mean([judged(*one) for one in v], axis=0) for k, v in kinds.items()}
        rows.append({"Without": part} | {k: "{:.3f}, {:.0f}".format(*v) for k, v in means.items()})
    print_table("Error over the jitter, and coverage of 90 % intervals", rows)
