"""The response that most people share, and what it tells of any one of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import median_abs_deviation

from .._input.layout import Layout
from .._model.group_prior import GroupPrior
from .._numerics.arrays import Array
from .outlines import Outline
from .spreads import GAIN_SDS, JITTERS, expected_spread
from .study import Subject

_VARIATIONS = 4  # ways in which people's topographies differ, beyond which they are mostly noise
_NEARLY = 0.8  # share of the largest value, with which a channel that more people have comes first
_LEAST_SD = 0.05  # of latencies over the window's length, and of the logarithm of widths


@dataclass(frozen=True)
class Template:
    """One component in the people who show it, lined up on its peak. Times are in seconds."""

    subjects: list[Subject]
    weights: Array  # (person,)
    channels: list[str]
    scale: Array  # (channel,) that puts channel types side by side
    fields: Array  # (person, channel) in SI units at the group's size; NaN where one lacks it
    offsets: Array  # (point,) from the peak
    courses: Array  # (person, point) of unit length
    peaks: Array  # (person,)
    jitter_evidence: Array  # (person, value)
    gain_evidence: Array
    window: tuple[float, float, float]  # tmin, tmax and max_shift
    units: list[str]  # (channel,)
    least: float  # resemblance below which a response is another one
    given_polarity: int | None = None
    roi: list[str] | None = None

    @property
    def field(self) -> Array:
        """(channel,) the mean over the people who have each; NaN if nobody does."""
        return mean_field(self.fields, self.weights)

    @property
    def course(self) -> Array:
        """(point,) one at the peak."""
        mean = self.weights @ self.courses
        return mean / np.interp(0.0, self.offsets, mean)

    @property
    def peak_sd(self) -> float:
        """How much people's latencies differ."""
        length = self.window[1] - self.window[0]
        return _spread(self.peaks / length) * length

    @property
    def channel(self) -> str:
        """Where it is largest, or nearly so and more of the people have the channel."""
        counts = np.isfinite(self.fields).sum(axis=0)
        field = np.nan_to_num(self.field / self.scale)
        sizes = np.abs(field) if self.given_polarity is None else self.given_polarity * field
        allowed = (
            counts > counts.max() / 2 if self.roi is None else np.isin(self.channels, self.roi)
        )
        sizes = np.where(allowed, sizes, -np.inf)
        return self.channels[np.lexsort((sizes, counts * (sizes >= _NEARLY * sizes.max())))[-1]]

    @property
    def site(self) -> list[str]:
        """The channels at whose mean it is read."""
        return self.roi or [self.channel]

    @property
    def unit(self) -> str:
        """That of those channels."""
        return self.units[self.channels.index(self.channel)]

    def height_on(self, site: list[str]) -> float:
        """The mean of its field on some channels."""
        field = self.field_on(site)
        return float(np.nanmean(field)) if np.isfinite(field).any() else np.nan

    def window_times(self) -> Array:
        """Times that cover its window, more finely than anyone is sampled."""
        tmin, tmax, _ = self.window
        return np.linspace(
            tmin, tmax, round((tmax - tmin) / (self.offsets[1] - self.offsets[0])) + 1
        )

    @property
    def polarity(self) -> float:
        """The sign of its peak there."""
        return float(self.given_polarity or np.sign(self.height_on(self.site)))

    def field_on(self, channels: list[str]) -> Array:
        """The field on those channels; NaN where nobody has one."""
        return on_channels(self.field, self.channels, channels)

    def without(self, subject: Subject) -> "Template":
        """That of the others, so that nobody's own noise comes back to them as a prior."""
        kept = [k for k, one in enumerate(self.subjects) if one != subject]
        names = "weights", "fields", "courses", "peaks", "jitter_evidence", "gain_evidence"
        arrays = {name: getattr(self, name)[kept] for name in names}
        return replace(self, subjects=[self.subjects[k] for k in kept], **arrays)

    def group_prior(self, layout: Layout) -> GroupPrior | None:
        """Priors for a person with those channels and times, if anyone has something to tell."""
        if not self.subjects or np.isnan(self.field_on(layout.picked_names)).all():
            return None
        max_shift, sfreq, course = self.window[2], layout.sfreq, self.course
        shown = np.flatnonzero(np.abs(course) > 1e-3)
        span = slice(shown[0], shown[-1] + 1)
        widths = np.log([np.cov(self.offsets, aweights=c**2, ddof=0) for c in self.courses]) / 2
        jitters = JITTERS * max(max_shift * sfreq, 1e-3)
        return GroupPrior(
            self._patterns(layout.picked_names),
            self.offsets[span] * sfreq,
            course[span],
            (float(np.average(self.peaks, weights=self.weights)) - layout.times[0]) * sfreq,
            self.peak_sd * sfreq,
            _spread(widths),
            expected_spread(jitters, self.jitter_evidence),
            expected_spread(GAIN_SDS, self.gain_evidence),
            self.least,
        )

    def resemblance(self, outline: Outline) -> float:
        """The cosine with a person's component, whatever their latency; NaN if nobody compares."""
        ours = self.field_on(outline.channels) / outline.scale if self.subjects else np.nan
        if not (shared := np.isfinite(ours)).any():
            return np.nan
        response = outline.responses[0]
        in_space = cosine(np.where(shared, ours, 0), shared * response.field / outline.scale)
        times = np.arange(response.times[0], response.times[-1], self.offsets[1] - self.offsets[0])
        own, course = response.on(times), self.course
        in_time = np.correlate(own, course, "full") / np.linalg.norm(own) / np.linalg.norm(course)
        return float(in_space * in_time[np.abs(in_time).argmax()])

    def _patterns(self, channels: list[str]) -> Array:
        """(channel, pattern) the field, how people depart from it, and the channels it lacks."""
        field, shares = self.field, self.weights / self.weights.sum()
        departures = np.nan_to_num((self.fields - field) / self.scale) * np.sqrt(shares)[:, None]
        _, values, vectors = np.linalg.svd(departures, full_matrices=False)
        ways = (values[:, None] * vectors * self.scale)[:_VARIATIONS]
        patterns = on_channels(np.vstack([field, ways]), self.channels, channels)
        unknown = np.eye(len(channels))[np.isnan(patterns[0])] * np.nanmax(np.abs(patterns[0]))
        return np.vstack([np.nan_to_num(patterns), unknown]).T


def on_channels(values: Array, names: list[str], wanted: list[str]) -> Array:
    """(..., channel) values on other channels, with NaN for those that they lack."""
    place = {name: k for k, name in enumerate(names)}
    padded = np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], axis=-1)
    return padded[..., [place.get(name, -1) for name in wanted]]


def mean_field(fields: Array, weights: Array) -> Array:
    """The weighted mean of (person, channel) fields over the people who have each channel."""
    totals = weights @ np.isfinite(fields)
    return weights @ np.nan_to_num(fields) / np.where(totals > 0, totals, np.nan)


def cosine(one: Array, other: Array) -> Array:
    """Along the last axis."""
    lengths = np.linalg.norm(one, axis=-1) * np.linalg.norm(other, axis=-1)
    return np.sum(one * other, axis=-1) / (lengths + 1e-300)


def _spread(values: Array) -> float:
    """A robust SD, wider where few people tell of it."""
    return float(
        np.hypot(median_abs_deviation(values, scale="normal"), _LEAST_SD + 0.3 / len(values) ** 2)
    )
