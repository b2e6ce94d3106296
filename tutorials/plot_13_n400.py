"""
From a recording to a paper: the N400
=====================================

A word that is unrelated to the preceding one evokes a more negative EEG around 400 ms. This
tutorial defines that component, tests it alongside the conventional measure, checks that the result
is stable, and exports figures and text for a paper.
"""

# %%
# Look at the averages
# --------------------
# The first call downloads 1.6 MB. If you already have the file, pass its folder to ``fetch_n400``.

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
# Neither average has a clear N400 peak, because the N400 is defined by the difference: unrelated
# minus related words. ``contrast`` expresses that. Take the window and the electrodes from earlier
# studies, not from the difference that you are about to test.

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
# ``n400_roi`` is each trial's signal at those electrodes in µV, measured at the trial's latency.

trials = n400.to_data_frame(epochs)
trials.groupby("event_type")["n400_roi"].agg(["mean", "sem"]).round(1)

# %%
# Test it alongside the conventional measure
# ------------------------------------------
# Both effects are in volts, which we convert to µV. A positive ``amplitude`` means a larger N400,
# whereas ``window_mean`` has the sign of the voltage. Related words lack the component, so there is
# no latency to compare.

quantities = ["amplitude", "window_mean"]
effects = tv.compare_conditions(
    n400, epochs, quantities=quantities, details=True
)
(1e6 * effects.effects[["difference", "ci_low", "ci_high"]]).round(1)

# %%
effect_figure = tv.plot_conditions(effects)

# %%
# Does the result depend on the settings?
# ---------------------------------------
# :func:`~mne_trialvar.check_stability` repeats the analysis with a shifted and a wider window, a
# larger ``max_shift``, a low-pass filter, and each half of the trials.

stability = tv.check_stability(n400, epochs, quantities=quantities)
print(textwrap.fill(stability.attrs["summary"], 80))
figure = tv.plot_stability(stability)

# %%
# The N400 peaks early in this window, so the mean over a later window shows a smaller effect.

# %%
# Figures and text for a paper
# ----------------------------
# The figures are Matplotlib figures, in µV and ms. The report contains them along with the tables,
# a methods paragraph and a sentence for each result.

report = mne.Report(title="N400")
tv.add_to_report(report, n400, epochs, effects=effects, stability=stability)
with tempfile.TemporaryDirectory() as folder:  # use a folder of your own
    effect_figure.savefig(Path(folder) / "effects.pdf")
    report.save(Path(folder) / "n400.html", open_browser=False)

# %%
# We print those passages from the report.

for content in report.get_contents()[2]:
    for paragraph in re.findall(r"<p>(.*?)</p>", content, flags=re.DOTALL):
        if "CI" in paragraph or "mne-trialvar" in paragraph:
            print(textwrap.fill(unescape(paragraph), 80), end="\n\n")

# %%
# These are the trials of one subject, so the p-values do not generalise to a population. Read
# :doc:`/interpreting` before you publish.
