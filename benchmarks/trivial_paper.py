"""Section V-A of Limpiti, Van Veen and Wakai (2010): Table I and Figs. 3 to 5."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from _common import backgrounds, latency_error, plant, print_table
from _meg import (
    HEAD,
    POSITION,
    SFREQ,
    SNRS,
    autocovariance,
    forward_at,
    paper_methods,
    paper_problem,
)
from scipy.linalg import toeplitz
from scipy.signal import peak_widths
from scipy.special import softmax

from mne_trialvar import SimulatedComponent, TriViAL

N_RUNS = 5
LAGS = np.arange(-10, 11)  # in samples, as the published method searches them


def width(evoked):
    """Full width at half maximum in milliseconds, on the strongest channel."""
    trace = np.abs(evoked.data[np.abs(evoked.data).max(axis=1).argmax()])
    return 1e3 * peak_widths(trace, [trace.argmax()])[0][0] / SFREQ


def paper():
    rows, by_gain = [], []
    for noise, snr, seed in product(("white", "coloured"), SNRS, range(N_RUNS)):
        epochs, _, delays, gains = paper_problem(snr, seed, noise)
        lead = forward_at(epochs.info, HEAD, POSITION[None])["sol"]["data"]
        for method, settings in paper_methods(noise).items():
            fit = TriViAL(spatial_basis=lead, **settings).fit(epochs)
            found, amplitude = fit.metadata_[["trivial_delay", "trivial_amplitude"]].to_numpy().T
            about = {"Noise": noise, "Method": method}
            rows.append(
                about
                | {
                    "SNR": f"{snr} dB",
                    "Latency error, ms (Fig. 5b)": latency_error(found, delays),
                    "Amplitude nMSE (Fig. 5a)": np.sum((amplitude - gains) ** 2) / (gains @ gains),
                    "Width, ms (Fig. 3a)": width(fit.evoked_),
                    "Iterations (Table I)": fit.n_iter_,
                    "SD of the amplitudes": getattr(fit, "amplitude_variance_", np.nan) ** 0.5,
                }
            )
            if snr == -20:
                miss = found - delays - np.mean(found - delays)
                for index in np.argsort(gains).reshape(5, -1):
                    error = 1e3 * np.sqrt(np.mean(miss[index] ** 2))
                    by_gain.append(about | {"Gain": f"{gains[index].mean():.2f}", "ms": error})
    table, index = pd.DataFrame(rows), ["Noise", "Method"]
    for measure in table.columns[3:]:
        wide = table.pivot_table(measure, index, "SNR", "median", sort=False)
        print_table(f"{measure}: medians of {N_RUNS} runs", wide, 2)
    print(f"\nThe amplitudes' true SD is {gains.std():.2f}.")
    wide = pd.DataFrame(by_gain).pivot_table("ms", index, "Gain", "median", sort=False)
    print_table("Latency error in ms at -20 dB, by fifths of the amplitudes (Fig. 4)", wide, 2)


def oracle_likelihood(epochs, drawn, delays, gains, noise):
    """Return the (trial, lag) log-likelihood of each of ``LAGS`` under the true model.

    The oracle knows the response s, the noise covariance C, and the gains' mean 1 and variance v.
    With m = s' C^-1 x + 1 / v and e = s' C^-1 s + 1 / v, integrating out a normal gain leaves
    (m^2 / e - log e) / 2.
    """
    data = epochs.get_data()
    first, first_lag = (data[0] - drawn[0]) / gains[0], round(delays[0] * SFREQ)
    responses = np.array([np.roll(first, lag - first_lag, axis=1) for lag in LAGS])
    spatial = np.linalg.pinv(np.cov(np.hstack(drawn)), rcond=1e-10, hermitian=True)
    temporal = np.linalg.inv(toeplitz(autocovariance(noise)))
    filters = spatial @ responses @ temporal  # (lag, channel, time)
    matches = np.einsum("lct,nct->nl", filters, data) + 1 / gains.var()
    energies = np.einsum("lct,lct->l", filters, responses) + 1 / gains.var()
    return (matches**2 / energies - np.log(energies)) / 2


def oracle():
    """Show how much of the latency error at -20 dB is the data's, and how much the method's."""
    rows, searched = [], LAGS / SFREQ
    for noise, seed in product(("white", "coloured"), range(N_RUNS)):
        epochs, drawn, delays, gains = paper_problem(-20, seed, noise)
        likelihood = oracle_likelihood(epochs, drawn, delays, gains, noise)
        occurs = np.isin(searched, delays)  # the true prior is uniform over these
        estimates = {
            "Best of the searched delays": searched[likelihood.argmax(axis=1)],
            "Best of the true range": searched[occurs][likelihood[:, occurs].argmax(axis=1)],
            "Posterior mean": softmax(likelihood[:, occurs], axis=1) @ searched[occurs],
        }
        rows.append({"Noise": noise} | {k: latency_error(v, delays) for k, v in estimates.items()})
    table = pd.DataFrame(rows).groupby("Noise", sort=False).median()
    print_table(f"An oracle's latency error in ms at -20 dB: medians of {N_RUNS} runs", table, 2)


def recorded():
    """``temporal_cov`` from the background itself, with a share of white noise added."""
    window, rows = dict(method="published", tmin=0.2, tmax=0.6, max_shift=0.15), {}
    for name, raw in backgrounds().items():
        epochs, truth = plant(raw, SimulatedComponent(snr=1.0), random_state=1)
        cov = np.cov(truth.noise.get_data().reshape(-1, len(epochs.times)).T)
        white = cov.diagonal().mean() * np.eye(len(cov))
        for label, given in ("none", None), ("1 %", cov + white / 100), ("30 %", cov + 0.3 * white):
            found = TriViAL(temporal_cov=given, **window).fit(epochs).metadata_["trivial_delay"]
            error = latency_error(found, truth.metadata["p3_delay"])
            rows.setdefault(label, {"temporal_cov": label})[name] = round(error)
    print_table("Latency error in ms in recorded EEG at SNR 1", list(rows.values()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the weakest responses draw warnings
    paper()
    oracle()
    recorded()
