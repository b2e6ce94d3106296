"""
Weighted averaging
==================

Give noisy trials less weight instead of rejecting them, and find saturated trials without setting a
threshold.
"""

# %%
# A recording with varying noise
# ------------------------------
# Every sixth trial has five times the noise. In trial 10 the amplifier saturates.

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
# ``by`` is the name of a metadata column, or ``"event_type"``. Each condition gets its own average,
# so that a difference between conditions is not mistaken for noise.

averager = WeightedAverager(by="stimulus").fit(epochs)
figure = averager.plot(epochs)

# %%
# The weights have a mean of one in each condition. ``weights_`` has the weights of each channel,
# scaled to a sum of one.

averager.metadata_.loc[5:12].round(2)

# %%
# The averages
# ------------
# ``nave`` is the effective number of trials, which unequal weights make smaller than the actual
# number.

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
# Weights that differ between channels undo an average reference and projectors. To preserve those,
# use ``per_channel=False``, which gives each trial one weight.

referenced = epochs.copy().set_eeg_reference(verbose=False)
for per_channel in True, False:
    evoked = WeightedAverager(per_channel=per_channel).fit(referenced).evoked_
    left = 1e6 * abs(evoked.data.mean(axis=0)).max()
    print(f"{per_channel=}: mean over channels up to {left:.3f} µV")
