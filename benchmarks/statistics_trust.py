"""False positives, coverage and power of jitter_test and compare_conditions in recorded EEG.

Usage: python benchmarks/statistics_trust.py [PART ...] [--runs N]

The parts are design, wave, still, shuffled, triggers, tones, recordings and cost. Besides the
recordings that _common.py names, ``shuffled`` reads ``oddball/oddball-epo.fif``.
"""

from functools import cache
from unittest.mock import patch

import mne
import numpy as np
import pandas as pd
from _common import (
    backgrounds,
    data_folder,
    eeglab_epochs,
    eeglab_raw,
    n400_epochs,
    plant,
    print_table,
    timed,
    whole_erp,
)
from _trust import LEVEL, row, run_parts, summarise
from scipy.stats import t, ttest_ind

import mne_trialvar as tv
from mne_trialvar._statistics import samples
from mne_trialvar._statistics.subject import analysis, scores

N_TRIALS, PEAK, JITTER = 120, 0.4, 0.04
SURROGATES = 19  # p <= 0.05 then has a chance of exactly 5 % under the null


def trivial(tmin, tmax, max_shift):
    return tv.TriViAL(tmin=tmin, tmax=tmax, max_shift=max_shift, name="p3", verbose="error")


P3 = trivial(0.3, 0.6, 0.15)


def fitted_once(readout):
    """The fit is blind to the design, so one serves every test on the same trials."""
    return patch.object(samples, "fit_subject", return_value=readout.fit)


def fit(estimator, epochs):
    return samples.Recording(estimator, epochs).readouts[0]


def planted(run, delay=0.0, spread=JITTER, gain=0.0, more_spread=0.0, wave=False):
    """A whole ERP in a 2 x 2 design, whose P3 has skewed delays that are drawn as a sample's are.

    From "a" to "b" of ``task`` the P3 gains ``delay`` and ``gain``, and "b" may have a wave of its
    own. From "a" to "b" of ``load`` its jitter rises by ``more_spread``.
    """
    raws = list(backgrounds().values())
    rng = np.random.default_rng([run, wave, round(1e3 * spread), 1])
    task, load = np.divmod(rng.permutation(N_TRIALS) % 4, 2)
    skewed = rng.gamma(4, 0.5, N_TRIALS) - 2
    sizes = rng.lognormal(-(0.25**2) / 2, 0.25, (2, N_TRIALS))
    p3 = tv.SimulatedComponent(
        peak=PEAK,
        width=0.06,
        delays=delay * (task - 0.5) + skewed * (spread + more_spread * (load - 0.5)),
        gains=(1 + gain * (task - 0.5)) * sizes[0],
    )
    own = dict(peak=rng.uniform(0.32, 0.5), width=0.055, snr=0.7, polarity=-1, jitter=0.0)
    own = [tv.SimulatedComponent("own", gains=task * sizes[1], **own)] * wave
    raw = raws[run % len(raws)]
    epochs, truth = plant(raw, whole_erp(p3) + own, tmin=-0.2, tmax=0.9, random_state=rng)
    labels = np.array(["a", "b"])
    epochs.metadata = pd.DataFrame({"task": labels[task], "load": labels[load]})
    return epochs, truth


def effect_rows(table, true, shapes=()):
    """``true`` holds the effects that are not zero, and ``shapes`` the terms that have a wave."""
    for (_, quantity), one in table.iterrows():
        unit = 1e2 if quantity == "amplitude" else 1e3
        yield row(f"{one.term}: {quantity}", true.get((one.term, quantity), 0), *one.iloc[:4], unit)
    for term, p in table.groupby("term", sort=False).shape_p_value.first().items():
        yield row(f"{term}: shape", np.nan if term in shapes else 0, p=p)


def cell_rows(cell, epochs, truth, delay, spread, gain):
    """The true peak is the P3's in the last cell, plus all else at its trials' latencies."""
    traces = {name: one.get_data([cell.channel])[0] for name, one in truth.evokeds.items()}
    peak = gain * np.interp(PEAK, epochs.times, traces.pop("p3"))
    latencies = PEAK + delay + spread * (np.random.default_rng(0).gamma(4, 0.5, 10_000) - 2)
    peak += np.interp(latencies, epochs.times, sum(traces.values())).mean()
    for name, true, unit in (
        ("latency", PEAK + delay, 1e3),
        ("jitter", spread, 1e3),
        ("peak", peak, 1e2 / peak),
    ):
        ends = np.sort(unit * cell[[f"{name}_ci_low", f"{name}_ci_high"]].to_numpy(float)) / unit
        yield row(f"one cell's {name}", true, cell[name], *ends, unit=unit)


def jitter_row(test, epochs, run):
    """Surrogates can only raise the estimate's own p-value, so above the level they are spared."""
    variance = analysis.squared_jitter(found := fit(P3, epochs))
    own = t.sf(variance.value / variance.error, variance.df)
    count = SURROGATES if own <= LEVEL else 1
    with fitted_once(found):
        table = tv.jitter_test(P3, epochs, n_surrogates=count, random_state=run)
    return row(test, 0.0, *table.iloc[0])


def t_test_row(epochs, truth, column, true):
    channel = np.abs(truth.evokeds["p3"].data).max(axis=1).argmax()
    means = epochs.get_data([channel], tmin=0.35, tmax=0.45).mean(axis=(1, 2))
    is_b = (epochs.metadata[column] == "b").to_numpy()
    return row(f"{column}: t-test", true, p=ttest_ind(means[is_b], means[~is_b]).pvalue, unit=1e2)


def design(arguments):
    def one_run(run):
        epochs, truth = planted(run, delay=0.03, gain=0.25, more_spread=0.03)
        found = tv.compare_conditions(P3, epochs, "task * load", details=True)
        true = {("task", "latency"): 0.03, ("task", "amplitude"): 0.25, ("load", "jitter"): 0.03}
        yield from effect_rows(found.effects, true)
        yield from cell_rows(found.cells.iloc[-1], epochs, truth, 0.015, JITTER + 0.015, 1.125)
        yield t_test_row(epochs, truth, "task", 0.25)
        yield t_test_row(epochs, truth, "load", 0.0)

    return summarise("A 2 x 2 design", one_run, arguments)


def wave(arguments):
    def one_run(run):
        epochs, truth = planted(run, wave=True)
        with fitted_once(fitted := fit(P3, epochs)):
            found = tv.compare_conditions(P3, epochs, "task", details=True)
        yield from effect_rows(found.effects, {}, shapes=["task"])
        yield from cell_rows(found.cells.iloc[-1], epochs, truth, 0.0, JITTER, 1.0)
        yield t_test_row(epochs, truth, "task", 0.0)
        interval = scores.as_jitter(analysis.squared_jitter(fitted))  # as in jitter_test
        yield row("jitter of all trials", JITTER, *interval)

    return summarise("An extra wave in one condition", one_run, arguments)


def still(arguments):
    def one_run(run):
        for test, extra in ("without an extra wave", False), ("with one", True):
            yield jitter_row(test, planted(run, spread=0.0, wave=extra)[0], run)

    return summarise("jitter_test on a P3 that does not move", one_run, arguments)


@cache
def responses():
    """Recorded responses, each with an estimator for it and that one's fit."""
    oddball = mne.read_epochs(data_folder() / "oddball" / "oddball-epo.fif")
    chosen = [
        (trivial(0.2, 0.6, 0.15), eeglab_epochs()),
        (trivial(0.3, 0.55, 0.1), n400_epochs()),
        (trivial(0.12, 0.32, 0.05), n400_epochs()),
        (trivial(0.25, 0.43, 0.07), oddball["target"]),
    ]
    return [(estimator, epochs.copy(), fit(estimator, epochs)) for estimator, epochs in chosen]


def shuffled(arguments):
    def one_run(run):
        estimator, epochs, found = responses()[run % len(responses())]
        order = np.random.default_rng(run).permutation(len(epochs))
        epochs.metadata = pd.DataFrame({"half": order % 2 == 0, "fifth": order % 5 == 0})
        with fitted_once(found):
            for by in "half", "fifth":
                yield from effect_rows(tv.compare_conditions(estimator, epochs, by), {})

    return summarise("Recorded trials with random labels", one_run, arguments)


@cache
def at_120_hz():
    """EEGLAB's recording at a rate at which 25 ms are three samples, and its targets."""
    raw = eeglab_raw().copy().resample(120.0)
    return raw, mne.events_from_annotations(raw, {"square": 1})[0]


def triggers(arguments):
    def one_run(run):
        raw, events = at_120_hz()
        moved = np.random.default_rng(run).permutation(len(events)) % 2 == 1
        events, table = events - np.outer(moved, [3, 0, 0]), pd.DataFrame({"moved": moved})
        epochs = mne.Epochs(raw, events, tmin=-0.2, tmax=0.9, metadata=table, preload=True)
        found = tv.compare_conditions(trivial(0.2, 0.6, 0.15), epochs, "moved")
        yield from effect_rows(found, {("moved", "latency"): 0.025}, shapes=["moved"])

    return summarise("Half of the triggers 25 ms early", one_run, arguments)


def tones(arguments):
    """Limpiti et al. (2010), Fig. 8: an M100 that is later for each of four lower tones."""
    rows = []
    for span in 0.012, 0.025:
        true = span * np.array([0.0, 0.25, 0.55, 1.0])
        found, naive = [], []
        for run in range(10):
            rng = np.random.default_rng(run)
            tone = rng.permutation(400) % 4
            delays = true[tone] - true.mean() + rng.normal(0, 0.008, 400)
            m100 = tv.SimulatedComponent("m100", peak=0.1, width=0.02, snr=0.5, delays=delays)
            epochs, _ = tv.simulate_epochs(
                m100, sfreq=520.8, tmin=-0.05, tmax=0.3, random_state=rng
            )
            epochs.metadata = pd.DataFrame({"tone": np.take(list("abcd"), tone)})
            model = tv.TriViAL(tmin=0.04, tmax=0.18, max_shift=0.04, name="m100")
            found.append(tv.compare_conditions(model, epochs, "tone").difference["m100", "latency"])
            means = model.fit(epochs).metadata_.m100_latency.groupby(tone).mean()
            naive.append(means[3] - means[0])
        found = np.array(found)
        rows.append(
            {
                "True (ms)": ", ".join(f"{1e3 * value:.1f}" for value in true[1:]),
                "Mean estimate (ms)": ", ".join(f"{1e3 * value:.1f}" for value in found.mean(0)),
                "SD of span (ms)": 1e3 * found[:, -1].std(),
                "Runs in order": f"{(np.diff(found, prepend=0) > 0).all(axis=1).sum()} of 10",
                "Span of mean latency column (ms)": 1e3 * np.mean(naive),
            }
        )
    print_table("Four interleaved tones, 400 trials, SNR 0.5", rows, digits=2)


def recordings(arguments):
    columns = ["difference", "ci_low", "ci_high", "p_value", "shape_p_value"]
    for estimator, epochs, by in (
        (trivial(0.3, 0.55, 0.1), n400_epochs(), "event_type"),
        (trivial(0.2, 0.7, 0.15), eeglab_epochs(), "rt"),
    ):
        found = tv.compare_conditions(estimator, epochs, by, details=True)
        print_table(found.effects.contrast.iloc[0], found.effects.loc["p3", columns])
        for one in found.waves.values():
            channel, time, height = one.get_peak(return_amplitude=True)
            print(f"A wave of its own: {1e6 * height:.3g} µV at {channel}, {time:.3g} s")
        print_table("Jitter (s)", tv.jitter_test(estimator, epochs, random_state=0))


def cost(arguments):
    rng, window = np.random.default_rng(0), dict(tmin=0.3, tmax=0.6, max_shift=0.15)
    alone = plant(eeglab_raw(), n_trials=N_TRIALS, random_state=rng)[0]
    alone.metadata = pd.DataFrame({"task": ["a", "b"] * (N_TRIALS // 2)})
    whole, both = planted(0, wave=True)[0], [tv.Component("early", 0.0, 0.3)]
    rows = []
    for data, epochs in ("one peak", alone), ("ERP and extra wave", whole):
        for estimator in (
            tv.TriViAL(**window),
            tv.SWALE(picks=["Pz"], **window),
            tv.CommonWaveformEstimator([*both, tv.Component("p3", **window)]),
        ):
            one = min(timed(estimator.fit, epochs)[1] for _ in range(2))
            rows.append(
                {
                    "Data": data,
                    "Estimator": type(estimator).__name__,
                    "compare_conditions": timed(tv.compare_conditions, estimator, epochs, "task")[1]
                    / one,
                    "jitter_test": timed(tv.jitter_test, estimator, epochs)[1] / one,
                }
            )
    print_table("Cost with defaults, in single fits", rows, digits=2)


if __name__ == "__main__":
    run_parts(__doc__, design, wave, still, shuffled, triggers, tones, recordings, cost)
