"""A component that is defined by a difference: the second selection's average is taken off."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._boundary.definitions import MIN_SELECTED, select, selection_in_words
from .._boundary.layout import Layout
from .._boundary.trials import Trials
from .._numerics.arrays import Array


@dataclass(frozen=True)
class Contrast:
    """Two selections of the fitted trials."""

    selections: tuple[Any, ...]
    sides: Array  # (fitted trial,) 1 in the first, -1 in the second, and 0 in neither
    reference: Array  # (modelled channel, time) average of the second's clean trials

    @classmethod
    def of(
        cls, trials: Trials, layout: Layout, selections: tuple[Any, ...], sides: Array, clean: Array
    ) -> "Contrast":
        """Average the second selection."""
        second = (sides < 0) & (clean | ((clean & (sides < 0)).sum() < MIN_SELECTED))
        return cls(
            selections, sides, np.tensordot(second / second.sum(), layout.modelled(trials), 1)
        )

    @property
    def names(self) -> list[str]:
        """Of the two selections."""
        return [selection_in_words(key) for key in self.selections]

    def less_reference(self, trials: Trials, layout: Layout) -> Trials:
        """Any trials, without what both selections share."""
        data, span = trials.data.copy(), layout.span(trials)
        for name, row in zip(layout.info.ch_names, self.reference, strict=True):
            if name in trials.info.ch_names:
                data[:, trials.info.ch_names.index(name), span] -= row
        return replace(trials, data=data)

    def first_of(self, trials: Trials) -> Array | None:
        """(trial,) which of any trials are of the first selection; None if they do not say."""
        selections = []
        for key in self.selections:
            by_place = np.asarray(key).dtype.kind != "U"
            try:
                if not by_place or len(trials) == len(self.sides):
                    selections.append(select(trials, key))
                    continue
            except (KeyError, IndexError):
                pass
            selections.append(np.zeros(len(trials), bool))
        return selections[0] if np.any(selections) else None
