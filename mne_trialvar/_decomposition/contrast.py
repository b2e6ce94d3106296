"""A component that is defined by a difference: the second selection's average is taken off."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._input.definitions import MIN_SELECTED, select, selection_in_words
from .._input.layout import Layout
from .._input.trials import Trials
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
        return replace(trials, data=data, reference=self.reference)

    def sides_of(self, trials: Trials, seen: Array | None) -> Array | None:
        """As ``sides``, of trials with those rows among the fitted; None if they do not say.

        A mask or an index means the trials that it was given for, and says nothing of others.
        """
        if seen is None or (seen >= 0).all():
            return self.sides if seen is None else self.sides[seen]
        sides = np.where(seen >= 0, self.sides[seen], 0)
        for side, key in zip((1, -1), self.selections, strict=True):
            if np.asarray(key).dtype.kind == "U":
                with suppress(KeyError):  # these trials have no such event or column
                    sides[select(trials, key)] = side
        return sides if sides.any() else None
