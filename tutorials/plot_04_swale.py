"""
SWALE: one channel, one waveform or two
=======================================

SWALE stands for Single-trial Waveform, Amplitude and Latency Estimation. This tutorial measures a
response at a single electrode, and tests whether its two peaks move together.
"""

# %%
# Two peaks that vary independently
# ---------------------------------
# We simulate a positive and a negative peak at Pz, each with its own delays and gains.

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
# By default SWALE reports one waveform. ``polarity`` and ``peak_window`` select the peak whose
# latency is measured.

settings = dict(picks=["Pz"], tmin=0.15, tmax=0.65, max_shift=0.1)
one = SWALE(polarity=1, **settings).fit(epochs)
print(one.peaks_)

# %%
# How many waveforms?
# -------------------
# ``n_components="auto"`` adds waveforms for as long as that improves the likelihood of left-out
# trials. In this table, ``gain`` is the increase in log-likelihood per trial.

swale = SWALE(n_components="auto", max_components=2, **settings).fit(epochs)
swale.evidence_.round(2)

# %%
# Each waveform has its own columns and its own Evoked, which covers all channels. Corrected for
# jitter, both peaks are higher than in the plain average.

_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.plot(epochs.times, epochs.average().get_data("Pz", units="uV")[0], "0.6")
for evoked in swale.evokeds_.values():
    ax.plot(evoked.times, evoked.get_data("Pz", units="uV")[0])
ax.set(xlabel="Time (s)", ylabel="µV at Pz")
_ = ax.legend(["Plain average", *swale.evokeds_])

# %%
# The ``_amplitude`` columns are gains with a mean of one. To get each trial's amplitude in
# microvolts, give a ``roi``.

late = SWALE(polarity="neg", roi=["Pz"], name="late", **settings).fit(epochs)
late.metadata_["late_roi"].head().round(1)

# %%
# The published method
# --------------------
# The paper approximates a shift by adding the derivative of the waveform, and then finds the peak
# of the sum. That is very fast, but it fails for shifts that are much larger than the width of the
# peak.

two = dict(n_components=2, peak_window=(0.22, 0.56))
published = SWALE(method="published", **two, **settings).fit(epochs)

for fit in published, swale:
    miss = fit.metadata_["swale1_latency"] - truth.metadata["early_latency"]
    print(f"{fit.method}: latency error {1e3 * miss.std():.0f} ms")

# %%
# Known waveforms
# ---------------
# If you know the waveforms from another session or from theory, pass them as Evoked objects. Only
# their delays and gains are then estimated.

known = SWALE(waveforms=truth.evokeds, **settings).fit(epochs)
known.metadata_.filter(like="latency").head().round(3)
