"""Whether left-out trials bear a response, or one fit over another, out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from .fitting import Fit, step
from .state import Part, render

SURE = 3.0  # standard errors; left-out gains are correlated, so noise often reaches two
_ERRATIC = 0.45  # SD of the gains, as of something that only some trials hold
_UNFADED = 0.3  # mean power beyond a window, over that within
_CANCELLED = 0.3  # share of a waveform's power that the plain average keeps
_MINOR = 0.03  # of the energy of a response's largest source
_STILL = 1 / 8  # SD of the delays over max_shift
_SCATTERED = 0.42  # SD of the delays over max_shift; 0.58 if they are uniform


def gain_over(fit: Fit, rival: Fit) -> Array:
    """(trial,) left-out log-likelihood that the rival's responses gain, in the noise of ``fit``.

    That noise has taken up whatever ``fit`` leaves unexplained, so the gain is an understatement.
    """
    moved = replace(fit, parts=rival.parts, places=rival.places, posteriors=rival.posteriors)
    after, before = (step(one, 2, reweigh=False).log_likelihood for one in (moved, fit))
    return after - before


def better(fit: Fit, rival: Fit, free: Sequence[int]) -> Fit:
    """The fit in which more of the ``free`` responses move, or else the likelier one.

    A free response may gain most from following the amplitude of a large fixed peak, but that is
    not what it was asked for.
    """
    ours, theirs = (
        sum(stands_out(one, k, by=SURE) and not is_still(one, k) for k in free)
        for one in (fit, rival)
    )
    lead = theirs - ours or (gain_over(fit, rival) - gain_over(rival, fit)).sum()
    return rival if lead > 0 else fit


def is_positive(gain: Array, by: float = 2.0) -> bool:
    """Whether (trial,) gains in log-likelihood sum to more than ``by`` standard errors, and 3."""
    return bool(gain.sum() > max(3.0, by * np.sqrt(len(gain)) * gain.std()))


def stands_out(fit: Fit, index: int, by: float = 2.0) -> bool:
    """Whether left-out trials bear a response out, and it is no mere part of the background."""
    return is_positive(fit.own_ratios[index], by) and not is_aimless(fit, index)


def is_aimless(fit: Fit, index: int) -> bool:
    """Whether it belongs to the background, which takes no notice of the stimulus.

    A heartbeat occurs in some trials only, and anywhere within reach. A rhythm never stops.
    """
    part = fit.parts[index]
    if not part.target.max_shift:
        return False
    return (part.prior.gain_sd >= _ERRATIC and is_scattered(fit, index)) or _is_ongoing(fit, index)


def is_scattered(fit: Fit, index: int) -> bool:
    """Whether a response's delays fill its reach about evenly."""
    spread = np.sqrt(np.cov(fit.posteriors[index].lags, aweights=_mass(fit, index), ddof=0))
    return bool(spread > _SCATTERED * fit.parts[index].target.max_shift)


def _mass(fit: Fit, index: int) -> Array:
    """(lag,) the response's energy at each lag, summed over the trials."""
    return (fit.weights * fit.places[index].present) @ fit.posteriors[index].second


def _is_ongoing(fit: Fit, index: int) -> bool:
    """Whether it cancels in the average and goes on past both ends of its window, as alpha does."""
    part, lags, mass = fit.parts[index], fit.posteriors[index].lags, _mass(fit, index)
    power = ((part.shapes.modes @ part.courses.T @ part.patterns) ** 2).sum(axis=1)
    before, inside, after = np.split(power, [part.shapes.inside.start, part.shapes.inside.stop])
    if not len(before) or min(before.mean(), after.mean()) <= _UNFADED * inside.mean():
        return False
    spectrum = (np.abs(part.spectra) ** 2).sum(axis=0)
    kept = np.abs(mass @ fit.batch.frame.ramps(lags) / mass.sum()) ** 2
    return bool(spectrum @ kept < _CANCELLED * spectrum.sum())


def is_still(fit: Fit, index: int, share: float = _STILL) -> bool:
    """Whether a response hardly moves, as when a sharp stimulus-locked peak holds it."""
    delays = fit.posteriors[index].delay[fit.usable & fit.places[index].present]
    return bool(delays.std() < share * fit.parts[index].target.max_shift)


def is_mixed(fit: Fit, index: int) -> bool:
    """Whether a response has several sources that matter, of which another could take one."""
    part = fit.parts[index]
    energies = np.array([energy_of(replace(part, sources=(one,)), fit) for one in part.sources])
    return bool((energies > _MINOR * energies.max()).sum() > 1)


def energy_of(part: Part, fit: Fit) -> float:
    """The squared whitened length of a response's waveform."""
    courses = render(part.spectra, fit.batch.frame)
    return float(fit.batch.noise.energies(courses, part.patterns).sum())
