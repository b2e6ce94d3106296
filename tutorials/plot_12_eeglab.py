"""
A real recording: the P3 and reaction time
==========================================

EEGLAB's tutorial recording has 80 visual targets, most of them answered with a button press. The
fit never sees the reaction times, so they are an independent check of its latencies.
"""

# %%
# Read and epoch the recording
# ----------------------------
# The first call downloads 4 MB. If you already have the files, pass their folder to
# ``fetch_eeglab``.

import matplotlib.pyplot as plt
from mne_trialvar import TriViAL, compare_conditions, datasets, io

epochs = io.read_epochs(
    datasets.fetch_eeglab(), event="square", response="rt", band=(0.5, 30.0)
)

# %%
# Fit
# ---

p3 = TriViAL(
    tmin=0.2, tmax=0.7, polarity="pos", roi=["Pz"], max_shift=0.15, name="p3"
).fit(epochs)
print(p3.reliability_.loc["p3", "verdict"])
figure = p3.plot(epochs)

# %%
figure = p3.average(epochs).plot_joint(times=[0.3, 0.39, 0.46])

# %%
# Latency against reaction time
# -----------------------------

trials = p3.add_metadata(epochs).metadata.dropna(subset="rt")
rho = trials["p3_latency"].corr(trials["rt"], method="spearman")

_, ax = plt.subplots(figsize=(4.5, 4), layout="constrained")
ax.errorbar(
    trials["rt"],
    trials["p3_latency"],
    trials["p3_latency_sd"],
    fmt=".",
    elinewidth=0.7,
)
_ = ax.set(
    xlabel="Reaction time (s)",
    ylabel="P3 latency (s)",
    title=f"Spearman correlation {rho:.2f} in {len(trials)} trials",
)

# %%
# The estimates are shrunk toward their mean, so the slope in this figure is too flat.
# :func:`~mne_trialvar.compare_conditions` estimates the slope without shrinkage, in seconds per
# second of reaction time. The second row is the slope of the conventional area latency.

slopes = compare_conditions(
    p3, epochs, by="rt", quantities=["latency", "area_latency"]
)
slopes[["difference", "ci_low", "ci_high", "p_value"]].round(3)

# %%
# The button press evokes a motor potential within this window, which may add to the correlation.
# :class:`~mne_trialvar.CommonWaveformEstimator` can model it separately.
