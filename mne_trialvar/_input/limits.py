"""Requests that are refused at once, because they would exhaust the memory or never end."""

from collections.abc import Sequence

from .._numerics.memory import require_memory
from .layout import Layout
from .windows import Window

MOST_COMPONENTS = 20
_REMEDY = "Use epochs.resample, or narrow the window and max_shift."


def check_components(count: int, window: Window | None = None) -> None:
    """Limit the number of waveforms in all, or of those that share ``window``."""
    most, where = MOST_COMPONENTS, ""
    if window is not None and (n_samples := _length(window)) < 2 * most:
        most, where = max(2, n_samples // 2), f" in a window of {n_samples} samples"
    if count > most:
        raise ValueError(
            f"n_components is {count}, but at most {most} waveforms can be told apart{where}. Ask "
            "for fewer, or use n_components='auto'."
        )


def require_trivial_memory(n_trials: int, layout: Layout, window: Window, n_functions: int) -> None:
    """The whitened trials, and the functions' inner products up to each sample and at each lag."""
    n_samples, n_lags = _length(window), _lags(window, layout)
    floats = 2 * n_trials * len(layout.picks) * (n_samples + n_lags)
    floats += (2 * n_samples + 4 * n_lags) * n_functions**2
    require_memory(8.0 * floats, f"The published TriViAL on {n_samples} samples", _REMEDY)


def require_cwe_memory(n_trials: int, layout: Layout, windows: Sequence[Window]) -> None:
    """The trials' spectra in several forms, and the phase of each frequency at each lag."""
    n_times, n_lags = len(layout.times), sum(_lags(window, layout) for window in windows)
    floats = n_times * (4 * n_trials * len(layout.info.ch_names) + 4 * n_lags)
    what = f"The published method with {n_times} samples and {n_lags} delays"
    require_memory(8.0 * floats, what, _REMEDY)


def require_swale_memory(n_trials: int, window: Window, n_functions: int, n_pieces: int) -> None:
    """The basis, and for several waveforms their pieces under every possible cut."""
    n_samples = _length(window)
    floats = 4 * n_samples * (n_functions + n_trials)
    floats += (n_pieces > 1) * 4 * n_pieces * n_samples * (n_samples + n_trials)
    require_memory(8.0 * floats, f"The published SWALE on {n_samples} samples", _REMEDY)


def _length(window: Window) -> int:
    return window.samples.stop - window.samples.start


def _lags(window: Window, layout: Layout) -> int:
    return 2 * int(window.max_shift * layout.sfreq) + 1
