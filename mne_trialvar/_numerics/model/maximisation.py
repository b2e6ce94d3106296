"""The M-step: patterns and time courses, given each trial's posterior.

Each is a Gaussian posterior given the other, whose error enters as extra power (variational
Bayes), so that a source that the data do not support shrinks away.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import hankel, toeplitz

from ..arrays import Array
from .expectation import Influence
from .frame import Frame
from .noise import Space, along
from .posterior import Posterior
from .shrinkage import pattern_families, refit_prior, smoothness_families, solve
from .state import (
    Batch,
    Part,
    Placement,
    Source,
    consecutive,
    expected_ramps,
    real_part_of_product,
    real_times_complex,
    render,
    source_slices,
    unrender,
)

_MAX_DOUBT = 3.0  # times the estimate's own power; unbounded, a source would vanish for good


class Moments:
    """Weighted sums over trials of the posteriors' first and second moments."""

    def __init__(
        self,
        frame: Frame,
        parts: Sequence[Part],
        places: Sequence[Placement],
        posteriors: Sequence[Posterior],
        weights: Array,
        centre: bool = False,
    ) -> None:
        """With ``centre``, delays count from their mean, which the waveform then moves to."""
        self.frame, self.weights = frame, weights
        self.ramps: list[Array] = []  # (trial, frequency)
        self.shares: list[Array] = []  # (trial,) of the information on the waveform
        self.totals: list[float] = []
        self.typical: list[Array] = []  # (frequency,) ramp of the typical onset
        self._products: dict[tuple[int, int], tuple[Array, Array]] = {}
        count = len(frame.omega)
        for k, (part, place, posterior) in enumerate(zip(parts, places, posteriors, strict=True)):
            counted = place.present & (weights > 0)
            by = posterior.delay[counted].mean() if centre and not part.known else 0.0
            self.ramps.append(expected_ramps(posterior, place, frame, by))
            second = posterior.second * (weights * place.present)[:, None]
            self.totals.append(float(second.sum()))
            self.shares.append(second.sum(axis=1) / self.totals[-1])
            self.typical.append(frame.ramps(np.median(place.onsets[place.present])[None])[0])
            if place.ramps is None:
                second = second.sum(axis=0, keepdims=True)
            doubled = real_times_complex(second, frame.ramps(posterior.lags - by, double=True))
            series = place.move(doubled).sum(axis=0)
            self._products[k, k] = (
                toeplitz(series[:count].conj()),
                hankel(series[:count], series[count - 1 :]),
            )

    def products(self, k: int, m: int) -> tuple[Array, Array]:
        """(frequency, frequency) sums of conj(ramp of k) * ramp of m, and of the plain product."""
        if (k, m) not in self._products:
            right = self.weights[:, None] * self.ramps[m]
            self._products[k, m] = self.ramps[k].conj().T @ right, self.ramps[k].T @ right
        return self._products[k, m]

    def courses(self, k: int, part: Part) -> Array:
        """(source, trial, coefficient) posterior mean of a response's time courses."""
        return render(self.ramps[k] * part.spectra[:, None], self.frame)

    def power(self, parts: Sequence[Part], courses: Array) -> Array:
        """(source, source, coefficient) expected products of all the ``courses``."""
        power = self.power_of_means(courses)
        for k, own in enumerate(source_slices(parts)):
            rendered = self.frame.render * parts[k].spectra[:, None]
            power[own, own] = np.einsum("afk,bfk->abf", self.against(k, parts[k], k), rendered).real
        return power

    def against(self, k: int, part: Part, m: int) -> Array:
        """(source, coefficient, frequency) expected products of k's courses with m's ramps."""
        mixed, plain = self.products(k, m)
        rendered = self.frame.render * part.spectra[:, None]
        return (rendered.conj() @ mixed + rendered @ plain) / 2

    def power_of_means(self, courses: Array) -> Array:
        """The same, if the posteriors had no spread."""
        by_coefficient = courses.transpose(2, 0, 1)
        return ((by_coefficient * self.weights) @ by_coefficient.swapaxes(1, 2)).transpose(1, 2, 0)

    def information(self, k: int, m: int, left: Array, right: Array, precision: Array) -> Array:
        """Expected products of two responses' (frequency, mode) spectra under a precision."""
        rendering = self.frame.render
        mixed, plain = self.products(k, m)
        pairs = np.ascontiguousarray(rendering).view(float)
        gram = pairs.T @ (precision[:, None] * pairs)
        rr, ri, ir, ii = gram[::2, ::2], gram[::2, 1::2], gram[1::2, ::2], gram[1::2, 1::2]
        mixed = (mixed * (rr + ii + 1j * (ri - ir))) @ right
        plain = (plain * (rr - ii + 1j * (ri + ir))) @ right
        return real_part_of_product(left.T, (mixed.conj() + plain).T) / 2


def maximise(
    batch: Batch, space: Space, parts: Sequence[Part], moments: Moments
) -> tuple[list[Part], list[Influence | None]]:
    """Update every pattern, then all time courses at once; also say what each trial added."""
    parts, pattern_changes = _update_patterns(batch, space, parts, moments)
    parts, course_changes = _update_courses(batch, parts, moments)
    influences: list[Influence | None] = []
    for part, patterns, courses in zip(parts, pattern_changes, course_changes, strict=True):
        if part.known:
            influences.append(None)
        elif patterns is None:
            influences.append(Influence(None, *courses))
        else:
            influences.append(Influence(patterns[0], courses[0], patterns[1] + courses[1]))
    return parts, influences


def _left_out(gradients: Array, own: Array, shares: Array) -> Array:
    """Each trial's pull on (trial, coefficient) estimates, less its share of what they explain."""
    return -(gradients - shares[:, None] * own) / np.maximum(1 - shares, 0.2)[:, None]


def _update_patterns(
    batch: Batch, space: Space, parts: Sequence[Part], moments: Moments
) -> tuple[list[Part], list[tuple[Array, Array] | None]]:
    noise, weights, parts = batch.noise, moments.weights, list(parts)
    changes: list[tuple[Array, Array] | None] = [None] * len(parts)
    free = [
        k
        for k, part in enumerate(parts)
        if not part.known
        and (len(noise.pooled) if part.subspace is None else part.subspace.shape[1]) > 1
    ]
    if not free:
        return parts, changes
    courses = np.concatenate([moments.courses(k, part) for k, part in enumerate(parts)])
    power = moments.power(parts, courses)
    pulls = (courses.swapaxes(0, 1) @ batch.weighed).swapaxes(0, 1)  # (source, trial, direction)
    filters = noise.weigh_patterns(np.concatenate([part.patterns for part in parts]))
    slices = source_slices(parts)
    for k in free:
        part, own = parts[k], slices[k]
        sources, moves, sizes = [], [], []
        for a, source in enumerate(part.sources, own.start):
            doubt = moments.totals[k] * source.course_doubt * np.ones(power.shape[2])
            limit = _MAX_DOUBT * (power[a, a] / noise.spectrum).sum()
            doubt *= min(1.0, limit / ((doubt / noise.spectrum).sum() + 1e-300))
            information = noise.combine(power[a, a].clip(0) + doubt)
            explained = np.einsum("bf,bfc->bc", power[a], filters)
            evidence = weights @ pulls[a] - explained.sum(axis=0) + explained[a]
            basis = part.subspace
            if basis is None:
                families = pattern_families(space.variances)
            else:
                information, evidence = basis.T @ information @ basis, evidence @ basis
                families = np.ones((1, len(evidence)))
            prior = np.ones(len(evidence)) if source.pattern_prior is None else source.pattern_prior
            pattern, cov, determined = solve(information, evidence, prior)
            prior = refit_prior(pattern, determined, prior, families)
            if basis is not None:
                pattern, cov = basis @ pattern, basis @ cov @ basis.T
            filters[a] = noise.weigh_patterns(pattern[None])[0]

            gradients = pulls[a]
            for m, other in enumerate(slices):
                if m != k:
                    gradients = gradients - np.tensordot(
                        courses[a] * courses[other], filters[other], ((0, 2), (0, 1))
                    )
            by_own = np.einsum("bf,bfc->c", power[a, own], filters[own])
            move = _left_out(weights[:, None] * gradients, by_own, moments.shares[k]) @ cov

            size = max(float(np.linalg.norm(pattern)), 1e-100)
            unit = pattern / size if pattern.any() else source.pattern
            error = np.tensordot(noise.precisions, cov)[noise.band] / noise.spectrum
            error *= min(1.0, _MAX_DOUBT * (pattern @ filters[a].sum(0)) / error.sum())
            course_prior = None if source.course_prior is None else source.course_prior * size**2
            sources.append(
                Source(unit, source.course * size, prior / size**2, course_prior, error / size**2)
            )
            moves.append(move / size)
            sizes.append(size)
        parts[k] = replace(part, sources=tuple(sources))
        # With all sources updated, as old and new ones together need not give a positive energy.
        slopes = np.einsum("a,abf,bfc->ac", sizes, power[own, own], filters[own])
        energy = max(float(np.vdot(parts[k].patterns, slopes)), 1e-300)
        changes[k] = np.array(moves), 2 * np.einsum("ajc,ac->j", moves, slopes) / energy
    return parts, changes


def _update_courses(
    batch: Batch, parts: Sequence[Part], moments: Moments
) -> tuple[list[Part], list[tuple[Array, Array]]]:
    frame, weights, parts = batch.frame, moments.weights, list(parts)
    sources = [source for part in parts for source in part.sources]
    owner = [k for k, part in enumerate(parts) for _ in part.sources]
    spectra = [parts[k].shapes.spectra for k in owner]
    spans = consecutive([len(source.course) for source in sources])
    patterns = np.array([source.pattern for source in sources])
    coupling = batch.noise.couple(patterns, patterns)
    seen = along(batch.weighed, patterns)
    free = [a for a, k in enumerate(owner) if not parts[k].known]
    if not free:
        return parts, [(np.empty(0), np.empty(0))] * len(parts)

    def pulls(a: int, signal: Array) -> Array:
        """(trial, mode) products of each trial's signal with source a's expected modes."""
        product = unrender(weights[:, None] * signal, frame) * moments.ramps[owner[a]]
        return real_part_of_product(product, spectra[a].T)

    information = np.zeros((spans[-1].stop,) * 2)
    for a, b in combinations_with_replacement(range(len(sources)), 2):
        if a in free or b in free:
            precision = coupling[a, b] + (sources[a].pattern_doubt if a == b else 0)
            block = moments.information(owner[a], owner[b], spectra[a], spectra[b], precision)
            information[spans[a], spans[b]], information[spans[b], spans[a]] = block, block.T
    course = np.concatenate([source.course for source in sources])
    index = np.concatenate([np.arange(spans[a].start, spans[a].stop) for a in free])
    course[index] = 0
    own_pulls = {a: pulls(a, seen[a]) for a in free}
    evidence = (
        np.concatenate([own_pulls[a].sum(axis=0) for a in free]) - information[index] @ course
    )
    prior = np.concatenate([_course_prior(sources[a]) for a in free])
    course[index], cov, determined = solve(information[np.ix_(index, index)], evidence, prior)

    places = dict(zip(free, consecutive([len(sources[a].course) for a in free]), strict=True))
    for a, at in places.items():
        shapes = parts[owner[a]].shapes
        modes = render(spectra[a].T * moments.typical[owner[a]], frame)
        families = smoothness_families(shapes.frequencies)
        sources[a] = replace(
            sources[a],
            course=course[spans[a]],
            course_prior=refit_prior(course[spans[a]], determined[at], prior[at], families),
            course_doubt=np.einsum("mf,mf->f", cov[at, at] @ modes, modes),
        )
    slices = source_slices(parts)
    parts = [replace(p, sources=tuple(sources[s])) for p, s in zip(parts, slices, strict=True)]

    if len(parts) > 1:
        means = np.concatenate([moments.courses(k, part) for k, part in enumerate(parts)])
    gradients, by_own = np.empty((len(weights), len(index))), np.empty(len(index))
    for a, at in places.items():
        own = slices[owner[a]]
        if len(parts) > 1:
            others = np.not_equal(owner, owner[a])
            own_pulls[a] -= pulls(a, np.einsum("bf,bjf->jf", coupling[a, others], means[others]))
        mine = slice(spans[own.start].start, spans[own.stop - 1].stop)
        by_own[at] = information[spans[a], mine] @ course[mine]
        gradients[:, at] = _left_out(own_pulls[a], by_own[at], moments.shares[owner[a]])
    moves = gradients @ cov
    changes = []
    for part, own in zip(parts, slices, strict=True):
        if part.known:
            changes.append((np.empty(0), np.empty(0)))
            continue
        at = slice(places[own.start].start, places[own.stop - 1].stop)
        energy = max(float(by_own[at] @ part.courses.ravel()), 1e-300)
        per_source = moves[:, at].reshape(len(moves), *part.courses.shape).swapaxes(0, 1)
        changes.append((per_source, 2 * moves[:, at] @ by_own[at] / energy))
    return parts, changes


def _course_prior(source: Source) -> Array:
    if source.course_prior is not None:
        return source.course_prior
    return source.course**2 + 0.1 * np.mean(source.course**2) + 1e-100
