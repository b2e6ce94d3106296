"""Which response most subjects share, where each one's fit may have settled on another peak."""

from collections import Counter
from collections.abc import Mapping
from statistics import mode
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve

from .._numerics.arrays import Array
from .._numerics.shifting import nearest_peak
from .outlines import JITTERS, Outline
from .study import Subject, listed
from .template import Template, cosine, mean_topography

_MAX_SEEDS = 20  # subjects whose response is tried as the group's; the cost is their square
_N_ROUNDS = 3
_MIN_RESEMBLANCE = 0.5  # share of the typical subject's, below which a response is another one
_POINTS_PER_SAMPLE = 2  # so that straight lines between them are close enough


class _Match(NamedTuple):
    """For each subject, the response that is most like a reference."""

    rows: Array
    scores: Array
    resemblances: Array
    lags: Array  # by which it is later
    signs: Array  # by which its topography and its time course must both be multiplied


def find_template(outlines: Mapping[Subject, Outline]) -> Template:
    """Average the response that most subjects share, of those in whom any was detected.

    The reference is first the response that the others resemble most. Then, for a few rounds, each
    subject's most similar response is chosen, and the mean of those is the next reference.
    """
    _require_shared_channels(outlines)
    subjects = sorted([name for name, one in outlines.items() if one.is_detected] or outlines)
    used = [outlines[name] for name in subjects]
    responses = [response for one in used for response in one.responses]
    owners = np.repeat(range(len(used)), [len(one.responses) for one in used])
    firsts = np.unique(owners, return_index=True)[1]
    scale = pd.DataFrame([one.scale for one in used]).median().sort_index()
    topographies = np.array([one.topography.reindex(scale.index) / scale for one in responses])
    step = min(one.times[1] - one.times[0] for one in responses) / _POINTS_PER_SAMPLE
    all_times = np.concatenate([one.times for one in responses])
    times = np.arange(all_times.min(), all_times.max() + step, step)
    courses = np.array([one.at(times) for one in responses])
    courses /= np.linalg.norm(courses, axis=1, keepdims=True)
    tmin, tmax, max_shift = np.median([one.window for one in used], axis=0).tolist()

    def match(topography: Array, course: Array) -> _Match:
        """Choose by resemblance most, then by nearness in time, then by size in its own window."""
        in_space = cosine(topographies, topography)
        in_time = fftconvolve(courses, [course[::-1] / np.linalg.norm(course)], axes=1)
        lags = step * np.arange(1 - len(times), len(times))
        nearness = np.exp(-((4 * lags / (tmax - tmin)) ** 2) / 2)
        cosines = in_space[:, None] * in_time
        at = (cosines * nearness).argmax(axis=1)
        resemblances = cosines[range(len(at)), at].clip(0)
        scores = resemblances**2 * nearness[at] * np.sqrt([one.size for one in responses])
        rows = np.lexsort((-scores, owners))[firsts]
        signs = np.where(in_space[rows] < 0, -1.0, 1.0)
        return _Match(rows, scores[rows], resemblances[rows], lags[at[rows]], signs[:, None])

    strengths = np.maximum([one.strength for one in responses], 1.0)
    seeds = firsts[np.argsort(-strengths[firsts], kind="stable")[:_MAX_SEEDS]]
    seed = max(seeds, key=lambda k: match(topographies[k], courses[k]).scores.sum())
    topography, reference = topographies[seed], courses[seed]
    for _ in range(_N_ROUNDS):
        found = match(topography, reference)
        threshold = _MIN_RESEMBLANCE * np.median(found.resemblances)
        rows, _, _, lags, signs = (values[found.resemblances >= threshold] for values in found)
        # The stronger count more, but nobody more than twice the typical subject.
        weights = strengths[rows] / (strengths[rows] + np.median(strengths[rows]))
        scaled = _at_one_size(signs * topographies[rows], topography, weights)
        aligned = signs * [
            np.interp(times + lag, times, course, 0, 0)
            for course, lag in zip(courses[rows], lags, strict=True)
        ]
        topography, course = mean_topography(scaled, weights), weights @ aligned
        reference = np.interp(
            times - np.median(lags), times, course, 0, 0
        )  # at the typical latency
    chosen = [responses[k] for k in rows]
    peak = nearest_peak(times, course, np.sort([one.peak for one in chosen] - lags)[len(rows) // 2])
    sign = np.sign(np.interp(peak, times, course))
    # Subjects' ranges of delays may differ, so their evidence is brought to the typical one's grid.
    ratios = [used[k].window[2] / (max_shift or 1) or 1 for k in owners[rows]]
    jitter_evidence = [
        np.interp(JITTERS, JITTERS * ratio, one.jitter_evidence)
        for ratio, one in zip(ratios, chosen, strict=True)
    ]
    units = {channel: unit for one in used for channel, unit in one.units.items()}
    polarities = [one.polarity for one in outlines.values() if one.polarity]
    counts = Counter(channel for one in outlines.values() for channel in one.roi)
    roi = [channel for channel, count in counts.items() if 2 * count >= max(counts.values())]
    return Template(
        subjects=[subjects[k] for k in owners[rows]],
        weights=weights,
        channels=list(scale.index),
        scale=scale.to_numpy(),
        fields=sign * scaled * scale.to_numpy(),
        offsets=times - peak,
        courses=sign * aligned,
        peaks=peak + lags,
        jitter_evidence=np.array(jitter_evidence),
        gain_evidence=np.array([one.gain_evidence for one in chosen]),
        window=(tmin, tmax, max_shift),
        units=[units[channel] for channel in scale.index],
        least=threshold,
        given_polarity=mode(polarities or [None]),
        roi=sorted(roi) or None,
    )


def _require_shared_channels(outlines: Mapping[Subject, Outline]) -> None:
    """Refuse subjects whose topography cannot be compared with anyone's by the channels' names."""
    channels = {subject: list(one.scale.index) for subject, one in outlines.items()}
    counts = Counter(name for names in channels.values() for name in names)
    if apart := [s for s in channels if all(counts[name] == 1 for name in channels[s])]:
        raise ValueError(
            f"No other subject has any of the picked channels of {listed(apart)}, such as "
            f"{channels[apart[0]][0]!r}. Name them alike with epochs.rename_channels."
        )


def _at_one_size(topographies: Array, like: Array, weights: Array) -> Array:
    """Scale (subject, channel) topographies to the typical size, each on its own channels."""
    missing = np.isnan(topographies + like)
    sizes = np.linalg.norm(np.where(missing, 0, topographies), axis=1)
    sizes /= np.linalg.norm(np.where(missing, 0, like), axis=1)
    return topographies / sizes[:, None] * np.exp(np.average(np.log(sizes), weights=weights))
