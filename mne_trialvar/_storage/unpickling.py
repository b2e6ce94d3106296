"""Opening a pickled fit of any version without trusting it.

Unpickling can run any code, so only the classes that a fit holds are loaded. The paths here are
those that pickles name, whether or not anything is still there.
"""

import pickle
from types import SimpleNamespace
from typing import IO, Any

from sklearn.base import BaseEstimator

from .schema import KINDS, Kind

# Classes of other packages, by module
_FOREIGN = {
    "builtins": "list set frozenset slice range complex bytearray",
    "collections": "OrderedDict",
    "datetime": "date datetime timedelta timezone",
    "pathlib": "PosixPath WindowsPath",
    "numpy": "dtype ndarray",
    "numpy._core.multiarray": "_reconstruct scalar",
    "numpy.core.multiarray": "_reconstruct scalar",
    "numpy._core.numeric": "_frombuffer",
    "numpy.core.numeric": "_frombuffer",
    "numpy.random._pickle": "__bit_generator_ctor __generator_ctor __randomstate_ctor",
    "numpy.random._pcg64": "PCG64",
    "numpy.random._mt19937": "MT19937",
    "numpy.random.bit_generator": "SeedSequence __pyx_unpickle_SeedSequence",
    "scipy.sparse._csr": "csr_array csr_matrix",
    "scipy.sparse._csc": "csc_array csc_matrix",
    "pandas": "DataFrame Series Index MultiIndex RangeIndex StringDtype",
    "pandas.arrays": "StringArray ArrowStringArray",
    "pandas.core.frame": "DataFrame",
    "pandas.core.series": "Series",
    "pandas.core.indexes.base": "Index _new_Index",
    "pandas.core.indexes.multi": "MultiIndex",
    "pandas.core.indexes.range": "RangeIndex",
    "pandas.core.internals.managers": "BlockManager SingleBlockManager",
    "pandas._libs.arrays": "__pyx_unpickle_NDArrayBacked",
    "pandas._libs.internals": "_unpickle_block",
    "pyarrow.lib": "_restore_array py_buffer type_for_alias",
    "mne._fiff._digitization": "DigPoint",
    "mne._fiff.meas_info": "Info MNEBadsList SubjectInfo HeliumInfo",
    "mne._fiff.proj": "Projection",
    "mne.cov": "Covariance",
    "mne.dipole": "Dipole",
    "mne.evoked": "Evoked EvokedArray",
    "mne.forward.forward": "Forward",
    "mne.label": "Label BiHemiLabel",
    "mne.source_estimate": "SourceEstimate VolSourceEstimate MixedSourceEstimate",
    "mne.source_space._source_space": "SourceSpaces",
    "mne.time_frequency.tfr": "AverageTFR AverageTFRArray",
    "mne.transforms": "Transform",
    "mne.utils._bunch": "NamedInt NamedFloat",
}
# Ours, with their labels in the schema
_LABELS = {
    # Pickles of format version 2 name only public classes.
    "_estimators.common_waveforms.CommonWaveformEstimator": "CommonWaveformEstimator",
    "_estimators.component.Component": "Component",
    "_estimators.erpsub.ERPSUB": "ERPSUB",
    "_estimators.swale.SWALE": "SWALE",
    "_estimators.trivial.TriViAL": "TriViAL",
    "_estimators.weighted.WeightedAverager": "WeightedAverager",
    "_group.estimator.GroupEstimator": "GroupEstimator",
    # Version 1
    "_boundary.events.Clock": "clock",
    "_boundary.layout.Layout": "layout",
    "_boundary.power.Grid": "power grid",
    "_boundary.power.PowerTrials": "power trials",
    "_boundary.trials.Trials": "trials",
    "_boundary.windows.Window": "window",
    "_estimators.common_waveforms_published.PublishedFit": "takeda fit",
    "_estimators.decomposition.Estimates": "estimates",
    "_estimators.decomposition.FittedComponent": "fitted component",
    "_estimators.decomposition.OtherPeak": "other peak",
    "_estimators.extended.ExtendedFit": "extended fit",
    "_estimators.overlap.Overlap": "overlap",
    "_estimators.published_score.PublishedScore": "published score",
    "_estimators.specs.ComponentSpec": "component spec",
    "_estimators.swale_peaks.Peak": "peak",
    "_estimators.swale_published.PublishedFit": "weeda fit",
    "_estimators.trivial_published.PublishedFit": "limpiti fit",
    "_estimators.trivial_scan.Localised": "source map",
    "_group.template.Template": "group template",
    "_numerics.spatial.Whitener": "whitener",
    "_numerics.timeline.Timeline": "timeline",
    "_papers.ivannikov.weighting.Limits": "weight limits",
    "_papers.ivannikov.weighting.Weigher": "weigher",
    "_papers.placements.Placements": "placements",
    "_papers.takeda.fit.Weights": "takeda weights",
    # Version 0, where it differs
    "_estimators.decomposition.Response": "fitted component",
    "_estimators.extended.Sought": "component spec",
    "_estimators.extended.Yardstick": "published score",
    "_numerics.placements.Placements": "placements",
    "_numerics.takeda_fit.Weights": "takeda weights",
    "_numerics.weighting.Limits": "weight limits",
    "_numerics.weighting.Weigher": "weigher",
}
# Where versions 1 and 0 kept the parts of the model, which are loaded as plain records
_MODELS = "mne_trialvar._model.", "mne_trialvar._numerics.model."


def _renaming(kind: Kind) -> type:
    """A class whose objects become those of a kind, with today's names for their attributes."""

    def set_state(self: Any, state: dict[str, Any]) -> None:
        vars(self).update(kind.renamed(state))
        object.__setattr__(self, "__class__", kind.cls)

    return type(kind.cls.__name__, (kind.cls,), {"__setstate__": set_state})


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.startswith(_MODELS):
            return SimpleNamespace
        package, _, path = f"{module}.{name}".partition(".")
        if package == "mne_trialvar" and path in _LABELS:
            kind = KINDS[_LABELS[path]]
            return kind.cls if issubclass(kind.cls, BaseEstimator | tuple) else _renaming(kind)
        if name not in _FOREIGN.get(module, "").split():
            raise pickle.UnpicklingError(
                f"it holds {module}.{name}, which is not loaded. If you trust the file, use "
                "pickle.load"
            )
        return super().find_class(module, name)


def read_pickle(file: IO[bytes]) -> Any:
    """Load whatever of the allowed classes a file holds. A fit brings itself up to date."""
    return _Unpickler(file).load()
