"""An estimate with its standard error, and tests of several estimates at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from ..._numerics.arrays import Array


@dataclass
class Effect:
    """An estimate whose interval and p-value come from one standard error, and so always agree.

    ``parts`` is what independent sources, such as trials or subjects, add to its error: a row for
    each way of estimating that, such as the model's and the sandwich. The products of two effects'
    parts give their covariance. A single number is the standard error itself.
    """

    value: float
    parts: Any  # (way, source)
    df: float
    reason: str = ""  # for the user, in case the value is NaN
    n_subjects: int | None = None  # who have its levels, if it is a group's

    def __post_init__(self) -> None:
        self.parts = np.atleast_2d(self.parts)
        self.error = np.linalg.norm(self.parts, axis=1).max() + 1e-300  # the largest of all ways

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % confidence interval."""
        half = stats.t.ppf(0.975, self.df) * self.error
        return self.value - half, self.value + half

    @property
    def p_value(self) -> float:
        """The two-sided p-value against zero."""
        return 2 * stats.t.sf(abs(self.value) / self.error, self.df)

    def scaled(self, factor: float) -> "Effect":
        """Multiply the estimate and its error by a constant."""
        return replace(self, value=self.value * factor, parts=self.parts * factor)

    def shifted(self, offset: float) -> "Effect":
        """Add a constant to the estimate."""
        return replace(self, value=self.value + offset)

    def widened(self, error: float) -> "Effect":
        """Add an independent source of error."""
        return replace(self, parts=np.c_[self.parts, np.full(len(self.parts), error)])

    def among(self, which: Sequence[bool]) -> "Effect":
        """Place its sources at the marked positions among more sources, which add no error."""
        return replace(self, parts=self.parts @ np.eye(len(which))[which])


def unknown(reason: str = "") -> Effect:
    """Return the NaN that stands for an effect that cannot be estimated."""
    return Effect(np.nan, np.nan, 1.0, reason)


def effective_count(weights: Array) -> float:
    """Return Satterthwaite's effective number of rows, ``sum(weights)**2 / sum(weights**2)``."""
    return weights.sum() ** 2 / (weights @ weights)


def wald_p_value(effects: Sequence[Effect], df: float) -> float:
    """Test that all effects are zero by Wald's F, under the covariance that gives the least F."""
    values = np.array([one.value / one.error for one in effects])
    parts = np.stack([one.parts / one.error for one in effects], axis=1)
    covariances = parts @ parts.swapaxes(1, 2) + 1e-12 * np.eye(len(values))
    statistic = (np.linalg.inv(covariances) @ values @ values).min() / len(values)
    return stats.f.sf(statistic, len(values), df)


def anova_p_value(effects: Sequence[Effect], metric: Array, n_between: int) -> float:
    """Test that all effects d are zero by ``F = d' M d / tr(M V)``, with Box's degrees of freedom.

    V is their sandwich covariance over subjects, and the (effect, effect) ``metric`` M turns them
    into a sum of squares over levels. The term has ``n_between`` contrasts between subjects. Within
    subjects this is the repeated-measures ANOVA with the Greenhouse-Geisser correction. Unlike
    Wald's F it can do with fewer subjects than effects.
    """
    values = np.array([one.value for one in effects])
    parts = np.array([one.parts[-1] for one in effects])
    spread = metric @ parts @ parts.T
    numerator_df = spread.trace() ** 2 / np.trace(spread @ spread)
    df = min(one.df for one in effects) * max(numerator_df / n_between, 1.0)
    return stats.f.sf(values @ metric @ values / spread.trace(), numerator_df, df)


def holm(p_values: Array) -> Array:
    """Adjust p-values by Holm's method. NaN is no test, and does not count."""
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)
