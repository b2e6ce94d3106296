"""How every estimator is saved, pickled and copied.

The stored format lists the estimators, so it lies above them and is imported only when it is used.
"""

import copy
from typing import Any, Self

from sklearn.utils.validation import check_is_fitted


class SaveMixin:
    """Gives a fitted estimator ``save``, and pickles it in the same format."""

    def save(self, fname: Any, overwrite: bool = False) -> None:
        """Write the fit to a file that :func:`read_estimator` opens, also in later versions.

        The file is HDF5 of plain arrays. It holds the settings, the results and all that is needed
        to measure new trials, but not ``subject_info`` or the recording's date. If saving fails, an
        earlier file of that name stays whole.

        Parameters
        ----------
        fname : path-like
            The file. By convention its name ends in ``-trialvar.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        from .._storage.files import write_estimator

        check_is_fitted(self)
        write_estimator(self._saveable(), fname, overwrite)

    def _saveable(self) -> Any:
        """Return the estimator, or a copy with plain values for arguments that are functions."""
        return self

    def __getstate__(self) -> dict[str, Any]:
        from .._storage.pickles import get_state

        if not any(name.endswith("_") or name == "_fitted" for name in vars(self)):
            return dict(vars(self))  # only settings, whose names are public
        return get_state(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        from .._storage.pickles import set_state

        set_state(self, state)

    # A copy is not stored, so it does not go through the format.
    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin
