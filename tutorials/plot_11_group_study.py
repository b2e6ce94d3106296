"""
A group study
=============

Fit the same component in all subjects, and test effects within and between subjects.
"""

# %%
# Six patients and six controls each see 30 easy and 30 hard trials. The P3 is half as large as the
# noise of the controls. It comes 30 ms later in hard trials, and 50 ms later in patients, whose
# recordings are also noisier. Its amplitude is the same throughout. A seventh patient has no P3.

import numpy as np
import pandas as pd
from mne_trialvar import (
    GroupEstimator,
    SimulatedComponent,
    TriViAL,
    compare_conditions,
    plot_conditions,
    simulate_epochs,
)

rng = np.random.default_rng(0)
hard = np.arange(60) % 2 == 1


def load(patient, snr=0.5):
    """Stands in for mne.read_epochs."""
    noise = 1.4 if patient else 1.0
    p3 = SimulatedComponent(
        peak=rng.normal(0.38 + 0.05 * patient, 0.02),
        snr=snr / noise,
        delays=rng.normal(0.03 * (hard - 0.5), 0.04),
    )
    epochs, _ = simulate_epochs(p3, random_state=rng)
    epochs.metadata = pd.DataFrame({"task": np.where(hard, "hard", "easy")})
    return epochs.apply_function(lambda data: noise * data)


names = [f"sub-{number:02}" for number in range(1, 14)]
people = pd.DataFrame({"group": ["control"] * 6 + ["patient"] * 7}, names)
study = {name: load(people.group[name] == "patient") for name in names[:-1]}
study["sub-13"] = load(patient=True, snr=0.0)

# %%
# One fit for the study
# ---------------------
# A study is a dict that maps each subject to Epochs or to a file path. Each subject is fitted
# alone, and then again with a group prior that is made from the other subjects' responses. The
# subject without a P3 is flagged.

p3 = TriViAL(
    tmin=0.2, tmax=0.6, polarity="pos", roi=["Pz"], max_shift=0.15, name="p3"
)
group = GroupEstimator(p3).fit(study)
_ = group.plot()

# %%
# The plain grand average is smeared twice: by the jitter between trials, and by the differences in
# latency between subjects. ``group.evoked_`` is corrected for both. ``subjects_`` holds the values
# of the figure. If the fit of a subject follows the wrong peak, change that subject's settings with
# ``overrides``, or use ``exclude``.

columns = ["p3_latency", "p3_jitter", "p3_latency_reliability", "p3_flag"]
group.subjects_[columns].round(3)

# %%
# Effects within and between subjects
# -----------------------------------
# ``task`` varies within subjects, and ``group`` comes from the table of participants. Subjects are
# the unit of the test. For latency and jitter, they are weighted by their precision. Times are in
# seconds and amplitudes in volts.

effects = compare_conditions(
    group, study, "task * group", participants=people, details=True
)
effects.effects.loc[
    "p3", ["term", "difference", "ci_low", "ci_high", "p_value", "n_subjects"]
]

# %%
# Both latency effects are found. The patients' higher noise is not mistaken for more jitter or for
# a smaller response.

_ = plot_conditions(effects)

# %%
# Why not a t-test on the columns?
# --------------------------------
# The single-trial estimates are shrunk toward the subject's mean, and more so in noisier subjects.
# The columns therefore understate the effect of the task. :doc:`plot_15_mixed_models` shows how to
# avoid that in your own models.

latency = group.metadata_["p3_latency"].drop("sub-13").unstack()
shrunken = (
    latency.loc[:, hard].mean(axis=1) - latency.loc[:, ~hard].mean(axis=1)
).mean()
found = effects.effects.query("quantity == 'latency' and term == 'task'")[
    "difference"
].item()
print(
    f"compare_conditions: {1e3 * found:.0f} ms; the columns: {1e3 * shrunken:.0f} ms"
)

# %%
# :doc:`/groups` describes the group prior and the flags. The :doc:`command line </cli>` runs the
# same analysis with ``--group``.
