"""Latencies in fast designs, without the correction and by default, and what that costs.

Usage: python benchmarks/overlap.py [intervals] [growth]
"""

import sys
import tracemalloc

import mne
import numpy as np
from _common import backgrounds, latency_error, plant, print_table, timed

import mne_trialvar as tv

PARTS = [
    tv.SimulatedComponent(peak=0.42, width=0.06, jitter=0.04, skew=1.0),
    tv.SimulatedComponent("n1", peak=0.15, width=0.025, snr=0.8, polarity=-1, jitter=0.0),
]


def estimator(correct):
    window = dict(tmin=0.27, tmax=0.57, max_shift=0.12)
    return tv.TriViAL(name="p3", correct_overlap=correct, verbose="error", **window)


def measure(correct, epochs, truth):
    fit, seconds = timed(estimator(correct).fit, epochs)
    found, true = fit.metadata_, truth.metadata["p3_delay"]
    miss = found["p3_delay"] - true
    covered = np.mean(abs(miss - miss.mean()) < 1.645 * found["p3_latency_sd"])
    return latency_error(found["p3_delay"], true), 100 * covered, seconds


def intervals(runs=8):
    raws, rows = list(backgrounds().values()), []
    for interval in (
        (0.15, 0.35),
        (0.25, 0.55),
        (0.4, 0.4),
        (0.35, 0.45),
        (0.5, 0.8),
        (0.8, 1.2),
        None,
    ):
        drawn = [
            plant(raws[run % len(raws)], PARTS, n_trials=130, interval=interval, random_state=run)
            for run in range(runs)
        ]
        plain = np.mean([measure(False, *one) for one in drawn], axis=0)
        fixed = np.mean([measure("auto", *one) for one in drawn], axis=0) if interval else plain
        rows.append(
            {
                "Interval (s)": "{:g} to {:g}".format(*interval) if interval else "No neighbours",
                "Error (ms)": plain[0],
                "default": fixed[0],
                "Covered (%)": plain[1],
                "default ": fixed[1],
                "Time, default / not": fixed[2] / plain[2],
            }
        )
    print_table(f"130 trials in recorded background, means of {runs} runs", rows, digits=2)


def growth():
    info = mne.create_info(mne.channels.make_standard_montage("biosemi32").ch_names, 128.0, "eeg")
    info, costs = info.set_montage("biosemi32"), []
    for n_trials in 200, 2000:
        settings = dict(n_trials=n_trials, info=info, interval=(0.25, 0.55), random_state=0)
        epochs = tv.simulate_epochs(PARTS, **settings)[0]
        tracemalloc.start()
        estimator(True).fit(epochs)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        costs.append([timed(estimator(True).fit, epochs)[1], peak])
    time, memory = np.divide(costs[1], costs[0])
    print_table("2,000 events over 200", [{"Time": time, "Memory": memory}], digits=2)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (intervals, growth)}
    for name in sys.argv[1:] or parts:
        parts[name]()
