"""
TriViAL: one response that varies
=================================

TriViAL stands for Trial Variability in Amplitude and Latency. This tutorial compares its two
methods, shows the uncertainty of single trials, and adds prior knowledge to the fit.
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
# The published algorithm assumes that the noise is white in time, and picks the best delay for each
# trial. In EEG, it sometimes picks an alpha wave. The default, extended method estimates the
# spectrum of the noise and weights all delays by their probability.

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
# Each iteration of the published algorithm raises the likelihood. Both methods estimate a noise
# covariance that you can pass to MNE's inverse solvers.

print(published.log_likelihood_.round(1))
print(type(p3.noise_cov_).__name__, p3.noise_cov_.data.shape)

# %%
# The uncertainty of each trial
# -----------------------------
# ``p3_latency`` and ``p3_latency_sd`` are the mean and standard deviation of a posterior
# distribution. Here are the whole posteriors of the most and the least certain trial. The dotted
# lines are the true latencies.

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
# Add prior knowledge
# -------------------
# Pass a topography from another session or from a grand average as ``spatial_basis``, and a
# frequency range as ``band``. With ``max_shift=0``, only the amplitude varies. To compare such
# settings, compute ``score`` on held-out trials; higher is better. The fit without jitter would
# warn that it describes these data badly, which ``verbose="error"`` silences.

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
