"""
Quick start
===========

Measure a P3 in every trial, and recover the waveform that averaging smears.
"""

# %%
# Get some trials
# ---------------
# We simulate a P3 among five other peaks, so that the right answer is known. For your own data, use
# ``epochs = mne.read_epochs("sub-01_epo.fif")``.

import matplotlib.pyplot as plt
import mne
from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs

epochs, truth = simulate_epochs(
    [SimulatedComponent(snr=1.5), "erp"], random_state=0
)

# %%
# Fit the model
# -------------
# Define the component as a methods section would: the positive peak at Pz between 0.2 and 0.6 s.
# ``max_shift`` is how far a trial's latency may lie from the average latency. In the figure, check
# that the model follows the plain average and that the topography is plausible.

p3 = TriViAL(
    tmin=0.2, tmax=0.6, polarity="pos", roi=["Pz"], max_shift=0.15, name="p3"
).fit(epochs)
figure = p3.plot(epochs)

# %%
# Single-trial estimates
# ----------------------
# Times are in seconds. ``p3_roi`` is the amplitude at Pz in µV, and ``p3_amplitude`` is a relative
# gain with a mean of one. :doc:`/columns` describes all columns.

p3.metadata_.head().round(3)

# %%
# ``reliability_`` estimates from the data alone whether the single-trial values can be trusted.

print(p3.reliability_.loc["p3", "verdict"])

# %%
# In a simulation we can also compare the estimates and their uncertainty with the truth.

true, found = truth.metadata["p3_latency"], p3.metadata_
_, ax = plt.subplots(figsize=(4.5, 4), layout="constrained")
ax.errorbar(
    true, found["p3_latency"], found["p3_latency_sd"], fmt=".", elinewidth=0.7
)
ax.axline((0.4, 0.4), slope=1, color="0.6", zorder=0)
_ = ax.set(xlabel="True latency (s)", ylabel="Estimated latency (s)")

# %%
# The jitter-corrected average
# ----------------------------
# *Jitter*, the variation of the latency between trials, makes the P3 lower and wider in the plain
# average than in a single trial. ``average`` corrects for that, and leaves the other peaks as they
# are. It returns an :class:`mne.Evoked`. ``p3.evoked_`` holds the P3 alone.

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
# ``add_metadata`` returns a copy of the Epochs with the estimates as metadata columns.

epochs = p3.add_metadata(epochs)
print(
    f"{len(epochs['p3_latency > 0.45'])} of {len(epochs)} trials peak after 0.45 s"
)

# %%
# Next, see :doc:`/choosing` for the other estimators, and :doc:`/interpreting` before you draw
# conclusions.
