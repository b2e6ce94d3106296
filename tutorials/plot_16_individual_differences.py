"""
Individual differences and reliability
======================================

Measure each subject in each condition, estimate how reliable these measures are, and correlate
jitter with age.
"""

# %%
# Sixteen subjects aged 20 to 80 each see 40 easy and 40 hard trials. The jitter of their P3
# increases with age. Its amplitude differs between subjects, but does not depend on age.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from mne_trialvar import (
    GroupEstimator,
    SimulatedComponent,
    TriViAL,
    measure_conditions,
    measure_reliability,
    plot_reliability,
    simulate_epochs,
)
from scipy.stats import pearsonr

rng = np.random.default_rng(0)
names = [f"sub-{number:02}" for number in range(1, 17)]
people = pd.DataFrame({"age": np.linspace(20, 80, 16)}, names)
people["true_jitter"] = 0.0008 * people["age"] + rng.normal(0.005, 0.005, 16)
hard = np.arange(80) % 2 == 1

study = {}
for name, jitter in people["true_jitter"].items():
    response = SimulatedComponent(
        peak=rng.normal(0.42, 0.025),
        snr=rng.lognormal(0, 0.15),
        delays=rng.normal(0.03 * (hard - 0.5), jitter),
    )
    study[name], _ = simulate_epochs(response, sfreq=64.0, random_state=rng)
    study[name].metadata = pd.DataFrame(
        {"task": np.where(hard, "hard", "easy")}
    )

# %%
# A table of scores
# -----------------
# The table has the model's latency, jitter and amplitude, and the conventional measures of the
# plain average. Each has a standard error, and all are in seconds or volts. Use ``table.to_csv`` to
# export it.

p3 = TriViAL(
    tmin=0.2, tmax=0.65, polarity="pos", roi=["Pz"], max_shift=0.18, name="p3"
)
table = measure_conditions(
    GroupEstimator(p3), study, "task + age", participants=people
)
table.head(4).transpose()

# %%
# How reliable is each measure?
# -----------------------------
# A measure can correlate with a trait only if subjects differ in it by more than its measurement
# error. The numbers at the right are the trials per condition that would give a reliability of 0.8.

reliabilities = measure_reliability(table)
_ = plot_reliability(reliabilities)

# %%
# Jitter and age
# --------------
# We leave out any row with a ``flag``, whose number you should report, and average over the
# conditions.

measures = ["jitter", "amplitude", "peak_amplitude"]
scores = (
    table[table["flag"] == ""].groupby("subject")[["age", *measures]].mean()
)

_, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
for ax, name in zip(axes, measures, strict=True):
    factor, unit = (1e3, "ms") if name == "jitter" else (1e6, "µV")
    r, p = pearsonr(scores["age"], scores[name])
    ax.plot(scores["age"], factor * scores[name], "o")
    ax.set(xlabel="Age (years)", ylabel=f"{name} ({unit})")
    ax.set_title(f"r = {r:.2f}, p = {p:.2g}")
axes[0].plot(people["age"], 1e3 * people["true_jitter"], "k+", label="True")
_ = axes[0].legend()

# %%
# Jitter increases with age. It smears the average, so the peak of the plain average tends to fall
# although the response does not. ``amplitude`` is measured at each trial's own latency, which
# avoids this bias.
#
# A correlation treats all subjects as equally precise. To get the slope of the jitter on age with
# subjects weighted by their precision, use
# ``compare_conditions(group, study, "age", participants=people)``. :doc:`/measures` describes the
# table, and :doc:`/benchmarks/measures` its accuracy.
