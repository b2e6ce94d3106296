"""Write the fits of this folder. Run it with release b597d03 installed, and no other.

The files are laid out as those of ``92b9fc1``, whose script has the helpers. From ``tests``:

    python -m released.b597d03.make
"""

import gzip
import json
import pickle
import tempfile
from importlib import import_module
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import mne_trialvar as tv

earlier = import_module("released.92b9fc1.make")
describe, measure, make_info = earlier.describe, earlier.measure, earlier.make_info

HERE = Path(__file__).parent
SPAN, N_NEW, PEOPLE = earlier.SPAN, earlier.N_NEW, earlier.PEOPLE
NAMED = dict(polarity="pos", roi=["Pz", "Cz"], **earlier.WINDOW)
ODDBALL = "target", "standard"
RECORDINGS = "plain", "overlap", "contrast", *PEOPLE


def simulate(recording):
    """Trials in single precision, their events, and their reaction times."""
    seed, part = 10 + RECORDINGS.index(recording), tv.SimulatedComponent
    n_trials = N_NEW + (36 if recording in ("overlap", "contrast") else 24)
    rt = np.random.default_rng(seed).uniform(0.45, 0.7, n_trials)
    parts = [part(peak=0.38, snr=3, jitter=0.03)]
    if recording == "plain":
        parts.append(part("motor", peak=0, width=0.04, snr=4, delays=rt, topography="C3"))
    interval = (0.4, 0.8) if recording == "overlap" else None
    settings = dict(info=make_info(), n_trials=n_trials, interval=interval, **SPAN)
    epochs = tv.simulate_epochs(parts, random_state=seed, **settings)[0]
    data, events = epochs.get_data(), epochs.events
    events[:, 2] = 1 + np.arange(n_trials) % 2
    if recording in ("contrast", *PEOPLE):  # standards lack the response, and so does all of "c"
        noise = tv.simulate_epochs([part(snr=1e-6)], random_state=seed + 50, **settings)[0]
        lacking = (events[:, 2] == 2) | (recording == "c")
        data[lacking] = noise.get_data()[lacking]
    if recording == "plain":
        data[[5, 30], 0, 14:22] += 1e-3 * np.hanning(8)  # an artifact in a fitted and a new trial
        rt[[2, 28]] = np.nan
    return dict(data=data.astype(np.float32), events=events, rt=rt)


def trials_of(name, stored):
    """The fitted and the new trials of a fit, or of one person of a group."""
    recording = name if name in RECORDINGS else "plain"
    data, events, rt = (stored[f"{recording}-{key}"] for key in ("data", "events", "rt"))
    epochs = mne.EpochsArray(
        data.astype(float),
        make_info(),
        events,
        SPAN["tmin"],
        dict(zip(ODDBALL, (1, 2), strict=True)),
        metadata=pd.DataFrame({"rt": rt}),
    )
    return epochs[:-N_NEW], epochs[-N_NEW:]


def estimators():
    parts = [
        tv.Component("motor", -0.12, 0.12, locked_to="rt", roi=["C3"]),
        tv.Component("p3", **NAMED),
    ]
    yield "roi", tv.TriViAL(**NAMED)
    yield "roi-published", tv.TriViAL(method="published", **NAMED)
    yield "locked", tv.CommonWaveformEstimator(parts)
    yield "contrast", tv.TriViAL(contrast=ODDBALL, **NAMED)
    yield "overlap", tv.TriViAL(correct_overlap=True, **NAMED)
    yield "scan", dict(earlier.estimators())["scan-extended"]
    yield "erpsub", tv.ERPSUB()
    yield "weighted", tv.WeightedAverager()
    yield "group", tv.GroupEstimator(tv.TriViAL(name="p3", **earlier.WINDOW))
    yield "group-contrast", tv.GroupEstimator(tv.TriViAL(name="p3", contrast=ODDBALL, **NAMED))


def check_contents(fits):
    """The fits hold what they are there for."""
    assert fits["roi"].artifacts_.any()
    assert fits["overlap"]._fitted.overlap is not None
    assert fits["contrast"]._fitted.readings["trivial"].fixed
    assert list(fits["group-contrast"].subjects_["p3_flag"]) == ["", "", "no response"]


def write(name, content):
    (HERE / f"{name}.gz").write_bytes(gzip.compress(content, mtime=0))


if __name__ == "__main__":
    mne.set_log_level("error")
    stored = {f"{one}-{key}": v for one in RECORDINGS for key, v in simulate(one).items()}
    np.savez_compressed(HERE / "trials.npz", **stored)
    fits, expected = dict(estimators()), {}
    for name, fit in fits.items():
        if isinstance(fit, tv.GroupEstimator):
            members = fit.fit({one: trials_of(one, stored)[0] for one in PEOPLE}).estimators_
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
