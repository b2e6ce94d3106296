"""TriViAL's source scan: the paper's Fig. 2, its cost, and the error against jitter.

An argument sets the number of sources behind each error; the default is 4.
"""

import sys
import warnings
from itertools import product

import mne
import numpy as np
import pandas as pd
from _common import SFREQ, backgrounds, print_table, timed
from _meg import HEAD, POSITION, SNRS, background, forward_at, paper_methods, paper_problem, sensors

from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs

METHODS = "extended", "published"
JITTERS = 0.0, 0.04, 0.08
SPACING = 8.0  # mm, in the comparison with fit_dipole
N_MAPS = 5  # data sets behind each cell of Fig. 2


def miss(position, true):
    return 1e3 * float(np.linalg.norm(position - true))


def figure_2():
    """The true source is on the 10 mm grid, as in the paper."""
    forward, rows = forward_at(paper_problem(0, 0, "white")[0].info, HEAD, 10.0), []
    for noise, snr, seed in product(("white", "coloured"), SNRS, range(N_MAPS)):
        epochs = paper_problem(snr, seed, noise)[0]
        for method, settings in paper_methods(noise).items():
            fit = TriViAL(forward=forward, **settings).fit(epochs)
            values = fit.stc_.data[:, 0]
            about = {"Noise": noise, "Method": method, "SNR": f"{snr} dB"}
            spread = np.sum(values > (values.max() + np.median(values)) / 2)
            rows.append(about | {"miss": miss(fit.dipole_.pos[0], POSITION), "spread": spread})

    def hits(misses):
        return f"{(misses < 1).sum()}" + (f" ({misses.max():.0f} mm)" if misses.max() > 1 else "")

    for title, measure, summary in (
        (f"Maps of {N_MAPS} that peak at the true source (and the worst miss)", "miss", hits),
        (f"Sources of {forward['nsource']} above the peak's half height", "spread", "median"),
    ):
        wide = pd.DataFrame(rows).pivot_table(
            measure, ["Noise", "Method"], "SNR", summary, sort=False
        )
        print_table(f"Fig. 2. {title}", wide)


def cost():
    epochs = paper_problem(-20, 0, "coloured")[0]
    forward = forward_at(epochs.info, HEAD, 6.4)
    some = np.arange(0, forward["nsource"], forward["nsource"] // 12)
    rows = []
    for method in METHODS:
        estimator = TriViAL(**paper_methods("coloured")[method])
        single = timed(estimator.fit, epochs)[1]
        fit, screened = timed(estimator.set_params(forward=forward).fit, epochs)
        n_refined = int(fit.refined_.sum())
        fit.set_params(exhaustive=True)
        one, many = (timed(fit.set_params(labels=x).fit, epochs)[1] for x in (some[:1], some))
        rows.append(
            {
                "Method": method,
                "Screened scan": screened / single,
                "Sources fitted in full": n_refined,
                "Exhaustive, per source": (many - one) / (len(some) - 1) / single,
            }
        )
    print_table(f"Cost of scanning {forward['nsource']} sources, in single fits", rows)


def recordings():
    """Each modality, its backgrounds, and the SNR of the response planted in them."""
    info = sensors(SFREQ)
    noise = background(1, round(135 * SFREQ), SFREQ, np.random.default_rng(0))[0]
    yield "MEG", [mne.io.RawArray(noise, info).apply_proj()], 0.35
    yield "EEG", list(backgrounds().values()), 0.5


def ordinary_dipoles(epochs, head):
    """``mne.fit_dipole`` on the plain average: at its whitened peak, and on a window's mean."""
    evoked = epochs.average()
    cov = mne.compute_covariance(epochs)
    rank = mne.compute_rank(cov, info=evoked.info, tol=1e-3, tol_kind="relative")
    whitener = mne.cov.compute_whitener(cov, evoked.info, rank=rank)[0]
    inside = evoked.get_data(tmin=0.2, tmax=0.6)
    peak = inside[:, np.linalg.norm(whitener @ inside, axis=0).argmax()]
    mean = evoked.get_data(tmin=0.3, tmax=0.5).mean(axis=1)
    patterns = mne.EvokedArray(np.column_stack([peak, mean]), evoked.info, nave=evoked.nave)
    return mne.fit_dipole(patterns, cov, head, rank=rank)[0].pos


def against_jitter(n_runs):
    rows = []
    for modality, raws, snr in recordings():
        models = {}  # recordings with the same sensors share theirs
        for run in range(n_runs):
            raw = raws[run % len(raws)]
            if (key := tuple(raw.ch_names)) not in models:
                head = (
                    HEAD if modality == "MEG" else mne.make_sphere_model("auto", "auto", raw.info)
                )
                models[key] = head, forward_at(raw.info, head, SPACING)
            head, forward = models[key]
            rng = np.random.default_rng(run)
            outward = rng.normal(size=3)
            outward[2] = abs(outward[2]) + 0.5
            position = head["r0"] + rng.uniform(0.04, 0.065) * outward / np.linalg.norm(outward)
            field = forward_at(raw.info, head, position[None])["sol"]["data"] @ rng.normal(size=3)
            for jitter in JITTERS:
                source = SimulatedComponent(topography=field, snr=snr, jitter=jitter, width=0.03)
                epochs = simulate_epochs(source, background=raw, random_state=run)[0]
                epochs.apply_baseline((None, 0))
                if modality == "EEG":
                    epochs.set_eeg_reference(projection=True).apply_proj()
                row = {"Data": modality, "Jitter (ms)": round(1e3 * jitter)}
                for method in METHODS:
                    fit = TriViAL(tmin=0.2, tmax=0.6, max_shift=0.2, forward=forward, method=method)
                    row[method] = miss(fit.fit(epochs).dipole_.pos[0], position)
                at_peak, on_mean = ordinary_dipoles(epochs, head)
                row["fit_dipole, peak"] = miss(at_peak, position)
                row["fit_dipole, mean"] = miss(on_mean, position)
                rows.append(row)
    grouped = pd.DataFrame(rows).groupby(["Data", "Jitter (ms)"], sort=False)
    table = grouped.agg(lambda errors: f"{errors.median():.1f} ({errors.max():.0f})")
    print_table(f"Localisation error in mm: median (worst) of {n_runs} sources", table)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the weakest responses draw warnings
    figure_2()
    cost()
    against_jitter(int(sys.argv[1]) if len(sys.argv) > 1 else 4)
