"""TriViAL's source scan: the most likely location, the fit there, and the map."""

from dataclasses import dataclass
from typing import Any, Protocol

import mne
import numpy as np

from ..._input.layout import Layout
from ..._input.messages import shows_progress, warn
from ..._input.reference import find_reference, within_rank
from ..._input.sources import Dipoles, LeadFields, Patches, read_labels
from ..._input.trials import Trials
from ..._numerics.arrays import Array, blocks
from ..._numerics.spatial import channel_covariance, make_whitener
from ..._papers.placements import detrend
from ..base import Decomposition
from .search import Map, Method, Scanner

_OF_AVERAGE = 0.9  # a jittered source is smeared in the average, but is still its best explanation


class Prepared(Method, Protocol):
    """One of the two methods, ready to fit any spatial basis to one data set."""

    lines_up_rhythms: bool  # whether strong, slow noise can pass for a response

    def decompose(self, patterns: Array | None) -> Any:
        """Fit (picked channel, pattern) patterns; the Decomposition has a ``noise_cov``."""


@dataclass(frozen=True)
class Localised:
    """What a scan found."""

    stc: Any
    dipole: mne.Dipole
    positions: Array  # (source, 3) in head coordinates
    values: Array  # (source,) NaN where the scan did not search
    refined: Array  # (source,) whether the value comes from a full fit


def make_candidates(
    trials: Trials, layout: Layout, forward: Any, labels: Any, patches: bool, rank: int | None
) -> tuple[Dipoles | Patches, int]:
    """Check the forward solution and the labels; say which bases to try, and in what rank."""
    cov = channel_covariance(layout.picked(trials))
    reference, rank = within_rank(find_reference(cov, layout), cov, layout, rank)
    mne.utils.logger.info(f"Scanning in {rank} directions of {len(cov)} channels")
    lead = LeadFields(forward, layout, reference)
    if labels is None:
        return Dipoles(lead, np.arange(lead.n_sources)), rank
    groups = read_labels(labels, forward["src"])
    if patches:
        return Patches(lead, groups), rank
    return Dipoles(lead, np.unique(np.concatenate(groups))), rank


def localise(
    trials: Trials,
    candidates: Dipoles | Patches,
    method: Prepared,
    exhaustive: bool,
    n_jobs: int | None,
) -> tuple[Any, Localised]:
    """Scan, and return the fit at the best candidate with the map and the dipole."""
    lead = candidates.lead
    first = candidates.bases(np.array([0]))[0]
    if len(method.filters) <= max(first.any(axis=1).sum(), len(lead.reference.free) + 1):
        raise ValueError(
            f"The picked channels have rank {len(method.filters)}, so every source explains them "
            "equally well. Pick more channels, or fit without forward=."
        )
    scanner = Scanner(candidates, method, n_jobs, shows_progress())
    scanned = scanner.exhaustive() if exhaustive else scanner.screened()
    best = int(scanned.values.argmax())
    basis = candidates.bases(np.array([best]))[0]
    if basis.any(axis=1).sum() <= len(lead.reference.free):
        raise ValueError(
            "None of the searched sources has a field on the picked channels that explains the "
            "data. Check forward, labels and picks; MEG does not see a radial source in a sphere."
        )
    _warn_if_doubtful(scanned, method)
    fitted = method.decompose(basis[basis.any(axis=1)].T)

    layout, (component,) = fitted.layout, fitted.components
    peak = int(np.abs(layout.times - component.peak).argmin())
    model = component.waveform[layout.picks]
    measured = model + detrend(_aligned_average(trials, fitted) - model)
    dipole = lead.make_dipole(
        candidates.members(best),
        model[:, peak],
        measured[:, peak],
        make_whitener(fitted.noise_cov).filters,
        layout.times[peak],
    )
    values = candidates.on_sources(scanned.values)
    stc = lead.make_stc(np.nan_to_num(values), layout.times[peak], layout.sfreq)
    refined = candidates.on_sources(scanned.fitted.astype(float)) > 0
    return fitted, Localised(stc, dipole, lead.forward["source_rr"].copy(), values, refined)


def _warn_if_doubtful(found: Map, method: Prepared) -> None:
    if found.n_rivals:
        warn(
            f"The map has no clear peak: after {found.fitted.sum()} full fits, {found.n_rivals} "
            "sources that were only screened might still win. The location is uncertain. Use "
            "exhaustive=True, labels= or more trials."
        )
    seen = found.blind[found.values.argmax()]
    if method.lines_up_rhythms and seen < _OF_AVERAGE * found.blind.max():
        warn(
            f"The best source explains the plain average only {seen / found.blind.max():.0%} as "
            "well as another does. It may be an ongoing rhythm that the published method has "
            "lined up. Compare with method='extended'."
        )


def _aligned_average(trials: Trials, fitted: Decomposition) -> Array:
    """The picked channels' least-squares response, given each trial's gain and rounded delay."""
    layout, (found,) = fitted.layout, fitted.estimates.values()
    data, n_times = layout.picked(trials), len(layout.times)
    lags = np.rint(found.delay * layout.sfreq).astype(int)
    index = (np.arange(n_times) + lags[:, None, None]).clip(0, n_times - 1)
    total = sum(
        np.tensordot(found.amplitude[b], np.take_along_axis(detrend(data[b]), index[b], axis=2), 1)
        for b in blocks(data)
    )
    return np.asarray(total) / (found.amplitude @ found.amplitude)
