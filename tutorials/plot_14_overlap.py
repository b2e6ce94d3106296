"""
Fast designs: responses that overlap
====================================

When stimuli follow each other within a few tenths of a second, each epoch also contains the
responses to its neighbours. By default these are modelled, each at its own latency, and subtracted.
"""

# %%
# Stimuli 0.25 to 0.55 s apart
# ----------------------------
# Each stimulus evokes an N1 and a P3. For comparison, we also fit with ``correct_overlap=False``.
# That fit would warn about the overlap, which ``verbose="error"`` silences.

import matplotlib.pyplot as plt
import mne
from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs

parts = [
    SimulatedComponent("p3", peak=0.42, width=0.06, snr=1.5, jitter=0.04),
    SimulatedComponent(
        "n1", peak=0.15, width=0.025, polarity=-1, topography="P7", jitter=0
    ),
]
epochs, truth = simulate_epochs(
    parts, n_trials=200, interval=(0.25, 0.55), random_state=0
)

window = dict(tmin=0.27, tmax=0.57, max_shift=0.12, name="p3")
fits = {
    "Uncorrected": TriViAL(
        **window, correct_overlap=False, verbose="error"
    ).fit(epochs),
    "Default": TriViAL(**window).fit(epochs),
}

# %%
# Latencies
# ---------
# Without the correction, the neighbouring responses act as noise that has the same shape as the P3.

true = truth.metadata["p3_latency"]
_, axes = plt.subplots(
    1, 2, figsize=(7, 3.5), sharex=True, sharey=True, layout="constrained"
)
for ax, (label, fit) in zip(axes, fits.items(), strict=True):
    found = fit.metadata_["p3_latency"]
    ax.plot(true, found, ".")
    ax.axline((0.4, 0.4), slope=1, color="0.6", zorder=0)
    ax.set(
        xlabel="True latency (s)",
        title=f"{label}: error {(found - true).std():.3f} s",
    )
_ = axes[0].set(ylabel="Estimated latency (s)")

# %%
# The response to one stimulus
# ----------------------------
# In the plain average, the neighbours' P3s lift the baseline and add a second peak.

evokeds = {
    "True": mne.combine_evoked(list(truth.evokeds.values()), [1, 1]),
    "Plain average": epochs.average(),
    "Corrected": fits["Default"].average(epochs),
}
_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
_ = mne.viz.plot_compare_evokeds(
    evokeds, "Pz", axes=ax, ylim={"eeg": (-8, 24)}, show_sensors=False
)

# %%
# How the correction works
# ------------------------
# First, the mean response is estimated by least squares on the continuous recording, as in
# :func:`mne.stats.linear_regression_raw`, and subtracted at every neighbouring event. A slow wave
# is hard to tell from the offset that a baseline or a filter leaves. The estimate is therefore
# regularised toward zero, most strongly before its event. In noisy data, that can lower a broad
# peak by a few percent.
#
# Second, while the model is fitted, each neighbour's deviation from the mean response is predicted
# from its own delay and gain, and subtracted too. Event types play no part in this.
#
# Third, the remaining uncertainty about the two nearest neighbours is integrated out of each
# trial's posterior. A sample that several epochs share counts once in the estimate of the noise.
#
# Only the events in ``epochs`` are modelled, so epoch all of them and select afterwards. A fitted
# trial keeps the neighbours that it had in the fit. See :doc:`/overlap` for cross-validation and
# for constant intervals.
