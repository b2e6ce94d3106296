"""From a forward solution to spatial bases for the data's channels, and back to MNE's objects."""

from dataclasses import dataclass
from math import ceil
from numbers import Number
from typing import Any

import mne
import numpy as np

from .._numerics.arrays import Array
from .._numerics.subspaces import row_space, whiten_bases
from .channels import some_channels
from .layout import Layout
from .messages import warn
from .reference import Reference

# A field this much weaker than a location's strongest, or than a typical location's, is rounding
# error (a radial dipole in a sphere): forward solutions are saved in single precision.
_SILENT_RATIO = 1e-5
_PATCH_ENERGY = 0.95  # share of a patch's squared lead field that its basis keeps
_MAX_HEAD_MOVEMENT = 0.005  # metres, beyond which a warning is given

_ESTIMATES = {
    "surface": mne.SourceEstimate,
    "volume": mne.VolSourceEstimate,
    "discrete": mne.VolSourceEstimate,
    "mixed": mne.MixedSourceEstimate,
}


class LeadFields:
    """The field of each source as the picked channels record it."""

    def __init__(self, forward: Any, layout: Layout, reference: Reference) -> None:
        self._rows = _rows(forward, layout)
        self.forward = forward
        self.reference = reference
        self._scale = layout.scale
        self.n_sources = int(forward["nsource"])
        self._n_orient = forward["sol"]["data"].shape[1] // self.n_sources
        sample = np.arange(0, self.n_sources, ceil(self.n_sources / 200))
        size = np.linalg.norm(self.fields(sample) / self._scale, axis=(1, 2))
        self._floor = _SILENT_RATIO * np.quantile(size, 0.9)

    def fields(self, index: Array) -> Array:
        """Return the (source, orientation, picked channel) fields, per ampere-metre."""
        columns = (self._n_orient * index[:, None] + np.arange(self._n_orient)).ravel()
        fields = self.forward["sol"]["data"][np.ix_(self._rows, columns)].T.astype(float)
        if not (finite := np.isfinite(fields).all(axis=1)).all():
            raise ValueError(
                f"The lead field of source {columns[~finite][0] // self._n_orient} holds NaN or "
                "inf. Remove sources at a sphere's centre or outside the head (exclude= and "
                "mindist= of mne.setup_volume_source_space), and compute it again."
            )
        return self.reference.project(fields).reshape(len(index), self._n_orient, -1)

    def dipole_bases(self, index: Array) -> Array:
        """Return (source, pattern, picked channel) bases, cut to each source's rank."""
        return self._complete(
            row_space(self.fields(index) / self._scale, _SILENT_RATIO, self._floor)[0]
        )

    def patch_basis(self, index: Array) -> Array:
        """Return the leading (pattern, picked channel) patterns of these sources together."""
        scatter = np.zeros((len(self._scale),) * 2)
        for part in _in_batches(index):
            fields = (self.fields(part) / self._scale).reshape(-1, len(scatter))
            scatter += fields.T @ fields
        power, patterns = np.linalg.eigh(scatter)
        count = np.searchsorted(np.cumsum(power[::-1]), _PATCH_ENERGY * power.sum()) + 1
        if power[-1] <= self._floor**2:
            patterns[:] = 0
        return self._complete(patterns.T[::-1][None, :count])[0]

    def _complete(self, scaled: Array) -> Array:
        """Undo the scaling of bases, and add the directions that the reference leaves free."""
        free = self.reference.free
        return np.concatenate([scaled * self._scale, np.tile(free, (len(scaled), 1, 1))], axis=1)

    def make_stc(self, values: Array, time: float, sfreq: float) -> Any:
        """Wrap one value per source as the SourceEstimate that fits the source space."""
        src = self.forward["src"]
        vertices = [space["vertno"].copy() for space in src]
        subject = src[0].get("subject_his_id")
        return _ESTIMATES[src.kind](values[:, None], vertices, time, 1 / sfreq, subject=subject)

    def make_dipole(
        self, index: Array, model: Array, measured: Array, filters: Array, time: float
    ) -> mne.Dipole:
        """Find which source best explains a (picked channel,) model, and its moment.

        The goodness of fit is the share of ``measured``, whitened by ``filters``, that the source's
        field spans.
        """
        target = filters @ model
        explained = [
            np.linalg.norm(whiten_bases(self.dipole_bases(part), filters) @ target, axis=1)
            for part in _in_batches(index)
        ]
        source = index[[np.concatenate(explained).argmax()]]
        basis = self.dipole_bases(source)[0]
        white = basis @ filters.T
        norms = np.linalg.norm(white, axis=1)
        norms[norms == 0] = 1.0
        weights = target @ np.linalg.pinv(white / norms[:, None], 1e-6) / norms
        own = weights[: self._n_orient] @ basis[: self._n_orient]
        moment = (own / self._scale) @ np.linalg.pinv(
            self.fields(source)[0] / self._scale, _SILENT_RATIO
        )
        moment = moment @ self.forward["source_nn"].reshape(self.n_sources, -1, 3)[source[0]]
        size = np.linalg.norm(moment)
        seen = filters @ measured
        share = np.sum((whiten_bases(basis[None], filters) @ seen) ** 2) / (seen @ seen or 1.0)
        return mne.Dipole(
            times=np.array([time]),
            pos=self.forward["source_rr"][source].astype(float),
            amplitude=np.array([size]),
            ori=moment[None] / (size or 1.0),
            gof=np.array([100 * share]),
        )


@dataclass
class Dipoles:
    """Candidates of a scan that are single sources."""

    lead: LeadFields
    sources: Any  # of each candidate

    def __len__(self) -> int:
        return len(self.sources)

    def bases(self, index: Array) -> Array:
        """Return the (candidate, pattern, picked channel) spatial bases of some candidates."""
        return self.lead.dipole_bases(self.sources[index])

    def members(self, candidate: int) -> Array:
        """Return the sources that one candidate stands for."""
        return np.atleast_1d(self.sources[candidate])

    def on_sources(self, values: Array) -> Array:
        """Give each source the largest of its (candidate,) values; NaN where none was searched."""
        out = np.full(self.lead.n_sources, np.nan)
        for members, value in zip(self.sources, values, strict=True):
            out[members] = np.fmax(out[members], value)
        return out


class Patches(Dipoles):
    """Candidates that are groups of sources."""

    def __init__(self, lead: LeadFields, groups: list[Array]) -> None:
        super().__init__(lead, groups)
        bases = list(map(lead.patch_basis, groups))
        most = max(map(len, bases))
        self._bases = np.array([np.pad(b, ((0, most - len(b)), (0, 0))) for b in bases])

    def bases(self, index: Array) -> Array:
        """Return the (candidate, pattern, picked channel) spatial bases of some candidates."""
        return self._bases[index]


def read_labels(labels: Any, src: mne.SourceSpaces) -> list[Array]:
    """Return, for each label, the positions of its sources among those of ``src``."""
    # A list of numbers is one label.
    if not isinstance(labels, list | tuple) or (
        labels and isinstance(labels[0], Number | np.bool_)
    ):
        labels = [labels]
    if not labels:
        raise ValueError("labels is empty. Give at least one label, or None to search everywhere.")
    return [_sources_of(label, src) for label in labels]


def _sources_of(label: Any, src: mne.SourceSpaces) -> Array:
    sizes = [len(space["vertno"]) for space in src]
    if isinstance(label, mne.Label | mne.BiHemiLabel):
        found = _on_surface(label, src)
    elif isinstance(label, str):
        names = [space.get("seg_name") for space in src]
        if label not in names:
            raise ValueError(
                f"The source space has no volume named {label!r}. It has "
                f"{list(filter(None, names)) or 'no named volume'}; see volume_label= of "
                "mne.setup_volume_source_space."
            )
        found = np.flatnonzero(np.repeat(names, sizes) == label)
    else:
        found = _from_array(label, sum(sizes))
    if not len(found):
        raise ValueError(
            f"Label {getattr(label, 'name', None) or 'without a name'!r} holds no source of the "
            "forward solution. Leave it out, enlarge it, or use a denser source space."
        )
    return found


def _on_surface(label: Any, src: mne.SourceSpaces) -> Array:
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
    parts = [label.lh, label.rh] if label.hemi == "both" else [label]
    vertices = {part.hemi: part.vertices for part in parts}
    left = np.isin(src[0]["vertno"], vertices.get("lh", ()))
    right = np.isin(src[1]["vertno"], vertices.get("rh", ()))
    return np.flatnonzero(np.r_[left, right])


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
    if any(array < 0) or any(array >= n_sources):
        raise ValueError(
            f"Indices in labels run from {array.min()} to {array.max()}, but the forward solution "
            f"has {n_sources} sources. They count rows of forward['source_rr'], not vertices."
        )
    return np.unique(array).astype(int)


def _in_batches(index: Array) -> list[Array]:
    return np.array_split(index, ceil(len(index) / 500))


def _rows(forward: Any, layout: Layout) -> Array:
    """Check that the forward solution describes the picked channels, and find their rows."""
    if not isinstance(forward, mne.Forward):
        raise TypeError(
            f"forward must be an mne.Forward, but is a {type(forward).__name__}. See "
            "mne.make_forward_solution and mne.read_forward_solution."
        )
    names = layout.picked_names
    row = {name: k for k, name in enumerate(forward["sol"]["row_names"])}
    if missing := [name for name in names if name not in row]:
        raise ValueError(
            f"The forward solution lacks {some_channels(missing)}, which the fit uses. Compute it "
            "with these data's info, or leave them out with picks=."
        )
    types = layout.info.get_channel_types(layout.picks)
    if "csd" in types:
        raise ValueError(
            f"Channel {names[types.index('csd')]!r} holds current source density, but a forward "
            "solution describes potentials. Scan the data as they were before "
            "compute_current_source_density."
        )
    if {"mag", "grad"} & set(types):
        _check_meg(layout.info, forward["info"])
    return np.array([row[name] for name in names])


def _check_meg(info: mne.Info, modelled: mne.Info) -> None:
    """Compare the data's compensation and head position with those of the forward solution."""
    if (ours := info.compensation_grade) != (theirs := modelled.compensation_grade):
        raise ValueError(
            f"The data have compensation grade {ours}, but the forward solution has grade "
            f"{theirs}. Compute it with these data's info, or use "
            f"apply_gradient_compensation({theirs}) on the data."
        )
    heads = info.get("dev_head_t"), modelled.get("dev_head_t")
    if all(heads):
        # Points 8 cm along each axis, so that a turn of the head counts too.
        points = np.vstack([0.08 * np.eye(3), np.ones(3)])
        moved = np.linalg.norm((heads[0]["trans"] - heads[1]["trans"]) @ points, axis=0).max()
        if moved > _MAX_HEAD_MOVEMENT:
            warn(
                f"The forward solution's head position is {1e3 * moved:.0f} mm from the data's, "
                "which moves the source. Compute it with these data's info."
            )
