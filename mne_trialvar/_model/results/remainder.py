"""What an average holds beyond the waves.

Waves are fitted where the noise is weakest, and can miss what is plain to see on the scalp.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import block_diag

from ..._numerics.arrays import Array
from ..._numerics.spatial import make_whitener
from ..em.state import State
from ..frame import Frame
from ..noise.space import SLOW
from ..waves import Wave

STRONGEST = 32  # directions; what the others hold hardly shows on any channel
_SIGNAL_POWER = 2.0  # power over that of noise, above which what the waves leave counts as signal


@dataclass(frozen=True)
class Remainder:
    """The usable trials less the waves, and how both show on the channels."""

    frame: Frame
    residuals: Array  # (trial, coefficient, direction)
    fields: Array  # (channel, direction)
    patterns: Array  # (pattern of any wave, channel)
    averages: Array  # (pattern of any wave, sample of the segment) as the plain average holds them
    offset: Array  # (channel,) that puts the waves on the level of a corrected baseline

    def under(self, envelope: Array, starts: Array | None = None) -> Array:
        """Return the (channel, sample) mean residual under an envelope, as far as it is signal.

        The envelope begins at the segment's start, or in each trial at its sample of ``starts``,
        which is NaN if the trial lacks the event. Each direction and octave is shrunk by its own
        noise, as James and Stein do.
        """
        frame, root = self.frame, np.sqrt(envelope)[:, None]
        cosines = frame.cosines * (np.arange(frame.cosines.shape[1]) >= frame.n_trends)
        found, inside = np.zeros((len(root), len(self.fields.T))), np.flatnonzero(envelope > 1e-4)
        if not len(inside):
            return self.fields @ found.T
        span = np.arange(inside[0], inside[-1] + 1)
        count = int(len(span) / frame.spacing) + 2
        if starts is None:
            spectra = dct((cosines * root)[span], axis=0, norm="ortho")[:count] @ self.residuals
        else:
            present = np.isfinite(starts)
            index = (np.rint(starts[present]).astype(int)[:, None] + span)[..., None]
            clipped = index.clip(0, len(cosines) - 1)
            trials = np.take_along_axis(cosines @ self.residuals[present], clipped, 1)
            trials *= root[span] * (index == clipped)
            spectra = dct(trials, axis=1, norm="ortho")[:, :count]
        mean, noise = spectra.mean(axis=0), spectra.var(axis=0, ddof=1) / len(spectra)
        noise += 1e-24 * mean**2 + 1e-300  # a flat channel has none
        octaves = np.log2(np.arange(len(mean)) // 2 + 1).astype(int)
        same = octaves == octaves[:, None]
        power = same @ (mean**2 / noise) / same.sum(axis=1, keepdims=True)
        kept = 1 - _SIGNAL_POWER / np.maximum(power, _SIGNAL_POWER)
        found[span] = idct(kept * mean, n=len(span), axis=0, norm="ortho")
        return self.fields @ (root * found).T


def find_remainder(state: State, fields: Array, others: Array | None = None) -> Remainder:
    """Compute it on channels with those (channel, direction) ``fields``, and on any ``others``.

    Those are (trial, channel, time) data that were not used in the fit.
    """
    frame, usable, patterns = state.batch.frame, state.usable, state.patterns
    model = np.tensordot(state.means[:, usable], patterns[:, :STRONGEST], (0, 0))
    residuals = state.batch.data[usable, :, :STRONGEST] - model
    level = fields @ state.batch.data[usable, 0].mean(axis=0)
    patterns, strong = patterns @ fields.T, fields[:, :STRONGEST]
    if others is not None:
        encoded = frame.encode(others)
        carried, own, rest = _regress_others(state, encoded)
        flat = rest[:, SLOW:].reshape(-1, rest.shape[2])
        floor = 1e-8 * np.mean(encoded[:, SLOW:] ** 2, axis=(0, 1)) + 1e-200
        whitener = make_whitener(flat.T @ flat / len(flat) + np.diag(floor), STRONGEST)
        residuals = np.concatenate([residuals, rest @ whitener.filters.T], axis=2)
        patterns, level = np.c_[patterns, own], np.r_[level, encoded[usable, 0].mean(axis=0)]
        strong = block_diag(strong, whitener.patterns)
        strong[len(fields) :, : min(len(carried), STRONGEST)] = carried[:STRONGEST].T
    variations = state.variations
    varied = variations.summed(state.sizes[usable].mean(axis=0)[None], variations.spectra)[:, 0]
    averages = np.concatenate(
        [
            *(smeared(state, k, wave) for k, wave in enumerate(state.waves)),
            np.fft.irfft(varied, frame.period)[:, : len(frame.cosines)],
        ]
    )
    offset = np.zeros(len(level))
    if frame.corrected:  # the waves were fitted without the offset, and are moved to it here
        offset = level / np.sqrt(len(frame.cosines)) - averages.mean(axis=1) @ patterns
        residuals[:, 0] -= residuals[:, 0].mean(axis=0)
    return Remainder(frame, residuals, strong, patterns, averages, offset)


def smeared(state: State, index: int, wave: Wave) -> Array:
    """Average a wave at the delays of that at ``index``, into (pattern, sample of the segment)."""
    frame, ramp = state.batch.frame, state.moments[index].ramps[state.usable].mean(axis=0)
    return np.fft.irfft(wave.spectra * ramp, frame.period)[:, : len(frame.cosines)]


def _regress_others(state: State, encoded: Array) -> tuple[Array, Array, Array]:
    """Regress unfitted channels on the directions, and what that leaves on the waves.

    They share noise with the channels that set the delays, and that noise was aligned too. So what
    those predict of them is carried over. Returns that map, the waves' patterns there, and the
    residual.
    """
    data, usable, means = state.batch.data, state.usable, np.moveaxis(state.means, 0, 2)
    scale = np.sqrt(state.weights[:, None] / state.batch.noise.spectrum)[..., None]

    def regress(predictors: Array, predicted: Array, first: int) -> Array:
        x, y = (
            (one * scale)[:, first:].reshape(-1, one.shape[2]) for one in (predictors, predicted)
        )
        gram = x.T @ x
        gram += np.diag(np.diag(gram)) * (len(gram) / len(x)) ** 2
        return np.linalg.lstsq(gram, x.T @ y, rcond=1e-12)[0]

    carried = regress(
        data - data[usable].mean(axis=0), encoded - encoded[usable].mean(axis=0), SLOW
    )
    rest = encoded - data @ carried
    own = regress(means, rest, 1)
    return carried, state.patterns @ carried + own, (rest - means @ own)[usable]
