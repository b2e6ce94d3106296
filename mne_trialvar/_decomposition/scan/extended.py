"""TriViAL's extended method, prepared for a source scan."""

from dataclasses import replace
from typing import Any

from ..._input.layout import Layout
from ..._input.trials import Trials
from ..._model.fit import fit
from ..._numerics.arrays import Array
from ..extended import ExtendedFit
from ..specs import ComponentSpec, make_problem
from .pattern_scores import PatternScores
from .search import Screen


class Extended:
    """The noise that a fit without a forward model leaves, in which all sources compare."""

    lines_up_rhythms = False
    budget = 40

    def __init__(self, trials: Trials, layout: Layout, spec: ComponentSpec, **limits: Any) -> None:
        self._trials, self._layout, self._spec, self._limits = trials, layout, spec, limits
        self._scores = PatternScores(fit(*make_problem(trials, layout, [spec]), **limits))
        self.filters = self._scores.filters

    def batch_size(self, n_patterns: int) -> int:
        """Full fits are made one by one."""
        return 1

    def first_screens(self) -> list[Screen]:
        """One that knows no delays, and that of the free fit's."""
        return [*self._scores.first_screens()]

    def fit(self, bases: Array) -> tuple[Array, Screen]:
        """Each basis's left-out log-likelihood over no response, and the best fit's screen."""
        return self._scores.fit(bases)

    def decompose(self, patterns: Array | None) -> ExtendedFit:
        """Fit (picked channel, pattern) patterns as if a user had given them, noise and all."""
        spec = replace(self._spec, spatial_basis=patterns)
        return ExtendedFit(self._trials, self._layout, [spec], **self._limits).with_noise_cov(
            self._trials
        )
