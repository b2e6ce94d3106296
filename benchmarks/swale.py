"""SWALE on the simulation of Weeda et al. (2012), on recorded EEG, and against its literal form.

Usage: python benchmarks/swale.py [RUNS]

RUNS is the number of data sets per cell for the extended method, and half as many go into its
choice of one waveform or two. The other methods get the paper's 100.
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
PAPER_RUNS, PAPER_PEAK = 100, (0.273, 0.312)
PAPER = dict(method="published", detrend=False)  # 20 polynomials over the whole epoch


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


def simulate(seed, free, jitter, snr, n_trials=40, first_order=False, white=False):
    """Epochs, and each trial's (trial, 2) delays and gains. SNR is a ratio of powers.

    With ``first_order`` the peaks are not shifted but follow Eq. 1.
    """
    rng = np.random.default_rng([seed, free, round(1e3 * jitter), round(10 * snr)])
    spread = np.sqrt(np.log1p(1.2**2))
    gains = rng.lognormal(-(spread**2) / 2, spread, 20 * n_trials)
    gains = gains[(gains > 0.5) & (gains < 2)][: 2 * n_trials].reshape(-1, 2)
    delays = rng.normal(0, jitter, (n_trials, 2))
    if not free:
        gains[:, 1], delays[:, 1] = gains[:, 0], delays[:, 0]
    peaks = peaks_at(delays)
    if first_order:
        peaks = peaks_at(0) * (1 + delays[..., None] * (TIMES - PEAKS[:, None]) / WIDTH**2)
    signal = (gains[..., None] * peaks).sum(axis=1)
    noise = rng.normal(size=(n_trials, 4 * N_TIMES))
    noise = lfilter([1], [1] if white else autoregression(), noise)[:, -N_TIMES:]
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


def extended(jitter, **settings):
    reach = 0.02 + 2.5 * jitter
    peaks = PEAKS[0] - reach, PEAKS[1] + reach
    return SWALE(tmin=0.1, tmax=0.6, max_shift=reach, peak_window=peaks, **settings)


def estimates(epochs, jitter, with_extended):
    """Each method's latencies, amplitudes and waveform."""
    reach = 0.02 + 2.5 * jitter
    wide = dict(peak_window=(PEAKS[0] - reach, PEAKS[0] + reach), max_shift=reach)
    yield "peak picking", *pick_peaks(epochs, PAPER_PEAK), epochs.average().data[0]
    estimators = {
        "published": SWALE(peak_window=PAPER_PEAK, polarity=1, **PAPER),
        "published, wide": SWALE(polarity=1, **wide, **PAPER),
    }
    if with_extended:
        estimators["extended"] = extended(jitter, polarity=1)
    for method, estimator in estimators.items():
        try:
            table = estimator.fit(epochs).metadata_
        except ValueError as error:
            if "no positive deflection" not in str(error):
                raise
            print(f"Left out at {1e3 * jitter:.0f} ms: {method} has no positive peak to read.")
            continue
        yield method, table["swale_latency"], table["swale_amplitude"], estimator.evoked_.data[0]


def by_jitter(table, measure, rows, digits):
    wide = table.pivot_table(measure, rows, "jitter", sort=False)
    return wide.rename(columns=lambda jitter: f"{1e3 * jitter:.0f} ms").round(digits)


def accuracy(n_runs):
    """Figs. 9 to 11: the first peak, where both vary together."""
    rows = []
    for snr, jitter, seed in product(SNRS, JITTERS, range(PAPER_RUNS)):
        epochs, delays, gains = simulate(seed, 0, jitter, snr)
        true = peaks_at(delays.mean(axis=0)).sum(axis=0)
        for method, latency, amplitude, waveform in estimates(epochs, jitter, seed < n_runs):
            rows.append(
                {
                    "SNR": snr,
                    "method": method,
                    "jitter": jitter,
                    "error": latency_error(latency, delays[:, 0]),
                    "latency": correlation(latency, delays[:, 0]),
                    "amplitude": correlation(amplitude, gains[:, 0]),
                    "waveform": correlation(detrend(waveform), detrend(true)),
                }
            )
    table = pd.DataFrame(rows)
    print_table("Latency error, ms (Fig. 10)", by_jitter(table, "error", ["SNR", "method"], 0))
    table = table[table["method"] != "published, wide"]
    for measure, figure in ("latency", 10), ("amplitude", 9):
        wide = by_jitter(table, measure, ["SNR", "method"], 2)
        print_table(f"Correlation with the true {measure} (Fig. {figure})", wide)
    wide = by_jitter(table.replace("peak picking", "plain average"), "waveform", "method", 2)
    print_table("Correlation with the true waveform, over all SNRs (Fig. 11)", wide)


def choice(n_runs):
    """Fig. 12: one waveform or two."""
    kinds = {
        "shifts, AR(5)": {},
        "Eq. 1, white": dict(first_order=True, white=True),
        "Eq. 1, AR(5)": dict(first_order=True),
    }
    auto, rows = dict(n_components="auto", max_components=2), []
    cases = [("published", kind, PAPER_RUNS) for kind in kinds]
    for method, kind, count in [*cases, ("extended", "shifts, AR(5)", n_runs)]:
        for free, jitter, snr, seed in product((0, 1), JITTERS, SNRS, range(count)):
            estimator = SWALE(peak_window=(0.2, 0.5), **auto, **PAPER)
            if method == "extended":
                estimator = extended(jitter, **auto)
            found = estimator.fit(simulate(seed, free, jitter, snr, **kinds[kind])[0]).n_components_
            about = {"method": method, "data": kind, "true number": 1 + free, "jitter": jitter}
            rows.append(about | {"right": 100.0 * (found == 1 + free)})
    wide = by_jitter(pd.DataFrame(rows), "right", ["method", "data", "true number"], 0)
    print_table("Right number of waveforms, % over all SNRs (Fig. 12)", wide)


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
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))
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
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    speed()
    recorded(min(runs, 3))
    accuracy(runs)
    choice(runs // 2)
