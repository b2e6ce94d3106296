"""What the sections on one fit and on a group have in common."""

import re
from collections.abc import Callable, Mapping, Sequence
from html import escape, unescape
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._estimators.base import TrialEstimator
from .._input.units import si_unit
from .html import list_html, table_html
from .methods import methods_paragraph
from .summary import used_arguments

Keep = Callable[[str, Any], None]  # is given each figure with its title

_HEADING = re.compile(r"""<a href=["']#[^>]*>(.*?)</a>""", re.DOTALL)


def add_items(
    report: mne.Report, items: Mapping[str, Any], keep: Keep | None, **shared: Any
) -> None:
    """Add HTML and figures by title, hand the figures to ``keep``, and close them."""
    import matplotlib.pyplot as plt  # slow to import

    if shared["replace"]:
        _clear(report, shared["section"], next(iter(items)))
    for name, item in items.items():
        if isinstance(item, str):
            report.add_html(item, name, **shared)
        else:
            report.add_figure(item, name, image_format="png", **shared)
            if keep is not None:
                keep(name, item)
            plt.close(item)


def _clear(report: mne.Report, section: str, first: str) -> None:
    """Remove a section's items but the first, which keeps its place in the report.

    MNE removes by title and tag, across sections. So each is first replaced by one with a new tag.
    """
    titles, _, pages = report.get_contents()
    html = "".join(page for title, page in zip(titles, pages, strict=True) if title == section)
    for title in (unescape(text).strip() for text in _HEADING.findall(html)):
        if title != first:
            report.add_html("", title, section=section, tags=("outdated",), replace=True)
            report.remove(title=title, tags=("outdated",), remove_all=True)


def heading_html(warnings: Sequence[str], notes: Mapping[str, Sequence[str]]) -> str:
    """What a section begins with."""
    parts = (f"<h6>{head}</h6>{list_html(lines)}" for head, lines in notes.items())
    return _warnings_html(warnings) + "".join(parts)


def methods_html(estimator: Any, *results: Any) -> str:
    """The paragraph for a paper; see ``methods_paragraph``."""
    return (
        "<p><em>For a paper. Add how the data were recorded and cleaned.</em></p>"
        f"<p>{escape(methods_paragraph(estimator, *results))}</p>"
    )


def settings_html(estimator: TrialEstimator) -> str:
    """The table of its arguments."""
    values = {name: str(value) for name, value in describe_settings(estimator).items()}
    return table_html(pd.DataFrame({"value": values}))


def describe_settings(estimator: TrialEstimator) -> dict[str, Any]:
    """Each argument as JSON can hold it; large objects by their kind and size."""

    def describe(value: Any) -> Any:
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list | tuple):
            return [describe(item) for item in value]
        if isinstance(value, np.ndarray) and value.size > 8:
            return f"array of shape {value.shape}"
        return "mne.Info" if isinstance(value, mne.Info) else " ".join(repr(value).split())

    return {name: describe(value) for name, value in used_arguments(estimator).items()}


def plot_evoked(evoked: mne.Evoked) -> Any:
    """All its channels."""
    return evoked.plot(picks="all", time_unit="ms", selectable=False, show=False, verbose="error")


def peak_unit(fit: TrialEstimator) -> str:
    """The SI unit of the channels at which a fit's first component is read."""
    layout, fitted = fit.layout_, getattr(fit, "decomposition_", None)
    return si_unit(
        layout.info, layout.picks[0] if fitted is None else fitted.components[0].channel(layout)
    )


def _warnings_html(warnings: Sequence[str]) -> str:
    if not warnings:
        return ""
    listed = list_html(list(dict.fromkeys(" ".join(text.split()) for text in warnings)))
    return f'<div class="alert alert-warning"><h6>Warnings</h6>{listed}</div>'
