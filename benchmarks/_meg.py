"""A magnetometer array with its recorded noise covariance, and the TriViAL paper's simulation.

The folder of recordings holds ``meg/test-ave.fif.gz`` and ``meg/test-cov.fif`` of MNE-Python.
"""

from functools import cache

import mne
import numpy as np
from _common import data_folder
from scipy.signal import butter, sosfilt

HEAD = mne.make_sphere_model((0.0, 0.0, 0.04), None)
SFREQ = 520.8
PAPER_WINDOW = dict(tmin=14 / SFREQ, tmax=41 / SFREQ, max_shift=10 / SFREQ)
PAPER_SNRS = (0, -10, -20, -25)


@cache
def sensors(sfreq):
    """The info of 102 magnetometers with three active projectors."""
    evoked = mne.read_evokeds(data_folder() / "meg" / "test-ave.fif.gz", 0)
    return evoked.pick("mag").resample(sfreq).info


def forward_at(info, head, places):
    """The forward solution on a grid of that spacing in millimetres, or at (source, 3) places."""
    if np.isscalar(places):
        ball = (*head["r0"], 0.9 * (head.radius or 0.089))
        src = mne.setup_volume_source_space(pos=places, sphere=ball, exclude=12.0, mindist=0.0)
    else:
        src = mne.setup_volume_source_space(pos=dict(rr=places, nn=np.ones_like(places)))
    return mne.make_forward_solution(info, None, src, head)


def background(n_trials, n_times, sfreq, rng):
    """(trial, channel, time) noise of the recorded covariance: 90 % in 2 to 40 Hz, 10 % white."""
    info = sensors(sfreq)
    cov = mne.read_cov(data_folder() / "meg" / "test-cov.fif")
    power, axes = np.linalg.eigh(mne.pick_channels_cov(cov, info.ch_names, exclude=[]).data)
    white = rng.normal(size=(len(power), n_trials * n_times))
    slow = sosfilt(
        butter(2, (2, 40), "bandpass", fs=sfreq, output="sos"), rng.permuted(white, axis=1)
    )
    noise = axes * power.clip(0) ** 0.5 @ (0.9**0.5 * slow / slow.std() + 0.1**0.5 * white)
    return noise.reshape(len(power), n_trials, n_times).swapaxes(0, 1)


def section_5a(snr_db, seed):
    """Epochs of a somatosensory dipole, its position, and the trials' delays and gains.

    The SNR is the power of the response over its 28 samples, over that of the noise.
    """
    rng, info, trial = np.random.default_rng(seed), sensors(SFREQ), np.arange(300)
    position = np.array([-0.04, 0.01, 0.09])
    field = forward_at(info, HEAD, position[None])["sol"]["data"] @ (0, 1, 0)
    gains = 1 + np.exp(-trial / 25) + 0.5 * np.sin(trial / 8)  # habituation, then an oscillation
    gains /= gains.mean()
    lags = rng.integers(-7, 8, len(trial))
    phase = (np.arange(56) - 28 - lags[:, None]) / (0.0175 * SFREQ)
    response = (gains[:, None] * (1 + np.cos(np.pi * phase.clip(-1, 1))))[:, None] * field[:, None]
    response, noise = (
        mne.EpochsArray(x, info).get_data() for x in (response, background(300, 56, SFREQ, rng))
    )
    response *= np.sqrt(10 ** (snr_db / 10) * np.mean(noise**2) / (2 * np.mean(response**2)))
    return mne.EpochsArray(response + noise, info), position, lags / SFREQ, gains
