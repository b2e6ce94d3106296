"""A P3, its window, and how far a fit is from the truth."""

import numpy as np

from mne_trialvar import SimulatedComponent

WINDOW = dict(tmin=0.2, tmax=0.6, max_shift=0.15, name="p3")
P3 = SimulatedComponent(snr=1.2, width=0.06, jitter=0.045, skew=1.0)


def misses(fit, truth):
    miss = (fit.metadata_["p3_delay"] - truth.metadata["p3_delay"]).to_numpy()
    return miss - miss.mean()


def coverage(fit, truth):
    return np.mean(np.abs(misses(fit, truth)) < 1.645 * fit.metadata_["p3_latency_sd"])
