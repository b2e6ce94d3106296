"""Whether left-out trials bear a response, or one fit over another, out."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .fitting import Fit, step

_ERRATIC = 0.45  # SD of the gains, as of something that only some trials hold
_STILL = 1 / 8  # SD of the delays over max_shift
_SCATTERED = 0.42  # SD of the delays over max_shift; 0.58 if they are uniform


def gain_over(fit: Fit, rival: Fit) -> Array:
    """(trial,) left-out log-likelihood that the rival's responses gain, in the noise of ``fit``.

    That noise has taken up whatever ``fit`` leaves unexplained, so the gain is an understatement.
    """
    moved = replace(fit, parts=rival.parts, places=rival.places, posteriors=rival.posteriors)
    after, before = (step(one, 2, reweigh=False).log_likelihood for one in (moved, fit))
    return after - before


def is_positive(gain: Array, by: float = 2.0) -> bool:
    """Whether (trial,) gains in log-likelihood sum to more than ``by`` standard errors, and 3."""
    return bool(gain.sum() > max(3.0, by * np.sqrt(len(gain)) * gain.std()))


def stands_out(fit: Fit, index: int, by: float = 2.0) -> bool:
    """Whether left-out trials bear a response out, and it is no mere part of the background."""
    return is_positive(fit.own_ratios[index], by) and not is_aimless(fit, index)


def is_aimless(fit: Fit, index: int) -> bool:
    """Whether it occurs in some trials only and anywhere within reach, as a heartbeat does."""
    part, posterior = fit.parts[index], fit.posteriors[index]
    if not part.target.max_shift or part.prior.gain_sd < _ERRATIC:
        return False
    mass = (fit.weights * fit.places[index].present) @ posterior.second
    spread = np.sqrt(np.cov(posterior.lags, aweights=mass, ddof=0))
    return bool(spread > _SCATTERED * part.target.max_shift)


def is_still(fit: Fit, index: int) -> bool:
    """Whether a response hardly moves, as when a sharp stimulus-locked peak holds it."""
    delays = fit.posteriors[index].delay[fit.usable & fit.places[index].present]
    return bool(delays.std() < _STILL * fit.parts[index].target.max_shift)
