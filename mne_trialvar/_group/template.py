"""The response that most subjects share, and the group prior that it gives any one of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax
from scipy.stats import median_abs_deviation

from .._input.layout import Layout
from .._model.group_prior import GroupPrior, SpreadPrior
from .._numerics.arrays import Array
from .outlines import GAIN_SDS, JITTERS, Outline
from .study import Subject

_N_VARIATIONS = 4  # ways in which subjects' topographies differ, beyond which they are mostly noise
_NEARLY_LARGEST = 0.8  # share of the largest value, from which the commoner channel comes first
_MIN_SD = 0.05  # between subjects: of latencies over the window's length, and of log widths
# SDs between subjects of a log spread: no two are taken to agree to within a tenth.
_LOG_SPREAD_SDS = np.geomspace(0.1, 1.5, 8)


@dataclass(frozen=True)
class Template:
    """One component in the subjects who show it, lined up on its peak. Times are in seconds."""

    subjects: list[Subject]
    weights: Array  # (subject,)
    channels: list[str]
    scale: Array  # (channel,) that puts channel types side by side
    fields: Array  # (subject, channel) topographies in SI units at the group's size, or NaN
    offsets: Array  # (point,) from the peak
    courses: Array  # (subject, point) of unit length
    peaks: Array  # (subject,)
    jitter_evidence: Array  # (subject, value) log-likelihood of each of ``JITTERS``
    gain_evidence: Array  # and of ``GAIN_SDS``
    window: tuple[float, float, float]  # tmin, tmax and max_shift
    units: list[str]  # (channel,)
    least: float  # resemblance below which a response is another one
    given_polarity: int | None = None
    roi: list[str] | None = None

    @cached_property
    def topography(self) -> Array:
        """(channel,) the mean over the subjects who have each; NaN if nobody does."""
        return mean_topography(self.fields, self.weights)

    @cached_property
    def course(self) -> Array:
        """(point,) the mean time course, which is one at the peak."""
        mean = self.weights @ self.courses
        return mean / np.interp(0.0, self.offsets, mean)

    @cached_property
    def channel(self) -> str:
        """Where it is largest, or nearly so and more of the subjects have the channel."""
        counts = np.isfinite(self.fields).sum(axis=0)
        sizes = np.nan_to_num(self.topography / self.scale)
        sizes = self.given_polarity * sizes if self.given_polarity else np.abs(sizes)
        allowed = np.isin(self.channels, self.roi) if self.roi else counts > counts.max() / 2
        sizes[~allowed] = -np.inf
        is_large = sizes >= _NEARLY_LARGEST * sizes.max()
        return self.channels[np.lexsort((sizes, counts * is_large))[-1]]

    @property
    def unit(self) -> str:
        """The SI unit of that channel."""
        return self.units[self.channels.index(self.channel)]

    @property
    def height(self) -> Any:
        """Its peak at the roi, or else at that channel."""
        values = self.topography_on(self.roi or [self.channel])
        return np.nanmean(values) if np.isfinite(values).any() else np.nan

    @property
    def polarity(self) -> float:
        """The sign of that peak."""
        return self.given_polarity or np.sign(self.height)

    @property
    def moves(self) -> bool:
        """Whether its delay is estimated."""
        return self.window[2] > 0

    @property
    def window_times(self) -> Array:
        """Times that cover its window, more finely than any subject is sampled."""
        tmin, tmax, _ = self.window
        return np.linspace(tmin, tmax, round((tmax - tmin) / np.diff(self.offsets)[0]) + 1)

    def topography_on(self, channels: Sequence[str]) -> Array:
        """Return the topography on those channels; NaN where nobody has one."""
        return on_channels(self.topography, self.channels, channels)

    def without(self, subject: Subject) -> "Template":
        """Leave a subject out, so that nobody's own noise comes back to them as a prior."""
        kept = [k for k, one in enumerate(self.subjects) if one != subject]
        names = "weights", "fields", "courses", "peaks", "jitter_evidence", "gain_evidence"
        arrays = {name: getattr(self, name)[kept] for name in names}
        return replace(self, subjects=[self.subjects[k] for k in kept], **arrays)

    def group_prior(self, layout: Layout) -> GroupPrior | None:
        """Make the priors for a subject with those channels and times, if any is shared."""
        if np.isnan(self.topography_on(layout.picked_names)).all():
            return None
        (tmin, tmax, max_shift), sfreq = self.window, layout.sfreq
        shown = np.flatnonzero(np.abs(self.course) > 1e-3)
        span = slice(shown[0], shown[-1] + 1)
        log_widths = np.log([np.cov(self.offsets, aweights=c**2, ddof=0) for c in self.courses]) / 2
        return GroupPrior(
            self._patterns(layout.picked_names),
            self.offsets[span] * sfreq,
            self.course[span],
            (np.average(self.peaks, weights=self.weights) - layout.times[0]) * sfreq,
            _robust_sd(self.peaks / (tmax - tmin)) * (tmax - tmin) * sfreq,
            _robust_sd(log_widths),
            _spread_prior(JITTERS * max(max_shift * sfreq, 1e-3), self.jitter_evidence),
            _spread_prior(GAIN_SDS, self.gain_evidence),
            self.least,
        )

    def resemblance(self, outline: Outline) -> float:
        """Return the cosine with a subject's component at its best lag; NaN if nobody compares."""
        ours = self.topography_on(outline.scale.index) / outline.scale
        if ours.isna().all():
            return np.nan
        response = outline.responses[0]
        in_space = cosine(ours.to_numpy(), (response.topography / outline.scale).to_numpy())
        own = response.at(
            np.arange(response.times[0], response.times[-1], np.diff(self.offsets)[0])
        )
        in_time = max(np.correlate(own, self.course, "full"), key=abs)
        return in_space * in_time / np.linalg.norm(own) / np.linalg.norm(self.course)

    def _patterns(self, channels: list[str]) -> Array:
        """Return (channel, pattern) the topography, how subjects depart from it, and its gaps."""
        departures = np.nan_to_num((self.fields - self.topography) / self.scale)
        departures *= np.sqrt(self.weights / self.weights.sum())[:, None]
        _, values, vectors = np.linalg.svd(departures, full_matrices=False)
        variations = (values[:, None] * vectors * self.scale)[:_N_VARIATIONS]
        patterns = on_channels(np.vstack([self.topography, variations]), self.channels, channels)
        gaps = np.eye(len(channels))[np.isnan(patterns[0])] * np.nanmax(np.abs(patterns[0]))
        return np.vstack([np.nan_to_num(patterns), gaps]).T


Templates = Mapping[str, Template]  # by the name of each component


def on_channels(values: Array, names: Sequence[str], wanted: Sequence[str]) -> Array:
    """Put (..., channel) values on other channels, with NaN for those that they lack."""
    positions = pd.Index(names).get_indexer(wanted)
    return np.where(positions < 0, np.nan, values[..., positions])


def mean_topography(topographies: Array, weights: Array) -> Array:
    """Average (subject, channel) topographies over the subjects who have each channel."""
    totals = weights @ np.isfinite(topographies)
    return weights @ np.nan_to_num(topographies) / np.where(totals > 0, totals, np.nan)


def cosine(one: Array, other: Array) -> Array:
    """Return the cosine of (..., channel) topographies, on the channels that both have."""
    missing = np.isnan(one + other)
    one, other = np.where(missing, 0, one), np.where(missing, 0, other)
    lengths = np.linalg.norm(one, axis=-1) * np.linalg.norm(other, axis=-1)
    return np.sum(one * other, axis=-1) / (lengths + 1e-300)


def _robust_sd(values: Array) -> float:
    """Estimate an SD between subjects, which is wider where they are few."""
    return np.hypot(median_abs_deviation(values, scale="normal"), _MIN_SD + 0.3 / len(values) ** 2)


def _spread_prior(values: Array, evidence: Array) -> SpreadPrior:
    """Predict a further subject's spread, from the others' (subject, value) log-likelihood.

    Subjects' values are log-normal, and that distribution's centre and width are integrated out.
    """
    logs = np.log(values)
    distances = (logs - logs[:, None, None]) / _LOG_SPREAD_SDS[:, None]
    family = softmax(-(distances**2) / 2, axis=2)  # (centre, width, value)
    likelihood = np.exp(evidence - evidence.max(axis=1, keepdims=True)) + 1e-3  # a fit may be wrong
    posterior = softmax(np.log(family @ likelihood.T).sum(axis=2) + logs[:, None])
    expected = np.tensordot(posterior, family)
    centre = expected @ logs
    return SpreadPrior(np.exp(centre), np.sqrt(expected @ (logs - centre) ** 2))
