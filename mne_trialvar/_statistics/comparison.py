"""The results of ``compare_conditions``, put together alike for a recording and a group."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._group.template import Template
from .._input.messages import warn
from .._input.words import and_list
from .._numerics.arrays import Array
from .subject.analysis import Effects
from .subject.conditions import cells_of
from .subject.design import Column, Design, Term
from .subject.effects import Effect, holm, unknown
from .subject.fit import Readout
from .subject.quantities import (
    AREA_LATENCY,
    CONVENTIONAL,
    OF_SHAPE,
    QUANTITIES,
    WINDOW_MEAN,
    timing_quantities,
)
from .subject.scores import Scores

CHOSEN_BY_CONTRAST = unknown("channels that were chosen by a contrast cannot test it. Give roi=.")
# Two estimates disagree if they differ by these standard errors, and by this share of the larger.
_DISAGREEMENT_ERRORS, _DISAGREEMENT_SHARE = 3.0, 0.5
_AREA_ALPHA = 0.01  # below which an effect on the area latency is clear enough to hold against ours


class Comparison:
    """Collects the effects of a design, and with ``details`` its cells and averages."""

    def __init__(self, design: Design, quantities: list[str], details: bool) -> None:
        self.design, self.quantities, self.details = design, quantities, details
        self.widths = any(name in quantities for name in OF_SHAPE)
        self.cells, self.members = cells_of(design)
        self.attrs: dict[str, Any] = {}
        self.evokeds = Bunch(waves={}, plain={}, corrected={}, errors={})
        self._rows: list[dict[str, Any]] = []
        self._cell_tables: dict[str, pd.DataFrame] = {}

    def add_effects(
        self,
        name: str,
        effects: Effects,
        unit: str,
        shape_p_values: Mapping[Term, float],
        test_term: Callable[[Term, list[Effect]], float],
        amplitude_is_gain: bool = False,
    ) -> None:
        """Add the rows of a component, whose signal has that unit."""
        units = {"amplitude": unit, WINDOW_MEAN: unit, "gain": "share"}
        if amplitude_is_gain:
            units["amplitude"] = "share"
        for quantity in filter(effects.__contains__, QUANTITIES):
            for term, positions in self.design.terms.items():
                columns = [self.design.columns[k] for k in positions]
                own = [effects[quantity][column] for column in columns]
                overall = np.max([one.p_value for one in own])  # NaN if any is
                if len(own) > 1 and np.isfinite(overall):
                    overall = test_term(term, own)
                for column, effect in zip(columns, own, strict=True):
                    if quantity == "latency":
                        _check_latency(name, column, effect, effects[AREA_LATENCY][column])
                    low, high = effect.interval
                    row = dict(
                        component=name,
                        quantity=quantity,
                        difference=effect.value,
                        ci_low=low,
                        ci_high=high,
                        p_value=effect.p_value,
                        contrast=column.label,
                        term=":".join(term),
                        shape_p_value=shape_p_values.get(term, np.nan),
                        n_subjects=effect.n_subjects,
                        unit=units.get(quantity, "s"),
                        term_p_value=overall,
                        reason=effect.reason,
                    )
                    self._rows.append(row)

    def add_cells(self, name: str, scores: list[Scores], where: Template | Readout) -> None:
        """Add a component's values in each cell."""
        timing = timing_quantities(where.moves, self.widths)
        rows = [
            {"n_subjects": one.n_subjects, "n_trials": one.n_trials} | one.with_intervals(timing)
            for one in scores
        ]
        table = _table_of(rows).set_axis(self.cells).assign(channel=where.channel)
        if where.roi:
            table["roi"] = ", ".join(where.roi)
        self._cell_tables[name] = table

    def add_averages(self, cell: int, plain: mne.Evoked, corrected: mne.Evoked, se: Array) -> None:
        """Add one cell's averages, and the (channel, time) standard error of the plain one."""
        name = "/".join(np.atleast_1d(self.cells[cell]))  # as MNE writes an event's tags
        plain.comment = corrected.comment = name
        self.evokeds.plain[name], self.evokeds.corrected[name] = plain, corrected
        self.evokeds.errors[name] = error = plain.copy()
        error.data, error.kind = se, "standard_error"

    def result(self) -> Any:
        """Return the table of effects, or with ``details`` all that goes with it."""
        table = self._table(self.quantities)
        table.attrs = self.attrs
        missing: dict[tuple[str, str, str], list[str]] = {}
        for row in self._rows:
            if np.isnan(row["difference"]) and row["quantity"] in self.quantities:
                key = row["component"], row["term"], row["reason"]
                missing.setdefault(key, []).append(row["quantity"])
        for (name, term, reason), quantities in missing.items():
            listed = and_list(dict.fromkeys(quantities))
            warn(f"The effects of {term!r} on the {listed} of {name!r} are NaN: {reason}")
        if not self.details:
            return table
        cells = pd.concat(self._cell_tables, names=["component"])
        return Bunch(
            effects=table, conventional=self._table(CONVENTIONAL), cells=cells, **self.evokeds
        )

    def _table(self, quantities: Sequence[str]) -> pd.DataFrame:
        if not (rows := [row for row in self._rows if row["quantity"] in quantities]):
            raise ValueError(f"Every max_shift is zero, so there is no {quantities[0]}. Raise one.")
        table = _table_of(rows).drop(columns="reason")
        # Levels in the order of the rows, or pandas would warn of an unsorted index at each lookup
        codes, components = pd.factorize(table.pop("component"))
        table.index = pd.MultiIndex(
            [components, QUANTITIES],
            [codes, table.pop("quantity").map(QUANTITIES.index)],
            names=["component", "quantity"],
        ).remove_unused_levels()
        return table.assign(p_holm=holm(table["p_value"].to_numpy()))


def _table_of(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Make a table, which for a recording lacks the column ``n_subjects``."""
    table = pd.DataFrame(rows)
    return table.drop(columns="n_subjects") if rows[0]["n_subjects"] is None else table


def disagree(one: Effect, other: Effect) -> bool:
    """Say whether two estimates differ both beyond their errors and by much of their size."""
    by_errors = _DISAGREEMENT_ERRORS * np.hypot(one.error, other.error)
    by_size = _DISAGREEMENT_SHARE * max(abs(one.value), abs(other.value))
    return abs(one.value - other.value) > max(by_errors, by_size)


def warn_of_disagreement(name: str, column: Column, finding: str) -> None:
    """Warn that the plain averages show another effect than the model."""
    warn(
        f"The plain averages disagree with the fit of {name!r}: {column.label!r} is {finding} Look "
        "at both in plot_conditions, and say which deflection is meant with polarity, roi or "
        "contrast."
    )


def _check_latency(name: str, column: Column, ours: Effect, of_area: Effect) -> None:
    # What else lies in the window dilutes an area latency's effect, so only a larger one is odd.
    if of_area.p_value < _AREA_ALPHA and disagree(ours, of_area) and ours.value / of_area.value < 1:
        warn_of_disagreement(
            name,
            column,
            f"{1e3 * ours.value:.0f} ms in its latency, but {1e3 * of_area.value:.0f} ms in the "
            "area latency.",
        )
