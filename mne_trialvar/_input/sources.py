"""From a forward solution to spatial bases for the data's channels, and back to MNE's objects."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._numerics.arrays import Array
from .._numerics.subspaces import row_space, whiten_bases
from .layout import Layout, some_channels
from .messages import warn
from .reference import Reference

# A field this much weaker than a location's strongest, or than a typical location's, is rounding
# error (a radial dipole in a sphere): forward solutions are saved in single precision.
_SILENT = 1e-5
_PATCH_ENERGY = 0.95  # share of a patch's squared lead field that its basis keeps
_MOVED = 0.005  # metres between two head positions that draw a warning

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
        self.forward, self.reference, self._scale = forward, reference, layout.scale
        self.n_sources = int(forward["nsource"])
        self._n_orient = forward["sol"]["data"].shape[1] // self.n_sources
        sample = np.arange(0, self.n_sources, -(-self.n_sources // 200))
        size = np.linalg.norm(self.fields(sample) / self._scale, axis=(1, 2))
        self._floor = _SILENT * float(np.quantile(size, 0.9))

    def fields(self, index: Array) -> Array:
        """(source, orientation, picked channel), per ampere-metre."""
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
        """(source, pattern, picked channel), cut to each source's rank."""
        return self._complete(row_space(self.fields(index) / self._scale, _SILENT, self._floor)[0])

    def patch_basis(self, index: Array) -> Array:
        """(pattern, picked channel): the leading patterns of all these sources together."""
        scatter = np.zeros((len(self._scale),) * 2)
        for part in np.array_split(index, -(-len(index) // 500)):
            fields = (self.fields(part) / self._scale).reshape(-1, len(scatter))
            scatter += fields.T @ fields
        power, patterns = np.linalg.eigh(scatter)
        count = np.searchsorted(np.cumsum(power[::-1]), _PATCH_ENERGY * power.sum()) + 1
        audible = power[-1] > self._floor**2
        return self._complete(audible * patterns.T[::-1][None, :count])[0]

    def _complete(self, scaled: Array) -> Array:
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
        """The one of these sources that best explains a (picked channel,) model, with its moment.

        The goodness of fit is the share of ``measured``, whitened by ``filters``, that the source's
        field spans.
        """
        target = filters @ model
        explained = [
            np.linalg.norm(whiten_bases(self.dipole_bases(part), filters) @ target, axis=1)
            for part in np.array_split(index, -(-len(index) // 500))
        ]
        source = index[[np.concatenate(explained).argmax()]]
        basis = self.dipole_bases(source)[0]
        white = basis @ filters.T
        norms = np.linalg.norm(white, axis=1)
        norms[norms == 0] = 1.0
        weights = target @ np.linalg.pinv(white / norms[:, None], 1e-6) / norms
        own = weights[: self._n_orient] @ basis[: self._n_orient]
        moment = (own / self._scale) @ np.linalg.pinv(self.fields(source)[0] / self._scale, _SILENT)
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


@dataclass(frozen=True)
class Dipoles:
    """Candidates that are single sources."""

    lead: LeadFields
    sources: Array

    def __len__(self) -> int:
        return len(self.sources)

    def bases(self, index: Array) -> Array:
        """(candidate, pattern, picked channel)."""
        return self.lead.dipole_bases(self.sources[index])

    def members(self, candidate: int) -> Array:
        """The sources that one candidate stands for."""
        return self.sources[[candidate]]

    def on_sources(self, values: Array) -> Array:
        """One value per source of the forward solution; NaN where none was searched."""
        out = np.full(self.lead.n_sources, np.nan)
        out[self.sources] = values
        return out


class Patches:
    """Candidates that are groups of sources."""

    def __init__(self, lead: LeadFields, groups: list[Array]) -> None:
        self.lead, self._groups = lead, groups
        bases = [lead.patch_basis(group) for group in groups]
        most = max(map(len, bases))
        self._bases = np.array([np.pad(b, ((0, most - len(b)), (0, 0))) for b in bases])

    def __len__(self) -> int:
        return len(self._groups)

    def bases(self, index: Array) -> Array:
        """(candidate, pattern, picked channel)."""
        return self._bases[index]

    def members(self, candidate: int) -> Array:
        """The sources that one candidate stands for."""
        return self._groups[candidate]

    def on_sources(self, values: Array) -> Array:
        """One value per source: that of the best patch that holds it, or NaN."""
        out = np.full(self.lead.n_sources, np.nan)
        for group, value in zip(self._groups, values, strict=True):
            out[group] = np.fmax(out[group], value)
        return out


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
    theirs = {ch["ch_name"]: ch for ch in forward["info"]["chs"]}
    types = layout.info.get_channel_types(layout.picks)
    for k, name, kind in zip(layout.picks, names, types, strict=True):
        if kind == "csd":
            raise ValueError(
                f"Channel {name!r} holds current source density, but a forward solution describes "
                "potentials. Scan the data as they were before compute_current_source_density."
            )
        # FIF keeps a sensor's compensation grade in the upper half of its coil type.
        ours, its = (int(ch["coil_type"]) >> 16 for ch in (layout.info["chs"][k], theirs[name]))
        if ours != its:
            raise ValueError(
                f"The data have compensation grade {ours}, but the forward solution has grade "
                f"{its}. Compute it with these data's info, or use "
                f"apply_gradient_compensation({its}) on the data."
            )
    heads = [info.get("dev_head_t") for info in (layout.info, forward["info"])]
    if {"mag", "grad"} & set(types) and all(head is not None for head in heads):
        # Points 8 cm along each axis, so that a turn of the head counts too.
        points = np.vstack([0.08 * np.eye(3), np.ones(3)])
        moved = np.linalg.norm((heads[0]["trans"] - heads[1]["trans"]) @ points, axis=0).max()
        if moved > _MOVED:
            warn(
                f"The forward solution's head position is {1e3 * moved:.0f} mm from the data's, "
                "which moves the source. Compute it with these data's info."
            )
    return np.array([row[name] for name in names])
