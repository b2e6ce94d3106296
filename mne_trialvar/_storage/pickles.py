"""The state of a pickled fit, in which plain dictionaries stand for our private objects.

All else is left to pickle, so an Info stays whole, and an argument may be a function.
"""

import pickle
from typing import Any

from sklearn.base import BaseEstimator

from . import version1
from .schema import KINDS, LABELS, VERSION, Kind, fields_of

_VERSION, _LABEL = "mne-trialvar format", "mne-trialvar kind"  # keys that no attribute can have


def get_state(estimator: Any) -> dict[str, Any]:
    """An estimator's listed fields, beside whatever its user or a subclass has added."""
    fields, unlisted = _kind_of(estimator).split(estimator)
    return {_VERSION: VERSION, **_pack(fields), **unlisted}


def set_state(estimator: Any, state: dict[str, Any]) -> None:
    """Fill a blank estimator from the state in a pickle of any version."""
    state = dict(state)
    if (version := state.pop(_VERSION, 1)) > VERSION:
        raise pickle.UnpicklingError(
            f"The fit has format version {version}, but this mne-trialvar reads up to version "
            f"{VERSION}. Upgrade mne-trialvar"
        )
    if version == 1:
        vars(estimator).update(_kind_of(estimator).renamed(version1.upgraded(state)))
        return
    for name, attribute in _kind_of(estimator).attributes.items():
        if name in state:
            vars(estimator)[attribute] = _unpack(state.pop(name))
    vars(estimator).update(state)


def _kind_of(estimator: Any) -> Kind:
    listed = (KINDS[LABELS[cls]] for cls in type(estimator).__mro__ if cls in LABELS)
    return next(listed, Kind(type(estimator), ""))


def _pack(value: Any) -> Any:
    if (cls := type(value)) in LABELS and not isinstance(value, BaseEstimator):
        return {_LABEL: LABELS[cls], **_pack(fields_of(value))}
    if cls is dict:
        return {key: _pack(one) for key, one in value.items()}
    return cls(map(_pack, value)) if cls in (list, tuple) else value


def _unpack(value: Any) -> Any:
    if (cls := type(value)) is dict:
        fields = {key: _unpack(one) for key, one in value.items()}
        return KINDS[fields.pop(_LABEL)].build(fields) if _LABEL in fields else fields
    return cls(map(_unpack, value)) if cls in (list, tuple) else value
