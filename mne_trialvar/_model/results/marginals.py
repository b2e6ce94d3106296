"""Error bars of components that can stand in for one another, or for a neighbouring event's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Array
from ..batch import Batch
from ..em.delayed import Delayed
from ..em.metric import Metric
from ..em.moments import expected_ramps
from ..em.neighbours import centre_of, nearest_neighbours
from ..em.posterior import Posterior, bayes
from ..waves import Wave, rows_of


def integrate_others(
    batch: Batch,
    metric: Metric,
    waves: Sequence[Wave],
    posteriors: Sequence[Posterior],
    weights: Array,
) -> list[Posterior]:
    """Return each component's posterior with the other components integrated out.

    The mean field takes the others as known, and is too sure where they overlap. Around their means
    their gains and delays are jointly normal, along each one's shape and slope. With those as the
    columns of D, that is low-rank noise, and the precision P becomes

        P - P D inv(D' P D + I) D' P

    The same goes for the components of neighbouring events.
    """
    waves = [wave for wave in waves if wave.component is not None]
    posteriors, rows = list(posteriors[: len(waves)]), rows_of(waves)
    if len(waves) == 1 and batch.timeline is None:
        return posteriors
    place = float(np.mean([centre_of(batch, wave) for wave in waves]))
    changes = [_changes(batch, *pair, place) for pair in zip(waves, posteriors, strict=True)]
    # The component whose gain or delay each change is, in this trial; -1 in a neighbour
    owners = np.concatenate([np.where(np.arange(len(c)) < 2, k, -1) for k, c in enumerate(changes)])
    if not owners.any():  # one component, and no neighbour's within the frame
        return posteriors
    times_precision = np.array(
        [
            metric.apply_precision(one, own)
            for own, some in zip(rows, changes, strict=True)
            for one in some
        ]
    )
    gram = np.hstack(
        [
            np.einsum("qajf,pajf->jqp", some, times_precision[:, own])
            for own, some in zip(rows, changes, strict=True)
        ]
    )
    precision = weights[:, None, None] * gram + np.eye(len(owners))
    for k, (wave, old) in enumerate(zip(waves, posteriors, strict=True)):
        others, delayed = owners != k, Delayed(batch, wave)
        cross = np.stack([delayed.match(one) for one in times_precision[others, rows[k]]], axis=1)
        cross *= weights[:, None, None]
        solved = np.linalg.inv(precision[:, others][:, :, others]) @ cross
        absorbed = np.einsum("jql,jq->jl", solved, np.einsum("jql,jl->jq", cross, old.first))
        energy = (old.energy - np.einsum("jql,jql->jl", solved, cross)).clip(0)
        posteriors[k] = bayes(old.match - absorbed, energy, wave.prior)
    return posteriors


def shape_and_slope(batch: Batch, wave: Wave, posterior: Posterior) -> tuple[Array, Array]:
    """Return the (trial, frequency) derivatives of a wave's ramp in its gain and its delay."""
    shape = expected_ramps(batch, wave, replace(posterior, first=posterior.probability))
    return shape, -1j * batch.frame.omega * expected_ramps(batch, wave, posterior)


def _changes(batch: Batch, wave: Wave, posterior: Posterior, place: float) -> Array:
    """Return a wave's change by one prior SD: (gain and delay, pattern, trial, coefficient).

    Those in the trial itself come first, and then those in the neighbours nearest to ``place``.
    """
    shape, slope = shape_and_slope(batch, wave, posterior)
    ramps = np.stack([np.sqrt(wave.prior.gain_variance) * shape, wave.prior.jitter * slope])
    ramps = np.concatenate([ramps, *nearest_neighbours(batch, wave, place, ramps)])
    return batch.frame.coefficients(ramps[:, None] * wave.spectra[:, None])
