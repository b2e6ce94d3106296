"""TriViAL's extended method, prepared for a source scan."""

from dataclasses import replace
from typing import Any

from .._boundary.layout import Layout
from .._boundary.trials import Trials
from .._model import fit_model
from .._numerics.arrays import Array
from .._scan.extended import ModelScan
from .extended import ExtendedFit
from .specs import ComponentSpec, make_problem


class Extended(ModelScan):
    """The noise that a fit without a forward model leaves, in which all sources compare."""

    lines_up_rhythms = False

    def __init__(self, trials: Trials, layout: Layout, spec: ComponentSpec, **limits: Any) -> None:
        self._trials, self._layout, self._spec, self._limits = trials, layout, spec, limits
        super().__init__(fit_model(*make_problem(trials, layout, [spec]), **limits)[0])

    def decompose(self, patterns: Array | None) -> ExtendedFit:
        """Fit (picked channel, pattern) patterns as if a user had given them, noise and all."""
        spec = replace(self._spec, spatial_basis=patterns)
        return ExtendedFit(self._trials, self._layout, [spec], **self._limits).with_noise_cov(
            self._trials
        )
