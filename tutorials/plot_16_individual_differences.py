"""
Scores, reliabilities and a trait
=================================

From a study to a table with a row for each person and condition, to how reliable its measures are,
and to a correlation of jitter with age.
"""

# %%
# Sixteen people from 20 to 80 years old each see 40 easy and 40 hard trials. Their P3 varies more
# from trial to trial the older they are. Its size differs between people, but not with age.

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
# The table
# ---------
# Our latency, jitter and amplitude stand beside the usual measures of the plain average. Each has
# its standard error, and all are in seconds or volts. ``table.to_csv`` takes it to other software.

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
# A measure can follow a trait only as far as people differ in it by more than its error. The
# numbers at the right are the trials that a condition would need for a reliability of 0.8.

reliabilities = measure_reliability(table)
_ = plot_reliability(reliabilities)

# %%
# Jitter and age
# --------------
# Leave out any row with a ``flag``, and report how many they were. Then average the conditions.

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
# Jitter rises with age. It smears the average, so the plain peak tends to fall although the
# response does not. Our amplitude is read at each trial's own latency, and is spared that.
#
# A correlation treats everyone as equally precise. ``compare_conditions(group, study, "age",
# participants=people)`` gives the slope on age with each person weighted by their error.
# :doc:`/measures` describes the table, and :doc:`/benchmarks/measures` how true its values are.
