"""
SWALE: one channel, one waveform or two
=======================================

Measure a response in every trial of a single electrode, and ask whether its two peaks move
together.
"""

# %%
# Two peaks that vary on their own
# --------------------------------
# A positive and a negative peak at Pz, each with delays and gains of its own.

import matplotlib.pyplot as plt

from mne_trialvar import SWALE, SimulatedComponent, simulate_epochs

shared = dict(topography="Pz", width=0.035, jitter=0.03)
components = [
    SimulatedComponent("early", peak=0.3, snr=4.5, **shared),
    SimulatedComponent("late", peak=0.48, snr=4, polarity=-1, **shared),
]
epochs, truth = simulate_epochs(components, n_trials=80, random_state=0)

# %%
# One waveform
# ------------
# By default the whole window is one waveform, which is shifted and scaled as a whole.
# ``polarity`` and ``peak_window`` say which of its peaks the latency refers to.

settings = dict(picks=["Pz"], tmin=0.15, tmax=0.65, max_shift=0.1)
one = SWALE(polarity=1, **settings).fit(epochs)
print(one.peaks_)

# %%
# How many waveforms?
# -------------------
# ``n_components="auto"`` splits the window between its peaks for as long as trials that were left
# out become likelier. ``gain`` is that rise in log-likelihood per trial.

swale = SWALE(n_components="auto", max_components=2, **settings).fit(epochs)
swale.evidence_.round(2)

# %%
# Each waveform has its own columns and its own Evoked, on all channels.

figure = swale.plot(epochs)

# %%
# Amplitudes are gains with a mean of one. ``peaks_`` turns them into volts.

microvolts = 1e6 * swale.metadata_["swale2_amplitude"] * swale.peaks_.loc["swale2", "amplitude"]
microvolts.head().round(1)

# %%
# The published method
# --------------------
# The paper imitates a shift by adding the waveform's derivative, and reads the peak of the result.
# That is very fast, but a peak cannot move by much more than its own width.

published = SWALE(method="published", n_components=2, peak_window=(0.22, 0.56), **settings)
published.fit(epochs)

true = 1e3 * truth.metadata["early_latency"]
_, axes = plt.subplots(1, 2, figsize=(8, 4), sharex=True, sharey=True, layout="constrained")
for ax, fit in zip(axes, (published, swale), strict=True):
    found = 1e3 * fit.metadata_["swale1_latency"]
    ax.plot(true, found, ".")
    ax.axline((300, 300), slope=1, color="0.6", zorder=0)
    ax.set(title=f"{fit.method}: error {(found - true).std():.0f} ms", xlabel="True latency (ms)")
_ = axes[0].set_ylabel("Estimated latency (ms)")

# %%
# Waveforms that you already know
# -------------------------------
# Give them as Evoked objects, from another session or from theory. Only their delays and gains are
# then sought.

known = SWALE(waveforms=truth.evokeds, **settings).fit(epochs)
known.metadata_.filter(like="latency").head().round(3)
