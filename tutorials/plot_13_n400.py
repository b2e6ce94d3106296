"""
From a recording to a paper: the N400
=====================================

A word that is unrelated to the one before it gives a more negative EEG around 400 ms. Define that
component, test it beside the usual measure, check that it holds, and take the figures and sentences
for a paper.
"""

# %%
# Look at the averages
# --------------------
# The first call downloads 1.6 MB. If you have the file, pass its folder.

import re
import tempfile
import textwrap
from html import unescape
from pathlib import Path

import mne
import mne_trialvar as tv

epochs = mne.read_epochs(tv.datasets.fetch_n400())
roi = ["Pz", "CP1", "CP2"]
averages = {name: epochs[name].average() for name in epochs.event_id}
figures = mne.viz.plot_compare_evokeds(averages, picks=roi, combine="mean")

# %%
# Define the component
# --------------------
# Neither average has a clear N400 peak: it is the negativity in unrelated *less* related words.
# Take the window and the electrodes from earlier studies, not from this difference.

n400 = tv.TriViAL(
    tmin=0.3,
    tmax=0.55,
    max_shift=0.1,
    polarity="neg",
    roi=roi,
    contrast=("unrelated", "related"),
    name="n400",
).fit(epochs)
figure = n400.plot(epochs)

# %%
# ``n400_roi`` is each trial's signal at those electrodes in µV, at its own latency.

trials = n400.to_data_frame(epochs)
trials.groupby("event_type")["n400_roi"].agg(["mean", "sem"]).round(1)

# %%
# Test it, beside the usual measure
# ---------------------------------
# Both rows come in volts. A positive ``amplitude`` is a larger N400, whereas ``window_mean`` has
# the sign of the voltage. Related words lack this wave, so there is no latency to compare.

quantities = ["amplitude", "window_mean"]
effects = tv.compare_conditions(
    n400, epochs, quantities=quantities, details=True
)
(1e6 * effects.effects[["difference", "ci_low", "ci_high"]]).round(1)

# %%
effect_figure = tv.plot_conditions(effects)

# %%
# Is it a product of the settings?
# --------------------------------
# The window is moved and widened, the data are low-passed, and each half is fitted alone.

stability = tv.check_stability(n400, epochs, quantities=quantities)
print(textwrap.fill(stability.attrs["summary"], 80))
figure = tv.plot_stability(stability)

# %%
# The wave peaks early in this window, so the mean over a still later one shows less of it.

# %%
# Figures and sentences
# ---------------------
# The figures are Matplotlib's, in µV and ms. The report has all of them, the tables, a methods
# paragraph and a sentence for each result.

report = mne.Report(title="N400")
tv.add_to_report(report, n400, epochs, effects=effects, stability=stability)
with tempfile.TemporaryDirectory() as folder:  # use a folder of your own
    effect_figure.savefig(Path(folder) / "effects.pdf")
    report.save(Path(folder) / "n400.html", open_browser=False)

# %%
# Here are those passages, as the report has them.

for content in report.get_contents()[2]:
    for paragraph in re.findall(r"<p>(.*?)</p>", content, flags=re.DOTALL):
        if "CI" in paragraph or "mne-trialvar" in paragraph:
            print(textwrap.fill(unescape(paragraph), 80), end="\n\n")

# %%
# These are the trials of one person, so the p-values say nothing of people in general. Read
# :doc:`/interpreting` before you publish.
