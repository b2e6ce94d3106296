"""TriViAL's extended method, prepared for a source scan."""

from dataclasses import replace

from ..._model.fit import fit
from ..._numerics.arrays import Array
from ..base import FitInput
from ..extended import ExtendedFit
from ..specs import ComponentSpec, make_problem
from .pattern_scores import PatternScores


class Extended(PatternScores):
    """Scores all sources in the noise that a fit without a forward model leaves."""

    budget = 40
    lines_up_rhythms = False

    def __init__(self, task: FitInput, spec: ComponentSpec) -> None:
        super().__init__(fit(*make_problem(task.trials, task.layout, [spec]), **task.limits))
        self._task = task
        self._spec = spec

    def batch_size(self, n_patterns: int) -> int:
        """Say how many bases one call of ``fit`` may take."""
        return 1

    def decompose(self, patterns: Array) -> ExtendedFit:
        """Fit (picked channel, pattern) patterns as if a user had given them, noise and all."""
        return ExtendedFit(self._task, [replace(self._spec, spatial_basis=patterns)])
