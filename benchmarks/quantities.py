"""Every quantity of compare_conditions: its errors, its power, and contrasts on shuffled labels.

Usage: python benchmarks/quantities.py [errors] [power] [sizes] [contrasts] [--runs N]

Besides the recordings that _common.py names, ``contrasts`` reads ``oddball/oddball-epo.fif`` and
``muse/muse-epo.fif``.
"""

import warnings
from functools import cache

import mne
import numpy as np
import pandas as pd
from _common import backgrounds, data_folder, dipole_topography, n400_epochs, plant, print_table
from _trust import LEVEL, row, run_parts, summarise
from joblib import Parallel, delayed
from scipy.stats import ttest_ind

import mne_trialvar as tv

TMIN, TMAX, PEAK, WIDTH, JITTER = 0.25, 0.6, 0.4, 0.05, 0.03
HALF = np.sqrt(2 * np.log(2))  # SDs from a Gaussian's peak to its half height
EVERY = ["latency", "jitter", "amplitude", "onset", "width", "window_mean", "area_latency"]
CHANGES = {
    "none": {},
    "30 ms later": {"delay": 0.03},
    "a third longer": {"stretch": 4 / 3},
    "twice the jitter": {"spread": 2.0},
}


def form(delay=0.0, stretch=1.0, spread=1.0):
    """The peak, width and jitter of a changed P3. A longer one keeps its onset."""
    return PEAK + delay + HALF * WIDTH * (stretch - 1), WIDTH * stretch, JITTER * spread


def true_values(height, peak, width, jitter):
    """Every quantity of such trials; the last two are of the average of infinitely many."""
    times, smeared = np.linspace(TMIN, TMAX, 1001), np.hypot(width, jitter)
    average = height * width / smeared * np.exp(-(((times - peak) / smeared) ** 2) / 2)
    halfway = np.interp(average.sum() / 2, average.cumsum(), times)
    return np.array(
        [peak, jitter, height, peak - HALF * width, 2 * HALF * width, average.mean(), halfway]
    )


def planted(run, change, n_trials=120):
    """Two conditions of a P3 at SNR 1, an estimator for its best channel, and the true effects."""
    rng, raws = np.random.default_rng([run, n_trials]), list(backgrounds().values())
    raw, is_b = raws[run % len(raws)], rng.permutation(n_trials) % 2
    forms, field = (form(), form(**change)), dipole_topography(raw, rng)
    parts = [
        tv.SimulatedComponent(
            "ab"[k],
            peak=peak,
            width=width,
            topography=field,
            delays=rng.normal(0, jitter, n_trials),
            gains=(is_b == k) * rng.lognormal(-(0.25**2) / 2, 0.25, n_trials),
        )
        for k, (peak, width, jitter) in enumerate(forms)
    ]
    epochs, truth = plant(raw, parts, tmin=-0.2, tmax=0.9, random_state=rng)
    epochs.metadata = pd.DataFrame({"condition": np.take(["a", "b"], is_b)})
    channel, _, height = truth.evokeds["a"].get_peak(mode="pos", return_amplitude=True)
    p3 = tv.TriViAL(tmin=TMIN, tmax=TMAX, max_shift=0.15, polarity=1, roi=[channel], name="p3")
    true = true_values(height, *forms[1]) - true_values(height, *forms[0])
    return epochs, p3, dict(zip(EVERY, true, strict=True)), height


def errors(arguments):
    for title, change in CHANGES.items():

        def one_run(run, change=change):
            epochs, p3, true, height = planted(run, change)
            table = tv.compare_conditions(p3, epochs, "condition", quantities=EVERY).loc["p3"]
            for quantity, one in table.iterrows():
                unit = 1e2 / height if quantity in ("amplitude", "window_mean") else 1e3
                yield row(quantity, true[quantity], *one.iloc[:4], unit)

        summarise(f"Change: {title}", one_run, arguments)


def power(arguments):
    quantities = ["latency", "area_latency"]

    def one_run(run, n_trials):
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            epochs, p3, *_ = planted(run, CHANGES["30 ms later"], n_trials)
            return tv.compare_conditions(p3, epochs, "condition", quantities=quantities).p_value

    rows = []
    for n_trials in 30, 44, 60, 90, 120, 150:
        jobs = (delayed(one_run)(run, n_trials) for run in range(arguments.runs))
        shares = (np.array(Parallel(arguments.n_jobs)(jobs)) <= LEVEL).mean(axis=0)
        rows.append({"Trials": n_trials, **dict(zip(quantities, 100 * shares, strict=True))})
    print_table(f"Power for 30 ms (%): {arguments.runs} runs", rows)


def sizes(arguments):
    def one_run(run, change):
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            epochs, p3, _, height = planted(run, change)
            column = p3.fit(epochs).metadata_["p3_roi"]
            changed = (epochs.metadata["condition"] == "b").to_numpy() & ~p3.artifacts_
            plain = epochs[changed.to_numpy()].average(p3.roi).crop(TMIN, TMAX).data.max()
        return 1e-6 * column[changed].mean() / height, plain / height

    rows = []
    for title, change in CHANGES.items():
        jobs = (delayed(one_run)(run, change) for run in range(arguments.runs))
        ours, plain = 100 * np.array(Parallel(arguments.n_jobs)(jobs)).T
        rows.append(
            {"Change": title, "p3_roi": ours.mean(), "SD": ours.std(), "Plain peak": plain.mean()}
        )
    print_table(f"Size that is read, in percent of the true one: {arguments.runs} runs", rows)


@cache
def recorded_contrasts():
    def define(tmin, tmax, max_shift, polarity, roi, contrast=("target", "standard")):
        named = dict(polarity=polarity, roi=roi.split(), contrast=contrast, name="c")
        return tv.TriViAL(tmin=tmin, tmax=tmax, max_shift=max_shift, **named)

    oddball, muse = (
        mne.read_epochs(data_folder() / n / f"{n}-epo.fif") for n in ("oddball", "muse")
    )
    return [
        ("oddball", oddball, define(0.28, 0.44, 0.07, 1, "Pz P1 P2")),
        ("N400", n400_epochs(), define(0.3, 0.55, 0.1, -1, "Pz CP1 CP2", ("unrelated", "related"))),
        ("headband", muse, define(0.26, 0.39, 0.06, -1, "TP9 TP10")),
    ]


def contrasts(arguments):
    def one_run(run):
        name, epochs, estimator = recorded_contrasts()[run % len(recorded_contrasts())]
        epochs = epochs.copy()
        epochs.events[:, 2] = np.random.default_rng(run).permutation(epochs.events[:, 2])
        sizes = estimator.fit(epochs).metadata_["c_roi"]
        by_column = ttest_ind(*(sizes[epochs[one].selection] for one in estimator.contrast)).pvalue
        table = tv.compare_conditions(estimator, epochs, quantities=["amplitude"])
        for of in name, "all":
            yield row(f"{of}: t-test of c_roi", 0.0, p=by_column)
            yield row(f"{of}: compare_conditions", 0.0, p=table.p_value.iloc[0])

    summarise("Contrasts of shuffled labels", one_run, arguments)


if __name__ == "__main__":
    run_parts(__doc__, errors, power, sizes, contrasts)
