"""One pass of Appendix A of Takeda et al. (2010) over the trials, for one component.

While one column ``e`` of E changes, the others stand still. With ``P`` projecting them out, Eq. 7
is a constant less the sum over frequencies of ``|Y^H P e|^2 / |P e|^2``. A new delay changes one
entry of ``e``, and so both forms by a few products, however many trials and channels there are.

Each move depends on the one before, so the loop over trials is the algorithm's own. What runs side
by side, along the last axis, is the restarts of the random search or the delays of the grid. A
column is (frequency, trial, run).
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.arrays import Array
from ..linalg import SINGULAR, adjoint
from .waveforms import lag_factors, phase_factors

_MIN_BLOCK = 10  # trials whose products with the data are taken at once
_MIN_GAIN = 1e-12  # of the data's power: less is rounding error


class Mover(NamedTuple):
    """A component whose delays are sought."""

    reach: int
    table: Array  # (frequency, lag) phase factors
    base: Array  # its column at a lag of zero
    spectrum: Array | None  # (frequency, channel, 1) conjugate, if its waveform is known

    def column(self, lags: Array) -> Array:
        """Return its column of E for (trial, run) lags."""
        return self.table.take(lags, axis=1) * self.base


class Objective:
    """Eqs. 7, 9 and 10 as a function of the lags of the components that move.

    ``rows`` is (frequency, row, channel): the weighted spectra of the trials, and then of the
    components that are ``known``. ``onsets`` is (trial, component), and a lag is at most
    ``reaches`` from it. The search runs in ``dtype``.
    """

    def __init__(
        self, rows: Array, known: list[int], onsets: Array, reaches: Array, n_times: int, dtype: Any
    ) -> None:
        used = rows.any(axis=(1, 2))
        rows = rows[used]
        if rows.shape[2] > rows.shape[1]:  # fewer channels give the same products between rows
            rows = adjoint(np.linalg.qr(adjoint(rows), mode="r"))  # type: ignore[arg-type]
        data, *spectra = np.split(rows, len(onsets) + np.arange(len(known)), axis=1)
        given = dict(zip(known, spectra, strict=True))
        fixed: list[Array] = []
        self.movers = {}
        for k, reach in enumerate(reaches):
            base = phase_factors(onsets[:, [k]], n_times)[used]
            if reach:
                table = lag_factors(reach, n_times)[used].astype(dtype)
                spectrum = adjoint(given[k]).astype(dtype) if k in given else None
                self.movers[k] = Mover(reach, table, base.astype(dtype), spectrum)
            elif k in given:
                data = data - base * given[k]
            else:
                fixed.append(_normalise(_project_out(base, fixed)))
        self.fixed = [column.astype(dtype) for column in fixed]  # orthonormal, and never moved
        self.data = _project_out(data, fixed).astype(dtype, order="C")
        self.power = (np.abs(self.data) ** 2).sum(dtype=float)
        self._data_h = adjoint(self.data)

    def sweep(self, lags: Array, index: int, proposals: Array) -> Array:
        """Improve one mover's (component, trial, run) ``lags`` in place; return the objectives.

        Each run tries its one of the (trial, run) ``proposals``. A single run tries all of them.
        """
        mover = self.movers[index]
        column = mover.column(lags[index])
        basis, lefts, rights = self._others(lags, index)

        def residual_times(right: Array, share: float) -> Array:
            """Compute ``(Y - share L M) right``."""
            product = self.data @ right
            for left, other in zip(lefts, rights, strict=True):
                product = product - left * (share * _inner(other, right))
            return product

        # The residual's Gram matrix is Y Y^H - L Z^H - Z L^H, so that all runs share Y.
        halves = [residual_times(right, 0.5) for right in rights]
        power = self.power - 2 * sum(one.real.sum((0, 1)) for one in map(_inner, lefts, halves))
        pulls: Iterable[Array]
        if mover.spectrum is None:
            rows = [*self.fixed, *lefts, *halves]
            seen = self._data_h @ column
            own = _inner(seen, seen)[:, 0].real / 2
            pulls = self._pulls(column, seen)
        else:  # Eq. 10: the objective is linear in the column but for the projector
            rows = basis
            match = residual_times(mover.spectrum, 1.0)
            own = _inner(column, match)[:, 0].real
            pulls = match.swapaxes(0, 1)
            strength = _inner(mover.spectrum, mover.spectrum)[:, 0].real
        full_length = (np.abs(column[..., :1]) ** 2).sum(axis=1)  # the same for any lags
        floor = _min_length(column)

        def explained(own: Array, *products: Array) -> Array:
            """Compute what the column explains beyond the others, from its products with rows."""
            length = full_length - sum((one * one.conj()).real for one in products[: len(basis)])
            if mover.spectrum is not None:
                return (2 * own - strength * length).sum(axis=0)
            moving = products[len(self.fixed) :]
            for left, half in zip(moving, moving[len(lefts) :], strict=False):
                own = own - (left.conj() * half).real
            return 2 * (own / np.maximum(length, floor)).sum(axis=0)

        state = [own, *(_inner(column, row)[:, 0] for row in rows)]
        score = explained(*state)
        runs = np.arange(len(score))
        for trial, pull in enumerate(pulls):
            entries = mover.table.take(proposals[trial], axis=1) * mover.base[:, trial]
            change = (entries - column[:, trial]).conj()
            terms = [(change * pull).real, *(change * row[:, trial] for row in rows)]
            tried = list(map(np.add, state, terms))
            scores = explained(*tried)
            best = runs if len(runs) > 1 else scores.argmax(0, keepdims=True)
            won = runs[scores[best] > score + _MIN_GAIN * self.power]
            best = best[won]
            lags[index, trial, won] = proposals[trial, best]
            for old, new in zip(
                [score, column[:, trial], *state], [scores, entries, *tried], strict=True
            ):
                old[..., won] = new[..., best]
        return power - score

    def _others(self, lags: Array, index: int) -> tuple[list[Array], list[Array], list[Array]]:
        """Write what the other components leave of the data as ``Y - L M``.

        Returns an orthonormal basis of the columns whose waveforms are sought, the columns of
        ``L``, and the (frequency, channel, run) conjugate rows of ``M``.
        """
        basis = list(self.fixed)
        lefts, rights = [], []
        others = self.movers.keys() - {index}
        for k in sorted(others, key=lambda k: self.movers[k].spectrum is not None):
            left = _project_out(self.movers[k].column(lags[k]), basis)
            right = self.movers[k].spectrum
            if right is None:
                left = _normalise(left)
                right = self._data_h @ left
                basis.append(left)
            lefts.append(left)
            rights.append(right)
        return basis, lefts, rights

    def _pulls(self, column: Array, seen: Array) -> Iterator[Array]:
        """Yield each trial's entry of ``Y Y^H e`` without its own term, while ``e`` changes.

        ``seen`` is ``Y^H e``. It is updated only after each block, since that is a pass over all
        channels.
        """
        size = max(_MIN_BLOCK, self.data.shape[2] // 4)
        for first in range(0, column.shape[1], size):
            block = slice(first, first + size)
            data = self.data[:, block]
            before = column[:, block].copy()
            gram = data @ adjoint(data)
            outside = data @ seen - gram @ before
            for k in range(data.shape[1]):
                gram[:, k, k] = 0
                yield outside[:, k] + (gram[:, [k]] @ column[:, block])[:, 0]
            seen += adjoint(data) @ (column[:, block] - before)


def _inner(left: Array, right: Array) -> Array:
    """Compute ``left^H right`` over axis 1, which is kept."""
    return np.einsum("fnr,fnr->fr", left.conj(), right)[:, None]


def _project_out(column: Array, basis: list[Array]) -> Array:
    for unit in basis:
        column = column - unit * _inner(unit, column)
    return column


def _min_length(column: Array) -> float:
    """Return the squared length below which what is left of a column is rounding error."""
    return column.shape[1] * max(SINGULAR, 100 * float(np.finfo(column.dtype).eps))


def _normalise(column: Array) -> Array:
    """Scale to unit length, or to zero where nothing but rounding error is left."""
    length = _inner(column, column).real
    return column * np.where(length > _min_length(column), length, np.inf) ** -0.5
