"""CommonWaveformEstimator on the problems of Takeda et al. (2010, 2014) and in recorded EEG.

Usage: python benchmarks/common_waveforms.py [SECTION ...]

Without arguments it runs all sections: fig2, fig3, fig4b, fig4c, fig5, literal, size, number and
eeglab.
"""

import sys
from itertools import permutations
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from _common import backgrounds, eeglab_epochs, latency_error, plant, print_table, timed
from scipy.signal import lfilter
from scipy.stats import spearmanr

from mne_trialvar import CommonWaveformEstimator, Component, SimulatedComponent
from mne_trialvar._papers.takeda.search import draw_lags

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
import appendix_a

RUNS = 10  # the paper's
CHANNEL_RUNS = 25  # for Fig. 4C, where ten cannot tell the harm of noise channels from chance
SNRS = -20, -15, -10, -5, 0
METHODS = "published", "extended"
LOCKED = Component("w1", tmin=0.0, tmax=0.45)
FREE = dict(tmin=0.1, tmax=0.7, max_shift=0.2)


def fit(epochs, components=None, method="published", **kwargs):
    return CommonWaveformEstimator(components, method=method, verbose="error", **kwargs).fit(epochs)


def paper_problem(seed, count=3, snr=6, n_trials=100, useful=1, useless=0):
    """Epochs of 150 samples at 100 Hz, the (waveform, time) truth, and delays in samples."""
    rng = np.random.default_rng(seed)
    t = np.arange(40)
    shapes = np.exp(-t / 10), np.cos(np.pi * t / 10), t < 20, t % 20 - 9.5, 20 - abs(t - 20)
    waves = np.pad(np.array(shapes[:count], float), ((0, 0), (50, 60)))
    waves /= waves.std(axis=1, keepdims=True)
    delays = rng.normal(18, 5, (n_trials, count)).round().clip(3, 33).astype(int)
    delays[:, 0] = 1
    # A seed's first channel is the same however many follow it.
    data = 10 ** (-snr / 20) * rng.normal(size=(useful + useless, n_trials, 150)).swapaxes(0, 1)
    index = np.arange(150) - delays[..., None]
    data[:, :useful] += np.take_along_axis(waves[None], index, axis=2).sum(axis=1)[:, None]
    table = pd.DataFrame(delays / 100, columns=[f"w{k + 1}" for k in range(count)])
    info = mne.create_info(data.shape[1], 100.0, "eeg")
    return mne.EpochsArray(data, info, tmin=-0.5, metadata=table), waves, delays


def paper_components(count):
    return [LOCKED, *(Component(f"w{k}", **FREE) for k in range(2, count + 1))]


def match(fitted, delays):
    """The paper's RMSE in samples, over all waveforms, and which true one each fitted one is."""
    found = 100 * fitted.metadata_.filter(like="_delay").to_numpy()
    orders = [[0, *rest] for rest in permutations(range(1, delays.shape[1]))]
    return min((np.std(found - delays[:, order], axis=0).mean(), order) for order in orders)


def fig2():
    rows = []
    for method in METHODS:
        errors, correlations, right = [], [], 0
        for seed in range(RUNS // 2):
            epochs, waves, delays = paper_problem(seed)
            fitted = fit(epochs, paper_components(3), method)
            error, order = match(fitted, delays)
            errors.append(error)
            for evoked, wave in zip(fitted.evokeds_.values(), waves[order], strict=True):
                lags = np.arange(0, 40, 0.05)  # the mean delay need not be a whole sample
                ramps = np.exp(-2j * np.pi * np.outer(lags, np.fft.rfftfreq(len(wave))))
                shifted = np.fft.irfft(np.fft.rfft(wave) * ramps)
                correlations.append(np.corrcoef(evoked.data[0], shifted)[0, 1:].max())
            right += (
                fit(epochs, None, method, n_components="auto", max_shift=0.2).n_components_ == 3
            )
        rows.append(
            {
                "Method": method,
                "Lowest correlation": f"{min(correlations):.4f}",
                "Largest delay error (samples)": round(max(errors), 3),
                "K right": f"{right} of {RUNS // 2}",
            }
        )
    print_table("Fig. 2: three waveforms at 6 dB", rows)


def fig3():
    rows, sizes = [], np.array([100, 300, 1000])
    for count in range(1, 6):
        components = [Component(f"w{k + 1}", 0, 0.4, f"w{k + 1}") for k in range(count)]
        variances = np.zeros(len(sizes))
        for k, n_trials in enumerate(sizes):
            for seed in range(RUNS):
                epochs, waves, _ = paper_problem([seed, n_trials], count, n_trials=n_trials)
                evokeds = fit(epochs, components).evokeds_.values()
                for evoked, wave in zip(evokeds, waves, strict=True):
                    true = np.roll(wave, round(100 * (epochs.tmin - evoked.tmin)))
                    variances[k] += np.var(evoked.data[0] - true) / (RUNS * count)
        scaled = {f"N = {n}": n * v for n, v in zip(sizes, variances, strict=True)}
        rows.append({"K": count, **scaled, "a": (variances / sizes).sum() / (1 / sizes**2).sum()})
    print_table("Fig. 3: N times the error variance, and a of the fit a / N", rows)


def delay_errors(count, method="published", n_runs=RUNS, **kwargs):
    problems = (paper_problem(seed, count, **kwargs) for seed in range(n_runs))
    return np.array([match(fit(e, paper_components(count), method), d)[0] for e, _, d in problems])


def fig4b():
    cases = (2, "published", RUNS), (3, "published", RUNS), (3, "extended", RUNS // 2)
    rows = [
        {"Method": method, "K": count}
        | {f"{snr} dB": delay_errors(count, method, n_runs, snr=snr).mean() for snr in SNRS}
        for count, method, n_runs in cases
    ]
    print_table("Fig. 4B: mean delay error in samples", rows, 2)


def fig4c():
    one, rows = delay_errors(3, n_runs=CHANNEL_RUNS, snr=-5), []
    for kind, argument, first in ("the waveforms", "useful", 1), ("only noise", "useless", 0):
        rows.append({"Added channels hold": kind, "1": f"{one.mean():.2f}"})
        for added in 1, 2:
            change = delay_errors(3, n_runs=CHANNEL_RUNS, snr=-5, **{argument: first + added}) - one
            error = change.std(ddof=1) / np.sqrt(CHANNEL_RUNS)
            rows[-1][f"{1 + added}"] = f"{change.mean():+.2f} ± {error:.2f}"
    print_table("Fig. 4C: the error of one channel at -5 dB, and its change with more (SE)", rows)


def fig5():
    rows = []
    for snr in SNRS:
        right = 0
        for seed in range(RUNS):
            epochs = paper_problem(seed, snr=snr, useful=3)[0]
            fitted = fit(epochs, paper_components(2), n_components="auto", max_components=3, **FREE)
            right += (fitted.evidence_["p_value"] < 0.05).tolist() == [True, False]
        rows.append({"SNR (dB)": snr, "K right": f"{right} of {RUNS}"})
    print_table("Fig. 5B: the test rejects K = 2 and accepts K = 3", rows)


def literal():
    epochs = paper_problem(0)[0]
    o, onsets, reaches = (
        appendix_a.objective(epochs.get_data()),
        np.zeros((100, 3)),
        np.r_[0, 20, 20],
    )
    seeds = np.random.default_rng(0).integers(2**63, size=10)  # those of random_state=0
    fast, slow, runs = [], 0.0, []
    for batch in seeds.reshape(5, 2):  # in turns, so that both meet the same load on the machine
        fitted, seconds = timed(fit, epochs, paper_components(3), n_init=10)
        fast.append(seconds)
        for seed in batch:
            draws = draw_lags(seed, [20, 20], 100)
            run, seconds = timed(appendix_a.random_search, o, onsets, [1, 2], draws)
            runs.append(run)
            slow += seconds
    start = min(runs, key=lambda run: run[1])[0]
    (_, value), seconds = timed(appendix_a.grid_search, o, onsets, reaches, start)
    ours = o(100 * fitted.metadata_.filter(like="_delay").to_numpy())
    row = {
        "Literal (s)": slow + seconds,
        "Whole fit (s)": np.mean(fast),
        "Ratio": (slow + seconds) / np.mean(fast),
        "Objective / literal's": f"{ours / value:.6f}",
    }
    print_table("The search on Fig. 2's problem", [row])


def size():
    rng = np.random.default_rng(0)
    times = np.arange(-200, 300) / 100
    noise = lfilter([1.0], [1.0, -0.7], rng.normal(size=(100, 400, 500)))
    data = (np.eye(400) + 0.03 * rng.normal(size=(400, 400))) @ noise
    rt, latency = rng.normal(0.38, 0.06, 100), rng.normal(0.45, 0.08, 100).clip(0.23, 0.67)
    for peak, width, freq in (np.full(100, 0.15), 0.05, 0), (rt, 0.05, 0), (latency, 0.15, 9):
        u = times - peak[:, None, None]
        course = np.exp(-((u / width) ** 2)) * np.cos(2 * np.pi * freq * u)
        data += 0.7 * rng.normal(size=(400, 1)) * course
    info, table = mne.create_info(400, 100.0, "mag"), pd.DataFrame({"rt": rt})
    epochs, flat = mne.EpochsArray(1e-13 * data, info, tmin=-2, metadata=table), np.hstack(data)
    components = [
        Component("stimulus", tmin=0.0, tmax=0.4),
        Component("response", tmin=-0.25, tmax=0.25, locked_to="rt"),
        Component("alpha", tmin=0.1, tmax=0.8, max_shift=0.25),
    ]
    rows = []
    for method in METHODS:
        one_pass = np.median([timed(lambda: flat @ flat.T)[1] for _ in range(3)])
        fitted, seconds = timed(fit, epochs, components, method)
        error = latency_error(fitted.metadata_["alpha_delay"], latency)
        rows.append({"Method": method, "Passes": seconds / one_pass, "Delay error (ms)": error})
    print_table("400 channels, 100 trials, 500 samples", rows)


def number():
    planted = [
        SimulatedComponent("p3", peak=0.4, width=0.05, jitter=0.05),
        SimulatedComponent("early", peak=0.2, width=0.03, jitter=0.0),
        SimulatedComponent("late", peak=0.55, width=0.04, jitter=0.05, polarity=-1),
    ]
    rows = []
    for count in 1, 2, 3:
        found = []
        for index, raw in enumerate(backgrounds().values()):
            for seed in range(100, 102):
                epochs = plant(raw, planted[:count], random_state=[count, index, seed])[0]
                fitted = fit(epochs, None, "extended", n_components="auto", max_shift=0.15)
                found.append(fitted.n_components_)
        signs = np.sign(np.array(found) - count).tolist()
        counts = {"Too few": signs.count(-1), "Right": signs.count(0), "Too many": signs.count(1)}
        rows.append({"True K": count, **counts})
    print_table("The number of components in recorded EEG at SNR 1, extended", rows)


def eeglab():
    epochs = eeglab_epochs()
    components = [
        Component("stimulus", tmin=0.0, tmax=0.4),
        Component("response", tmin=-0.25, tmax=0.2, locked_to="rt"),
        Component("p3", tmin=0.2, tmax=0.7, max_shift=0.15),
    ]
    rows = []
    fast = epochs.copy().filter(2.0, None, method="iir")
    for label, trials, method, picks in (
        ("extended", epochs, "extended", None),
        ("published", epochs, "published", None),
        ("published, as in 2010", fast, "published", ["Fz", "C3", "C4", "Cz", "Pz"]),
    ):
        fitted = fit(trials, components, method, picks=picks)
        row = {"Method": label}
        for name, evoked in fitted.evokeds_.items():
            window = next(
                dict(tmin=c.tmin + 0.01, tmax=c.tmax - 0.01) for c in components if c.name == name
            )
            channel, time, value = evoked.get_peak(**window, return_amplitude=True)
            row[name] = f"{1e6 * value:+.0f} µV, {channel}, {1e3 * time:.0f} ms"
        rho = spearmanr(fitted.metadata_["p3_latency"], epochs.metadata["rt"], nan_policy="omit")[0]
        rows.append({**row, "Spearman": round(rho, 2)})
    print_table("EEGLAB's 80 targets: each waveform's peak, and the P3's latency against RT", rows)


SECTIONS = {f.__name__: f for f in (fig2, fig3, fig4b, fig4c, fig5, literal, size, number, eeglab)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        raise SystemExit(f"No section {sorted(unknown)}. Choose from {list(SECTIONS)}.")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
