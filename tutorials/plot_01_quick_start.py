"""
Quick start
===========

Measure a P3 in every trial, and recover the waveform that averaging smears.
"""

# %%
# Get some trials
# ---------------
# These are simulated, so that the answer is known: a P3 among five other peaks. For your own, use
# ``epochs = mne.read_epochs("sub-01_epo.fif")``.

import matplotlib.pyplot as plt
import mne
from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs

epochs, truth = simulate_epochs(
    [SimulatedComponent(snr=1.5), "erp"], random_state=0
)

# %%
# Fit
# ---
# Define the component as a methods section would: the positivity at Pz from 0.2 to 0.6 s.
# ``max_shift`` is how far a trial may lie from its average latency. In the figure, look for a ridge
# that follows the estimated latencies, a model that follows the plain average, and a plausible
# topography.

p3 = TriViAL(
    tmin=0.2, tmax=0.6, polarity="pos", roi=["Pz"], max_shift=0.15, name="p3"
).fit(epochs)
figure = p3.plot(epochs)

# %%
# Each trial's estimates
# ----------------------
# Times are in seconds. The amplitude is a gain with a mean of one, and ``p3_roi`` is the size at Pz
# in µV (see :doc:`/columns`).

p3.metadata_.head().round(3)

# %%
# ``reliability_`` says, without knowing the truth, whether single trials can be trusted.

print(p3.reliability_.loc["p3", "verdict"])

# %%
# Here the truth is known, and can be set against the estimates and their uncertainty.

true, found = truth.metadata["p3_latency"], p3.metadata_
_, ax = plt.subplots(figsize=(4.5, 4), layout="constrained")
ax.errorbar(
    true, found["p3_latency"], found["p3_latency_sd"], fmt=".", elinewidth=0.7
)
ax.axline((0.4, 0.4), slope=1, color="0.6", zorder=0)
_ = ax.set(xlabel="True latency (s)", ylabel="Estimated latency (s)")

# %%
# The response without its jitter
# -------------------------------
# In the plain average the P3 is lower and wider than in any one trial. ``average`` undoes that, and
# leaves the other peaks as they are. ``evoked_`` is the P3 alone. Both are an :class:`mne.Evoked`.

evokeds = {
    "True": mne.combine_evoked(
        list(truth.evokeds.values()), [1] * len(truth.evokeds)
    ),
    "Plain average": epochs.average(),
    "Without the jitter": p3.average(epochs),
}
_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
_ = mne.viz.plot_compare_evokeds(
    evokeds, "Pz", axes=ax, ylim={"eeg": (-8, 22)}, show_sensors=False
)

# %%
# Select trials by their estimates
# --------------------------------

epochs = p3.add_metadata(epochs)
print(
    f"{len(epochs['p3_latency > 0.45'])} of {len(epochs)} trials peak after 0.45 s"
)

# %%
# Next, see :doc:`/choosing` for the other estimators, and :doc:`/interpreting` before you draw
# conclusions.
