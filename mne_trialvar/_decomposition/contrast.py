"""A component that is defined by a difference: the second selection's average is taken off."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._input.definitions import MIN_SELECTED, select, selection_in_words
from .._input.layout import Layout
from .._input.trials import Trials
from .._model.fit import clean_trials
from .._numerics.arrays import Array
from .base import like_trials
from .specs import ComponentSpec, make_problem


@dataclass(frozen=True)
class Contrast:
    """Two selections of the fitted trials."""

    selections: tuple[Any, ...]
    sides: Array  # (fitted trial,) 1 in the first, -1 in the second, and 0 in neither
    reference: Array  # (modelled channel, time) average of the second's clean trials

    @classmethod
    def of(
        cls,
        trials: Trials,
        layout: Layout,
        selections: tuple[Any, ...],
        specs: Sequence[ComponentSpec],
        rank: int | None,
    ) -> "Contrast":
        """Average the second selection, without trials that have an artifact near the windows."""
        sides = np.asarray(trials.sides)
        windows = [ComponentSpec(one.name, one.window, one.column) for one in specs]
        used = (sides < 0) & clean_trials(*make_problem(trials, layout, windows), rank)
        if used.sum() < MIN_SELECTED:
            used = sides < 0
        return cls(selections, sides, layout.modelled(trials).mean(0, where=used[:, None, None]))

    @property
    def names(self) -> list[str]:
        """The names of the two selections."""
        return list(map(selection_in_words, self.selections))

    def less_reference(self, trials: Trials, layout: Layout) -> Trials:
        """Subtract the second selection's average from any trials."""
        data = trials.data - like_trials(self.reference[None], layout, trials)
        return replace(trials, data=data, reference=self.reference)

    def sides_of(self, trials: Trials, seen: Array | None) -> Array | None:
        """Find the ``sides`` of trials with those rows among the fitted; None if they do not say.

        A mask or an index means the trials that it was given for, and says nothing of others.
        """
        if seen is None:
            return self.sides
        sides = self.sides[seen] * (seen >= 0)
        if seen.min() >= 0:
            return sides
        for side, key in zip((1, -1), self.selections, strict=True):
            if np.asarray(key).dtype.kind == "U":
                with suppress(KeyError):  # these trials have no such event or column
                    sides[select(trials, key)] = side
        return sides if sides.any() else None
