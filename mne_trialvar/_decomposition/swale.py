"""SWALE's basis functions, and which peak of a waveform is the one of interest."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from .._input.arguments import check_count
from .._input.definitions import read_polarity
from .._input.layout import Layout
from .._input.user_arrays import read_temporal_basis
from .._input.windows import Window
from .._numerics.arrays import Array
from .._papers.weeda import polynomials
from .base import FittedComponent, deflections, on_picks
from .extended import ExtendedFit
from .peaks import highest_peak, peak_time
from .specs import read_span

SIGN_WORDS = {1: "positive ", -1: "negative ", None: ""}
_MIN_FUNCTIONS = 4
_DEFAULT_FUNCTIONS = 20
_MAX_FUNCTIONS = 40
# Times the root of the number of samples. Polynomials of higher degree swing between the samples
# near the ends, where their derivatives then fit noise.
_MAX_STEADY_DEGREE = 2.5


def published_bases(n_basis: Any, temporal_basis: Any, window: Window) -> list[Array]:
    """Return the candidates, each (2, sample, function): functions and their derivatives."""
    if temporal_basis is not None:
        basis = read_temporal_basis(temporal_basis, window)
        return [np.stack([basis, np.gradient(basis, axis=0)]) / np.linalg.norm(basis, axis=0)]
    n_samples = len(window.inside)
    most = min(int(_MAX_STEADY_DEGREE * np.sqrt(n_samples)), n_samples, _MAX_FUNCTIONS)
    if n_basis is None:
        counts = [min(_DEFAULT_FUNCTIONS, most)]
    elif np.array_equal(n_basis, "auto"):
        counts = list(range(min(_MIN_FUNCTIONS, most), most + 1))
    else:
        counts = _read_counts(n_basis, n_samples)
    basis = polynomials(n_samples, counts[-1])
    return [basis[..., :count] for count in counts]


def extended_basis(n_basis: Any, temporal_basis: Any, window: Window) -> Array | None:
    """Return (sample, function), or None to leave the smoothness to the fit."""
    if temporal_basis is not None:
        return read_temporal_basis(temporal_basis, window)
    if n_basis is None or np.array_equal(n_basis, "auto"):
        return None
    count, *others = _read_counts(n_basis, len(window.inside))
    if others:
        raise ValueError(
            "The extended method learns the waveform's smoothness, so takes no list for n_basis. "
            "Give one number, or leave it out."
        )
    knots = np.pad(np.linspace(0, 1, count - 2), 3, mode="edge")
    return BSpline.design_matrix(np.linspace(0, 1, len(window.inside)), knots, 3).toarray()


def _read_counts(n_basis: Any, n_samples: int) -> list[int]:
    counts = np.ravel(n_basis).tolist() or [n_basis]
    for count in counts:
        check_count("n_basis", count, minimum=_MIN_FUNCTIONS)
    if max(counts) > n_samples:
        raise ValueError(
            f"n_basis={max(counts)}, but the window holds only {n_samples} samples. Ask for fewer "
            "functions, or widen the window."
        )
    return sorted(set(counts))


class Peak(NamedTuple):
    """A waveform's peak in a trial of zero delay and unit gain."""

    channel: str
    latency: float  # seconds
    amplitude: float  # in the channel's unit


class PeakRule(NamedTuple):
    """The largest deflection of one sign, or of either, among some samples of the epoch."""

    samples: slice
    polarity: int | None

    def height(self, values: Array) -> Array:
        """Measure how far values go in the wanted direction."""
        return deflections(values, self.polarity).clip(0)

    def find(self, waveform: Array, name: str) -> tuple[int, int]:
        """Find the channel and the sample of the peak of a (channel, time) waveform."""
        heights = self.height(waveform)
        envelope = heights.max(axis=0)
        allowed = np.r_[self.samples]
        sample = allowed[envelope[allowed].argmax()]
        if not envelope[sample]:
            raise ValueError(
                f"The waveform of {name!r} has no {SIGN_WORDS[self.polarity]}deflection where its "
                "peak is sought. Check polarity and peak_window, or leave them out."
            )
        # A waveform is cut off at its window's ends, and what looks like a peak there is none.
        inner = np.flatnonzero(waveform.any(axis=0))[1:-1]
        top = highest_peak(envelope, np.intersect1d(allowed, inner))
        if top and envelope[top] > envelope[sample] / 4:
            sample = top
        return int(heights[:, sample].argmax()), int(sample)


def read_peak_rule(peak_window: Any, polarity: Any, window: Window, layout: Layout) -> PeakRule:
    """Check the user's arguments."""
    samples = window.samples
    if peak_window is not None:
        given = read_span("peak_window", peak_window, layout)
        samples = slice(max(given.start, samples.start), min(given.stop, samples.stop))
        if samples.stop - samples.start < 3:
            raise ValueError(
                f"peak_window={peak_window!r} lies outside the window from tmin={window.tmin:g} to "
                f"tmax={window.tmax:g} s, where the waveform is. Move either."
            )
    return PeakRule(samples, read_polarity(polarity))


def component_names(stem: str, count: int) -> list[str]:
    """Name one waveform by the stem itself, and number several."""
    return [stem] if count == 1 else [f"{stem}{k + 1}" for k in range(count)]


def own_peak(component: FittedComponent, layout: Layout) -> Peak:
    """Return the peak that a fit has given a component."""
    channel = layout.info.ch_names[component.channel(layout)]
    return Peak(channel, component.peak, float(component.site(layout) @ component.at_peak))


def name_peaks(
    fit: ExtendedFit, rule: PeakRule, stem: str | None
) -> tuple[ExtendedFit, dict[str, Peak]]:
    """Refer each component's latency to its peak of interest, and return those peaks too.

    With a ``stem`` the components are named after it, in the order of their peaks.
    """
    layout = fit.layout
    in_group = any(spec.group_prior for spec in fit.specs)  # which has settled peaks and names
    peaks = {}
    for one in fit.components:
        if in_group or one.is_named:
            peaks[one.name] = own_peak(one, layout)
        else:
            channel, sample = rule.find(on_picks(one.waveform, layout), one.name)
            trace = one.waveform[layout.picks[channel]]
            latency = peak_time(rule.height(trace), sample, layout.times)
            peaks[one.name] = Peak(layout.picked_names[channel], latency, trace[sample])
    new = {name: name for name in peaks}
    if stem and not in_group:
        in_order = sorted(peaks, key=lambda name: peaks[name].latency)
        new = dict(zip(in_order, component_names(stem, len(peaks)), strict=True))
    renamed = fit.updated(
        specs=[replace(one, name=new[one.name]) for one in fit.specs],
        estimates={new[old]: fit.estimates[old] for old in new},
        undetected=[new[old] for old in fit.undetected],
        not_evoked=[new[old] for old in fit.not_evoked],
        components=[replace(fit.component(n), name=new[n], peak=peaks[n].latency) for n in new],
    )
    return renamed, {new[old]: peaks[old] for old in new}
