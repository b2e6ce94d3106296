"""TriViAL's source scan: the most likely location, the fit there, and the map."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from ..._input.messages import shows_progress, warn
from ..._input.reference import find_reference, within_rank
from ..._input.sources import Dipoles, LeadFields, Patches, read_labels
from ..._input.trials import Trials
from ..._numerics.arrays import Array, blocks
from ..._numerics.shifting import segments
from ..._numerics.spatial import channel_covariance, make_whitener
from ..._papers.linalg import detrend
from ..base import Decomposition, FitInput
from .search import Method, Scanner

# A jittered source is smeared in the average, but still explains this share of what the best does.
_MIN_SHARE_OF_AVERAGE = 0.9


@dataclass(frozen=True)
class Localised:
    """What a scan found."""

    stc: Any
    dipole: mne.Dipole
    positions: Array  # (source, 3) in head coordinates
    values: Array  # (source,) NaN where the scan did not search
    refined: Array  # (source,) whether the value comes from a full fit


def make_candidates(
    task: FitInput, forward: Any, labels: Any, patches: bool
) -> tuple[Dipoles | Patches, FitInput]:
    """Check the forward solution and the labels; return the bases to try, and the rank to use."""
    layout = task.layout
    cov = channel_covariance(layout.picked(task.trials))
    reference, rank = within_rank(find_reference(cov, layout), cov, layout, task.rank)
    mne.utils.logger.info(f"Scanning in {rank} directions of {len(cov)} channels")
    lead = LeadFields(forward, layout, reference)
    groups = [np.arange(lead.n_sources)] if labels is None else read_labels(labels, forward["src"])
    candidates = Patches(lead, groups) if patches else Dipoles(lead, np.unique(np.hstack(groups)))
    return candidates, task._replace(rank=rank)


def localise(
    trials: Trials,
    candidates: Dipoles | Patches,
    method: Method,
    exhaustive: bool,
    n_jobs: int | None,
) -> tuple[Any, Localised]:
    """Scan, and return the fit at the best candidate with the map and the dipole."""
    lead = candidates.lead

    def patterns_of(candidate: Any) -> Array:
        (basis,) = candidates.bases(np.r_[candidate])
        return basis[basis.any(axis=1)]

    if len(method.filters) <= max(len(patterns_of(0)), len(lead.reference.free) + 1):
        raise ValueError(
            f"The picked channels have rank {len(method.filters)}, so every source explains them "
            "equally well. Pick more channels, or fit without forward=."
        )
    scanner = Scanner(candidates, method, n_jobs, shows_progress())
    values, refined, blind, n_rivals = scanner.exhaustive() if exhaustive else scanner.screened()
    best = int(values.argmax())
    if len(patterns_of(best)) <= len(lead.reference.free):
        raise ValueError(
            "None of the searched sources has a field on the picked channels that explains the "
            "data. Check forward, labels and picks; MEG does not see a radial source in a sphere."
        )
    if n_rivals:
        warn(
            f"The map has no clear peak: after {refined.sum()} full fits, {n_rivals} sources that "
            "were only screened might still win. The location is uncertain. Use exhaustive=True, "
            "labels= or more trials."
        )
    if method.lines_up_rhythms and blind[best] < _MIN_SHARE_OF_AVERAGE * blind.max():
        warn(
            f"The best source explains the plain average only {blind[best] / blind.max():.0%} as "
            "well as another does. It may be an ongoing rhythm that the published method has "
            "lined up. Compare with method='extended'."
        )
    fitted = method.decompose(patterns_of(best).T)

    layout = fitted.layout
    (component,) = fitted.components
    peak = component.peak_sample
    model = component.waveform[layout.picks]
    measured = model + detrend(_aligned_average(trials, fitted) - model)
    dipole = lead.make_dipole(
        candidates.members(best),
        model[:, peak],
        measured[:, peak],
        make_whitener(fitted.noise_covariance(trials)).filters,
        layout.times[peak],
    )
    values = candidates.on_sources(values)
    stc = lead.make_stc(np.nan_to_num(values), layout.times[peak], layout.sfreq)
    positions = lead.forward["source_rr"].copy()
    return fitted, Localised(stc, dipole, positions, values, candidates.on_sources(refined) > 0)


def _aligned_average(trials: Trials, fitted: Decomposition) -> Array:
    """Fit the picked channels' least-squares response at each trial's gain and rounded delay."""
    (found,) = fitted.estimates.values()
    data = fitted.layout.picked(trials)
    lags = np.rint(found.delay * fitted.layout.sfreq).astype(int)
    weights = found.amplitude / (found.amplitude @ found.amplitude)
    return sum(  # type: ignore[return-value]
        np.tensordot(weights[b], segments(detrend(data[b]), lags[b], data.shape[2]), 1)
        for b in blocks(data)
    )
