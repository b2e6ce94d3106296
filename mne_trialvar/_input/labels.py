"""Finding the sources of a forward solution that users' labels name."""

from typing import Any

import mne
import numpy as np

from .._numerics.arrays import Array


def read_labels(labels: Any, src: mne.SourceSpaces) -> list[Array]:
    """Return, for each label, the positions of its sources among those of ``src``."""
    several = isinstance(labels, list | tuple) and not (labels and np.isscalar(labels[0]))
    several |= isinstance(labels, list | tuple) and any(isinstance(x, str) for x in labels)
    groups = [_sources(label, src) for label in (labels if several else [labels])]
    if not groups:
        raise ValueError("labels is empty. Give at least one label, or None to search everywhere.")
    return groups


def _sources(label: Any, src: mne.SourceSpaces) -> Array:
    starts = np.cumsum([0, *(len(space["vertno"]) for space in src)])
    if isinstance(label, mne.Label | mne.BiHemiLabel):
        found = _on_surface(label, src, starts)
    elif isinstance(label, str):
        names = [space.get("seg_name") for space in src]
        if label not in names:
            raise ValueError(
                f"The source space has no volume named {label!r}. It has "
                f"{[name for name in names if name] or 'no named volume'}; see volume_label= of "
                "mne.setup_volume_source_space."
            )
        found = np.flatnonzero(np.repeat([name == label for name in names], np.diff(starts)))
    else:
        found = _from_array(label, int(starts[-1]))
    if not len(found):
        raise ValueError(
            f"Label {getattr(label, 'name', None) or 'without a name'!r} holds no source of the "
            "forward solution. Leave it out, enlarge it, or use a denser source space."
        )
    return found


def _on_surface(label: Any, src: mne.SourceSpaces, starts: Array) -> Array:
    if src.kind not in ("surface", "mixed"):
        raise ValueError(
            f"An mne.Label lies on the cortex, but the source space is of kind {src.kind!r}. Give "
            "a volume's name, or a boolean mask over forward['source_rr']."
        )
    subject = src[0].get("subject_his_id")
    if label.subject and subject and label.subject != subject:
        raise ValueError(
            f"Label {label.name!r} belongs to subject {label.subject!r}, but the forward solution "
            f"to {subject!r}. Morph the label with label.morph first."
        )
    found = []
    for part in [label.lh, label.rh] if label.hemi == "both" else [label]:
        side = ("lh", "rh").index(part.hemi)
        found.append(starts[side] + np.flatnonzero(np.isin(src[side]["vertno"], part.vertices)))
    return np.concatenate(found)


def _from_array(label: Any, n_sources: int) -> Array:
    array = np.asarray(label)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "biu"):
        raise TypeError(
            "A label must be an mne.Label, a volume's name, a boolean mask over the sources or "
            f"their indices, but is a {type(label).__name__} of something else."
        )
    if array.dtype == bool:
        if len(array) != n_sources:
            raise ValueError(
                f"A mask in labels has {len(array)} entries, but needs one for each of the forward "
                f"solution's {n_sources} sources."
            )
        return np.flatnonzero(array)
    if array.size and not 0 <= array.min() <= array.max() < n_sources:
        raise ValueError(
            f"Indices in labels run from {array.min()} to {array.max()}, but the forward solution "
            f"has {n_sources} sources. They count rows of forward['source_rr'], not vertices."
        )
    return np.unique(array).astype(int)
