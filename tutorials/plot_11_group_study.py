"""
A group study with a grand average
==================================

Fit each person, test a condition effect across people, and average the unsmeared responses.
"""

# %%
# Eight people see easy and hard trials. Each has a latency of their own, and in all of them the
# P3 comes 30 ms later in hard trials, at the same amplitude.

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from scipy.stats import ttest_1samp

from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs

rng = np.random.default_rng(0)
hard = np.arange(80) % 2 == 1


def load(rng):
    """Stands in for mne.read_epochs."""
    delays = rng.normal(0.03 * (hard - 0.5), 0.045)
    component = SimulatedComponent(peak=rng.normal(0.4, 0.025), snr=1.8, delays=delays)
    epochs, _ = simulate_epochs(component, random_state=rng)
    epochs.metadata = pd.DataFrame({"condition": np.where(hard, "hard", "easy")})
    return epochs


# %%
# One fit per person
# ------------------
# Waveform and noise differ between people, so each gets a fit. The conditions are fitted together,
# so that their latencies and gains refer to the same waveform.

fits, averages, tables = {}, [], {}
for subject in range(1, 9):
    epochs = load(rng)
    fits[subject] = TriViAL(tmin=0.2, tmax=0.6, max_shift=0.15, name="p3").fit(epochs)
    tables[subject] = fits[subject].add_metadata(epochs).metadata
    averages.append(epochs.average())
trials = pd.concat(tables, names=["subject", "epoch"])
trials.head().round(3)

# %%
# The effect across people
# ------------------------
# People, not trials, are the unit of this test. Noisy estimates are pulled toward each person's
# mean, so where reliability is low this difference understates the effect. Then take each person's
# ``difference`` from :func:`~mne_trialvar.compare_conditions` instead.

means = 1e3 * trials.pivot_table("p3_latency", "subject", "condition")
effect = means["hard"] - means["easy"]
low, high = ttest_1samp(effect, 0).confidence_interval()
print(f"Hard minus easy: {effect.mean():.0f} ms (95 % interval {low:.0f} to {high:.0f})")
print(
    f"Lowest reliability: {min(fit.reliability_.loc['p3', 'latency'] for fit in fits.values()):.2f}"
)

_, ax = plt.subplots(figsize=(3.5, 3.5), layout="constrained")
ax.plot(means.T, "o-", color="C0", alpha=0.6)
_ = ax.set(ylabel="Mean P3 latency (ms)", xlim=(-0.3, 1.3))

# %%
# The grand average
# -----------------
# Each ``evoked_`` lies at that person's mean latency. Their grand average is free of the jitter
# between trials, but still smeared by the differences between people.

# sphinx_gallery_thumbnail_number = 2
grand = {
    "Plain averages": mne.grand_average(averages),
    "TriViAL": mne.grand_average([fit.evoked_ for fit in fits.values()]),
}
_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
_ = mne.viz.plot_compare_evokeds(grand, "Pz", axes=ax, ylim={"eeg": (-5, 20)}, show_sensors=False)

# %%
# The :doc:`command line </cli>` runs the same fits over files, in parallel, and writes the
# combined table.
