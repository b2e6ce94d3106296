"""The M-step for the time courses: one linear regression for all waves, and then their priors.

Only a joint solution can tell what moves from what stays, since both explain the average.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, combinations_with_replacement, pairwise

import numpy as np

from ..._numerics.arrays import Array, blocks
from ..._numerics.shifting import shift
from ..linalg import invert, real_product, real_times_complex
from ..waves import rows_of
from .dictionary import Dictionary
from .e_step import PlacedWave
from .metric import Metric
from .moments import joint_rows
from .state import State

_MAX_WEIGHTS = 144  # of a wave in one regression, whose time grows with the cube of their number
_IDLE = 0.02  # prior variance, over that of the data's error, below which an atom changes nothing
_ERROR_WEIGHT = 0.5  # below one, since leaving each trial out already charges for a pattern's error
_MAX_PRIOR_STEP = 3.0  # factor by which a prior variance may change in one iteration


@dataclass(frozen=True)
class _Regressors:
    """The atoms of one wave that matter, scaled so that their weights are standard normal."""

    own: slice  # the wave's patterns among all
    active: Array  # (atom,) places in the dictionary
    spectra: Array  # (atom, frequency)
    spatial: Array  # (pattern, factor)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.spectra), self.spatial.shape[1]

    def pulls(self, seen: Array) -> Array:
        """Project (pattern, row, frequency) adjoint signals into (row, atom * factor)."""
        along = real_times_complex(self.spatial.T, seen.reshape(len(seen), -1))
        pulls = real_product(along.reshape(-1, seen.shape[2]), self.spectra)
        return (
            pulls.reshape(self.shape[1], seen.shape[1], -1)
            .transpose(1, 2, 0)
            .reshape(seen.shape[1], -1)
        )


def update_courses(
    state: State, metric: Metric, seen: Array, step: float
) -> tuple[list[PlacedWave], list[Dictionary | None]]:
    """Fit the time courses of all waves to the trials, as ``seen`` along their patterns.

    With X a trial's delayed and scaled atoms, P the precision and x the trial,

        weights = inv(sum E[X' P X] + I) @ sum E[X]' P x

    Each wave moves to the mean of its delays, so that these count from there. A Newton step from
    the solution gives each trial the waves of the others. ``step`` is the power to which the
    changes of the priors are raised.
    """
    frame, moments, rows = state.batch.frame, state.moments, rows_of(state.waves)
    placed = [PlacedWave(wave, one.ramps) for wave, one in zip(state.waves, moments, strict=True)]
    free = {k: one for k, one in enumerate(state.dictionaries) if one is not None}
    if not free:
        return placed, state.dictionaries
    shifts = {k: np.exp(1j * frame.omega * moments[k].mean_delay) for k in free}
    free = {k: _recentred(state, k, one) for k, one in free.items()}
    ramps = {k: moments[k].ramps * shifts[k] for k in free}
    regressors = {k: _regressors(state, k, one, metric, rows[k]) for k, one in free.items()}
    ends = accumulate((int(np.prod(one.shape)) for one in regressors.values()), initial=0)
    places = dict(zip(free, (slice(*pair) for pair in pairwise(ends)), strict=True))

    def beside(waves: Sequence[Array]) -> Array:
        """What is left of the trials beside waves of those spectra."""
        left = seen
        if any(spectra.any() for spectra in waves):
            pairs = zip(waves, placed, strict=True)
            means = [frame.delayed(spectra, one.ramps) for spectra, one in pairs]
            left = seen - metric.apply_precision(np.concatenate(means))
        return left

    joint = joint_rows([moments[k] for k in free])
    designs = [
        frame.coefficients(own[:, None] * (shifts[k] * regressors[k].spectra))
        for k, own in zip(free, joint, strict=True)
    ]
    information = _information(metric, state.pattern_errors, list(regressors.values()), designs)
    precision = np.diag(1 + 1e-10 * information.diagonal())
    for k, one in regressors.items():
        if (excluded := free[k].excluded) is not None:
            along = excluded @ (state.waves[k].patterns.T @ one.spatial)
            outputs = (frame.coefficients(one.spectra) @ along).reshape(len(excluded), -1)
            precision[places[k], places[k]] += outputs.T @ outputs
    cov = invert(information + precision)[0]
    weighted = {k: state.weights[:, None] * ramps[k] for k in free}
    left = beside([wave.spectra * wave.known for wave in state.waves])
    sums = {k: (left[rows[k]].swapaxes(1, 2) @ weighted[k].view(float)).view(complex) for k in free}
    weights = cov @ np.concatenate(
        [regressors[k].pulls((sums[k] * frame.render).sum(axis=1, keepdims=True))[0] for k in free]
    )

    dictionaries = list(state.dictionaries)
    for k, one in regressors.items():
        own = weights[places[k]].reshape(one.shape)
        mixing = one.spatial @ own.T
        courses = mixing * np.sqrt(free[k].variances[one.active]) @ free[k].atoms[one.active]
        wave = replace(state.waves[k], courses=courses, spectra=mixing @ one.spectra)
        placed[k] = PlacedWave(wave, ramps[k])
        errors = np.einsum("arab->arb", cov[places[k], places[k]].reshape(2 * one.shape))
        dictionaries[k] = _learn_prior(free[k], one.active, own, errors, step)

    # Without a trial the weights move against its gradient. That of its own posterior spread is
    # taken as its share of the whole, which at the solution balances the prior.
    left = frame.adjoint(beside([one.wave.spectra for one in placed]))
    gradients = np.hstack([regressors[k].pulls(left[rows[k]] * weighted[k]) for k in free])
    balance = gradients.sum(axis=0) - precision @ weights
    for k in free:
        shares = moments[k].shares[:, None]
        gradients[:, places[k]] -= shares * balance[places[k]]
        gradients[:, places[k]] /= np.maximum(1 - shares, 0.2)
    moves = -gradients @ cov
    for k, one in regressors.items():
        at = places[k]
        slope = information[at, at] @ weights[at]
        growth = moves[:, at] @ slope * (2 / max(slope @ weights[at], 1e-300))
        change = np.tensordot(one.spatial, moves[:, at].reshape(-1, *one.shape), (1, 2))
        change = real_times_complex(change, one.spectra)
        placed[k] = replace(placed[k], change=change, growth=growth[:, None])
    return placed, dictionaries


def atom_information(state: State, index: int, dictionary: Dictionary, coupling: Array) -> Array:
    """Return the (atom, factor) precision of each weight if all others were known."""
    frame, spatial = state.batch.frame, dictionary.spatial
    typical = state.batch.place(state.waves[index]).typical(frame)
    precision = np.einsum("ar,abf,br->fr", spatial, coupling, spatial)
    power = frame.coefficients(dictionary.spectra * typical) ** 2
    return state.moments[index].total * power @ precision + 1e-300


def _recentred(state: State, index: int, dictionary: Dictionary) -> Dictionary:
    """Move the atoms with a wave that moves far, or their priors would pull it back."""
    frame, lag = state.batch.frame, state.moments[index].mean_delay
    if abs(lag) < frame.spacing or not state.requests[index].is_unknown:
        return dictionary
    atoms = shift(dictionary.atoms, lag)
    spectra = frame.spectra(atoms, state.waves[index].samples[0])
    return replace(dictionary, atoms=atoms, spectra=spectra)


def _regressors(
    state: State, index: int, dictionary: Dictionary, metric: Metric, own: slice
) -> _Regressors:
    """Choose the atoms whose prior variance matters beside the error of the data."""
    information = atom_information(state, index, dictionary, metric.coupling[own, own])
    strength = dictionary.variances * information.max(axis=1)
    count = np.clip((strength > _IDLE).sum(), 1, _MAX_WEIGHTS // information.shape[1])
    # Atoms at mirrored places are equally strong, and rounding must not choose between them.
    ranking = np.argsort(-strength.clip(max=1e30).astype(np.float32), kind="stable")
    active = np.sort(ranking[:count])
    spectra = np.sqrt(dictionary.variances[active, None]) * dictionary.spectra[active]
    return _Regressors(own, active, spectra, dictionary.spatial)


def _information(
    metric: Metric, errors: Array | None, regressors: list[_Regressors], designs: list[Array]
) -> Array:
    """Sum the normal matrix, from each wave's (row, atom, coefficient) delayed atoms.

    The patterns' (pattern, coefficient) ``errors`` count as power, so that one which is mostly
    noise shrinks away (variational Bayes).
    """
    couplings = metric.coupling.transpose(2, 0, 1)
    if errors is not None:
        couplings = couplings + _ERROR_WEIGHT * errors.T[:, None] * np.eye(len(errors))
    count, absorbed = len(regressors), []
    for one, design in zip(regressors, designs, strict=True):
        filters = one.spatial.T @ metric.absorbed[:, one.own]
        product = np.tensordot(design, filters, (2, 2)).swapaxes(1, 2)
        absorbed.append(product.reshape(len(design) * len(filters), np.prod(one.shape)))
    parts: list[list[Array]] = [[np.empty(0)] * count for _ in range(count)]
    by_coefficient = [np.ascontiguousarray(design.T) for design in designs]
    for m, n in combinations_with_replacement(range(count), 2):
        one, other = regressors[m], regressors[n]
        coupling = one.spatial.T @ couplings[:, one.own, other.own] @ other.spatial
        total = np.zeros((len(one.spectra), len(other.spectra), *coupling.shape[1:]))
        first, second = by_coefficient[m][..., : len(designs[n])], by_coefficient[n]
        for band in blocks(np.broadcast_to(0.0, (len(coupling), *total.shape[:2]))):
            overlaps = first[band] @ second[band].swapaxes(1, 2)
            total += np.tensordot(overlaps, coupling[band], (0, 0))
        parts[m][n] = total.swapaxes(1, 2).reshape(np.prod(one.shape), -1)
        parts[m][n] -= absorbed[m][: len(absorbed[n])].T @ absorbed[n]
        parts[n][m] = parts[m][n].T
    return np.block(parts)


def _learn_prior(
    dictionary: Dictionary, active: Array, weights: Array, errors: Array, step: float
) -> Dictionary:
    """Update the atoms' variances by MacKay's rule, and the covariance over the patterns.

        variance *= sum(weights²) / sum(1 - diag(errors))

    ``weights`` is (atom, factor), and ``errors`` their (atom, factor, factor) covariance.
    """
    limit, known = _MAX_PRIOR_STEP, np.eye(weights.shape[1]) - errors
    determined = np.einsum("arr->a", known).clip(1e-12)
    variances = np.zeros(len(dictionary.variances))
    growth = (
        (weights**2).sum(axis=1)
        / (determined + dictionary.penalty * np.minimum(determined, np.sqrt(determined)))
    ).clip(1 / limit, limit)
    variances[active] = dictionary.variances[active] * growth**step

    values, vectors = np.linalg.eigh(known.sum(axis=0))
    scaled = weights @ (vectors / np.sqrt(values.clip(1e-12))) @ vectors.T
    power, axes = np.linalg.eigh(scaled.T @ scaled)
    power /= (weights**2).sum() / determined.sum() + 1e-300
    spatial = dictionary.spatial @ axes * power.clip(1 / limit, limit) ** (step / 2)
    return replace(dictionary, variances=np.maximum(variances, dictionary.floor), spatial=spatial)
