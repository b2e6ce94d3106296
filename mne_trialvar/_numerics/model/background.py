"""Stimulus-locked activity outside every window, which would otherwise attract the delays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from .frame import Frame, Target
from .noise import SLOW, Noise
from .state import Placement

_MARGIN = 1.25  # times the largest singular value that noise alone gives
_SHARED = 4.5  # standard errors, in any direction


def _taper(frame: Frame, targets: Sequence[Target], places: Sequence[Placement]) -> Array:
    """(segment's sample,) zero within the windows, and one away from them."""
    samples = np.arange(frame.segment.start, frame.segment.stop)
    taper = np.ones(len(samples))
    for target, place in zip(targets, places, strict=True):
        early, late = target.start + np.quantile(place.onsets[place.present], [0.1, 0.9])
        distance = np.maximum(early - samples, samples - (late + target.length - 1))
        fade = max(0.1 * target.length, 2 * frame.spacing)
        taper *= np.sin(np.pi / 2 * (distance / fade).clip(0, 1)) ** 2
    return taper


def outside(frame: Frame, targets: Sequence[Target], places: Sequence[Placement]) -> Array:
    """The (coefficient, coefficient) map that fades a signal out toward the windows."""
    return frame.blind @ frame.cosines.T * _taper(frame, targets, places) @ frame.cosines


def without_shared_trend(
    frame: Frame, targets: Sequence[Target], onsets: Array, data: Array, weights: Array
) -> Frame:
    """Give the trials' offset, or also their drift, no say if it shows outside the windows too.

    An offset that all trials share does not average out, and would be built into the waveforms.
    ``data`` is (trial, coefficient, direction).
    """
    places = [Placement.of(t, onset, frame) for t, onset in zip(targets, onsets.T, strict=True)]
    taper = _taper(frame, targets, places)
    if taper.sum() < 2 * frame.spacing:
        return frame
    times = np.arange(len(taper)) - np.average(np.arange(len(taper)), weights=taper)
    trends = np.stack([taper, taper * times]) @ frame.cosines @ data  # (trial, 2, direction)
    share = weights / weights.sum()
    mean = np.tensordot(share, trends, 1)
    error = np.sqrt(np.tensordot(share**2, (trends - mean) ** 2, 1))
    offset, drift = (np.abs(mean) > _SHARED * error).any(axis=1)
    render = frame.render.copy()
    render[: SLOW if drift else int(offset)] = 0
    return replace(frame, render=render)


def estimate_background(mean: Array, by_chance: Array, fade: Array, noise: Noise) -> Array:
    """The part of the (coefficient, direction) mean residual that is outside and is not noise.

    ``by_chance`` is a mean with alternating signs. Singular values are shrunk as Gavish and Donoho
    do for a known noise level, so a background that is not there costs nothing.
    """
    root = np.linalg.cholesky(noise.pooled)
    scale = np.sqrt(noise.spectrum)[:, None]

    def whiten(values: Array) -> Array:
        fast = values.copy()
        fast[:SLOW] = 0  # cutting a hole in an offset would make a response of it
        return np.linalg.solve(root, (fade @ fast / scale).T).T

    edge = _MARGIN * np.linalg.norm(whiten(by_chance), 2)
    left, values, right = np.linalg.svd(whiten(mean), full_matrices=False)
    return scale * (left * np.sqrt((values**2 - edge**2).clip(0)) @ right) @ root.T
