"""
Jitter and condition effects
============================

A smaller average can mean a weaker response, more variation in latency (jitter), or an additional
wave. This tutorial shows how to tell them apart.
"""

# %%
# Two conditions of equal strength
# --------------------------------
# In the hard task the response is 30 ms later and has three times the jitter, but it is just as
# large as in the easy task.

import matplotlib.pyplot as plt
import mne_trialvar as tv
import numpy as np
import pandas as pd
from scipy.stats import ttest_ind

rng = np.random.default_rng(0)
hard = np.arange(200) % 2 == 1
delays = np.where(
    hard, rng.normal(0.015, 0.06, 200), rng.normal(-0.015, 0.02, 200)
)
epochs, _ = tv.simulate_epochs(
    tv.SimulatedComponent(snr=1.5, delays=delays), random_state=0
)
epochs.metadata = pd.DataFrame({"task": np.where(hard, "hard", "easy")})

_, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
for task in "easy", "hard":
    average = epochs[f"task == '{task}'"].average(picks="Pz")
    ax.plot(epochs.times, 1e6 * average.data[0], label=task)
ax.set(xlabel="Time (s)", ylabel="Pz (µV)")
_ = ax.legend()

# %%
# A conventional test finds an amplitude effect that is not there.

means = epochs.get_data("Pz", tmin=0.35, tmax=0.45).mean(axis=(1, 2))
print(
    f"t-test on the mean from 350 to 450 ms: p = {ttest_ind(means[hard], means[~hard]).pvalue:.2g}"
)

# %%
# Separate latency, jitter and amplitude
# --------------------------------------
# :func:`~mne_trialvar.compare_conditions` estimates the three effects together.

p3 = tv.TriViAL(
    tmin=0.2, tmax=0.6, polarity="pos", roi=["Pz"], max_shift=0.2, name="p3"
)
found = tv.compare_conditions(p3, epochs, by="task", details=True)
found.effects.round(3)

# %%
# With ``details=True`` you also get the values of each condition in ``cells``, in seconds and
# volts. ``peak`` is the mean signal at the trials' latencies. The figure then shows the plain and
# the jitter-corrected average of each condition.

found.cells.transpose()

# %%

figure = tv.plot_conditions(found)

# %%
# Later, or longer?
# -----------------
# The average of the hard task is broader. ``onset`` and ``width`` describe the single-trial
# response, and show that it is not broader itself. A later response would change latency and onset
# equally, and a longer one would change the width. The last two rows are the conventional measures
# of the plain averages.

quantities = ["onset", "width", "jitter", "window_mean", "area_latency"]
table = tv.compare_conditions(p3, epochs, by="task", quantities=quantities)
figure = tv.plot_conditions(table)

# %%
# A 2 x 2 design with a condition-specific wave
# ---------------------------------------------
# This ERP has several peaks. High load delays its P3 by 30 ms. An invalid cue leaves the P3 as it
# is, but adds a negative wave on its flank.

high, invalid = np.divmod(np.arange(200) % 4, 2)
scatter = rng.normal(0, 0.03, 50).repeat(4)  # the same in every cell
late = tv.SimulatedComponent(snr=1.5, delays=0.03 * (high - 0.5) + scatter)
extra = tv.SimulatedComponent(
    "extra", peak=0.48, polarity=-1, topography="Cz", jitter=0.0, gains=invalid
)
crossed, _ = tv.simulate_epochs([late, extra, "erp"], random_state=0)
crossed.metadata = pd.DataFrame(
    {
        "load": np.where(high, "high", "low"),
        "cue": np.where(invalid, "invalid", "valid"),
    }
)

found = tv.compare_conditions(
    p3, crossed, "C(load, ref='low') * C(cue, ref='valid')", details=True
)
found.effects.round(3)

# %%
# The latency effect is attributed to load. The cue has a small ``shape_p_value``, and the figure
# shows its condition-specific wave. That wave also lowers the amplitude at Pz. To get the size of
# the P3 without it, use ``quantities=["gain"]``.

figure = tv.plot_conditions(found)

# %%
# Is there jitter at all?
# -----------------------
# Estimated latencies scatter even when the true ones do not, especially with a method that picks
# the best delay for each trial. This response has no jitter:

steady, _ = tv.simulate_epochs(
    tv.SimulatedComponent(snr=1.5, jitter=0.0), random_state=1
)
best_delay = tv.TriViAL(
    tmin=0.2, tmax=0.6, max_shift=0.2, name="p3", method="published"
)
print(
    f"SD of best delays: {1e3 * best_delay.fit(steady).metadata_['p3_delay'].std():.0f} ms"
)

# %%
# :func:`~mne_trialvar.jitter_test` is not misled by this scatter, and it does find the 20 ms of
# jitter in the easy task.

tests = {
    name: tv.jitter_test(p3, trials, n_surrogates=39, random_state=0)
    for name, trials in {
        "no jitter": steady,
        "easy": epochs["task == 'easy'"],
    }.items()
}
pd.concat(tests).round(3)

# %%
# :doc:`plot_13_n400` tests a real effect. Read :doc:`/interpreting` before you publish.
