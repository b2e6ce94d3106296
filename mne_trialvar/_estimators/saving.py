"""The ``save`` method of every estimator."""

from importlib import import_module
from typing import Any

from sklearn.utils.validation import check_is_fitted


class SaveMixin:
    """Gives a fitted estimator ``save``."""

    def save(self, fname: Any, overwrite: bool = False) -> None:
        """Write the fit to a file that :func:`read_estimator` opens, also in later versions.

        The file is HDF5 of plain arrays. It holds the settings, the results and all that is needed
        to measure new trials, but not the participant's details or the recording's date. If saving
        fails, an earlier file of that name stays whole.

        Parameters
        ----------
        fname : path-like
            The file. By convention its name ends in ``-trialvar.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        check_is_fitted(self)
        # The format lists every estimator, so it lies above them and is found only when needed.
        import_module("mne_trialvar._storage.files").write_estimator(
            self._saveable(), fname, overwrite
        )

    def _saveable(self) -> Any:
        """The estimator, or a copy in which plain values stand for arguments that are code."""
        return self
