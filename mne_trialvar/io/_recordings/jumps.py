"""Gaps and steps in a signal, which a filter would spread over many trials."""

import mne
import numpy as np

from ..._numerics.arrays import Array

_SUDDEN = 20  # robust SDs of the change from one sample to the next
_LASTING = 10  # robust SDs of the signal on either side, by which its level must have moved
_LEVEL_SECONDS = 1.0
_STAY_SECONDS = 5.0  # a jump back from a shorter excursion, such as a closing of the eyes, is none
_DROPOUT_SECONDS = 0.1
_EDGE_SECONDS = 0.02  # an amplifier's filter smears a step over as long
_SPREAD_TO_SD = 1.4826
_MOST_SAMPLES = 2**16  # that a robust SD needs


def blank_dropouts(signal: Array, sfreq: float) -> None:
    """Put NaN, in place, where the signal falls suddenly to one value and keeps exactly that."""
    changes = np.diff(signal)
    flat = np.flatnonzero(np.diff(changes == 0, prepend=False, append=False)).reshape(-1, 2)
    flat = flat[(flat[:, 1] - flat[:, 0] >= max(4, _DROPOUT_SECONDS * sfreq)) & (flat[:, 0] > 0)]
    if len(flat) and (spread := _robust_sd(changes[np.isfinite(changes)])):
        for start, last in flat[abs(changes[flat[:, 0] - 1]) > _SUDDEN * spread]:
            signal[start : last + 1] = np.nan


def bridge_gaps(signal: Array, sfreq: float) -> Array:
    """Fill NaN in place with the last value, and move what follows to the level that precedes.

    Returns what was taken off each sample.
    """
    missing, offset = ~np.isfinite(signal), np.zeros(len(signal))
    near = max(1, round(_LEVEL_SECONDS / 10 * sfreq))
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    signal[missing] = np.nan
    for start, stop in edges:
        sides = signal[max(0, start - near) : start], signal[stop : stop + near]
        before, after = ([np.nanmedian(side)] if len(side) else [] for side in sides)
        signal[start:stop] = [*after, *before, 0.0][0]
        offset[start] = after[0] - before[0] if before and after else 0.0
    offset = np.cumsum(offset)
    signal -= offset
    return offset


def remove_steps(signal: Array, sfreq: float, known: Array) -> list[int]:
    """Take out sudden, lasting changes of level, in place, but for those at ``known`` samples."""
    changes = np.diff(signal)
    spread = _robust_sd(changes)
    sudden = np.flatnonzero(abs(changes) > _SUDDEN * spread) + 1
    if not spread or not len(sudden):
        return []
    edge, long = (max(2, round(seconds * sfreq)) for seconds in (_EDGE_SECONDS, _LEVEL_SECONDS))
    jumps = []
    for group in np.split(sudden, np.flatnonzero(np.diff(sudden) > edge) + 1):
        start, stop = group[0], group[-1]
        before, after = signal[max(0, start - long) : start], signal[stop : stop + long]
        shift = np.median(after) - np.median(before)
        jump = np.median(after[: 4 * edge]) - np.median(before[-4 * edge :])
        lasting = abs(shift) > _LASTING * max(_robust_sd(before), _robust_sd(after))
        stay = round(_STAY_SECONDS * sfreq)
        if lasting and not ((sudden > stop) & (sudden < stop + stay)).any():
            shift = np.median(signal[stop : stop + stay]) - np.median(signal[:start][-stay:])
        is_known = ((known >= start - 1) & (known <= stop + 1)).any()
        if lasting and abs(shift - jump) < abs(jump) / 2 and not is_known:
            signal[stop:] -= jump
            signal[start:stop] = signal[start - 1]
            jumps.append(int(start))
    return jumps


def jumps_at(raw: mne.io.BaseRaw, sample: int) -> bool:
    """Whether the level of any EEG channel changes at that sample."""
    sfreq = raw.info["sfreq"]
    reach = round(_LEVEL_SECONDS * sfreq)
    start = max(0, sample - reach)
    signals = raw.get_data("eeg", start, sample + reach) if "eeg" in raw else []
    steps = (k for signal in signals for k in remove_steps(signal, sfreq, np.empty(0)))
    return any(abs(start + k - sample) <= 2 for k in steps)


def _robust_sd(values: Array) -> float:
    values = values[:: len(values) // _MOST_SAMPLES + 1]
    return _SPREAD_TO_SD * float(np.median(abs(values - np.median(values))))
