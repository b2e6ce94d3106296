"""Write the fits of this folder. Run it with release 92b9fc1 installed, and no other.

Each fit is there as ``save`` wrote it and as a pickle. ``trials.npz`` holds the simulated trials,
and ``expected.json.gz`` each fit's settings and results, and what it said of new trials.
"""

import gzip
import json
import pickle
import tempfile
from dataclasses import is_dataclass
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

import mne_trialvar as tv

HERE = Path(__file__).parent
CHANNELS = ["Fz", "C3", "Cz", "C4", "Pz", "Oz"]
WINDOW = dict(tmin=0.2, tmax=0.55, max_shift=0.1)
SPAN = dict(tmin=-0.2, tmax=0.9)
N_NEW = 12  # the last trials of each recording, which are not fitted
PEOPLE = "a", "b", "c"
# Fits of other trials than the "plain" ones have a recording of their own name.
RECORDINGS = "plain", "overlap", "follower", "absent", *PEOPLE


def make_info():
    return mne.create_info(CHANNELS, 35.0, "eeg").set_montage("biosemi64")


def simulate(recording):
    """Trials in single precision, their events, and their reaction times."""
    seed, part = RECORDINGS.index(recording), tv.SimulatedComponent
    n_trials = N_NEW + (24 if recording in ("plain", *PEOPLE) else 36)
    rng = np.random.default_rng(seed)
    rt, delays = rng.uniform(0.45, 0.7, n_trials), rng.normal(0, 0.03, n_trials)
    parts = [part(peak=0.38, snr=3, delays=delays, presence=0.7 if recording == "absent" else 1)]
    if recording == "plain":
        parts += [
            part("n1", peak=0.08, width=0.03, snr=4, jitter=0, topography="Oz"),
            part("motor", peak=0, width=0.04, snr=4, delays=rt, topography="C3"),
        ]
    if recording == "follower":
        parts += [part("late", peak=0.68, snr=4, polarity=-1, delays=delays, topography="Fz")]
    interval = (0.4, 0.8) if recording == "overlap" else None
    epochs = tv.simulate_epochs(
        parts, info=make_info(), interval=interval, random_state=seed, **SPAN
    )[0]
    data = epochs.get_data()
    if recording == "plain":
        data[[5, 30], 0, 14:22] += 1e-3 * np.hanning(8)  # an artifact in a fitted and a new trial
        rt[[2, 28]] = np.nan
    return dict(data=data.astype(np.float32), events=epochs.events, rt=rt)


def trials_of(name, stored):
    """The fitted and the new trials of a fit, or of one person of the group."""
    recording = name if name in RECORDINGS else "plain"
    data, events, rt = (stored[f"{recording}-{key}"] for key in ("data", "events", "rt"))
    table = pd.DataFrame({"rt": rt, "task": np.where(np.arange(len(rt)) % 2, "hard", "easy")})
    epochs = mne.EpochsArray(data.astype(float), make_info(), events, SPAN["tmin"], metadata=table)
    parts = epochs[:-N_NEW], epochs[-N_NEW:]
    if name == "power":
        return tuple(one.compute_tfr("morlet", [8, 12], n_cycles=2, picks="Pz") for one in parts)
    return parts


def estimators():
    parts = [
        tv.Component("n1", 0.0, 0.2),
        tv.Component("motor", -0.12, 0.12, locked_to="rt"),
        tv.Component("p3", **WINDOW),
    ]
    sphere = mne.make_sphere_model((0.0, 0.0, 0.04), 0.09)
    src = mne.setup_volume_source_space(pos=45.0, sphere=(0, 0, 0.04, 0.07), exclude=15.0)
    forward = mne.make_forward_solution(make_info(), None, src, sphere)
    yield "erpsub", tv.ERPSUB(n_components=2)
    for method in "extended", "published":
        yield f"trivial-{method}", tv.TriViAL(method=method, **WINDOW)
        yield f"scan-{method}", tv.TriViAL(method=method, forward=forward, **WINDOW)
        yield f"swale-{method}", tv.SWALE(method=method, picks=["Pz"], **WINDOW)
        common = dict(method=method, n_init=2 if method == "published" else 50, random_state=0)
        yield f"cwe-{method}", tv.CommonWaveformEstimator(parts, **common)
        yield f"weighted-{method}", tv.WeightedAverager(method=method)
    yield "weighted-by", tv.WeightedAverager(by="task")
    yield "power", tv.CommonWaveformEstimator(method="published", n_init=2, random_state=0)
    yield "overlap", tv.TriViAL(correct_overlap=True, **WINDOW)
    yield "follower", tv.TriViAL(**WINDOW)
    yield "absent", tv.TriViAL(**WINDOW)
    yield "group", tv.GroupEstimator(tv.TriViAL(name="p3", **WINDOW))


def describe(value):
    """An estimator's settings and results, or any one of them, as what JSON holds exactly."""
    if isinstance(value, BaseEstimator) or is_dataclass(value):
        return {name: describe(one) for name, one in vars(value).items() if name[0] != "_"}
    if isinstance(value, mne.Evoked | mne.time_frequency.AverageTFR):
        return describe([value.data, value.times.round(9), value.ch_names, value.nave])
    if isinstance(value, mne.Covariance):
        return describe([value.data, value.ch_names, value.nfree])
    if isinstance(value, mne.Forward):
        return describe([value["sol"]["data"], value["source_rr"], value.ch_names])
    if isinstance(value, mne.Dipole):
        return describe([value.times, value.pos, value.ori, value.amplitude, value.gof])
    if isinstance(value, mne.VolSourceEstimate):
        return describe([value.data, value.vertices, value.times])
    if isinstance(value, pd.DataFrame):
        return describe([value.index, value.columns, [value[name].tolist() for name in value]])
    if isinstance(value, pd.Series):
        return describe([value.index, value.name, value.tolist()])
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return describe(value.tolist())
    if isinstance(value, dict):
        return {str(key): describe(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [describe(one) for one in value]
    return value


def measure(fit, trials):
    """The columns that a fit gives these trials."""
    table = fit.add_metadata(trials).metadata
    return {name: table[name].tolist() for name in fit.metadata_}


def check_contents(fits):
    """The fits hold what they are there for."""
    terms = {name: fits[name]._fitted.model.parameters.terms for name in ("follower", "absent")}
    assert any(term.prior.link for term in terms["follower"])
    assert terms["absent"][0].prior.presence < 0.9
    assert fits["overlap"]._fitted.overlap is not None
    assert fits["trivial-extended"].artifacts_.any()
    assert all(one._fitted.specs[0].guide for one in fits["group"].estimators_.values())
    for kind in "trivial", "swale", "cwe":
        assert vars(fits[f"{kind}-published"]._fitted)["_scorer"].model is not None


def write(name, content):
    (HERE / f"{name}.gz").write_bytes(gzip.compress(content, mtime=0))


if __name__ == "__main__":
    mne.set_log_level("error")
    stored = {f"{one}-{key}": v for one in RECORDINGS for key, v in simulate(one).items()}
    np.savez_compressed(HERE / "trials.npz", **stored)
    fits, expected = dict(estimators()), {}
    for name, fit in fits.items():
        if name == "group":
            fit.fit({person: trials_of(person, stored)[0] for person in PEOPLE})
            members = fit.estimators_
        else:
            members = {name: fit.fit(trials_of(name, stored)[0])}
        expected[name] = dict(stored=describe(fit), new={}, score={})
        for key, member in members.items():
            new = trials_of(key, stored)[1]
            expected[name]["new"][key] = measure(member, new)
            expected[name]["score"][key] = member.score(new)
        write(f"{name}.pkl", pickle.dumps(fit))
        with tempfile.TemporaryDirectory() as folder:
            fit.save(path := Path(folder) / "fit-trialvar.h5")
            write(f"{name}.h5", path.read_bytes())
    check_contents(fits)
    write("expected.json", json.dumps(expected).encode())
