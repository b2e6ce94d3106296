"""
Weighted averaging
==================

Let noisy trials count less instead of rejecting them, and find saturated ones without a threshold.
"""

# %%
# A restless recording
# --------------------
# Every sixth trial has five times the noise. In trial 10 the amplifier sticks at its limit.

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from mne_trialvar import SimulatedComponent, WeightedAverager, simulate_epochs

is_target = np.arange(120) % 5 < 2
gains = np.where(is_target, 1.0, 0.4)
response = SimulatedComponent(jitter=0, snr=1.5, gains=gains)
clean, truth = simulate_epochs(response, random_state=0)
data = clean.get_data(copy=True)
data[::6] += 4 * truth.noise.get_data()[::6]
data[10, :, 50:] = 80e-6
stimulus = np.where(is_target, "target", "standard")
epochs = mne.EpochsArray(data, clean.info, tmin=clean.tmin, verbose=False)
epochs.metadata = pd.DataFrame({"stimulus": stimulus})

# %%
# Fit
# ---
# ``by`` names a metadata column, or is ``"event_type"``. Each condition gets its own average, so
# that a difference between them is not taken for noise.

averager = WeightedAverager(by="stimulus").fit(epochs)
figure = averager.plot(epochs)

# %%
# The weights have a mean of one. ``weights_`` has them for each channel.

averager.metadata_.loc[5:12].round(2)

# %%
# The averages
# ------------
# ``nave`` is the effective number of trials, which is less than their count.

_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
for label, evoked, color in (
    ("Plain", epochs["stimulus == 'target'"].average(), "0.6"),
    ("Weighted", averager.evokeds_["target"], "C0"),
):
    label += f" (nave = {evoked.nave:.0f})"
    trace = evoked.get_data("Pz", units="uV")[0]
    ax.plot(evoked.times, trace, color, label=label)
true = truth.evokeds["p3"].get_data("Pz", units="uV")[0]
ax.plot(epochs.times, true, "k--", label="True")
ax.set(title="Targets at Pz", xlabel="Time (s)", ylabel="µV")
_ = ax.legend()

# %%
# For source analysis
# -------------------
# Weights that differ between channels undo an average reference and projectors.
# ``per_channel=False`` gives each trial one weight, which keeps them.

referenced = epochs.copy().set_eeg_reference(verbose=False)
for per_channel in True, False:
    evoked = WeightedAverager(per_channel=per_channel).fit(referenced).evoked_
    left = 1e6 * abs(evoked.data.mean(axis=0)).max()
    print(f"{per_channel=}: mean over channels up to {left:.3f} µV")
