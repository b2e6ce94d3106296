"""What referencing and cleaning have done to the data, to do the same to a pattern."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, orth
from scipy.sparse.csgraph import connected_components

from .._numerics.arrays import Array
from .._numerics.spatial import make_whitener
from .layout import Layout
from .preparation import projector_vectors

_REMOVED_VARIANCE = 1e-8  # share of the channels', below which a direction was projected out
_CLEANING_GAP = 10.0  # ratio of neighbouring eigenvalues; those of recorded data fall evenly


@dataclass(frozen=True)
class Reference:
    """What has been subtracted from the picked channels.

    Where the data show that a direction was projected out, the same can be done to a pattern.
    Otherwise (one reference electrode, or only some of a projector's channels) an unknown amount
    of it was subtracted, and a fit must leave that amount free.
    """

    operator: Array  # (picked channel, picked channel), which leaves the data as they are
    free: Array  # (direction, picked channel)

    def project(self, patterns: Array) -> Array:
        """Take the removed directions out of (pattern, picked channel)."""
        return patterns @ self.operator.T


def find_reference(cov: Array, layout: Layout) -> Reference:
    """Sort the active projectors, and the potential common to all electrodes, by the data.

    ``cov`` is the covariance of the picked channels.
    """
    types = np.array(layout.info.get_channel_types(layout.picks))
    rows = [types == kind for kind in ("eeg", "seeg", "ecog", "dbs")]
    rows += [vector for _, vector in projector_vectors(layout.info, layout.picked_names)]
    operator = np.eye(len(cov))
    free = np.zeros((0, len(cov)))
    for span in _independent_spans(np.array(rows, float)):
        share, axes = eigh(span.T @ cov @ span, (span.T * np.diag(cov)) @ span)
        gone = np.linalg.qr(span @ axes[:, share < _REMOVED_VARIANCE])[0]
        operator -= gone @ gone.T
        free = np.vstack([free, (span @ axes[:, share >= _REMOVED_VARIANCE]).T])
    free = free @ operator.T
    return Reference(operator, free / np.linalg.norm(free / layout.scale, axis=1, keepdims=True))


def within_rank(
    reference: Reference, cov: Array, layout: Layout, rank: int | None
) -> tuple[Reference, int]:
    """Also remove what ICA and the like took from the data, and return the rank that is left.

    Cleaning often leaves a trace of variance in those directions. A lead field has not been
    cleaned, so whitening would blow up its part there and drive the scan away from the source.
    """
    variances, directions = np.linalg.eigh(cov / np.outer(layout.scale, layout.scale))
    variances = variances[::-1]
    kept = make_whitener(cov, rank).rank
    if rank is None:
        weaker = np.arange(max(kept // 2, 3), kept)
        kept = int(
            weaker[variances[weaker - 1] > _CLEANING_GAP * variances[weaker]].min(initial=kept)
        )
    inside = directions[:, ::-1][:, :kept]
    cut = (layout.scale[:, None] * inside) @ (inside.T / layout.scale)
    return Reference(cut @ reference.operator, reference.free @ cut.T), kept


def _independent_spans(rows: Array) -> list[Array]:
    """Orthonormalise each group of rows that share channels: volts must not meet teslas."""
    rows = rows[rows.any(axis=1)]
    if not len(rows):
        return []
    used = rows != 0
    count, group = connected_components(used @ used.T)
    return [
        orth(rows[group == k].T, 1e-5) * used[group == k].any(axis=0)[:, None] for k in range(count)
    ]
