"""WeightedAverager and ERPSUB: the paper's two rankings, and true errors.

Usage: python benchmarks/denoising.py
"""

import warnings
from itertools import product

import mne
import numpy as np
import pandas as pd
from _common import backgrounds, eeglab_epochs, n400_epochs, plant, print_table

from mne_trialvar import ERPSUB, SimulatedComponent, WeightedAverager, compare_averages

STILL = SimulatedComponent(jitter=0.0, gain_sd=0.0)
SEEDS = range(5)
N_ORDERS = 20  # random orders of the trials, which stand in for the paper's subjects
# The paper's channels, with the temporal ones for its mastoids, and a weak mismatch negativity.
NINE = ["C3", "C4", "Cz", "F3", "F4", "Fz", "Pz", "T7", "T8"]
MISMATCH = SimulatedComponent(peak=0.15, width=0.03, polarity=-1, snr=0.3, jitter=0.0, gain_sd=0.0)


def mean_tracks(epochs):
    """Return the tracks of Figs. 1 and 2, as arithmetic means over random orders of the trials.

    The paper takes that mean over subjects. It keeps the rare large steps that ERPSUB makes when
    a trial changes its subspace, which the logarithm of a single track would hide.
    """
    rng = np.random.default_rng(0)
    settings = dict(picks=NINE, n_components=3, method="published", min_variance=30e-12)
    orders = (rng.permutation(len(epochs)) for _ in range(N_ORDERS))
    tracks = pd.concat(compare_averages(epochs[order], **settings) for order in orders)
    return tracks.groupby(["method", "n_trials"], as_index=False)[["msd", "noise"]].mean()


def rankings():
    """Compare the mean tracks on the paper's logarithmic axis, from ten trials on."""
    recordings = {"eeglab targets": eeglab_epochs(), "n400 words": n400_epochs()}
    for name, raw in backgrounds().items():
        epochs = plant(raw, MISMATCH, tmin=-0.3, tmax=0.35, random_state=0)[0]
        recordings[f"planted in {name}"] = epochs
    rows = []
    for name, epochs in recordings.items():
        table = mean_tracks(epochs)
        logs = np.log(table.query("n_trials >= 10").set_index("method")[["msd", "noise"]])
        means = np.exp(logs.groupby("method").mean())
        ratios = (means / means.loc["plain"]).loc[["weighted", "erpsub"]].unstack()
        kept = f"{table['n_trials'].max()} of {len(epochs)}"
        rows.append({"data": name, "trials": kept} | {", ".join(k): v for k, v in ratios.items()})
    print_table("MSD (Fig. 1) and Eq. 27 (Fig. 2), over the plain average's", rows, 2)


def error(evoked, true):
    """Root mean square, apart from each channel's offset."""
    return np.sqrt((evoked.data - true).var(axis=1).mean())


def spoil(epochs, noise, fault):
    data = epochs.get_data(copy=True)
    if fault != "none":
        data[::7] += 4 * noise.get_data()[::7]
    if "saturated" in fault:
        data[1] = 1e-3 * data[1] + 5e-5
    return mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)


def weighted():
    estimators = {
        "published": WeightedAverager(method="published"),
        "with floor": WeightedAverager(method="published", min_variance=1e-12),
        "extended": WeightedAverager(),
        "one weight per trial": WeightedAverager(per_channel=False),
    }
    errors, sizes = [], []
    for raw, seed in product(backgrounds().values(), SEEDS):
        epochs, truth = plant(raw, STILL, random_state=seed)
        true = truth.evokeds["p3"].data
        for fault in "none", "noisy", "noisy and saturated":
            faulty = spoil(epochs, truth.noise, fault)
            plain = error(faulty.average(), true)
            found = {k: error(v.fit(faulty).evoked_, true) / plain for k, v in estimators.items()}
            errors.append({"faults": fault} | found)
        for snr, fault in (1.0, "none"), (4.0, "none"), (4.0, "noisy and saturated"):
            response = SimulatedComponent(jitter=0.0, snr=snr)
            epochs, truth = plant(raw, response, random_state=seed)
            true = truth.evokeds["p3"].data - truth.evokeds["p3"].data.mean(axis=1, keepdims=True)
            epochs = spoil(epochs, truth.noise, fault)
            averages = {"plain": epochs.average()}
            averages |= {k: estimators[k].fit(epochs).evoked_ for k in ("published", "extended")}
            found = {k: np.vdot(v.data, true) / np.vdot(true, true) for k, v in averages.items()}
            sizes.append({"SNR": snr, "faults": fault} | found)
    errors = pd.DataFrame(errors).groupby("faults", sort=False).median()
    print_table("Error of the weighted average over the plain one's", errors, 2)
    print_table(
        "Size of the response over its true size",
        pd.DataFrame(sizes).groupby(["SNR", "faults"], sort=False).mean().round(2),
    )


def subspace():
    rows = []
    for count, snr, raw, seed in product((1, 3), (0.5, 1.0), backgrounds().values(), SEEDS):
        components = [
            SimulatedComponent(f"c{k}", peak=0.2 + 0.2 * k, snr=snr, jitter=0.0)
            for k in range(count)
        ]
        epochs, truth = plant(raw, components, random_state=seed)
        true = sum(evoked.data for evoked in truth.evokeds.values())
        auto, plain = ERPSUB().fit(epochs), error(epochs.average(), true)
        true_error = error(auto.evoked_, true)
        table = compare_averages(epochs, n_trials=[len(epochs)]).set_index("method")
        rows.append(
            {
                "sources": count,
                "SNR": snr,
                "components kept": auto.n_components_,
                "auto": true_error / plain,
                "3 components": error(ERPSUB(3).fit(epochs).evoked_, true) / plain,
                "noise / true": table.loc["erpsub", "noise"] ** 0.5 / true_error,
                "error / true": table.loc["erpsub", "error"] ** 0.5 / true_error,
            }
        )
    table = pd.DataFrame(rows).groupby(["sources", "SNR"]).median()
    print_table("Error of ERPSUB over the plain average's", table, 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # saturated and dropped trials rightly draw warnings
    rankings()
    weighted()
    subspace()
