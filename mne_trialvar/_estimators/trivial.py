"""TriViAL: one response whose latency and amplitude vary from trial to trial."""

from typing import Any

import mne

from .._boundary.arguments import check_count, check_name
from .._boundary.bases import read_band, read_spatial_basis, read_temporal_basis
from .._boundary.trials import Trials
from .._boundary.windows import make_window
from .._numerics.slepian import band_limited_basis
from .decomposition import Decomposition
from .extended import ExtendedFit, Sought
from .latency import LatencyEstimator


class TriViAL(LatencyEstimator):
    """Latency and amplitude of one multichannel response in every trial."""

    def __init__(
        self,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        max_shift: float | None = None,
        name: str = "trivial",
        method: str = "extended",
        picks: Any = None,
        spatial_basis: Any = None,
        spatial_rank: int | None = None,
        temporal_basis: Any = None,
        band: tuple[float, float] | None = None,
        rank: int | None = None,
        max_iter: int = 200,
        tol: float = 1e-3,
        n_jobs: int | None = None,
        random_state: Any = None,
        info: mne.Info | None = None,
        epoch_tmin: float | None = None,
        verbose: bool | str | int | None = None,
    ) -> None:
        self.tmin = tmin
        self.tmax = tmax
        self.max_shift = max_shift
        self.name = name
        self.method = method
        self.picks = picks
        self.spatial_basis = spatial_basis
        self.spatial_rank = spatial_rank
        self.temporal_basis = temporal_basis
        self.band = band
        self.rank = rank
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.info = info
        self.epoch_tmin = epoch_tmin
        self.verbose = verbose

    def _decompose(self, trials: Trials) -> Decomposition:
        layout, sought = self._layout, self._sought(trials)
        fitted = ExtendedFit(
            trials, layout, [sought], rank=self.rank, max_iter=self.max_iter, tol=self.tol
        )
        self.noise_cov_ = mne.Covariance(
            fitted.noise_cov,  # type: ignore[attr-defined]
            layout.picked_names,
            bads=[],
            projs=[proj.copy() for proj in layout.info["projs"]],
            nfree=len(trials) * (len(layout.times) - 1),
        )
        return fitted

    def _sought(self, trials: Trials) -> Sought:
        """Check the arguments that describe the response."""
        layout = self._layout
        check_name(self.name)
        check_count("spatial_rank", self.spatial_rank, also=[None])
        window = make_window(layout, self.tmin, self.tmax, self.max_shift)
        spatial = temporal = None
        if self.spatial_basis is not None:
            spatial = read_spatial_basis(self.spatial_basis, trials, layout)
        if self.temporal_basis is not None and self.band is not None:
            raise ValueError("temporal_basis and band both set the temporal basis. Give only one.")
        if self.temporal_basis is not None:
            temporal = read_temporal_basis(self.temporal_basis, window)
        elif self.band is not None:
            n_samples = len(window.times[window.samples])
            temporal = band_limited_basis(n_samples, *read_band(self.band, layout))
        return Sought(
            self.name,
            window,
            temporal_basis=temporal,
            spatial_basis=spatial,
            spatial_rank=self.spatial_rank,
        )
