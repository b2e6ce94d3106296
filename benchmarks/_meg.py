"""A magnetometer array with its recorded noise covariance, and the TriViAL paper's simulation.

The folder of recordings holds ``meg/test-ave.fif.gz`` and ``meg/test-cov.fif`` of MNE-Python.
"""

import sys
from functools import cache
from pathlib import Path

import mne
import numpy as np
from _common import data_folder
from scipy.signal import butter, sosfilt, unit_impulse

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from section_5a import N_TIMES, N_TRIALS, SFREQ, SNRS, WINDOW, add_response

__all__ = ["SFREQ", "SNRS"]

HEAD = mne.make_sphere_model((0.0, 0.0, 0.04), None)
SLOW = 0.9  # the share of coloured noise's power that lies from 2 to 40 Hz; the rest is white
SHARES = {"white": 0.0, "coloured": SLOW}
POSITION = np.array([-0.04, 0.01, 0.09])  # of the somatosensory dipole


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


def _band_pass(data, sfreq):
    return sosfilt(butter(2, (2, 40), "bandpass", fs=sfreq, output="sos"), data)


def background(n_trials, n_times, sfreq, rng, share=SLOW):
    """(trial, channel, time) noise of the recorded covariance, with that share in 2 to 40 Hz."""
    info = sensors(sfreq)
    cov = mne.read_cov(data_folder() / "meg" / "test-cov.fif")
    power, axes = np.linalg.eigh(mne.pick_channels_cov(cov, info.ch_names, exclude=[]).data)
    white = rng.normal(size=(len(power), n_trials * n_times))
    slow = _band_pass(rng.permuted(white, axis=1), sfreq)
    mixed = share**0.5 * slow / slow.std() + (1 - share) ** 0.5 * white
    noise = axes * power.clip(0) ** 0.5 @ mixed
    return noise.reshape(len(power), n_trials, n_times).swapaxes(0, 1)


def autocovariance(noise):
    """Return the (lag,) autocovariance of "white" or "coloured" noise of unit variance."""
    pulse = _band_pass(unit_impulse(2000), SFREQ)
    slow = np.correlate(pulse, pulse, "full")[len(pulse) - 1 :][:N_TIMES]
    return SHARES[noise] * slow / slow[0] + (1 - SHARES[noise]) * unit_impulse(N_TIMES)


def paper_problem(snr_db, seed, noise):
    """Return the Epochs of the dipole at ``POSITION``, their noise, and the delays and gains.

    Over time, the ``noise`` is "white" or "coloured".
    """
    rng, info = np.random.default_rng(seed), sensors(SFREQ)
    field = forward_at(info, HEAD, POSITION[None])["sol"]["data"] @ (0, 1, 0)
    drawn = background(N_TRIALS, N_TIMES, SFREQ, rng, SHARES[noise])
    # Both are projected before their powers are compared.
    drawn, field = (mne.EpochsArray(x, info).get_data() for x in (drawn, field[None, :, None]))
    data, delays, gains = add_response(drawn, field.ravel(), snr_db, rng)
    return mne.EpochsArray(data, info), drawn, delays, gains


def paper_methods(noise):
    """TriViAL's settings by name. "Prewhitened" is told the noise's true autocovariance."""
    methods = {"published": dict(method="published", band=(1, 30), **WINDOW)}
    if noise == "coloured":
        methods["prewhitened"] = methods["published"] | dict(temporal_cov=autocovariance(noise))
    return methods | {"extended": WINDOW}
