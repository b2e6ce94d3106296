"""An estimate with its error, and tests of several at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import f as fisher
from scipy.stats import t as student

from ..._numerics.arrays import Array


@dataclass(frozen=True)
class Effect:
    """An estimate, whose interval and p-value come from one standard error and so always agree.

    The ``parts`` are what independent sources, such as trials or people, add to its error. Their
    products give the covariance of two effects. Each row is one way to estimate them.
    """

    value: float
    error: float
    freedom: float
    parts: Array = field(default_factory=lambda: np.zeros((1, 0)), compare=False, repr=False)

    @classmethod
    def of(cls, value: float | Array, parts: Array, freedom: float) -> "Effect":
        """With the largest error that the (estimate, source) parts give."""
        error = float(np.linalg.norm(parts, axis=1).max()) + 1e-300
        return cls(float(value), error, freedom, parts)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % interval."""
        half = student.ppf(0.975, self.freedom) * self.error
        return self.value - half, self.value + half

    @property
    def p_value(self) -> float:
        """Two-sided, against zero."""
        return float(2 * student.sf(abs(self.value) / self.error, self.freedom))

    def scaled(self, factor: float, plus: float = 0.0) -> "Effect":
        """The same in other units."""
        value, error = self.value * factor + plus, self.error * abs(factor)
        return Effect(value, error, self.freedom, self.parts * factor)

    def widened(self, doubt: float) -> "Effect":
        """With a further source of error."""
        parts = np.c_[self.parts, np.full(len(self.parts), doubt)]
        return Effect(self.value, float(np.hypot(self.error, doubt)), self.freedom, parts)

    def among(self, which: Array) -> "Effect":
        """With its sources in the marked places among more, which add nothing."""
        return Effect(self.value, self.error, self.freedom, self.parts @ np.eye(len(which))[which])


UNKNOWN = Effect(np.nan, np.nan, 1.0)


def wald_p_value(effects: Sequence[Effect], freedom: float) -> float:
    """Wald's F that all are zero, under whichever estimate of their covariance gives the least."""
    scaled = [one.scaled(1 / one.error) for one in effects]
    values, parts = np.array([one.value for one in scaled]), np.stack([e.parts for e in scaled], 1)
    covariances = parts @ parts.swapaxes(1, 2) + 1e-12 * np.eye(len(values))
    statistic = (np.linalg.inv(covariances) @ values @ values).min() / len(values)
    return float(fisher.sf(statistic, len(values), freedom))


def anova_p_value(effects: Sequence[Effect], metric: Array, n_between: int) -> float:
    """The F of people's effects, with Box's degrees of freedom for unequal variances.

    Within people this is the repeated-measures ANOVA with Greenhouse and Geisser's correction.
    Unlike Wald's F it can do with fewer people than effects. The (effect, effect) ``metric`` turns
    them into a sum of squares over levels. The term has ``n_between`` contrasts between people.
    """
    values, parts = np.array([e.value for e in effects]), np.array([e.parts[-1] for e in effects])
    spread = metric @ parts @ parts.T
    dimensions = np.trace(spread) ** 2 / np.trace(spread @ spread)
    freedom = min(one.freedom for one in effects) * max(dimensions / n_between, 1.0)
    return float(fisher.sf(values @ metric @ values / np.trace(spread), dimensions, freedom))


def holm(p_values: Array) -> Array:
    """Holm's adjusted p-values. NaN is no test, and does not count."""
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)
