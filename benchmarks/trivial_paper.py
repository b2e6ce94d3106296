"""Section V-A of Limpiti, Van Veen and Wakai (2010): Table I and Figs. 3 to 5."""

import warnings

import numpy as np
import pandas as pd
from _common import latency_error, print_table
from _meg import HEAD, PAPER_SNRS, PAPER_WINDOW, SFREQ, forward_at, section_5a
from scipy.signal import peak_widths

from mne_trialvar import TriViAL

N_RUNS = 5
METHODS = {"published": dict(band=(1, 30)), "extended": {}}


def width(evoked):
    """Full width at half maximum in milliseconds, on the strongest channel."""
    trace = np.abs(evoked.data[np.abs(evoked.data).max(axis=1).argmax()])
    return 1e3 * peak_widths(trace, [trace.argmax()])[0][0] / SFREQ


def main():
    warnings.simplefilter("ignore")  # the weakest responses draw warnings
    rows, by_gain = [], []
    for snr in PAPER_SNRS:
        for seed in range(N_RUNS):
            epochs, position, delays, gains = section_5a(snr, seed)
            lead = forward_at(epochs.info, HEAD, position[None])["sol"]["data"]
            for method, settings in METHODS.items():
                fit = TriViAL(method=method, spatial_basis=lead, **PAPER_WINDOW, **settings)
                table = fit.fit(epochs).metadata_
                rows.append(
                    {
                        "Method": method,
                        "SNR (dB)": snr,
                        "Iterations": fit.n_iter_,
                        "Latency error (ms)": latency_error(table["trivial_delay"], delays),
                        "Amplitude nMSE": np.sum((table["trivial_amplitude"] - gains) ** 2)
                        / np.sum(gains**2),
                        "Width (ms)": width(fit.evoked_),
                    }
                )
                miss = table["trivial_delay"].to_numpy() - delays
                if snr in (-10, -20):
                    for index in np.argsort(gains).reshape(5, -1):
                        error = 1e3 * np.sqrt(np.mean((miss[index] - miss.mean()) ** 2))
                        by_gain.append((gains[index].mean(), f"{method}, {snr} dB", error))
    table = pd.DataFrame(rows).groupby(["Method", "SNR (dB)"]).median().sort_index(ascending=False)
    print_table(f"Medians of {N_RUNS} runs (Table I, Figs. 3 and 5)", table)
    table = pd.DataFrame(by_gain, columns=["Mean gain", "fit", "error"])
    table = table.pivot_table("error", "Mean gain", "fit", "median", sort=False)
    print_table("Latency error in ms by fifths of the amplitudes (Fig. 4)", table)


if __name__ == "__main__":
    main()
