"""Covariance between channels, and whitening within the data's true rank."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array, blocks

# Directions lost to referencing, ICA or SSS keep about 1e-14 of the largest variance after a round
# trip through float32, and more under DC offsets; recorded directions keep 1e-7 or more.
_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Whitener:
    """A map to uncorrelated directions of unit variance, and back."""

    filters: Array  # (direction, channel)
    patterns: Array  # (channel, direction)

    @property
    def rank(self) -> int:
        """The number of directions."""
        return len(self.filters)


def channel_covariance(data: Array, centre: bool = True) -> Array:
    """Mean product between channels of (trial, channel, time) data, without copying them whole.

    With ``centre``, each trial of each channel first loses its mean over time.
    """
    n_trials, n_channels, n_times = data.shape
    total = np.zeros((n_channels, n_channels))
    for block in blocks(data):
        some = data[block].transpose(1, 0, 2)
        offsets = some.mean(axis=2, keepdims=True) if centre else 0.0
        flat = np.subtract(some, offsets, order="C").reshape(n_channels, -1)
        total += flat @ flat.T
    return total / (n_trials * n_times)


def make_whitener(cov: Array, rank: int | None = None) -> Whitener:
    """Whiten a (channel, channel) covariance in at most ``rank`` directions that hold variance.

    Channels are scaled to unit variance first, so their units and types do not matter.
    """
    scale = np.sqrt(np.diag(cov))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    kept = np.flatnonzero(values > _RANK_TOLERANCE * values[-1])[::-1][:rank]
    root, vectors = np.sqrt(values[kept]), vectors[:, kept]
    return Whitener((vectors / root).T / scale, scale[:, None] * vectors * root)
