"""
TriViAL: one response that varies
=================================

TriViAL stands for Trial Variability in Amplitude and Latency. Compare its two methods, read a
trial's uncertainty, and tell the fit what you already know.
"""

# %%
# A response with known latencies
# -------------------------------

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs

response = SimulatedComponent("p3", snr=1.2, jitter=0.04)
epochs, truth = simulate_epochs(response, random_state=1)
window = dict(tmin=0.2, tmax=0.6, max_shift=0.15, name="p3")

# %%
# The two methods
# ---------------
# The published algorithm takes the noise to be white in time and picks each trial's best delay. In
# EEG that delay is sometimes an alpha wave's. The extended method, the default, knows the noise's
# spectrum and weighs all delays by their probability.

published = TriViAL(method="published", **window).fit(epochs)
p3 = TriViAL(**window).fit(epochs)

true = 1e3 * truth.metadata["p3_latency"]
figure = plt.figure(figsize=(7, 3.5), layout="constrained")
axes = figure.subplots(1, 2, sharex=True, sharey=True)
for ax, fit in zip(axes, (published, p3), strict=True):
    found = 1e3 * fit.metadata_["p3_latency"]
    ax.plot(true, found, ".")
    ax.axline((400, 400), slope=1, color="0.6", zorder=0)
    ax.set_title(f"{fit.method}: error {np.std(found - true):.0f} ms")
    ax.set_xlabel("True latency (ms)")
_ = axes[0].set_ylabel("Estimated latency (ms)")

# %%
# Each iteration of the published algorithm raises the likelihood. Either method leaves a noise
# covariance that MNE's inverse solvers take.

print(published.log_likelihood_.round(1))
print(type(p3.noise_cov_).__name__, p3.noise_cov_.data.shape)

# %%
# How sure is each trial?
# -----------------------
# ``p3_latency`` and ``p3_latency_sd`` are the mean and spread of a posterior. Here is the whole of
# it for the most and the least certain trial, with the true latencies dotted.

posterior = p3.latency_posterior(epochs)
spread = p3.metadata_["p3_latency_sd"]
_, ax = plt.subplots(figsize=(6, 3), layout="constrained")
for trial in spread.idxmin(), spread.idxmax():
    row = posterior.loc[trial]
    (line,) = ax.plot(1e3 * row.index, row, label=f"Trial {trial}")
    ax.axvline(true[trial], color=line.get_color(), linestyle=":")
ax.set(xlabel="Latency (ms)", ylabel="Probability")
_ = ax.legend()

# %%
# Say what you know
# -----------------
# A topography from another session or a group average goes in as ``spatial_basis``, and a frequency
# range as ``band``. With ``max_shift=0`` only the amplitude varies. ``score`` on held-out trials
# tells which description of the data is best; higher is better. The fit without jitter would warn
# that it misses something, which ``verbose="error"`` silences.

topography = truth.evokeds["p3"].copy().crop(0.4, 0.4).data
settings = {
    "defaults": {},
    "known topography": dict(spatial_basis=topography),
    "below 8 Hz": dict(band=(0, 8)),
    "no jitter": dict(max_shift=0, verbose="error"),
}
scores = {
    label: TriViAL(**(window | extra)).fit(epochs[::2]).score(epochs[1::2])
    for label, extra in settings.items()
}
pd.Series(scores, name="score").round(2)

# %%
# :doc:`/methods/trivial` has the equations.
