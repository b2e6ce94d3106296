"""Requests that are refused at once, because they would exhaust the memory or never end."""

from collections.abc import Sequence

from .._numerics.memory import require_memory
from .layout import Layout
from .windows import Window

MOST_COMPONENTS = 20


def check_components(count: int, window: Window | None = None) -> None:
    """Limit the number of waveforms in all, or of those that share ``window``."""
    most = MOST_COMPONENTS
    where = ""
    if window and (n_samples := len(window.inside)) < 2 * most:
        most = max(2, n_samples // 2)
        where = f" in a window of {n_samples} samples"
    if count > most:
        raise ValueError(
            f"n_components is {count}, but at most {most} waveforms can be told apart{where}. Ask "
            "for fewer, or use n_components='auto'."
        )


def require_trivial_memory(n_trials: int, layout: Layout, window: Window, n_functions: int) -> None:
    """Require room for the whitened trials, and the basis' inner products by sample and lag."""
    n_samples = len(window.inside)
    n_lags = _count_lags(window, layout)
    floats = 2 * n_trials * len(layout.picks) * (n_samples + n_lags)
    floats += (2 * n_samples + 4 * n_lags) * n_functions**2
    _require_floats(floats, f"TriViAL on {n_samples} samples")


def require_cwe_memory(n_trials: int, layout: Layout, windows: Sequence[Window]) -> None:
    """Require room for the trials' spectra, and the phase of each frequency at each lag."""
    n_times = len(layout.times)
    n_lags = sum(_count_lags(window, layout) for window in windows)
    floats = 4 * n_times * (n_trials * layout.info["nchan"] + n_lags)
    _require_floats(floats, f"method with {n_times} samples and {n_lags} delays")


def require_swale_memory(n_trials: int, window: Window, n_functions: int, n_pieces: int) -> None:
    """Require room for the basis, and for several waveforms' pieces under every possible cut."""
    n_samples = len(window.inside)
    floats = 4 * n_samples * (n_functions + n_trials)
    if n_pieces > 1:
        floats += 4 * n_pieces * n_samples * (n_samples + n_trials)
    _require_floats(floats, f"SWALE on {n_samples} samples")


def _require_floats(count: int, what: str) -> None:
    remedy = "Use epochs.resample, or narrow the window and max_shift."
    require_memory(8.0 * count, f"The published {what}", remedy)


def _count_lags(window: Window, layout: Layout) -> int:
    return 2 * int(window.max_shift * layout.sfreq) + 1
