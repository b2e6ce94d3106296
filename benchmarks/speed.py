"""Time and memory at full size, and how they grow with trials and samples.

Usage: python benchmarks/speed.py [size] [growth] [peer] [study]

Times are wall-clock ratios within this run, so use an idle machine. A *pass* is one product of the
(channel, trial x time) data with its transpose: the cost of a covariance matrix.
"""

import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from _common import backgrounds, eeglab_epochs, plant, print_table, timed, whole_erp
from _peers import hidden_multivariate_pattern

import mne_trialvar as tv

WINDOW = dict(tmin=0.2, tmax=0.6, max_shift=0.15)


def estimators():
    both = [tv.Component("stimulus", 0.0, 0.3), tv.Component("p3", **WINDOW)]
    yield tv.WeightedAverager()
    yield tv.ERPSUB()
    yield tv.TriViAL(**WINDOW)
    yield tv.SWALE(**WINDOW)
    yield tv.CommonWaveformEstimator(both)


def simulate(n_trials, n_channels, sfreq, seconds=1.2):
    info, rng = mne.create_info(n_channels, sfreq, "mag"), np.random.default_rng(0)
    components = [
        tv.SimulatedComponent(
            name,
            peak=peak,
            width=0.035,
            jitter=jitter,
            snr=0.5,
            topography=rng.normal(size=n_channels),
        )
        for name, peak, jitter in (("early", 0.12, 0.0), ("p3", 0.4, 0.04))
    ]
    span = dict(tmin=-0.2, tmax=seconds - 0.2 - 1 / sfreq)
    return tv.simulate_epochs(components, info=info, n_trials=n_trials, **span, random_state=0)[0]


def cost(estimator, epochs):
    """Seconds, and bytes beyond the data, of one fit."""
    estimator.set_params(verbose="error")
    tracemalloc.start()
    estimator.fit(epochs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(timeit.repeat(lambda: estimator.fit(epochs), number=1, repeat=2)), peak])


def size():
    epochs = simulate(300, 306, 500.0)
    flat = np.concatenate(epochs.get_data(copy=False), axis=1)
    unit = min(timeit.repeat(lambda: flat @ flat.T, number=1, repeat=3))
    rows = []
    for estimator in estimators():
        seconds, memory = cost(estimator, epochs)
        rows.append(
            {
                "Estimator": type(estimator).__name__,
                "Passes": seconds / unit,
                "Seconds": seconds,
                "Extra memory / data": memory / flat.nbytes,
            }
        )
    print_table("300 trials x 306 channels x 600 samples", rows, digits=2)


def growth():
    base = simulate(150, 64, 500.0)
    larger = {"trials": simulate(1500, 64, 500.0), "rate": simulate(150, 64, 5e3)}
    longer = simulate(150, 64, 500.0, seconds=12.0)
    rows = []
    for estimator in estimators():
        unit = cost(estimator, base)
        ratios = {size: cost(estimator, epochs) / unit for size, epochs in larger.items()}
        if "max_shift" in estimator.get_params():
            estimator = type(estimator)()  # whose window is the whole epoch
            unit = cost(estimator, base)
        ratios["length"] = cost(estimator, longer) / unit
        cells = {f"10 x {size}": "{:.1f}, {:.1f}".format(*pair) for size, pair in ratios.items()}
        rows.append({"Estimator": type(estimator).__name__, **cells})
    print_table("Time and memory relative to 150 trials x 64 channels x 600 samples", rows)


def _in_turns(epochs):
    """Median seconds of TriViAL, and of HMP with the settings that do best in accuracy.py."""
    settings = dict(tmin=0.25, tmax=0.55, width=0.1, n_comp=len(epochs.ch_names))
    ours = tv.TriViAL(verbose="error", **WINDOW)
    fits = ours.fit, partial(hidden_multivariate_pattern, **settings)
    return np.median([[timed(fit, epochs)[1] for fit in fits] for _ in range(15)], axis=0)


def peer():
    p3 = tv.SimulatedComponent(jitter=0.045, skew=1.0)
    problems = {"EEGLAB's targets": [eeglab_epochs()]}
    for name, parts in ("Whole ERP", whole_erp(p3)), ("One peak", p3):
        raws = enumerate(backgrounds().values())
        problems[name] = [plant(raw, parts, n_trials=120, random_state=k)[0] for k, raw in raws]
    rows = []
    for name, cases in problems.items():
        seconds = np.mean([_in_turns(epochs) for epochs in cases], axis=0)
        ratio = seconds[0] / seconds[1]
        rows.append(
            {"Data": name, "TriViAL (s)": seconds[0], "HMP (s)": seconds[1], "Ratio": ratio}
        )
    print_table("Time of one fit", rows, digits=2)


def _write_study(folder, n_people):
    paths = {f"sub-{k:02}": Path(folder) / f"sub-{k:02}_epo.fif" for k in range(n_people)}
    for k, path in enumerate(paths.values()):
        p3 = tv.SimulatedComponent(peak=0.36 + 0.01 * (k % 9), jitter=0.04)
        epochs = tv.simulate_epochs(whole_erp(p3), n_trials=120, sfreq=256.0, random_state=k)[0]
        epochs.metadata = pd.DataFrame({"task": ["a", "b"] * 60})
        epochs.save(path)
    return paths


def study():
    with tempfile.TemporaryDirectory() as folder:
        paths = _write_study(folder, 20)
        group = tv.GroupEstimator(tv.TriViAL(**WINDOW), verbose="error")
        seconds = {
            "GroupEstimator.fit": timed(group.fit, paths)[1],
            "compare_conditions of that fit": timed(tv.compare_conditions, group, paths, "task")[1],
            "jitter_test of that fit": timed(tv.jitter_test, group, paths)[1],
        }
        command = [sys.executable, "-m", "mne_trialvar", "fit", *paths.values(), "--group"]
        command += ["--tmin", "0.2", "--tmax", "0.6", "--max-shift", "0.15", "--compare", "task"]
        start = time.perf_counter()
        subprocess.run([*command, "--quiet", "--out", Path(folder) / "results"], check=True)
        seconds["The command, with a comparison and report"] = time.perf_counter() - start
    unit = seconds["GroupEstimator.fit"]
    rows = [{"Step": step, "Seconds": took, "Fits": took / unit} for step, took in seconds.items()]
    print_table("20 files of 120 trials x 32 channels at 256 Hz", rows, digits=2)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (size, growth, peer, study)}
    for name in sys.argv[1:] or parts:
        parts[name]()
