"""The extended method, between MNE's times and channels and the numerics' arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._boundary.layout import Layout
from .._boundary.trials import Trials
from .._boundary.windows import Window
from .._numerics.arrays import Array
from .decomposition import Decomposition


@dataclass(frozen=True)
class Sought:
    """One component to fit. ``window.max_shift`` is zero if its delays are known."""

    name: str
    window: Window
    column: str | None = None  # the metadata column that it is locked to
    waveform: Array | None = None  # (modelled channel, window.times), if known up to its size
    temporal_basis: Array | None = None  # (window.samples, function); by default B-splines
    spatial_basis: Array | None = None  # (picked channel, pattern); by default any pattern
    spatial_rank: int | None = None  # by default chosen on left-out trials


class ExtendedFit(Decomposition):
    """The shared model of all three latency estimators.

    Attributes beyond those of a Decomposition: ``held_out`` (trial,), each fitted trial's
    log-likelihood under the waveforms of the other trials, comparable between fits of the same
    data; ``noise_cov`` (picked, picked); ``spatial_ranks``, a dict by name.
    """

    def __init__(
        self,
        trials: Trials,
        layout: Layout,
        sought: Sequence[Sought],
        *,
        rank: int | None = None,
        max_iter: int = 200,
        tol: float = 1e-3,
    ) -> None:
        raise NotImplementedError


class Yardstick:
    """Scores a published method's result on the scale of the extended method's ``score``.

    Build it at the end of the fit, and let ``Decomposition.score`` return ``yardstick.score``.
    """

    def __init__(self, trials: Trials, fitted: Decomposition, rank: int | None = None) -> None:
        pass

    def score(self, trials: Trials) -> float:
        """Mean log-likelihood of a trial, less that under noise alone."""
        raise NotImplementedError
