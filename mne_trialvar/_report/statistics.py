"""The section of a report on condition effects and jitter."""

from typing import Any

import pandas as pd
from sklearn.utils import Bunch

from .._statistics.conditions import plot_conditions
from .html import table_html

_EFFECTS = (
    "<p>Latency and jitter are in seconds, and amplitude is a share of the mean. Intervals are "
    "95 %, and p-values are not corrected for the number of rows. A small "
    "<code>shape_p_value</code> says that the term also changes the response in a way that delay "
    "and gain do not explain.</p>"
)
_CELLS = "<h6>Each condition</h6><p>Times are in seconds and peaks in SI units.</p>"
_JITTER = (
    "<p>The SD of the true latencies in seconds, with its 95 % interval, and the p-value against "
    "no jitter at all.</p>"
)


def statistics_items(effects: Any, jitter: Any) -> dict[str, Any]:
    """Figures and HTML by title, from what ``compare_conditions`` and ``jitter_test`` returned."""
    items: dict[str, Any] = {}
    if jitter is not None:
        if not isinstance(jitter, pd.DataFrame) or "jitter" not in jitter:
            raise TypeError(
                f"jitter must be a result of jitter_test, but is {type(jitter).__name__}."
            )
        items["Jitter"] = _JITTER + table_html(jitter)
    if effects is not None:
        items["Conditions"] = plot_conditions(effects, show=False)
        detailed = isinstance(effects, Bunch)
        items["Effects"] = _EFFECTS + table_html(effects.effects if detailed else effects)
        if detailed:
            items["Effects"] += _CELLS + table_html(effects.cells)
    return items
