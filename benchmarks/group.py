"""Groups: errors of the statistics, what borrowing gains, and what it costs.

Usage: python benchmarks/group.py [PART ...] [--studies N] [--n-jobs N]

The parts are errors, power, harder, jitter, borrowing and cost.
"""

import argparse
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _common import backgrounds, latency_error, plant, print_table, timed, whole_erp
from joblib import Parallel, delayed

import mne_trialvar as tv

P3 = tv.TriViAL(tmin=0.2, tmax=0.6, max_shift=0.15, name="p3")
GROUP = tv.GroupEstimator(P3)
FORMULA = "task * group + cue"
SLOWING, JITTER, NOISIER = 0.03, 0.04, 1.6


def topography(raw, centre):
    """A patch around a place on the scalp, within the span that cleaning left."""
    places = np.array([channel["loc"][:2] for channel in raw.info["chs"]])
    field = np.exp(-(((places - places.mean(axis=0) - centre) / 0.07) ** 2).sum(axis=1))
    variances, directions = np.linalg.eigh(np.cov(raw.get_data()))
    kept = directions[:, variances > 2.5e-3 * variances.mean()]
    return kept @ (kept.T @ field)


def study(seed, snr=1.0, trials=(24, 48), crowded=False, patients=(0.0, JITTER), n_subjects=10):
    """Each subject's Epochs, and the truth about them.

    Every other subject is a patient, who has the same recording as the control before them but more
    noise. ``patients`` is their further delay and their jitter.
    """
    rng, raws = np.random.default_rng(seed), list(backgrounds().values())
    centre, subjects, truths = rng.normal([0, -0.01], 0.01), {}, {}
    for k in range(n_subjects):
        raw, patient = raws[(seed + k // 2) % len(raws)], k % 2
        count = 4 * rng.integers(trials[0] // 4, trials[1] // 4 + 1)
        hard, cued = np.arange(count) % 2, np.arange(count) // 2 % 2
        later, jitter = patients if patient else (0.0, JITTER)
        jitter *= rng.lognormal(-(0.15**2), 0.15)
        delays = jitter * rng.normal(size=count) + rng.normal(SLOWING, 0.01) * (hard - 0.5)
        p3 = tv.SimulatedComponent(
            peak=rng.normal(0.4 + later, 0.025),
            width=rng.uniform(0.05, 0.065),
            snr=snr * rng.lognormal(0, 0.15),
            topography=topography(raw, rng.normal(centre, 0.01)),
            delays=delays,
            gains=rng.lognormal(-(0.25**2) / 2, 0.25, count),
        )
        epochs, truth = plant(raw, whole_erp(p3) if crowded else p3, random_state=rng)
        if patient:
            more = (NOISIER - 1) * truth.noise.get_data()
            epochs.apply_function(lambda data, more=more: data + more, channel_wise=False)
        epochs.metadata = pd.DataFrame(
            dict(
                task=np.where(hard, "hard", "easy"),
                cue=np.where(cued, "valid", "invalid"),
                group="patient" if patient else "control",
            )
        )
        truth.latency, truth.jitter = p3.peak, np.hypot(jitter, SLOWING / 2)
        subjects[k], truths[k] = epochs, truth
    return subjects, truths


def one_study(seed, with_subjects, **options):
    """Rows for the effects and for the subjects: what was asked, the truth, and what was found."""
    warnings.simplefilter("ignore")
    subjects, truths = study(seed, **options)
    later, jitter = options.get("patients", (0.0, JITTER))
    true = {("latency", "task"): SLOWING, ("latency", "group"): later}
    true["jitter", "group"] = jitter - JITTER
    group = tv.GroupEstimator(P3).fit(subjects) if with_subjects else GROUP
    table = tv.compare_conditions(group, subjects, FORMULA).loc["p3"]
    rows = [
        (row.term, quantity, true.get((quantity, row.term), 0.0), *row.iloc[:4])
        for quantity, row in table.iterrows()
    ]
    for k, row in group.subjects_.iterrows() if with_subjects else ():
        if not row.p3_flag:
            truth = truths[k]
            peak = truth.evokeds["p3"].get_data([row.p3_channel]).max()
            for name, value in dict(latency=truth.latency, jitter=truth.jitter, peak=peak).items():
                found = (row[f"p3_{name}{end}"] for end in ("", "_ci_low", "_ci_high"))
                rows.append(("each subject", name, value, *found, np.nan))
    return rows, len(subjects) - table.n_subjects.iloc[0]


def summarise(title, arguments, count, first=0, **options):
    """The subjects' own values take a further fit, and are looked at in every fourth study."""
    seeds = range(first, first + count)
    jobs = (delayed(one_study)(seed, seed % 4 == 0, **options) for seed in seeds)
    studies, left_out = zip(*Parallel(arguments.n_jobs)(jobs), strict=True)
    columns = ["Term", "Quantity", "true", "estimate", "low", "high", "p"]
    table = pd.DataFrame([row for rows in studies for row in rows], columns=columns)
    unit = np.where(table.Quantity.isin(["latency", "jitter"]), 1e3, 1e6)
    table["True"], table["Mean estimate"] = unit * table.true, unit * table.estimate
    table["Significant (%)"] = (100.0 * (table.p < 0.05)).where(table.p.notna())
    table["Covered (%)"] = 100.0 * ((table.low <= table.true) & (table.true <= table.high))
    shown = ["True", "Mean estimate", "Significant (%)", "Covered (%)"]
    summary = table.groupby(["Term", "Quantity"])[shown].mean().round(1)
    print_table(f"{title}: {count} studies, {sum(left_out)} subjects left out (ms and µV)", summary)


def errors(arguments):
    summarise("Patients are only noisier", arguments, arguments.studies)


def p_values_of_task(seed, n_subjects):
    warnings.simplefilter("ignore")
    subjects, quantities = study(seed, n_subjects=n_subjects)[0], ["latency", "area_latency"]
    return tv.compare_conditions(GROUP, subjects, "task", quantities=quantities).p_value.loc["p3"]


def power(arguments):
    rows, seeds = [], range(3000, 3000 + arguments.studies // 2)
    for n_subjects in 6, 10, 20:
        jobs = (delayed(p_values_of_task)(seed, n_subjects) for seed in seeds)
        shares = (pd.DataFrame(Parallel(arguments.n_jobs)(jobs)) < 0.05).mean()
        rows.append({"Subjects": n_subjects, **100 * shares})
    print_table(f"Power for 30 ms (%): {len(seeds)} studies", rows)


def harder(arguments):
    count = arguments.studies // 10
    options = dict(patients=(0.04, 0.055), first=1000)
    summarise("Patients are also later and vary more", arguments, count, **options)
    summarise("The P3 lies among five peaks", arguments, count // 2, crowded=True, first=2000)


def one_jitter_test(seed, jitter):
    warnings.simplefilter("ignore")
    rng, raws, subjects = np.random.default_rng(seed), list(backgrounds().values()), {}
    for k in range(6):
        raw = raws[(seed + k) % len(raws)]
        p3 = tv.SimulatedComponent(
            peak=rng.normal(0.4, 0.025),
            topography=topography(raw, rng.normal(0, 0.01, 2)),
            delays=rng.normal(0, jitter, 40),
        )
        subjects[k] = plant(raw, p3, random_state=rng)[0]
    row = tv.jitter_test(GROUP, subjects, n_surrogates=19, random_state=seed).loc["p3"]
    return 1e3 * row.jitter, 100 * (row.p_value < 0.05), 100 * (row.ci_low <= jitter <= row.ci_high)


def jitter(arguments):
    rows = []
    for true, count in (0.0, arguments.studies // 5), (0.03, arguments.studies // 20):
        jobs = (delayed(one_jitter_test)(4000 + seed, true) for seed in range(count))
        rows.append((1e3 * true, count, *np.mean(Parallel(arguments.n_jobs)(jobs), axis=0)))
    columns = ["True", "Studies", "Mean estimate", "Significant (%)", "Covered (%)"]
    print_table("jitter_test, six subjects of 40 trials (ms)", pd.DataFrame(rows, columns=columns))


def borrowing(arguments):
    warnings.simplefilter("ignore")
    rows = []
    for count, crowded in (20, False), (40, False), (40, True):
        found, seconds = [], np.zeros(2)
        for seed in range(3000, 3000 + max(arguments.studies // 5, 1)):
            subjects, truths = study(seed, 0.8, (count, count), crowded)
            group, together = timed(GROUP.fit, subjects)
            for k, truth in truths.items():
                alone, one = timed(P3.fit, subjects[k])
                seconds += together / len(subjects), one
                true = truth.metadata.p3_latency
                tables = group.metadata_.loc[k], alone.metadata_
                if not group.subjects_.p3_flag[k]:
                    found.append([latency_error(table.p3_latency, true) for table in tables])
                    found[-1] += [1e3 * (table.p3_latency - true).mean() for table in tables]
        trials, misses = np.mean(found, axis=0)[:2], np.abs(found)[:, 2:]
        means, lost = np.median(misses, axis=0), (misses > 50).sum(axis=0)
        rows.append(
            {
                "Data": f"{count} trials, {'six peaks' if crowded else 'one peak'}",
                "Subjects": len(found),
                "Trials, alone": trials[1],
                "Trials, group": trials[0],
                "Means, alone": means[1],
                "Means, group": means[0],
                "Lost, alone": lost[1],
                "Lost, group": lost[0],
                "Cost": seconds[0] / seconds[1],
            }
        )
    print_table("Latency errors (ms), and the group's time over that of separate fits", rows)


def cost(arguments):
    """Each file is as large as that of a real subject; the time is taken without the tracing."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        paths = {k: Path(folder) / f"{k}_epo.fif" for k in range(30)}
        for k, path in paths.items():
            p3 = tv.SimulatedComponent(peak=0.36 + 0.01 * (k % 9), jitter=0.04)
            tv.simulate_epochs(p3, n_trials=150, sfreq=256.0, random_state=k)[0].save(path)
        for count in 3, 30:
            some = {k: paths[k] for k in range(count)}
            seconds = timed(tv.GroupEstimator(P3).fit, some)[1]
            tracemalloc.start()
            tv.GroupEstimator(P3).fit(some)
            rows.append((count, seconds, tracemalloc.get_traced_memory()[1] / 1e6))
            tracemalloc.stop()
    table = pd.DataFrame(rows, columns=["Subjects", "Time (s)", "Memory (MB)"])
    print_table("From files of 150 trials, 32 channels and 256 Hz", table)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (errors, power, harder, jitter, borrowing, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--n-jobs", type=int, default=-1)
    given = parser.parse_args()
    for name in given.parts:
        parts[name](given)
