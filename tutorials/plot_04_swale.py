"""
SWALE: one channel, one waveform or two
=======================================

SWALE stands for Single-trial Waveform, Amplitude and Latency Estimation. Measure a response in
every trial of a single electrode, and ask whether its two peaks move together.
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
# By default one waveform is reported. ``polarity`` and ``peak_window`` say which peak is meant.

settings = dict(picks=["Pz"], tmin=0.15, tmax=0.65, max_shift=0.1)
one = SWALE(polarity=1, **settings).fit(epochs)
print(one.peaks_)

# %%
# How many waveforms?
# -------------------
# ``n_components="auto"`` adds waveforms for as long as trials that were left out become
# likelier. ``gain`` is that rise in log-likelihood per trial.

swale = SWALE(n_components="auto", max_components=2, **settings).fit(epochs)
swale.evidence_.round(2)

# %%
# Each waveform has its own columns and its own Evoked, on all channels. Free of the jitter, both
# peaks are higher than in the average.

_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.plot(epochs.times, epochs.average().get_data("Pz", units="uV")[0], "0.6")
for evoked in swale.evokeds_.values():
    ax.plot(evoked.times, evoked.get_data("Pz", units="uV")[0])
ax.set(xlabel="Time (s)", ylabel="µV at Pz")
_ = ax.legend(["Plain average", *swale.evokeds_])

# %%
# Amplitudes are gains with a mean of one. For each trial's microvolts, name the deflection.

late = SWALE(polarity="neg", roi=["Pz"], name="late", **settings).fit(epochs)
late.metadata_["late_roi"].head().round(1)

# %%
# The published method
# --------------------
# The paper imitates a shift by adding the waveform's derivative, and reads the peak of the result.
# That is very fast, but a peak cannot move by much more than its own width.

two = dict(n_components=2, peak_window=(0.22, 0.56))
published = SWALE(method="published", **two, **settings).fit(epochs)

for fit in published, swale:
    miss = fit.metadata_["swale1_latency"] - truth.metadata["early_latency"]
    print(f"{fit.method}: latency error {1e3 * miss.std():.0f} ms")

# %%
# Waveforms that you already know
# -------------------------------
# Give them as Evoked objects, from another session or from theory. Only their delays and gains are
# then sought.

known = SWALE(waveforms=truth.evokeds, **settings).fit(epochs)
known.metadata_.filter(like="latency").head().round(3)
