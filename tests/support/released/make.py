"""Write the pickled fits of this folder. Run it with release 7977a45 installed, and no other.

``expected.npz`` holds the simulated trials, and what each fit said of them at that release.
"""

import gzip
import pickle
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import mne_trialvar as tv

HERE = Path(__file__).parent
CHANNELS = ["Fz", "C3", "Cz", "C4", "Pz", "Oz"]
WINDOW = dict(tmin=0.2, tmax=0.55, max_shift=0.1)
N_FITTED = 24


def as_epochs(data, rt):
    info = mne.create_info(CHANNELS, 50.0, "eeg").set_montage("biosemi64")
    return mne.EpochsArray(data, info, tmin=-0.2, metadata=pd.DataFrame({"rt": rt}))


def simulate():
    rt = np.random.default_rng(0).uniform(0.45, 0.7, 32)
    components = [
        tv.SimulatedComponent(peak=0.38, snr=8, jitter=0.025),
        tv.SimulatedComponent("n1", peak=0.08, width=0.03, snr=4, jitter=0, topography="Oz"),
        tv.SimulatedComponent("motor", peak=0, width=0.04, snr=4, delays=rt, topography="C3"),
    ]
    info = as_epochs(np.zeros((1, 6, 2)), [0.0]).info
    data = tv.simulate_epochs(components, info=info, tmin=-0.2, tmax=0.9, random_state=0)[0]
    data = data.get_data()
    data[[5, 30], 0, 20:30] += 1e-3 * np.hanning(10)  # an artifact in a fitted and a new trial
    rt[[2, 28]] = np.nan
    return data, rt


def estimators(info):
    parts = [
        tv.Component("n1", 0.0, 0.2),
        tv.Component("motor", -0.12, 0.12, locked_to="rt"),
        tv.Component("p3", **WINDOW),
    ]
    sphere = mne.make_sphere_model((0.0, 0.0, 0.04), 0.09)
    src = mne.setup_volume_source_space(pos=45.0, sphere=(0, 0, 0.04, 0.07), exclude=15.0)
    forward = mne.make_forward_solution(info, None, src, sphere)
    yield "erpsub", tv.ERPSUB(n_components=2)
    for method in "extended", "published":
        yield f"trivial-{method}", tv.TriViAL(method=method, **WINDOW)
        yield f"scan-{method}", tv.TriViAL(method=method, forward=forward, **WINDOW)
        yield f"swale-{method}", tv.SWALE(method=method, picks=["Pz"], **WINDOW)
        yield (
            f"cwe-{method}",
            tv.CommonWaveformEstimator(
                parts, method=method, n_init=2 if method == "published" else 50
            ),
        )
        yield f"weighted-{method}", tv.WeightedAverager(method=method)


if __name__ == "__main__":
    mne.set_log_level("error")
    data, rt = simulate()
    epochs, expected = as_epochs(data, rt), {"data": data, "rt": rt}
    for name, estimator in estimators(epochs.info):
        fit = estimator.fit(epochs[:N_FITTED])
        (HERE / f"{name}.pkl.gz").write_bytes(gzip.compress(pickle.dumps(fit), mtime=0))
        expected[f"{name}-columns"] = fit.add_metadata(epochs).metadata[list(fit.metadata_)]
        expected[f"{name}-evoked"] = fit.evoked_.data
        expected[f"{name}-score"] = fit.score(epochs[N_FITTED:])
    np.savez_compressed(HERE / "expected.npz", **expected)
