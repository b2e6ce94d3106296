"""Which response most people share, where each one's fit may have settled on another peak."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from .._numerics.arrays import Array
from .._numerics.shifting import nearest_peak
from .outlines import Outline
from .spreads import JITTERS
from .study import Subject
from .template import Template, cosine, mean_field, on_channels

_SEEDS = 20  # people whose response is tried as the group's; more would cost with their square
_ROUNDS = 3
_ALIKE = 0.5  # share of the typical person's resemblance, below which a response is another one
_FINER = 2  # points per sample, so that straight lines between them are close enough


@dataclass(frozen=True)
class _Choice:
    """For each person, the response that is most like a reference."""

    rows: Array
    scores: Array
    resemblances: Array
    lags: Array  # by which it is later
    signs: Array  # by which its field and its course must both be turned


class _Candidates:
    """All responses of all people, on one set of channels and times."""

    def __init__(self, outlines: list[Outline]) -> None:
        self.responses = [one for outline in outlines for one in outline.responses]
        self.owners = np.repeat(range(len(outlines)), [len(one.responses) for one in outlines])
        self.channels = sorted({name for outline in outlines for name in outline.channels})
        self.units = {
            n: u for one in outlines for n, u in zip(one.channels, one.units, strict=True)
        }
        scales = [on_channels(one.scale, one.channels, self.channels) for one in outlines]
        self.scale = np.nanmedian(scales, axis=0)
        self.fields = np.array(
            [
                on_channels(one.field, outlines[k].channels, self.channels) / self.scale
                for k, one in zip(self.owners, self.responses, strict=True)
            ]
        )
        self.step = min(one.times[1] - one.times[0] for one in self.responses) / _FINER
        first, last = (f(np.concatenate([r.times for r in self.responses])) for f in (min, max))
        self.times = np.arange(first, last + self.step, self.step)
        courses = np.array([one.on(self.times) for one in self.responses])
        self.courses = courses / np.linalg.norm(courses, axis=1, keepdims=True)
        self.window = tuple(np.median([one.window for one in outlines], axis=0).tolist())

    def choose(self, field: Array, course: Array) -> _Choice:
        """Likeness counts most, then nearness in time, then size in the person's own window."""
        shared = np.isfinite(self.fields) & np.isfinite(field)
        in_space = cosine(np.where(shared, self.fields, 0), np.where(shared, field, 0))
        in_time = fftconvolve(self.courses, course[None, ::-1] / np.linalg.norm(course), axes=1)
        lags = self.step * np.arange(1 - len(course), len(course))
        nearness = np.exp(-((4 * lags / (self.window[1] - self.window[0])) ** 2) / 2)
        cosines = in_space[:, None] * in_time
        at = (cosines * nearness).argmax(axis=1)
        alike = cosines[np.arange(len(at)), at].clip(0)
        scores = alike**2 * nearness[at] * np.sqrt([one.size for one in self.responses])
        order = np.lexsort((-scores, self.owners))
        rows = order[np.unique(self.owners[order], return_index=True)[1]]
        signs = np.where(in_space[rows] < 0, -1.0, 1.0)
        return _Choice(rows, scores[rows], alike[rows], lags[at[rows]], signs)


def find_template(outlines: Mapping[Subject, Outline]) -> Template:
    """Start from the person whom the others resemble most, of those who show a response if any."""
    subjects = sorted([name for name, one in outlines.items() if one.is_sound] or outlines, key=str)
    every = _Candidates([outlines[name] for name in subjects])
    strengths = np.array([max(one.strength, 1.0) for one in every.responses])
    own = np.unique(every.owners, return_index=True)[1]
    seeds = own[np.argsort(-strengths[own], kind="stable")[:_SEEDS]]
    choices = [every.choose(every.fields[k], every.courses[k]) for k in seeds]
    best = int(np.argmax([one.scores.sum() for one in choices]))
    field, choice = every.fields[seeds[best]], choices[best]
    for _ in range(_ROUNDS):
        least = _ALIKE * float(np.median(choice.resemblances))
        kept = choice.resemblances >= least
        rows, lags, signs = choice.rows[kept], choice.lags[kept], choice.signs[kept, None]
        # The stronger count more, but nobody more than twice the typical person.
        weights = strengths[rows] / (strengths[rows] + np.median(strengths[rows]))
        fields = _at_one_size(signs * every.fields[rows], field, weights)
        courses = signs * [
            np.interp(every.times + lag, every.times, every.courses[k], 0, 0)
            for k, lag in zip(rows, lags, strict=True)
        ]
        field, course = mean_field(fields, weights), weights @ courses
        centre = np.median(lags)  # the next round counts nearness from the typical latency
        choice = every.choose(field, np.interp(every.times - centre, every.times, course, 0, 0))
    members = [every.responses[k] for k in rows]
    peak = nearest_peak(
        every.times, course, np.sort([one.peak for one in members] - lags)[len(rows) // 2]
    )
    sign = np.sign(np.interp(peak, every.times, course))
    counts = Counter(name for one in outlines.values() for name in one.roi or ())
    roi = [name for name, count in counts.items() if 2 * count >= max(counts.values())]
    # People's ranges of delays may differ, so their evidence is brought to the typical one's grid.
    ratios = [outlines[subjects[k]].window[2] / (every.window[2] or 1) for k in every.owners[rows]]
    jitter_evidence = [
        np.interp(JITTERS, JITTERS * (ratio or 1), one.jitter_evidence)
        for ratio, one in zip(ratios, members, strict=True)
    ]
    polarities = Counter(one.polarity for one in outlines.values() if one.polarity)
    return Template(
        [subjects[k] for k in every.owners[rows]],
        weights,
        every.channels,
        every.scale,
        sign * fields * every.scale,
        every.times - peak,
        sign * courses,
        peak + lags,
        np.array(jitter_evidence),
        np.array([one.gain_evidence for one in members]),
        (every.window[0], every.window[1], every.window[2]),
        [every.units[name] for name in every.channels],
        least,
        polarities.most_common(1)[0][0] if polarities else None,
        sorted(roi) or None,
    )


def _at_one_size(fields: Array, like: Array, weights: Array) -> Array:
    """(person, channel) fields at the typical size, each judged on the channels that it has."""
    shared = np.isfinite(fields) & np.isfinite(like)
    sizes = np.linalg.norm(np.where(shared, fields, 0), axis=1)
    sizes /= np.linalg.norm(np.where(shared, like, 0), axis=1)
    return fields / sizes[:, None] * np.exp(np.average(np.log(sizes), weights=weights))
