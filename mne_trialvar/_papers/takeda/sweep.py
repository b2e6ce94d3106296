"""One pass of Appendix A of Takeda et al. (2010) over the trials, for one component.

While one column ``e`` of E changes, the others stand still. With ``P`` projecting them out, Eq. 7
is a constant less the sum over frequencies of ``|Y^H P e|^2 / |P e|^2``. A new delay changes one
entry of ``e``, and so both forms by a few products, however many trials and channels there are.

Each move depends on the one before, so the loop over trials is the algorithm's own. What runs side
by side, along the last axis, is the restarts of the random search or the delays of the grid.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics.arrays import Array
from .waveforms import SINGULAR, adjoint, phase_factors

_BLOCK = 10  # trials whose products with the data are taken at once
_ROUNDING = 1e-12  # of the data's power: a smaller gain is no improvement
# Lags that spread over less of the epoch than this make the columns too alike at the lowest
# frequency for single precision.
_NARROW = 0.02


@dataclass(frozen=True)
class Mover:
    """A component whose delays are sought."""

    reach: int
    table: Array  # (frequency, 2 * reach + 1) phase factors of the lags
    base: Array | None  # (trial, frequency, 1) those of its events, unless all are at zero
    spectrum: Array | None  # (frequency, 1, channel), if its waveform is known

    def column(self, lags: Array) -> Array:
        """Its (trial, frequency, run) column of E for (trial, run) lags."""
        column = self.table.take(lags + self.reach, axis=1).swapaxes(0, 1)
        if self.base is not None:
            column *= self.base
        return column


class Objective:
    """Eqs. 7, 9 and 10 as a function of the lags of the components that move.

    ``spectra`` (frequency, trial, channel) and the ``known`` (frequency, channel) waveforms are
    already weighted. ``onsets`` is (trial, component), and a lag is at most ``reaches`` from it.
    """

    def __init__(
        self, spectra: Array, known: dict[int, Array], onsets: Array, reaches: Array, n_times: int
    ) -> None:
        n_trials, self._n_times = spectra.shape[1], n_times
        used = spectra.any(axis=(1, 2))
        rows = np.hstack([spectra, *(known[k][:, None] for k in known)]) if known else spectra
        rows = _compress(rows if used.all() else rows[used])
        shapes = {k: rows[:, [n_trials + j]] for j, k in enumerate(known)}
        factors = phase_factors(onsets, n_times)[used]
        bases = np.ascontiguousarray(factors.transpose(2, 1, 0))[..., None]
        data = rows[:, :n_trials]
        self.fixed: list[Array] = []  # orthonormal (trial, frequency, 1) columns that never move
        for k in np.flatnonzero(reaches == 0).tolist():
            if k in known:
                data = data - factors[..., [k]] * shapes[k]
            else:
                self.fixed.append(_normalise(_without(bases[k].copy(), self.fixed)))
        for column in self.fixed:
            data = data - column.swapaxes(0, 1) * (adjoint(column.swapaxes(0, 1)) @ data)
        self.data, self.data_h = np.ascontiguousarray(data), adjoint(data)
        self.power = float(np.vdot(self.data, self.data).real)
        size = max(_BLOCK, data.shape[2] // 4)  # many channels make a pass over them dear
        self.blocks = [slice(n, n + size) for n in range(0, n_trials, size)]
        self.grams = [data[:, block] @ self.data_h[..., block] for block in self.blocks]
        self.movers = [
            Mover(
                int(reaches[k]),
                phase_factors(np.arange(-reaches[k], reaches[k] + 1), n_times)[used],
                bases[k] if onsets[:, k].any() else None,
                shapes.get(k),
            )
            for k in np.flatnonzero(reaches).tolist()
        ]

    def rough(self) -> "Objective":
        """The same in single precision where that is safe: faster, and enough for a start."""
        if min(mover.reach for mover in self.movers) < _NARROW * self._n_times:
            return self

        def single(array: Any) -> Any:
            return None if array is None else array.astype(np.complex64)

        rough = copy.copy(self)
        rough.data, rough.data_h = single(self.data), single(self.data_h)
        rough.fixed, rough.grams = list(map(single, self.fixed)), list(map(single, self.grams))
        rough.movers = [
            Mover(m.reach, single(m.table), single(m.base), single(m.spectrum)) for m in self.movers
        ]
        return rough

    def sweep(self, lags: Array, index: int, proposals: Array | None = None) -> Array:
        """Improve one mover's (mover, trial, run) ``lags`` in place; return each run's objective.

        Each trial tries its (trial, run) proposal or, without any, every lag of a single run.
        """
        mover, lags_now = self.movers[index], lags[index]
        column = mover.column(lags_now)
        forms = _Forms(self, lags, index, column)
        runs = np.arange(lags.shape[2])
        for block, gram in zip(self.blocks, self.grams, strict=True):
            pulls = forms.pulls(block, gram, column[block])
            moves = np.zeros(pulls.shape, column.dtype)
            for j, n in enumerate(range(len(column))[block]):
                pull = pulls[j]
                if j and mover.spectrum is None:
                    pull = pull + (gram[:, j : j + 1, :j] @ moves[:j].swapaxes(0, 1))[:, 0]
                entries = mover.table
                if proposals is not None:
                    entries = entries.take(proposals[n] + mover.reach, axis=1)
                change = (entries if mover.base is None else entries * mover.base[n]) - column[n]
                state, score = forms.after(n, change, pull)
                best = runs if proposals is not None else score.argmax(0, keepdims=True)
                won = runs[score[best] > forms.score + _ROUNDING * self.power]
                if len(won):
                    best = best[won]
                    lags_now[n, won] = (
                        best - mover.reach if proposals is None else proposals[n, won]
                    )
                    moves[j][:, won] = change[:, best]
                    forms.score[won] = score[best]
                    for old, new in zip(forms.state, state, strict=True):
                        old[:, won] = new[:, best]
            forms.absorb(block, moves)
        return forms.power - forms.score


class _Forms:
    """How much of the data one column explains beyond the others.

    What the others leave of the data is ``Y - L M``, with few columns in ``L``. Its Gram matrix is
    ``Y Y^H - L Z^H - Z L^H`` with ``Z = (Y - L M / 2) M^H``, so ``Y`` is shared by all runs.
    """

    def __init__(self, objective: Objective, lags: Array, index: int, column: Array) -> None:
        self._objective, data = objective, objective.data
        others = [(m, lags[k]) for k, m in enumerate(objective.movers) if k != index]
        basis, lefts, rights = list(objective.fixed), [], []
        for mover, lag in sorted(others, key=lambda other: other[0].spectrum is not None):
            left = _without(mover.column(lag), basis)
            if mover.spectrum is None:
                basis.append(left := _normalise(left))
                rights.append(objective.data_h @ left.swapaxes(0, 1))
            else:
                rights.append(adjoint(mover.spectrum))
            lefts.append(left)

        def times(right: Array, share: float) -> Array:
            """``(Y - share L M) right`` for (frequency, channel, run) ``right``."""
            right = np.broadcast_to(right, (*right.shape[:2], column.shape[2]))
            product = _product(data, right).swapaxes(0, 1)
            for left, row in zip(lefts, rights, strict=True):
                _subtract(product, left, share * _inner(row.swapaxes(0, 1), right.swapaxes(0, 1)))
            return product

        halves = [times(right, 0.5) for right in rights]
        self.power = objective.power - 2 * sum(
            _real_inner(left, half).sum(axis=0) for left, half in zip(lefts, halves, strict=True)
        )
        self._n_fixed, self._n_basis = len(objective.fixed), len(basis)
        self._length = _real_inner(column[..., :1], column[..., :1])  # the same for any lags
        self._floor = _floor(column)
        spectrum = objective.movers[index].spectrum
        if spectrum is None:
            self._strength = None
            self._rows = [*objective.fixed, *lefts, *halves]
            self._seen = objective.data_h @ column.swapaxes(0, 1)
            own = (self._seen.real**2 + self._seen.imag**2).sum(axis=1)
        else:  # Eq. 10: the objective is linear in the column but for the projector
            self._strength = (np.abs(spectrum) ** 2).sum(axis=2)
            self._rows, self._match = basis, times(adjoint(spectrum), 1.0)
            own = 2 * _real_inner(column, self._match)
        self.state = [own / 2, *(_inner(row, column).conj() for row in self._rows)]
        self.score = self._score(self.state)

    def pulls(self, block: slice, gram: Array, entries: Array) -> Array:
        """What multiplies each entry of a block in the first form, (trial, frequency, run)."""
        if self._strength is not None:
            return self._match[block]
        whole = _product(self._objective.data[:, block], self._seen).swapaxes(0, 1)
        whole -= gram.diagonal(axis1=1, axis2=2).T[..., None] * entries
        return whole

    def absorb(self, block: slice, moves: Array) -> None:
        """Take in a finished block's changes of the column."""
        if self._strength is None:
            self._seen += self._objective.data_h[..., block] @ moves.swapaxes(0, 1)

    def after(self, trial: int, change: Array, pull: Array) -> tuple[list[Array], Array]:
        """The state and the score if one trial's entry changed by (frequency, candidate)."""
        change = change.conj()
        state = [self.state[0] + (change * pull).real]
        for old, row in zip(self.state[1:], self._rows, strict=True):
            state.append(old + row[trial] * change)
        return state, self._score(state)

    def _score(self, state: list[Array]) -> Array:
        half, *products = state
        length = self._length
        for product in products[: self._n_basis]:
            length = length - (product * product.conj()).real
        if self._strength is not None:
            return (2 * half - self._strength * length).sum(axis=0)
        pairs = products[self._n_fixed :]
        for left, right in zip(pairs, pairs[len(pairs) // 2 :], strict=False):
            half = half - (left.conj() * right).real
        return 2 * (half / np.maximum(length, self._floor)).sum(axis=0)


def _floor(column: Array) -> float:
    """The squared length below which what is left of a column is rounding error."""
    return len(column) * max(SINGULAR, 100 * float(np.finfo(column.dtype).eps))


def _product(left: Array, right: Array) -> Array:
    """A matrix product; over a single channel NumPy's own is several times slower."""
    return left * right if left.shape[2] == 1 else left @ right


# The helpers below make no temporary as large as a column: fresh memory costs more than the sums.


def _inner(left: Array, right: Array) -> Array:
    """``left^H right`` over the first axis; ``left`` may have one run for all."""
    if left.shape[2] == 1:
        return (adjoint(left.swapaxes(0, 1)) @ right.swapaxes(0, 1))[:, 0]
    total = np.zeros(right.shape[1:], right.dtype)
    for start in range(0, len(left), _BLOCK):
        total += (left[start : start + _BLOCK].conj() * right[start : start + _BLOCK]).sum(axis=0)
    return total


def _real_inner(left: Array, right: Array) -> Array:
    real = left.real.dtype
    parts = np.einsum("nfr,nfr->fr", left.view(real), right.view(real))
    return parts[:, ::2] + parts[:, 1::2]


def _subtract(column: Array, other: Array, factor: Array) -> None:
    for start in range(0, len(column), _BLOCK):
        column[start : start + _BLOCK] -= other[start : start + _BLOCK] * factor


def _without(column: Array, basis: list[Array]) -> Array:
    """Project orthonormal columns out, in place."""
    for unit in basis:
        _subtract(column, unit, _inner(unit, column))
    return column


def _normalise(column: Array) -> Array:
    """In place: to unit length, or to zero where nothing but rounding is left."""
    length, floor = _real_inner(column, column), _floor(column)
    column *= ((length > floor) / np.sqrt(np.maximum(length, floor))).astype(column.dtype)
    return column


def _compress(rows: Array) -> Array:
    """(frequency, row, channel) with the same products between rows, in no more channels."""
    if rows.shape[2] <= rows.shape[1]:
        return rows
    out = np.empty((*rows.shape[:2], rows.shape[1]), complex)
    for matrix, root in zip(rows, out, strict=True):
        gram = matrix @ adjoint(matrix)
        # Data of low rank have no Cholesky factor without this, which is below _ROUNDING.
        root[:] = np.linalg.cholesky(gram + 1e-13 * gram.trace().real * np.eye(len(gram)))
    return out
