"""
Separate overlapping waveforms
==============================

Decompose trials into a stimulus-locked waveform, a response-locked waveform and one that is locked
to neither event. Then look for the last one in another condition.
"""

# %%
# Trials with three waveforms
# ---------------------------
# We simulate a visual response, a motor potential at the button press, and a theta burst with a
# latency of its own. Five trials have no button press.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from mne_trialvar import (
    CommonWaveformEstimator,
    Component,
    SimulatedComponent,
    simulate_epochs,
)


def burst(times):
    lag = times - 0.45
    return np.cos(2 * np.pi * 5 * lag) * np.exp(-((lag / 0.12) ** 2))


rt = np.random.default_rng(0).uniform(0.25, 0.6, 80)
rt[:5] = np.nan
planted = {
    "stimulus": dict(peak=0.2, width=0.03, jitter=0, topography="Oz", snr=2),
    "response": dict(peak=0, delays=rt, polarity=-1, topography="CP1", snr=3),
    "theta": dict(waveform=burst, jitter=0.05, topography="Fz", snr=2),
}
visual, motor, theta = (SimulatedComponent(k, **v) for k, v in planted.items())
epochs, truth = simulate_epochs([visual, motor, theta], random_state=0)
epochs.metadata = pd.DataFrame({"rt": rt})

# %%
# Define the components
# ---------------------
# A component is locked to time zero, unless ``locked_to`` names a metadata column of event times.
# Its delay is estimated only if it has a ``max_shift``.

components = [
    Component("stimulus", tmin=0.05, tmax=0.5),
    Component("response", tmin=-0.2, tmax=0.2, locked_to="rt"),
    Component("theta", tmin=0.2, tmax=0.7, max_shift=0.15),
]
cwe = CommonWaveformEstimator(components).fit(epochs)

# %%
# Each waveform is an Evoked, shown here at its largest channel. For the motor potential, time zero
# is the button press.

figure = plt.figure(figsize=(7, 2.6), layout="constrained")
axes = figure.subplots(1, 3, sharey=True)
for ax, (name, evoked) in zip(axes, cwe.evokeds_.items(), strict=True):
    channel = planted[name]["topography"]
    ax.plot(evoked.times, evoked.get_data(channel, units="uV")[0])
    ax.set(title=f"{name} at {channel}", xlabel="Time (s)")
_ = axes[0].set_ylabel("µV")

# %%
# In trials without a button press, only the estimates of that component are missing.

cwe.metadata_.filter(regex="latency$").iloc[3:8].round(3)

# %%
# What overlap does to an average
# -------------------------------
# The plain average at Pz has a late negativity that is not part of the visual response.
# ``contaminated_average`` reproduces it by adding the other waveforms, smeared over their delays.

_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
for label, evoked in {
    "Plain average": epochs.average(),
    "Stimulus-locked waveform": cwe.evokeds_["stimulus"],
    "The same, contaminated": cwe.contaminated_average("stimulus"),
}.items():
    ax.plot(evoked.times, evoked.get_data("Pz", units="uV")[0], label=label)
ax.set(xlabel="Time (s)", ylabel="µV")
_ = ax.legend()

# %%
# Phase locking
# -------------
# After alignment on the burst, the trials agree in phase. Alignment raises the phase locking of
# pure noise too, so apply the same steps to a control condition. Here that is passive viewing,
# which has neither a burst nor a button press.

passive, _ = simulate_epochs(visual, n_trials=80, random_state=1)
passive.metadata = pd.DataFrame({"rt": np.full(80, np.nan)})
at_fz = dict(picks="Fz", average=True, return_itc=True)
_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
for label, trials in {
    "Task": epochs,
    "Task, aligned": cwe.align(epochs, "theta"),
    "Passive, aligned": cwe.align(passive, "theta"),
}.items():
    _, itc = trials.compute_tfr("morlet", [5.0], n_cycles=2, **at_fz)
    ax.plot(itc.times, itc.data[0, 0], label=label)
ax.set(xlabel="Time (s)", ylabel="Phase locking at Fz, 5 Hz", ylim=(0, 1))
_ = ax.legend()

# %%
# The same activity in another condition
# --------------------------------------
# ``hilbert_power`` applies the spatial filter of the burst. This needs no delays, so it works on
# any trials of the same recording.

_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
for label, trials in {"Task": epochs, "Passive": passive}.items():
    cwe.hilbert_power(trials, "theta").mean().plot(ax=ax, label=label)
ax.set(xlabel="Time (s)", ylabel="Power", ylim=(0, None))
_ = ax.legend()

# %%
# The result has a row for each trial, so its mean over a time window is another single-trial
# measure.

power = cwe.hilbert_power(epochs, "theta", smoothing=0)
power.loc[:, 0.2:0.7].mean(axis=1).head().round(2)

# %%
# Is there an unlocked waveform at all?
# -------------------------------------
# ``n_components="auto"`` adds components to the listed ones for as long as that improves the
# likelihood of left-out trials. Once the burst is in the model, the standard deviation of the
# residual is flat over time.

further = dict(n_components="auto", tmin=0.2, tmax=0.7, max_shift=0.15)
search = CommonWaveformEstimator(components[:2], **further).fit(epochs)
figure = search.plot_evidence("Fz")
search.evidence_.round(2)
