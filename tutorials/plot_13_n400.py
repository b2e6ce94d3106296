"""
A real recording: what kind of effect is the N400?
==================================================

A word that is unrelated to the one before it gives a more negative EEG around 400 ms. That could
be a response that comes later, one that is larger, or a wave that related words lack.
"""

# %%
# Read the epochs
# ---------------
# The first call downloads 1.6 MB. If you have the file, pass its folder.

import mne
import mne_trialvar as tv

epochs = mne.read_epochs(tv.datasets.fetch_n400())
averages = {name: epochs[name].average() for name in epochs.event_id}
figures = mne.viz.plot_compare_evokeds(averages, picks="Pz")

# %%
# Compare the event types
# -----------------------
# The window says which response is meant. Choose it before you look at the difference.

estimator = tv.TriViAL(tmin=0.3, tmax=0.55, max_shift=0.1, name="late")
found = tv.compare_conditions(estimator, epochs, details=True)
found.effects.round(3)

# %%
# The warnings tell part of the story: the average of both conditions has no clear peak here. What
# they share is not shown to differ in latency, jitter or amplitude. What does differ is the shape:
# ``shape_p_value`` is as small as it can be.
#
# The wave of its own
# -------------------
# The middle row is what unrelated words have more: a negativity over the back of the head.

figure = tv.plot_conditions(found)

# %%
# It is an :class:`mne.Evoked`, to measure, plot or save like any other.

wave = found.waves["late", "unrelated - related"]
channel, time, height = wave.get_peak(return_amplitude=True)
print(f"{1e6 * height:.1f} µV at {channel}, {1e3 * time:.0f} ms after the word")

# %%
# Allow for a covariate
# ---------------------
# Does the wave only reflect how quickly a word is answered? In a formula each term is tested beside
# the others, and the wave stays with the priming. A name with a space or a sign goes in backticks.

adjusted = tv.compare_conditions(
    estimator, epochs, by="event_type + `reaction-time`"
)
adjusted.groupby("term", sort=False)["shape_p_value"].first()

# %%
# These are the trials of one person, so the p-values say nothing of people in general. Read
# :doc:`/interpreting` before you publish.
