"""
Mixed models of subjects and items
==================================

Export single-trial latencies without shrinkage, and fit a mixed model to them with statsmodels or
lme4.
"""

# %%
# Ten subjects read the same 60 words. The P3 comes 20 ms earlier for each unit of a word's log
# frequency. Each subject and each word also has a random effect on the latency.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from mne_trialvar import (
    GroupEstimator,
    SimulatedComponent,
    TriViAL,
    simulate_epochs,
)

rng = np.random.default_rng(0)
words = pd.DataFrame({"item": range(60), "frequency": np.linspace(-2, 2, 60)})
by_word = -0.02 * words["frequency"].to_numpy() + rng.normal(0, 0.01, 60)

study = {}
for number in range(1, 11):
    response = SimulatedComponent(
        peak=rng.normal(0.4, 0.02), snr=0.5, delays=rng.normal(by_word, 0.03)
    )
    epochs, _ = simulate_epochs(response, random_state=rng)
    epochs.metadata = words
    study[f"sub-{number:02}"] = epochs

# %%
# A row for each trial
# --------------------
# Flagged trials have no valid latency. Leave them out, and report their number.

p3 = TriViAL(
    tmin=0.2, tmax=0.6, polarity="pos", roi=["Pz"], max_shift=0.15, name="p3"
)
trials = GroupEstimator(p3).fit(study).to_data_frame(study)
trials = trials[trials["p3_flag"] == ""]
columns = ["p3_latency", "p3_latency_unshrunk", "p3_latency_weight"]
trials[["subject", "item", *columns]].head().round(3)

# %%
# Crossed random effects
# ----------------------
# ``p3_latency_unshrunk`` is noisier than ``p3_latency``, but it is unbiased in a regression that is
# weighted by ``p3_latency_weight``. The mixed models of statsmodels take no weights, so we multiply
# both sides of the model by the square root of the weights. For crossed effects, all trials form
# one group, with one variance component for subjects and one for items.

weights = trials["p3_latency_weight"]
trials = trials.assign(root=np.sqrt(weights / weights.mean()), everyone=1)
crossed = {"subject": "0 + C(subject):root", "item": "0 + C(item):root"}


def slope_of(column):
    """In ms per unit of frequency, with its 95 % interval."""
    model = smf.mixedlm(
        f"I(1000 * {column} * root) ~ 0 + root + frequency:root",
        trials,
        groups="everyone",
        re_formula="0",
        vc_formula=crossed,
    ).fit(method="powell")
    return model.params["frequency:root"], *model.conf_int().loc[
        "frequency:root"
    ]


slopes = pd.DataFrame(
    [slope_of(column) for column in columns[:2]],
    index=columns[:2],
    columns=["slope", "low", "high"],
)
slopes.round(1)

# %%
# The shrunk column ``p3_latency`` understates the effect, and its interval is misleadingly narrow.

_, ax = plt.subplots(figsize=(6, 2), layout="constrained")
errors = slopes["high"] - slopes["slope"]
ax.errorbar(slopes["slope"], slopes.index, xerr=errors, fmt="o")
ax.axvline(-20, color="0.5", linestyle=":", label="True")
ax.set(xlabel="Slope (ms per unit of frequency)", ylim=(-0.6, 1.6))
_ = ax.legend()

# %%
# The same model in R
# -------------------
# Write the table with ``trials.to_csv``, or use the ``_trials.tsv`` of the
# :doc:`command line </cli>`. lme4 takes the weights directly:
#
# .. code-block:: r
#
#    lmer(p3_latency_unshrunk ~ frequency + (1 | subject) + (1 | item),
#         data = trials, weights = p3_latency_weight)
#
# Amplitudes
# ----------
# Use ``p3_roi`` or the conventional ``p3_window_mean``, both in µV and without weights. Leave out
# only the trials with an ``artifact``, not all flagged ones: a weak response is a valid amplitude.
