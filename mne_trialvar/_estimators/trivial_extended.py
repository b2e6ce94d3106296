"""TriViAL's extended method, prepared for a source scan."""

from dataclasses import replace
from typing import Any

from .._boundary.layout import Layout
from .._boundary.trials import Trials
from .._numerics.arrays import Array
from .._numerics.model.search import fit_model
from .._scan.extended import ModelScan
from .extended import ExtendedFit, Sought, make_onsets, make_targets


class Extended(ModelScan):
    """The noise that a fit without a forward model leaves, in which all sources compare."""

    lines_up_rhythms = False

    def __init__(self, trials: Trials, layout: Layout, sought: Sought, **limits: Any) -> None:
        self._trials, self._layout, self._sought, self._settings = trials, layout, sought, limits
        targets, onsets = make_targets(layout, [sought]), make_onsets(trials, layout, [sought])
        free = fit_model(layout.picked(trials), targets, onsets, **limits)[0]
        super().__init__(free, len(layout.times), limits["max_iter"], limits["tol"])

    def decompose(self, patterns: Array | None) -> ExtendedFit:
        """Fit (picked channel, pattern) patterns as if a user had given them, noise and all."""
        sought = replace(self._sought, spatial_basis=patterns)
        return ExtendedFit(
            self._trials, self._layout, [sought], with_noise_cov=True, **self._settings
        )
