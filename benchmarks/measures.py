"""Differences between people: how true and how reliable each measure is; and the overall tests.

Usage: python benchmarks/measures.py [PART ...] [--studies N] [--runs N] [--splits N]

The parts are people, memory, recording and group. ``memory`` reads ``memory/sub-*-epo.fif``.
"""

import argparse
import warnings
from unittest.mock import patch

import mne
import numpy as np
import pandas as pd
from _common import backgrounds, data_folder, plant, print_table, whole_erp
from group import topography
from scipy.ndimage import gaussian_filter1d

import mne_trialvar as tv
from mne_trialvar._statistics import samples

WINDOW = dict(tmin=0.25, tmax=0.6, max_shift=0.15)
P3 = tv.TriViAL(name="p3", polarity=1, roi=["Pz", "Cz"], **WINDOW)
SPAN = dict(tmin=-0.1, tmax=0.85)
N_PEOPLE, N_TRIALS = 20, (20, 40, 80)
LATENCIES = ["latency", "area_latency", "peak_latency"]
SIZES = ["amplitude", "window_mean", "peak_amplitude"]
MEASURES = [*LATENCIES, "jitter", *SIZES]
SMOOTHINGS = 0.015, 0.03, 0.06  # SDs in seconds, before single trials' peaks are picked
PICTURE_PEAKS = {
    "N170": dict(tmin=0.11, tmax=0.2, max_shift=0.03, polarity=-1, roi=["PO7", "PO8"]),
    "P2": dict(tmin=0.2, tmax=0.3, polarity=1, roi=["P7", "P8"]),
}
QUANTITIES = ["latency", "jitter", "amplitude", "window_mean", "area_latency"]


def sd_of_peaks(epochs, estimator, smoothing):
    """The usual measure of jitter: the SD of the times at which smoothed trials are largest."""
    traces = estimator.polarity * epochs.get_data(estimator.roi).mean(axis=1)
    traces = gaussian_filter1d(traces, smoothing * epochs.info["sfreq"], mode="nearest")
    inside = (epochs.times >= estimator.tmin) & (epochs.times <= estimator.tmax)
    return epochs.times[inside][traces[:, inside].argmax(axis=1)].std(ddof=1)


def measured(estimator, study, smoothings):
    """A row for each person, of all their trials."""
    study = {name: epochs.copy() for name, epochs in study.items()}
    for epochs in study.values():
        epochs.metadata = pd.DataFrame({"trials": ["all"] * len(epochs)})
    table = tv.measure_conditions(tv.GroupEstimator(estimator), study, "trials")
    for sd in smoothings:
        table[f"SD of peaks, {1e3 * sd:g} ms"] = [
            sd_of_peaks(epochs, estimator, sd) for epochs in study.values()
        ]
    return table


def two_sessions(seed, count, crowded):
    """Two studies of the same people in other noise, and the truth about those people."""
    rng, raws = np.random.default_rng(seed), list(backgrounds().values())
    truth = pd.DataFrame(
        dict(
            latency=rng.normal(0.42, 0.025, N_PEOPLE),
            jitter=0.04 * rng.lognormal(0, 0.35, N_PEOPLE),
            snr=rng.lognormal(0, 0.2, N_PEOPLE),
            width=rng.uniform(0.05, 0.065, N_PEOPLE),
        )
    )
    sessions = {}, {}
    for k, person in truth.iterrows():
        raw, rng = raws[k % len(raws)], np.random.default_rng([seed, k])
        p3 = tv.SimulatedComponent(
            peak=person.latency,
            width=person.width,
            snr=person.snr,
            topography=topography(raw, rng.normal([0, -0.02], 0.01)),
            delays=person.jitter * rng.normal(size=2 * count),
        )
        epochs = plant(raw, whole_erp(p3) if crowded else p3, random_state=rng, **SPAN)[0]
        epochs.apply_baseline((None, 0))
        for session, which in zip(sessions, np.split(rng.permutation(2 * count), 2), strict=True):
            session[k] = epochs[np.sort(which)]
    return sessions, truth


def people(arguments):
    tables = []
    for count in N_TRIALS:
        for seed in range(arguments.studies):
            sessions, truth = two_sessions(seed, count, crowded := seed % 2)
            for session, study in enumerate(sessions):
                table = measured(P3, study, SMOOTHINGS).join(truth.add_prefix("true_"))
                table["subject"] += seed * N_PEOPLE
                erp = "Six peaks" if crowded else "P3 alone"
                tables.append(table.assign(Trials=count, ERP=erp, session=session))
    table = pd.concat(tables, ignore_index=True)
    if arguments.save:
        table.to_csv(arguments.save, index=False)
    print_accuracy(table)
    print_reliabilities(table)


def print_accuracy(table):
    """The correlations are of everyone; the further columns of those without a flag."""
    for names in LATENCIES, ["jitter", *table.filter(like="SD of peaks")]:
        ours, true, rows = names[0], f"true_{names[0]}", {}
        for key, own in table.groupby(["ERP", "Trials"]):
            sound = own[own["flag"] == ""]
            covered = (sound[ours] - sound[true]).abs() < 2 * sound[f"{ours}_se"]
            rows[key] = own[names].corrwith(own[true]).to_dict() | {
                "Flagged": 1 - len(sound) / len(own),
                "Ours, unflagged": sound[ours].corr(sound[true]),
                "Slope": np.polyfit(sound[true], sound[ours], 1)[0],
                "Covered": covered.mean(),
            }
        shown = pd.DataFrame(rows).T.rename_axis(["ERP", "Trials"]).round(2)
        print_table(f"Correlation with the true {ours}", shown)


def print_reliabilities(table):
    """The true one takes its error from how far a person's two sessions differ."""
    rows = {}
    for count, own in table.groupby("Trials"):
        ours = own.loc[:, :"peak_amplitude_se"].assign(subject=range(len(own)))
        stated = tv.measure_reliability(ours).set_index("measure")["reliability"]
        for name in MEASURES:
            counted = own if name in SIZES else own[own["flag"] == ""]
            pairs = counted.pivot(index="subject", columns="session", values=name).dropna()
            error = (pairs[0] - pairs[1]).pow(2).mean() / 2
            rows.setdefault(name, {})[f"Stated, {count}"] = stated[name]
            rows[name][f"True, {count}"] = 1 - error / pairs.stack().var()
    print_table("Reliability", pd.DataFrame(rows).T.rename_axis("Measure").round(2))


def memory(arguments):
    """Each half is a study of its own, so that the two share no waveform."""
    paths = sorted(data_folder().glob("memory/sub-*-epo.fif"))
    study = {path.name[:6]: mne.read_epochs(path) for path in paths}
    for label, settings in PICTURE_PEAKS.items():
        estimator, found, unflagged, stated = tv.TriViAL(name="peak", **settings), [], [], []
        for seed in range(arguments.splits):
            rng, halves = np.random.default_rng(seed), ({}, {})
            for name, epochs in study.items():
                order = np.lexsort((rng.random(len(epochs)), epochs.events[:, 2]))
                for k, half in enumerate(halves):
                    half[name] = epochs[np.sort(order[k::2])]
            one, other = (measured(estimator, half, [0.008]) for half in halves)
            names = [*MEASURES, *one.filter(like="SD of peaks")]
            found.append(one[names].corrwith(other[names]))
            sound = (one["flag"] == "") & (other["flag"] == "")
            unflagged.append(
                one.loc[sound, names].corrwith(other[names]) * (1 if sound.sum() >= 4 else np.nan)
            )
            stated += [tv.measure_reliability(half).set_index("measure") for half in (one, other)]
        halves, stated = pd.DataFrame(found), pd.concat(stated).groupby("measure")
        columns = {
            "Between halves": halves.mean(),
            "Lowest": halves.min(),
            "Highest": halves.max(),
            "Unflagged": pd.DataFrame(unflagged).mean(),
            "Stated for a half": stated["reliability"].mean(),
            "People": stated["n_subjects"].mean(),
        }
        table = pd.DataFrame(columns, halves.columns).rename_axis("Measure").round(2)
        print_table(f"{label}: {arguments.splits} random splits into 15 and 15 trials", table)


def print_false_positives(title, tables):
    table = pd.concat(tables).reset_index()
    rates = table.assign(found=100.0 * (table["term_p_value"] < 0.05))
    rates = rates.pivot_table("found", "term", "quantity", sort=False)
    print_table(f"{title}: term_p_value < 0.05 (%)", rates.round(1))


def levels_of(rng, count):
    return np.take(list("abcd"), rng.permutation(count) % 4)


def unlabelled(number, rng):
    """80 trials of a whole ERP, and their fit."""
    raws = list(backgrounds().values())
    raw = raws[number % len(raws)]
    p3 = tv.SimulatedComponent(width=0.06, skew=1.0, topography=topography(raw, 0.0))
    epochs = plant(raw, whole_erp(p3), n_trials=80, random_state=rng, **SPAN)[0]
    return epochs, samples.Recording(P3, epochs).readouts[0]


def recording(arguments):
    """Labels are drawn at random, ten times for each fit."""
    tables = []
    for run in range(arguments.runs):
        rng = np.random.default_rng(run)
        if run % 10 == 0:
            epochs, readout = unlabelled(run // 10, rng)
        unequal = rng.permutation(np.repeat(list("abc"), [56, 16, 8]))
        epochs.metadata = pd.DataFrame({"equal": levels_of(rng, 80), "unequal": unequal})
        with patch.object(samples, "fit_subject", return_value=readout.fit):
            for by in "equal", "unequal":
                tables.append(tv.compare_conditions(P3, epochs, by, quantities=QUANTITIES))
    print_false_positives(f"One recording, {arguments.runs} runs", tables)


def group(arguments):
    """Labels of trials and of people are drawn at random, twenty times for each fit."""
    raws, tables = list(backgrounds().values())[1:], []
    for run in range(arguments.runs):
        rng = np.random.default_rng(run)
        if run % 20 == 0:
            study = {}
            for k in range(9):
                raw = raws[k % len(raws)]
                p3 = tv.SimulatedComponent(
                    peak=rng.normal(0.42, 0.025),
                    width=0.06,
                    snr=1.3 * rng.lognormal(0, 0.2),
                    jitter=0.04,
                    topography=topography(raw, rng.normal([0, -0.02], 0.01)),
                )
                study[k] = plant(raw, p3, n_trials=32, random_state=rng, **SPAN)[0]
            fit = tv.GroupEstimator(P3).fit(study)
        sites = rng.permutation(list("xyz") * 3)
        for k, epochs in study.items():
            epochs.metadata = pd.DataFrame({"within": levels_of(rng, 32), "between": sites[k]})
        tables.append(tv.compare_conditions(fit, study, "within * between", quantities=QUANTITIES))
    print_false_positives(f"Groups, {arguments.runs} runs", tables)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (people, memory, recording, group)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--studies", type=int, default=4)
    parser.add_argument("--splits", type=int, default=3)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--save", help="a CSV file for every person's values in the part 'people'")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in given.parts:
        parts[name](given)
