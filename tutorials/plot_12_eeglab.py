"""
A real recording: the P3 and reaction time
==========================================

EEGLAB's tutorial recording has 80 visual targets, most of them answered with a button press. The
fit never sees the reaction times, so they are an independent check of its latencies.
"""

# %%
# Read and cut the recording
# --------------------------
# The first call downloads 4 MB. If you have the files, pass their folder.

import matplotlib.pyplot as plt
import mne
from mne_trialvar import TriViAL, datasets

raw = mne.io.read_raw_eeglab(datasets.fetch_eeglab(), preload=True)
raw.set_channel_types({"EOG1": "eog", "EOG2": "eog"}).filter(0.5, 30.0)

events, codes = mne.events_from_annotations(raw)
table, events, codes = mne.epochs.make_metadata(
    events,
    codes,
    tmin=0.0,
    tmax=1.0,
    sfreq=raw.info["sfreq"],
    row_events="square",
)
epochs = mne.Epochs(
    raw,
    events,
    codes,
    tmin=-0.3,
    tmax=1.0,
    metadata=table[["rt"]],
    preload=True,
)

# %%
# Fit
# ---

p3 = TriViAL(tmin=0.2, tmax=0.7, max_shift=0.15, name="p3").fit(epochs)
print(p3.reliability_.loc["p3", "verdict"])
figure = p3.plot(epochs)

# %%
figure = p3.average(epochs).plot_joint(times=[0.3, 0.39, 0.46])

# %%
# Latency against reaction time
# -----------------------------

trials = p3.add_metadata(epochs).metadata.dropna()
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
# The button press has a potential of its own within this window, which may add to the correlation.
# :class:`~mne_trialvar.CommonWaveformEstimator` can model it separately.
