"""What each correction of the statistics buys: how often 95 % intervals miss without it.

Usage: python benchmarks/error_terms.py [PART ...] [--runs N]

The parts are wave, absent, small, widths and variances. Each correction is switched off by itself,
on the same fits.
"""

from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
from _common import backgrounds, plant, print_table, whole_erp
from _trust import run_parts
from measures import unlabelled

import mne_trialvar as tv
from mne_trialvar._statistics.group.pooling import pooled_variance
from mne_trialvar._statistics.likelihood.surfaces import Surfaces
from mne_trialvar._statistics.samples import Recording
from mne_trialvar._statistics.subject import analysis, population, scores
from mne_trialvar._statistics.subject.design import make_design

P3 = tv.TriViAL(tmin=0.3, tmax=0.6, max_shift=0.15, name="p3", verbose="error")
PEAK, WIDTH, JITTER = 0.4, 0.06, 0.04
DIFFERENCE, CENTRE = np.array([0.0, 1.0]), np.array([1.0, 0.0])
LOWEST, HIGHEST = population._CURVATURE_LIMITS
SWITCHES = {
    "nothing": nullcontext(),
    "_WAVE_ERROR": patch.object(analysis, "_WAVE_ERROR", 0.0),
    "_MERGED_WAVE_ERROR": patch.object(analysis, "_MERGED_WAVE_ERROR", 0.0),
    "_BLUR_ERROR": patch.object(analysis, "_BLUR_ERROR", 0.0),
    "_ZERO_BIAS": patch.object(analysis, "_ZERO_BIAS", 0.0),
    "_displacement": patch.object(scores, "_displacement", lambda *_: 0.0),
    "least curvature": patch.object(population, "_CURVATURE_LIMITS", (1e-9, HIGHEST)),
    "most curvature": patch.object(population, "_CURVATURE_LIMITS", (LOWEST, 1e9)),
}


def fitted(run, is_b, *components):
    """The fit to those responses in recorded background, and the design of two conditions."""
    raws = list(backgrounds().values())
    epochs = plant(raws[run % len(raws)], components, tmin=-0.2, tmax=0.9, random_state=run)[0]
    design = make_design(pd.DataFrame({"is_b": is_b.astype(bool)}), "is_b")
    return Recording(P3, epochs).readouts[0], design


def p3_of(rng, count, **settings):
    """With skewed delays."""
    usual = dict(
        delays=JITTER * (rng.gamma(4, 0.5, count) - 2), gains=rng.lognormal(-0.03, 0.25, count)
    )
    return tv.SimulatedComponent(**dict(peak=PEAK, width=WIDTH) | usual | settings)


def show(title, rows):
    """From rows of what was switched off, the quantity, its true value and its interval."""
    table = pd.DataFrame(rows, columns=["Without", "Quantity", "true", "low", "high"])
    table["Missed (%)"] = 100.0 * ~table["true"].between(table["low"], table["high"])
    table["Median width"] = 1e3 * (table["high"] - table["low"])
    summary = {"Missed (%)": "mean", "Median width": "median"}
    print_table(title, table.groupby(["Quantity", "Without"]).agg(summary).round(1))


def wave(arguments):
    """One condition has a negativity of its own, and nothing else differs."""
    rows, is_b = [], np.arange(120) % 2
    for run in range(arguments.runs):
        rng = np.random.default_rng([run, 1])
        own = dict(peak=rng.uniform(0.32, 0.5), width=0.055, snr=0.7, polarity=-1, jitter=0.0)
        own = tv.SimulatedComponent("own", gains=is_b * rng.lognormal(-0.03, 0.25, 120), **own)
        readout, design = fitted(run, is_b, *whole_erp(p3_of(rng, 120)), own)
        found = analysis.Analysis(readout, design)
        for name in "nothing", "_WAVE_ERROR", "_MERGED_WAVE_ERROR", "_displacement":
            with SWITCHES[name]:
                effects = found.effects()
                for quantity in "latency", "gain":
                    effect = effects[quantity][design.columns[1]]
                    rows.append((name, f"effect on {quantity}", 0.0, *effect.interval))
                whole = found.variance(CENTRE, 120, 2)
                rows.append((name, "jitter of all trials", JITTER, *scores.as_jitter(whole)[1:]))
                cell = scores.score(readout, np.array([is_b == 0, is_b == 1]), found)[1]
                rows.append((name, "a cell's latency", PEAK, *cell.effects["latency"].interval))
    show(f"A wave of one condition's own: {arguments.runs} runs", rows)


def absent(arguments):
    """Only the second condition has the P3."""
    rows, is_b = [], np.arange(80) % 2
    for run in range(arguments.runs):
        rng = np.random.default_rng([run, 2])
        p3 = p3_of(rng, 80, gains=is_b * rng.lognormal(-0.03, 0.25, 80))
        readout, design = fitted(run, is_b, *whole_erp(p3))
        found = analysis.Analysis(readout, design).population
        for name in "nothing", "least curvature":
            with SWITCHES[name]:
                found._roots = found._covariance_roots()[1]
            for quantity, row in ("effect on latency", DIFFERENCE), ("its delay", np.r_[1, 0.5]):
                effect = found.effect({population.DELAY: 1}, row, 39).scaled(1 / 128)
                true = row[0] * (PEAK - readout.component.peak)
                rows.append((name, quantity, true, *effect.interval))
    show(f"A condition without the response: {arguments.runs} runs", rows)


def small(arguments):
    """Random conditions of 56, 16 and 8 trials, drawn ten times for each fit."""
    rows = []
    for run in range(arguments.runs):
        rng = np.random.default_rng(run)
        if run % 10 == 0:
            readout = unlabelled(run // 10, rng)[1]
        levels = rng.permutation(np.repeat(list("abc"), [56, 16, 8]))
        design = make_design(pd.DataFrame({"level": levels}), "level")
        found = analysis.Analysis(readout, design)
        for name in "nothing", "most curvature":
            with SWITCHES[name]:
                found.population._roots = found.population._covariance_roots()[1]
            effect = found.effects()["jitter"][design.columns[2]]
            rows.append((name, "effect on jitter", 0.0, *effect.interval))
    show(f"A condition of 8 trials: {arguments.runs} runs", rows)


def widths(arguments):
    """The second condition's P3 is twice as wide, and as high."""
    rows, is_b = [], np.arange(120) % 2
    half = np.sqrt(2 * np.log(2))  # SDs from a Gaussian's peak to half its height
    for run in range(arguments.runs):
        rng, field = np.random.default_rng([run, 3]), "Pz"
        narrow = p3_of(rng, 120, width=0.04, snr=1.5, topography=field, gains=1.0 - is_b)
        broad = replace(narrow, name="broad", width=0.08, gains=1.0 * is_b)
        readout, design = fitted(run, is_b, narrow, broad)
        found = analysis.Analysis(readout, design, widths=True)
        for name in "nothing", "_BLUR_ERROR":
            with SWITCHES[name]:
                for quantity, true in dict(
                    onset=-half * 0.04, width=2 * half * 0.04, gain=0
                ).items():
                    effect = found.effects()[quantity][design.columns[1]]
                    rows.append((name, f"effect on {quantity}", true, *effect.interval))
    show(f"A response that is twice as wide: {arguments.runs} runs", rows)


def known_waveform(rng, count, energy, jitter):
    """The likelihood of a known Gaussian peak in white noise, with no fit."""
    times, lags = np.linspace(-0.4, 0.4, 101), np.linspace(-0.15, 0.15, 97)

    def at(delays):
        peaks = np.exp(-(((times - delays[:, None]) / WIDTH) ** 2) / 2)
        return np.sqrt(energy) * peaks / np.linalg.norm(peaks, axis=1, keepdims=True)

    trials = rng.normal(1, 0.25, (count, 1)) * at(rng.normal(0, jitter, count))
    match = (trials + rng.normal(size=trials.shape)) @ at(lags).T
    zeros = np.zeros(match.shape)
    return Surfaces(lags, np.array([match, zeros]), np.array([energy + zeros, zeros, zeros]))


def variances(arguments):
    """Studies of 30 people with 24 trials in four conditions, drawn from a pool of such people."""
    rows, rng = [], np.random.default_rng(0)
    matrix = np.c_[np.ones(24), np.eye(4)[np.arange(24) % 4, 1:] - 0.25]
    for label, jitter, energy, design in (
        ("40 ms of jitter", JITTER, 25.0, matrix),
        ("no jitter", 0.0, 9.0, matrix[:, :1]),
    ):
        pool = {"nothing": [], "_ZERO_BIAS": [], "fitted means": []}
        columns = np.eye(design.shape[1])
        for _ in range(5 * arguments.runs):
            found = population.Population(known_waveform(rng, 24, energy, jitter), design)
            slopes = [found.effect({population.JITTER: 1}, row, 1).value for row in columns]
            for name, people in pool.items():
                with SWITCHES.get(name, nullcontext()):
                    n_means = 0 if name == "fitted means" else len(columns)
                    variance = analysis.unbiased(
                        found.variance(columns[0], 24 - n_means), 24, n_means
                    )
                    people.append(variance.shifted(np.var(design @ slopes)))
        for chosen in rng.integers(5 * arguments.runs, size=(200, 30)):
            for name, people in pool.items():
                mean = pooled_variance([people[k] for k in chosen])
                rows.append((name, label, jitter, *scores.as_jitter(mean, is_pooled=True)[1:]))
    show("A group's jitter: 200 studies", rows)


if __name__ == "__main__":
    run_parts(__doc__, wave, absent, small, widths, variances)
