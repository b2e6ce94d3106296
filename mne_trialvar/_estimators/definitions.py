"""Which deflection a component is: the user's polarity, roi and contrast, checked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._boundary.definitions import list_contrast, read_polarity, read_roi
from .._boundary.layout import Layout
from .._numerics.arrays import Array
from .decomposition import Decomposition, FittedComponent, find_named_peak


@dataclass(frozen=True)
class Definition:
    """The sign of a deflection, and where it is seen."""

    polarity: int | None
    roi: Array | None  # (modelled channel,) weights of a mean

    @classmethod
    def of(cls, described: Any, layout: Layout) -> "Definition":
        """That of an estimator or a Component."""
        polarity, names = read_polarity(described.polarity), read_roi(described.roi, layout.info)
        if not names:
            return cls(polarity, None)
        roi = np.isin(layout.info.ch_names, names) / len(names)
        if not roi[layout.picks].any():
            raise ValueError(f"All of roi={names} is flat, as a reference is. Name other channels.")
        return cls(polarity, roi)


def shared_contrast(described: list[Any]) -> tuple[Any, ...] | None:
    """The contrast of an estimator's components, which must all have the same."""
    first, *others = (list_contrast(one.contrast) for one in described)
    for other in others:
        if (first is None) != (other is None) or not all(
            map(np.array_equal, first or (), other or ())
        ):
            raise ValueError(
                f"One component has contrast={first!r} and another {other!r}. A contrast takes the "
                "second selection's average off all trials, so the components of one fit share "
                "it. Give all the same, or fit the others with an estimator of their own."
            )
    return first


def name_published(fitted: Decomposition, definitions: dict[str, Definition]) -> None:
    """Refer a published method's latencies to the deflections that are meant, changing it."""
    for k, one in enumerate(fitted.components):
        named: FittedComponent = replace(one, **vars(definitions[one.name]))
        if named.is_named and fitted.estimates[one.name].latency is None:
            if (peak := find_named_peak(named, fitted.layout)) is None:
                fitted.unconvincing = [*fitted.unconvincing, one.name]
            else:
                named = replace(named, peak=peak)
        fitted.components[k] = named
