"""
ERPSUB, and how many trials you need
====================================

ERPSUB (ERP subspace separation) denoises trials by keeping only the spatial components that repeat
across them. This tutorial also shows how many trials that saves.
"""

# %%
# Two weak responses
# ------------------

import matplotlib.pyplot as plt
from mne_trialvar import (
    ERPSUB,
    SWALE,
    SimulatedComponent,
    compare_averages,
    plot_averages,
    simulate_epochs,
)
from sklearn.pipeline import make_pipeline

n1 = dict(peak=0.15, width=0.03, polarity=-1, topography="Fz", jitter=0)
components = [
    SimulatedComponent("n1", **n1),
    SimulatedComponent("p3", peak=0.4, snr=1.5, topography="Pz", jitter=0.02),
]
epochs, truth = simulate_epochs(components, n_trials=120, random_state=0)

# %%
# Fit
# ---
# By default ERPSUB keeps the number of components that best predicts held-out trials. In the
# figure, look for eigenvalues that are clearly above the rest, and for time courses that are large
# compared with their interquartile band. A component is a direction in the subspace of the
# responses, and can be a mixture of sources.

erpsub = ERPSUB().fit(epochs)
figure = erpsub.plot(epochs)

# %%
# Single trials
# -------------
# ``transform`` returns denoised Epochs, and ``metadata_`` has each component's gain in each trial.

denoised = erpsub.transform(epochs)
_, axes = plt.subplots(1, 2, figsize=(7, 3), sharey=True, layout="constrained")
both = {"Recorded": epochs, "Denoised": denoised}
for ax, (title, trials) in zip(axes, both.items(), strict=True):
    ax.plot(trials.times, trials.get_data(units="uV")[0].T, lw=0.6)
    ax.set(title=f"{title} first trial", xlabel="Time (s)")
_ = axes[0].set_ylabel("µV")

# %%
# ERPSUB can therefore precede another estimator in a Pipeline.

swale = SWALE(picks=["Pz"], tmin=0.25, tmax=0.55, max_shift=0.1)
pipeline = make_pipeline(ERPSUB(), swale)
for label, model in ("SWALE alone", swale), ("After ERPSUB", pipeline):
    miss = model.fit_transform(epochs)[:, 0] - truth.metadata["p3_latency"]
    print(f"{label}: latency error {1e3 * miss.std():.0f} ms")

# %%
# How many trials do I need?
# --------------------------
# :func:`~mne_trialvar.compare_averages` estimates the error of the plain, the weighted and the
# denoised average for increasing numbers of trials. Given the error that you can accept, here 1 µV,
# the legend shows how many trials each needs. Weighting gains little here, because all trials have
# the same noise level.

table = compare_averages(epochs)
figure = plot_averages(table, target=1e-6)
