"""The few lines that the command prints of a fit."""

import numpy as np
from planting import FRONTAL, PARIETAL, in_noise, jittered, named_p3, peaks

from mne_trialvar._cli.summary import summarise


def test_trials_with_artifacts_count_in_no_figure_of_the_summary():
    latencies, blinking = jittered(60), np.arange(60) % 6 == 0
    signal = 10 * PARIETAL * peaks(latencies)
    signal[blinking] += 300 * FRONTAL * peaks(jittered(10, seed=1))
    epochs = in_noise(signal, rt=np.where(blinking, 1.0 - latencies, latencies + 0.2))
    fit = named_p3(verbose="error").fit(epochs)
    table = fit.to_data_frame(epochs)
    clean = table[~blinking]
    (line,) = (one for one in summarise(fit, table, "rt") if one.startswith("p3: mean"))
    assert f"mean latency {1e3 * clean.p3_latency.mean():.0f} ms" in line
    assert float(line.split()[-1].rstrip(".")) > 0.95 > table.p3_latency.corr(table.rt, "spearman")
