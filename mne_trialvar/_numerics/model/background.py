"""Stimulus-locked activity outside every window, which would otherwise attract the delays."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .frame import Frame
from .noise import SLOW, Noise
from .state import Part, Placement

_MARGIN = 1.25  # times the largest singular value that noise alone gives


def outside(frame: Frame, parts: Sequence[Part], places: Sequence[Placement]) -> Array:
    """The (coefficient, coefficient) map that fades a signal out toward the windows."""
    samples = np.arange(frame.segment.start, frame.segment.stop)
    taper = np.ones(len(samples))
    for part, place in zip(parts, places, strict=True):
        early, late = part.target.start + np.quantile(place.onsets[place.present], [0.1, 0.9])
        distance = np.maximum(early - samples, samples - (late + part.target.length - 1))
        fade = max(0.1 * part.target.length, 2 * frame.spacing)
        taper *= np.sin(np.pi / 2 * (distance / fade).clip(0, 1)) ** 2
    return frame.blind @ frame.cosines.T @ (taper[:, None] * frame.cosines)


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
