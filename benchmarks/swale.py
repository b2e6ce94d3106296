"""SWALE on the simulation of Weeda et al. (2012), on recorded EEG, and against its literal form.

Usage: python benchmarks/swale.py [RUNS]
"""

import sys
import warnings
from functools import cache
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from _common import (
    backgrounds,
    data_folder,
    eeglab_epochs,
    latency_error,
    plant,
    print_table,
    timed,
)
from scipy.linalg import solve_toeplitz
from scipy.ndimage import gaussian_filter1d
from scipy.signal import detrend, lfilter
from scipy.stats import spearmanr

from mne_trialvar import SWALE, SimulatedComponent
from mne_trialvar._papers import weeda

SFREQ, N_TIMES = 512.0, 350
TIMES = np.arange(N_TIMES) / SFREQ
PEAKS, SIGNS, WIDTH = np.array([0.293, 0.391]), np.array([1, -1]), 0.03
JITTERS, SNRS = (0.007, 0.02, 0.045, 0.072), (0.5, 1.0, 2.0)


@cache
def autoregression():
    """The AR(5) filter of the resting recordings at Pz, by the Yule-Walker equations."""
    lagged = []
    for path in sorted(data_folder().glob("rest/*.edf")):
        trace = mne.io.read_raw(path, include=["EEG Pz"]).resample(SFREQ).get_data()[0]
        trace = detrend(trace) / trace.std()
        lagged.append([trace[lag:] @ trace[: len(trace) - lag] / len(trace) for lag in range(6)])
    mean = np.mean(lagged, axis=0)
    return np.r_[1, -solve_toeplitz(mean[:5], mean[1:])]


def peaks_at(delays):
    """The (..., 2, time) peaks at (..., 2) delays."""
    return SIGNS[:, None] * np.exp(-(((TIMES - (PEAKS + delays)[..., None]) / WIDTH) ** 2) / 2)


def simulate(seed, free, jitter, snr, n_trials=40):
    """Epochs, and each trial's (trial, 2) delays and gains. SNR is a ratio of powers."""
    rng = np.random.default_rng([seed, free, round(1e3 * jitter), round(10 * snr)])
    spread = np.sqrt(np.log1p(1.2**2))
    gains = rng.lognormal(-(spread**2) / 2, spread, 20 * n_trials)
    gains = gains[(gains > 0.5) & (gains < 2)][: 2 * n_trials].reshape(-1, 2)
    delays = rng.normal(0, jitter, (n_trials, 2))
    if not free:
        gains[:, 1], delays[:, 1] = gains[:, 0], delays[:, 0]
    signal = (gains[..., None] * peaks_at(delays)).sum(axis=1)
    noise = lfilter([1], autoregression(), rng.normal(size=(n_trials, 4 * N_TIMES)))[:, -N_TIMES:]
    noise *= np.sqrt(np.mean(signal**2) / snr) / noise.std()
    info = mne.create_info(["Pz"], SFREQ, "eeg")
    return mne.EpochsArray(1e-5 * (signal + noise)[:, None], info), delays, gains


def pick_peaks(epochs, window, smoothing=0.02):
    """Time and height of each smoothed trial's maximum within a window."""
    data = gaussian_filter1d(detrend(epochs.get_data()[:, 0]), smoothing * epochs.info["sfreq"])
    inside = (epochs.times >= window[0]) & (epochs.times <= window[1])
    return epochs.times[inside][data[:, inside].argmax(axis=1)], data[:, inside].max(axis=1)


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


def one_run(seed, free, jitter, snr):
    """A row for each method: the choice between one and two waveforms, and the first peak."""
    epochs, delays, gains = simulate(seed, free, jitter, snr)
    reach = 0.02 + 2.5 * jitter
    about = {"condition": ("fixed", "free")[free], "jitter (ms)": round(1e3 * jitter), "SNR": snr}
    true = peaks_at(delays.mean(axis=0)).sum(axis=0)

    def row(method, latency, amplitude, waveform, right=np.nan):
        return about | {
            "method": method,
            "right": 100.0 * right,
            "latency": latency_error(latency, delays[:, 0]),
            "amplitude": correlation(amplitude, gains[:, 0]),
            "waveform": correlation(detrend(waveform), detrend(true)),
        }

    picked = pick_peaks(epochs, (PEAKS[0] - reach, PEAKS[0] + reach))
    yield row("peak picking", *picked, epochs.average().data[0])
    for method in "published", "extended":
        settings = dict(method=method, tmin=0.1, tmax=0.6, max_shift=reach)
        settings["peak_window"] = PEAKS[0] - reach, PEAKS[1] + reach
        fit = SWALE(n_components="auto", max_components=2, **settings).fit(epochs)
        right = fit.n_components_ == 1 + free
        if free and not right:
            fit = SWALE(n_components=2, **settings).fit(epochs)
        elif not free and (method == "published" or not right):
            fit = SWALE(polarity=1, **settings).fit(epochs)
        # An extended waveform moves as a whole, so it does not matter which peak it refers to.
        yield row(method, *fit.metadata_.to_numpy()[:, 1:3].T, fit.evoked_.data[0], right)


def paper(n_runs):
    cells = product(range(n_runs), (0, 1), JITTERS, SNRS)
    table = pd.DataFrame([row for cell in cells for row in one_run(*cell)])
    for title, measure, part in (
        ("Right number of waveforms, % of runs (Fig. 12)", "right", table.dropna()),
        ("Latency error of the first peak, ms (Fig. 10)", "latency", table),
        ("Correlation with its true amplitude (Fig. 9)", "amplitude", table),
        ("Correlation with the true waveform (Fig. 11)", "waveform", table),
    ):
        wide = part.pivot_table(measure, ["condition", "SNR", "method"], "jitter (ms)", sort=False)
        if measure == "waveform":
            wide = wide.rename(index={"peak picking": "plain average"}).loc[["fixed"]]
        wide = wide.sort_index(level=[0, 1], sort_remaining=False).add_suffix(" ms")
        print_table(title, wide.round(2 if measure in ("amplitude", "waveform") else 0))
    clear = table[(table["SNR"] >= 1) & (table["jitter (ms)"] >= 20)].dropna()
    summary = clear.groupby(["condition", "method"])["right"].agg(["mean", "size"])
    print_table(
        "The same choice at SNR 1 and 2, jitter from 20 ms",
        summary.set_axis(["% right", "runs"], axis=1),
    )


def recorded(n_runs):
    """One channel of recorded EEG: a planted P3, and the real one against reaction time."""
    window = dict(tmin=0.2, tmax=0.6, max_shift=0.15, polarity=1)

    def latencies(epochs):
        yield "peak picking", pick_peaks(epochs, (0.25, 0.55), smoothing=0.04)[0]
        for method in "published", "extended":
            yield method, SWALE(method=method, **window).fit(epochs).metadata_["swale_latency"]

    rows = []
    for snr, raw, seed in product((1.0, 1.5, 3.0), backgrounds().values(), range(n_runs)):
        epochs, truth = plant(raw, SimulatedComponent(snr=snr), random_state=seed)
        epochs.pick([truth.evokeds["p3"].get_peak()[0]])
        true = truth.metadata["p3_latency"]
        rows.append({"SNR": snr} | {k: latency_error(v, true) for k, v in latencies(epochs)})
    print_table("Latency error in recorded EEG, ms", pd.DataFrame(rows).groupby("SNR").median())
    epochs = eeglab_epochs().copy().pick(["Pz"])
    rt = epochs.metadata["rt"]
    row = {k: spearmanr(v, rt, nan_policy="omit")[0] for k, v in latencies(epochs)}
    print_table("Spearman correlation of the latency at Pz with reaction time", [row], digits=2)


def speed():
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
    import kronecker

    def best(repeats, function, *args):
        return 1e3 * min(timed(function, *args)[1] for _ in range(repeats))

    def literal(data):
        return kronecker.fit(data, *kronecker.legendre(N_TIMES, 20), estimator.n_iter_)

    def equations(data):
        traces, basis = weeda.Traces.of(data, slice(None), False), weeda.polynomials(N_TIMES, 20)
        shape = basis @ weeda.alternate(traces, basis, estimator.max_iter, estimator.tol).coef
        return weeda.trial_weights(traces, shape, np.array([[0, N_TIMES]]))

    estimator, rows = SWALE(method="published", detrend=False), []
    for n_trials in 16500, 1650, 165:
        epochs = simulate(0, 0, 0.02, 1.0, n_trials)[0]
        whole = best(3 + 5000 // n_trials, estimator.fit, epochs)
        rows.insert(0, {"trials": n_trials, "iterations": estimator.n_iter_, "ms": whole})
    print_table("Time of a whole published fit, 350 samples", rows)
    data = epochs.get_data()[:, 0]
    (waveform, derivative, (a, b), _), seconds = timed(literal, data)
    times = {"Kronecker form": 1e3 * seconds, "SWALE.fit": whole}
    times["its equations alone"] = best(30, equations, data)
    rows = [{"form": k, "ms": v, "times faster": 1e3 * seconds / v} for k, v in times.items()]
    print_table("Against the literal form, 165 trials", rows)
    model = np.outer(a, waveform) + np.outer(b, derivative)
    miss = estimator.reconstruct(epochs).get_data()[:, 0] - model
    print(f"\nThe modelled trials differ by {np.linalg.norm(miss) / np.linalg.norm(model):.0e}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # weak responses draw warnings, and are meant to be here
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 5
    speed()
    recorded(min(runs, 3))
    paper(runs)
