"""Error bars of terms that can stand in for one another."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._numerics.arrays import Array
from .batch import Batch
from .delayed import Delayed, expected_ramps
from .e_step import leaders_first
from .neighbours import centre_of, nearest_neighbours
from .parameters import Term, rows_of
from .posterior import Posterior, infer

_FLAT = 1e-4  # a prior's precision over the data's, if it is only to keep a matrix regular


def integrate_others(
    batch: Batch,
    terms: Sequence[Term],
    posteriors: Sequence[Posterior],
    weights: Array,
    freed: Mapping[int, Array] = {},
    only: Sequence[int] = (),
) -> list[Posterior]:
    """The posteriors of the components and their followers, with the other terms integrated out.

    The mean field takes the others as known, and is too sure where they overlap. Around their
    means their gains and delays are jointly normal, along each term's shape and slope. That is a
    low-rank part of the noise, which changes ``match`` and ``energy`` in closed form. The same
    goes for the terms of neighbouring events.

    The terms in ``freed`` may have any gain and delay; with each comes the (pattern, trial,
    coefficient) weighed residual along it. ``only`` names the terms that are wanted, if not all.
    """
    posteriors, rows = list(posteriors), rows_of(terms)
    if len(terms) == 1 and batch.timeline is None:
        return posteriors
    patterns = np.concatenate([term.patterns for term in terms])
    coupling = batch.noise.couple(patterns, patterns)
    named = [term for term in terms if term.component is not None] or terms
    place = float(np.mean([centre_of(batch, term) for term in named]))
    variations = [_variations(batch, *pair, place) for pair in zip(terms, posteriors, strict=True)]
    # The term whose gain or delay each variation is, in this trial; -1 in a neighbour
    owners = np.concatenate(
        [np.where(np.arange(len(v)) < 2, k, -1) for k, v in enumerate(variations)]
    )

    def seen_by(k: int) -> Array:
        """(variation of any term, pattern of this one, trial, coefficient) under the precision."""
        pairs = zip(rows, variations, strict=True)
        return np.concatenate(
            [np.einsum("abf,qbjf->qajf", coupling[rows[k], r], v) for r, v in pairs]
        )

    gram = np.hstack([np.einsum("qajf,pajf->jqp", v, seen_by(k)) for k, v in enumerate(variations)])
    precision, surfaces = weights[:, None, None] * gram, {}
    pulls, loose = np.zeros(gram.shape[:2]), np.isin(owners, list(freed))
    for k, residual in freed.items():
        pulls[:, owners == k] = np.einsum("qajf,ajf,j->jq", variations[k][:2], residual, weights)
    diagonal = np.einsum("jqq->jq", precision)
    diagonal += np.where(loose, _FLAT * diagonal + 1e-12, 1.0)
    for k in only or leaders_first(terms):
        if terms[k].component is None and terms[k].prior.link is None:
            continue
        others, old = owners != k, posteriors[k]
        cross = np.stack([*map(Delayed(batch, terms[k]).match, seen_by(k)[others])], axis=1)
        cross *= weights[:, None, None]
        solved = np.linalg.inv(precision[:, others][:, :, others]) @ cross
        absorbed = np.einsum(
            "jql,jq->jl", solved, pulls[:, others] + np.einsum("jql,jl->jq", cross, old.first)
        )
        surfaces[k] = (
            old.match - absorbed,
            (old.energy - np.einsum("jql,jql->jl", solved, cross)).clip(0),
        )
    for k in [*reversed(surfaces), *surfaces]:  # from the followers up, and down again
        posteriors[k] = infer(k, terms, posteriors, *surfaces[k])[0]
    return posteriors


def shape_and_slope(batch: Batch, term: Term, posterior: Posterior) -> tuple[Array, Array]:
    """(trial, frequency) factors that give a term's change by one of gain, and by one of delay."""
    shape = expected_ramps(batch, term, replace(posterior, first=posterior.probability))
    return shape, -1j * batch.frame.omega * expected_ramps(batch, term, posterior)


def _variations(batch: Batch, term: Term, posterior: Posterior, place: float) -> Array:
    """(gain and delay, pattern, trial, coefficient) change of a term by one SD of its prior.

    Those in the trial itself come first, and then those in the neighbours nearest to ``place``.
    """
    frame, prior = batch.frame, term.prior
    shape, slope = shape_and_slope(batch, term, posterior)
    jitter = prior.link.spread if prior.link else prior.jitter
    ramps = np.stack([np.sqrt(prior.gain_variance) * shape, jitter * slope])
    ramps = np.concatenate([ramps, *nearest_neighbours(batch, term, place, ramps)])
    return frame.coefficients(ramps[:, None] * term.spectra[:, None])
