"""A first guess at a further peak, from the average of what is left unexplained."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas, solve_triangular

from ..._numerics.arrays import Array
from .. import settings
from ..bases import peak_basis, widths_of
from ..delayed import surfaces
from ..frame import Frame, real_product
from ..parameters import Link, Prior, Term
from ..posterior import Posterior, bayes
from ..priors import first_prior, make_lags, normal
from ..shrinkage import cholesky
from ..state import State
from .residual import mean_residual

_WIDTH_STEP = 1.4
_SHARPNESS = 0.97, 0.8, 0.55, 0.3, 0.15  # a peak's own width, as shares of that in the average


@dataclass(frozen=True)
class PeakScan:
    """Gaussians of all widths that a frame resolves, at all places ``within`` two samples."""

    frame: Frame
    within: tuple[float, float] = (-np.inf, np.inf)

    @cached_property
    def _rows(self) -> list[tuple[float, Array, Array, Array]]:
        """Each width with its centres, and their spectra and squared coefficients."""
        frame, rows = self.frame, []
        first, last = np.clip(self.within, frame.segment.start, frame.segment.stop - 1)
        narrowest, widest = widths_of(frame)
        widest = max(min(widest, (last - first) / 2), 1.25 * narrowest)
        steps = np.arange(0.5, np.log(widest / narrowest) / np.log(_WIDTH_STEP))
        for width in narrowest * _WIDTH_STEP**steps:
            centres = np.linspace(first, last, int(2 * (last - first) / width) + 2)
            spectra = gaussian_spectra(frame, centres, width)
            rows.append((width, centres, spectra, frame.coefficients(spectra) ** 2))
        return rows

    def strongest(self, state: State, leader: int | None = None) -> tuple[float, Term]:
        """The one of any pattern that stands out most from the residual average, and its z-score.

        The average is taken at time zero, or at the delays of the term at position ``leader``.
        """
        frame, noise, found = self.frame, state.batch.noise, []
        gradient = np.ascontiguousarray(mean_residual(state, leader).T)
        total = state.weights.sum() if leader is None else state.moments(leader).total
        counts = np.arange(1, len(gradient) + 1)
        for width, centres, spectra, power in self._rows:
            sizes = power @ (1 / noise.spectrum) + 1e-300
            root = cholesky(noise.combine((total / len(sizes) / sizes) @ power))
            white = blas.dtrsm(1.0, root, real_product(spectra, gradient).T, lower=True)
            # The directions run from strong to weak, and a smooth pattern needs only the first few.
            sums = np.cumsum(white**2, axis=0) / sizes
            scores = _as_normal(sums.max(axis=1), counts)
            at = sums[count := scores.argmax()].argmax()
            kept = white[:, at] * (counts <= count + 1) / sizes[at]
            found.append((float(scores[count]), centres[at], width, root, kept))
        score, centre, width, root, kept = max(found, key=lambda one: one[0])
        pattern = solve_triangular(root, kept, lower=True, trans="T")
        term = gaussian_term(frame, centre, width, pattern)
        if leader is None:
            return score, term
        own = state.terms[leader]
        assert own.component is not None
        return score, replace(
            term, prior=replace(own.prior, link=Link(own.component, 1.0, width / 8))
        )


def gaussian_term(frame: Frame, centre: float, width: float, pattern: Array) -> Term:
    """A peak that reaches that pattern, and hardly moves."""
    prior = first_prior(min(settings.PEAK_REACH * width, frame.max_shift), width / 4)
    basis, size = peak_basis(centre, width, frame), np.linalg.norm(pattern) + 1e-100
    course = size * gaussian(basis.samples, centre, width) @ basis.modes
    return Term(basis, pattern[None] / size, course[None], prior)


def unsmeared(state: State, term: Term) -> tuple[Term, Posterior | None]:
    """Of all narrower peaks whose jitter would give this one as their average, the likeliest.

    EM would take long to get there, or from an average smeared over several widths never.
    """
    if term.prior.link is not None:
        return term, None
    assert term.basis.peak is not None
    batch, (centre, width), weights = state.batch, term.basis.peak, state.weights
    rest, top, found = state.left_to(term), term.at(np.array([centre])), []
    for share in (
        s for s in _SHARPNESS if s == _SHARPNESS[0] or s * width > widths_of(batch.frame)[0]
    ):
        lags = make_lags(term.prior.lags[-1], 16 if share > 0.5 else 32)
        delays = normal(lags, 0.0, width * np.sqrt(1 - share**2))
        basis = peak_basis(centre, share * width, batch.frame, orders=1)
        courses = top / share * gaussian(basis.samples, centre, share * width) @ basis.modes
        one = replace(term, basis=basis, courses=courses, prior=Prior(lags, delays))
        found.append((one, bayes(*surfaces(batch, one, rest, weights), one.prior, delays)))
    best, posterior = max(found, key=lambda pair: pair[1].log_ratio.sum())
    assert best.basis.peak is not None
    return best.in_basis(peak_basis(*best.basis.peak, batch.frame)), posterior


def gaussian(samples: Array, centre: Array | float, width: Array | float) -> Array:
    """Of height one, with that SD."""
    return np.exp(-(((samples - centre) / width) ** 2) / 2)


def gaussian_spectra(frame: Frame, centres: Array, width: float) -> Array:
    """(centre, frequency) of the same, at those samples of the trial."""
    shape = np.sqrt(2 * np.pi) * width * gaussian(frame.omega, 0, 1 / width)
    return frame.ramps(centres - frame.segment.start) * shape


def _as_normal(chi_square: Array, freedom: Array) -> Array:
    """The z-score of a chi-square value, by the signed root of its likelihood ratio."""
    ratio = chi_square / freedom + 1e-300
    return np.sign(ratio - 1) * np.sqrt(freedom * (ratio - 1 - np.log(ratio)).clip(0))
