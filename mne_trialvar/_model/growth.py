"""What shows only once the delays are known: further patterns, and atoms that had dropped out."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from .._numerics.arrays import Array
from . import settings
from .courses import informations
from .dictionary import make_dictionary
from .peaks import Peaks, PeakScan
from .seeds import peak_atoms
from .state import State
from .waves import rows_of

_NEW_PATTERN = 0.3  # its prior SD, over that of the wave's strongest
_CHANCE = 2.0  # squared z-score of an atom in the residual, beyond which it returns
_UNSEEN = 1e-5  # information over the best atom's, below which one lies outside the frame


def grown(state: State) -> State:
    """Offer each wave what is strongest in the residual at its delays. Shrinkage then decides."""
    free = [k for k, dictionary in enumerate(state.dictionaries) if dictionary is not None]
    result, scan = state, PeakScan(state.batch.frame, state.batch.noise)
    for index in free:
        gradient = state.mean_residual(index)
        result = _with_pattern(_with_atoms(state, result, index, gradient), index, gradient, scan)
    return result


def _with_atoms(state: State, result: State, index: int, gradient: Array) -> State:
    """Raise each atom's variance to what the residual alone would give it."""
    wave, dictionary, own = (
        state.waves[index],
        state.dictionaries[index],
        rows_of(state.waves)[index],
    )
    assert dictionary is not None
    information = informations(state, index, dictionary, state.metric.coupling[own, own])
    slopes = (dictionary.spectra @ (gradient @ wave.patterns.T)).real @ dictionary.spatial
    excess = (slopes**2 - _CHANCE * information).sum(axis=1)
    squares = (information**2).sum(axis=1)
    variances = dictionary.favour * excess / (squares + _UNSEEN**2 * squares.max() + 1e-300)
    dictionary = replace(dictionary, variances=np.maximum(dictionary.variances, variances))
    return result.with_wave(index, wave, dictionary)


def _with_pattern(state: State, index: int, gradient: Array, scan: PeakScan) -> State:
    if index < len(state.requests):
        request, onset = state.requests[index], state.batch.placements[index].median
        scan = replace(
            scan, within=(request.start, request.start + request.length - 1), onset=onset
        )
    score, peak = scan.strongest(gradient, state.moments[index].total)
    return with_further_peak(state, index, peak) if score > settings.PROMISING else state


def with_further_peak(state: State, index: int, peak: Peaks, held: float = 1.0) -> State:
    """Give a wave the pattern and the atom of a peak, and that share of it to begin with."""
    wave, dictionary, frame = state.waves[index], state.dictionaries[index], state.batch.frame
    if dictionary is None:
        return state
    if (subspace := dictionary.subspace) is not None:
        peak = replace(peak, fields=peak.fields @ subspace @ subspace.T)
    if peak.heights[0] < 1e-99:
        return state
    request = None if wave.component is None else state.requests[wave.component]
    atoms, sd = (
        peak_atoms(frame, request, peak),
        _NEW_PATTERN * np.linalg.norm(dictionary.spatial, 2),
    )
    atom = make_dictionary(frame, wave.samples, atoms, (peak.heights / sd) ** 2 / 4)
    added = replace(wave, patterns=peak.patterns, courses=atoms, spectra=atom.spectra)
    dictionary = replace(dictionary.plus(atom), spatial=block_diag(dictionary.spatial, sd))
    return state.with_wave(index, wave.plus(added.scaled(held * peak.heights[0])), dictionary)
