"""A fit as a tree of JSON values beside a list of plain arrays, and back.

Each object is stored under a label of the file format with its attributes, so the file names no
module or class. Renaming an attribute of a listed class changes the format: raise ``VERSION`` in
``files`` and translate the older tree there.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .. import _model
from .._boundary import events, layout, power, trials, windows
from .._estimators import (
    common_waveforms,
    common_waveforms_published,
    component,
    decomposition,
    erpsub,
    extended,
    overlap,
    published_score,
    specs,
    swale,
    swale_published,
    trivial,
    trivial_published,
    trivial_scan,
    weighted,
)
from .._group.estimator import GroupEstimator
from .._group.template import Template
from .._numerics import spatial, timeline
from .._numerics.arrays import Array
from .._papers import placements
from .._papers.ivannikov import weighting
from .._papers.takeda import fit as takeda
from .foreign import CODECS

_OURS: dict[str, type] = {
    "TriViAL": trivial.TriViAL,
    "CommonWaveformEstimator": common_waveforms.CommonWaveformEstimator,
    "SWALE": swale.SWALE,
    "WeightedAverager": weighted.WeightedAverager,
    "ERPSUB": erpsub.ERPSUB,
    "GroupEstimator": GroupEstimator,
    "Component": component.Component,
    "layout": layout.Layout,
    "window": windows.Window,
    "trials": trials.Trials,
    "power trials": power.PowerTrials,
    "power grid": power.Grid,
    "whitener": spatial.Whitener,
    "component spec": specs.ComponentSpec,
    "fitted component": decomposition.FittedComponent,
    "other peak": decomposition.OtherPeak,
    "estimates": decomposition.Estimates,
    "extended fit": extended.ExtendedFit,
    "limpiti fit": trivial_published.PublishedFit,
    "takeda fit": common_waveforms_published.PublishedFit,
    "weeda fit": swale_published.PublishedFit,
    "published score": published_score.PublishedScore,
    "source map": trivial_scan.Localised,
    "placements": placements.Placements,
    "takeda weights": takeda.Weights,
    "weight limits": weighting.Limits,
    "weigher": weighting.Weigher,
    "overlap": overlap.Overlap,
    "timeline": timeline.Timeline,
    "clock": events.Clock,
    "model": _model.Model,
    "parameters": _model.Parameters,
    "located": _model.Located,
    "frame": _model.Frame,
    "request": _model.Request,
    "term": _model.Term,
    "basis": _model.Basis,
    "prior": _model.Prior,
    "link": _model.Link,
    "group template": Template,
    "guide": _model.Guide,
    "belief": _model.Belief,
    "noise": _model.Noise,
    "noise levels": _model.Levels,
    "space": _model.Space,
    "screen": _model.Screen,
}
_LABELS = {kind: label for label, kind in _OURS.items()}
_SEQUENCES: dict[str, Callable[..., Any]] = {"tuple": tuple, "set": set}


def to_tree(value: Any, arrays: list[Array]) -> Any:
    """What JSON can hold of a value; its arrays are appended to ``arrays``."""

    def inside(one: Any) -> Any:
        return to_tree(one, arrays)

    if (kind := type(value)) in _LABELS:
        state = vars(value).items()
        kept = {k: v for k, v in state if not isinstance(getattr(kind, k, None), cached_property)}
        return {_LABELS[kind]: inside(kept)}
    for label, (kinds, take_apart, _) in CODECS.items():
        if isinstance(value, kinds):
            return {label: inside(take_apart(value))}
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biufc":
            return {"texts": [inside(value.tolist()), value.dtype.kind == "O"]}
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [inside(one) for one in value]
    if isinstance(value, Mapping):
        return {"mapping": [[inside(key), inside(one)] for key, one in value.items()]}
    if isinstance(value, tuple | set):
        return {"set" if isinstance(value, set) else "tuple": inside(list(value))}
    raise TypeError(
        f"The fit holds a {kind.__name__}, which cannot be saved as plain arrays. Give the "
        "estimator's arguments as numbers, text, lists, arrays or MNE objects, and fit again."
    )


def from_tree(tree: Any, arrays: list[Array]) -> Any:
    """The value again. Nothing is called but the constructors that the labels stand for."""
    if isinstance(tree, list):
        return [from_tree(one, arrays) for one in tree]
    if not isinstance(tree, dict):
        return tree
    ((label, content),) = tree.items()
    content = from_tree(content, arrays)
    if label == "array":
        return arrays[content]
    if label == "texts":
        return np.array(content[0], object if content[1] else str)
    if label == "mapping":
        return dict(content)
    if label in _SEQUENCES:
        return _SEQUENCES[label](content)
    if label in CODECS:
        return CODECS[label][2](content)
    instance: Any = object.__new__(_OURS[label])
    vars(instance).update(content)
    return instance
