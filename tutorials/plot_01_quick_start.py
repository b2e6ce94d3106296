"""
Quick start
===========

Measure a P3 in every trial, and recover the waveform that averaging smears.
"""

# %%
# Get some trials
# ---------------
# These are simulated, so that the answer is known. For your own, use
# ``epochs = mne.read_epochs("sub-01_epo.fif")``.

import matplotlib.pyplot as plt
import mne

from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs

epochs, truth = simulate_epochs(SimulatedComponent("p3", snr=1.5, jitter=0.05), random_state=0)

# %%
# Fit
# ---
# ``tmin`` and ``tmax`` bound the response at its average latency, and ``max_shift`` is how far a
# trial may lie from that. In the figure, look for a ridge that follows the estimated latencies,
# and for a plausible topography.

p3 = TriViAL(tmin=0.2, tmax=0.6, max_shift=0.15, name="p3").fit(epochs)
figure = p3.plot(epochs)

# %%
# Each trial's estimates
# ----------------------
# Times are in seconds, and the amplitude is a gain with a mean of one (see :doc:`/columns`).

p3.metadata_.head().round(3)

# %%
# ``reliability_`` says, without knowing the truth, whether single trials can be trusted.

print(p3.reliability_.loc["p3", "verdict"])

# %%
# Here the truth is known, and can be set against the estimates and their uncertainty.

true, found = 1e3 * truth.metadata["p3_latency"], 1e3 * p3.metadata_
_, ax = plt.subplots(figsize=(4.5, 4), layout="constrained")
ax.errorbar(true, found["p3_latency"], found["p3_latency_sd"], fmt=".", elinewidth=0.7)
ax.axline((400, 400), slope=1, color="0.6", zorder=0)
_ = ax.set(xlabel="True latency (ms)", ylabel="Estimated latency (ms)")

# %%
# The response without its jitter
# -------------------------------
# ``evoked_`` is an ordinary :class:`mne.Evoked`. The plain average is lower and wider than the
# response in any one trial.

evokeds = {"True": truth.evokeds["p3"], "Plain average": epochs.average(), "TriViAL": p3.evoked_}
_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
_ = mne.viz.plot_compare_evokeds(evokeds, "Pz", axes=ax, ylim={"eeg": (-5, 20)}, show_sensors=False)

# %%
# Select trials by their estimates
# --------------------------------

epochs = p3.add_metadata(epochs)
print(f"{len(epochs['p3_latency > 0.45'])} of {len(epochs)} trials peak after 450 ms")

# %%
# Next, see :doc:`/choosing` for the other estimators, and :doc:`/interpreting` before you draw
# conclusions.
