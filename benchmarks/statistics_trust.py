"""False positives, coverage and power of jitter_test and compare_conditions in recorded EEG.

Usage: python benchmarks/statistics_trust.py [errors] [conditions] [recordings] [cost] [--runs N]

``errors`` takes about a quarter of an hour on two cores at the default 200 runs.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from _common import backgrounds, eeglab_epochs, n400_epochs, plant, print_table, timed
from joblib import Parallel, delayed
from scipy.stats import ttest_ind

import mne_trialvar as tv

P3 = tv.TriViAL(tmin=0.2, tmax=0.6, max_shift=0.15, name="p3", verbose="error")
LEVEL = 0.05
SURROGATES = 39  # p <= 0.05 then has a chance of exactly 5 % under the null

# Of condition "a" and of "b": mean delay, jitter, mean gain.
SCENARIOS = {
    "jitter 20 and 60 ms": ((0.0, 0.0), (0.02, 0.06), (1.0, 1.0)),
    "30 ms later and 25 % larger": ((-0.015, 0.015), (0.04, 0.04), (0.875, 1.125)),
}


def planted(run, snr, delays, jitters, gains):
    """Two interleaved conditions; delays are drawn, so that they vary as a sample's would."""
    raws = list(backgrounds().values())
    raw, rng = raws[run % len(raws)], np.random.default_rng([run, int(10 * snr)])
    count = 120
    level = rng.permutation(count) % len(delays)
    component = tv.SimulatedComponent(
        snr=snr,
        delays=rng.normal(np.take(delays, level), np.take(jitters, level)),
        gains=np.take(gains, level) * rng.lognormal(-(0.25**2) / 2, 0.25, count),
    )
    epochs, truth = plant(raw, component, random_state=rng)
    epochs.metadata = pd.DataFrame({"condition": np.take(list("abcd"), level)})
    return epochs, truth


def one_run(run, snr):
    warnings.simplefilter("ignore")
    rows = []
    for jitter in 0.0, 0.03:
        epochs, _ = planted(run, snr, [0.0], [jitter], [1.0])
        found = tv.jitter_test(P3, epochs, n_surrogates=SURROGATES, random_state=run).iloc[0]
        rows.append((f"jitter {1e3 * jitter:g} ms", "jitter_test", jitter, *found))
    for name, scenario in SCENARIOS.items():
        epochs, truth = planted(run, snr, *scenario)
        table = tv.compare_conditions(P3, epochs, "condition").loc["p3"]
        for (quantity, found), (a, b) in zip(table.iterrows(), scenario, strict=True):
            rows.append((name, quantity, b - a, *found.iloc[:4]))
        channel = np.abs(truth.evokeds["p3"].data).max(axis=1).argmax()
        means = epochs.get_data([channel], tmin=0.35, tmax=0.45).mean(axis=(1, 2))
        is_b = (epochs.metadata["condition"] == "b").to_numpy()
        p_value = ttest_ind(means[is_b], means[~is_b]).pvalue
        true = scenario[2][1] - scenario[2][0]
        rows.append((name, "t-test, 350-450 ms", true, np.nan, np.nan, np.nan, p_value))
    return [(snr, *row) for row in rows]


def errors(arguments):
    jobs = (delayed(one_run)(run, snr) for run in range(arguments.runs) for snr in (0.5, 1.0))
    rows = [row for rows in Parallel(arguments.n_jobs)(jobs) for row in rows]
    columns = ["SNR", "Data", "Test", "true", "estimate", "low", "high", "p"]
    table = pd.DataFrame(rows, columns=columns)
    table["Significant (%)"] = 100.0 * (table.p <= LEVEL + 1e-12)
    covered = (table.low <= table.true + 1e-9) & (table.true <= table.high)
    table["Covered (%)"] = (100.0 * covered).where(table.low.notna())
    unit = np.where(table.Test.isin(["jitter_test", "latency", "jitter"]), 1e3, 1e2)
    table["True"], table["Mean estimate"] = unit * table.true, unit * table.estimate
    shown = ["True", "Mean estimate", "Significant (%)", "Covered (%)"]
    summary = table.groupby(["Data", "Test", "SNR"], sort=False)[shown].mean().round(1)
    print_table(f"{arguments.runs} runs of 120 trials (ms; amplitude in %)", summary.sort_index())


def conditions(arguments):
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
    n400 = tv.TriViAL(tmin=0.3, tmax=0.55, max_shift=0.1, name="n400")
    p3 = tv.TriViAL(tmin=0.2, tmax=0.7, max_shift=0.15, name="p3")
    for estimator, epochs, by in (n400, n400_epochs(), "FAS"), (p3, eeglab_epochs(), "rt"):
        print_table(f"Slopes on {by}", tv.compare_conditions(estimator, epochs, by))
        print_table("Jitter (s)", tv.jitter_test(estimator, epochs, random_state=0))


def cost(arguments):
    epochs, _ = planted(0, 1.0, *SCENARIOS["jitter 20 and 60 ms"])
    both = [tv.Component("early", 0.0, 0.3), tv.Component("p3", 0.2, 0.6, max_shift=0.15)]
    rows = []
    for estimator in (
        P3,
        tv.SWALE(picks=["Pz"], tmin=0.2, tmax=0.6, max_shift=0.15, verbose="error"),
        tv.CommonWaveformEstimator(both, verbose="error"),
    ):
        one = min(timed(estimator.fit, epochs)[1] for _ in range(3))
        rows.append(
            {
                "Estimator": type(estimator).__name__,
                "jitter_test": timed(tv.jitter_test, estimator, epochs)[1] / one,
                "compare_conditions": timed(tv.compare_conditions, estimator, epochs, "condition")[
                    1
                ]
                / one,
            }
        )
    print_table("Cost with defaults, in single fits", rows, digits=2)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (errors, conditions, recordings, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--n-jobs", type=int, default=-1)
    given = parser.parse_args()
    for name in given.parts:
        parts[name](given)
