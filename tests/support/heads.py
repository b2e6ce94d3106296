"""Sensors, source spaces and dipolar responses that need no download."""

from functools import cache

import mne
import numpy as np
import pytest
from scipy.spatial import ConvexHull

from mne_trialvar import simulate_epochs

SUBJECT = "ball"
CENTRE = np.array([0.0, 0.0, 0.04])
WINDOW = dict(tmin=0.05, tmax=0.25, max_shift=0.06)


def neuromag():
    if not hasattr(mne.channels, "read_meg_canonical_info"):
        pytest.skip("MNE ships the array's geometry from version 1.12 on")
    return mne.channels.read_meg_canonical_info("neuromag")


@cache
def sensors():
    """34 magnetometers, 34 gradiometers and 32 electrodes, at 100 Hz."""
    meg = neuromag()
    meg = mne.pick_info(meg, np.sort(np.r_[0:306:9, 2:306:9]))
    meg["dev_head_t"]["trans"][2, 3] = 0.04
    montage = mne.channels.make_standard_montage("biosemi32")
    eeg = mne.create_info(montage.ch_names, meg["sfreq"], "eeg").set_montage(montage)
    meg, eeg = (mne.EvokedArray(np.zeros((i["nchan"], 100)), i) for i in (meg, eeg))
    return meg.add_channels([eeg], force_update_info=True).resample(100).info


def make_forward(src, info=None):
    sphere = mne.make_sphere_model(tuple(CENTRE), 0.09)
    return mne.make_forward_solution(info or sensors(), None, src, sphere)


def grid(spacing):
    return mne.setup_volume_source_space(
        pos=spacing, sphere=(*CENTRE, 0.07), exclude=15.0, mindist=0.0
    )


@cache
def volume_forward():
    return make_forward(grid(25.0))


def cortex(subjects_dir):
    """Two small balls as hemispheres, written as FreeSurfer would."""
    count = np.arange(200) + 0.5
    height, angle = 1 - count / 100, np.pi * (1 + 5**0.5) * count
    ring = np.sqrt(1 - height**2)
    ball = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    triangles = ConvexHull(ball).simplices
    inward = np.linalg.det(ball[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    folder = subjects_dir / SUBJECT / "surf"
    folder.mkdir(parents=True)
    for hemi, side in ("lh", -1), ("rh", 1):
        places = 1e3 * (0.025 * ball + CENTRE + (0.035 * side, 0, 0.02))
        mne.write_surface(folder / f"{hemi}.white", places, triangles)
        mne.write_surface(folder / f"{hemi}.sphere", 100 * ball, triangles)
        mne.write_surface(folder / f"{hemi}.sphere.reg", 100 * ball, triangles)
    return mne.setup_source_space(SUBJECT, "oct2", subjects_dir=subjects_dir, add_dist=False)


def field(forward, source, moment):
    """(channel,) field of a moment in head coordinates, from a free Cartesian forward solution."""
    return forward["sol"]["data"][:, 3 * source : 3 * source + 3] @ moment


def dipolar_epochs(pattern, n_trials=30, random_state=0):
    """A response of that (channel,) field at 0.15 s, in noise; also returns its true delays."""
    rng = np.random.default_rng(random_state)
    noise, _ = simulate_epochs(
        [], n_trials=n_trials, info=sensors(), tmin=-0.05, tmax=0.35, random_state=rng
    )
    delays, gains = rng.uniform(-0.03, 0.03, (n_trials, 1, 1)), rng.normal(1, 0.2, (n_trials, 1, 1))
    courses = gains * np.exp(-(((noise.times - 0.15 - delays) / 0.025) ** 2) / 2)
    data = noise.get_data() + pattern[:, None] * courses
    return mne.EpochsArray(data, noise.info, tmin=noise.tmin), delays.ravel()
