"""Opening fits that were pickled with the first release, whose classes have since changed.

Unpickling can run any code, so only the classes that such a fit holds are loaded.
"""

import pickle
from types import SimpleNamespace
from typing import IO, Any

import numpy as np

from .._estimators.decomposition import FittedComponent
from .._estimators.extended import ExtendedFit
from .._estimators.published_score import PublishedScore
from .._estimators.specs import ComponentSpec
from .._model import (
    Basis,
    Frame,
    Levels,
    Located,
    Model,
    Noise,
    Parameters,
    Prior,
    Request,
    Screen,
    Space,
    Term,
)

_ESTIMATORS, _MODEL = "mne_trialvar._estimators.", "mne_trialvar._numerics.model."

# Classes that are where they were, by module
_KEPT = {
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
    "pandas": "DataFrame Series Index RangeIndex StringDtype",
    "pandas.arrays": "StringArray ArrowStringArray",
    "pandas.core.frame": "DataFrame",
    "pandas.core.series": "Series",
    "pandas.core.indexes.base": "Index _new_Index",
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
    "mne_trialvar._boundary.layout": "Layout",
    "mne_trialvar._boundary.power": "Grid PowerTrials",
    "mne_trialvar._boundary.trials": "Trials",
    "mne_trialvar._boundary.windows": "Window",
    "mne_trialvar._numerics.spatial": "Whitener",
    _ESTIMATORS + "common_waveforms": "CommonWaveformEstimator",
    _ESTIMATORS + "common_waveforms_published": "PublishedFit",
    _ESTIMATORS + "component": "Component",
    _ESTIMATORS + "decomposition": "Estimates",
    _ESTIMATORS + "erpsub": "ERPSUB",
    _ESTIMATORS + "swale": "SWALE",
    _ESTIMATORS + "swale_peaks": "Peak",
    _ESTIMATORS + "swale_published": "PublishedFit",
    _ESTIMATORS + "trivial": "TriViAL",
    _ESTIMATORS + "trivial_published": "PublishedFit",
    _ESTIMATORS + "trivial_scan": "Localised",
    _ESTIMATORS + "weighted": "WeightedAverager",
}
_MOVED = {
    "mne_trialvar._numerics.placements.Placements": "mne_trialvar._papers.placements",
    "mne_trialvar._numerics.takeda_fit.Weights": "mne_trialvar._papers.takeda.fit",
    "mne_trialvar._numerics.weighting.Limits": "mne_trialvar._papers.ivannikov.weighting",
    "mne_trialvar._numerics.weighting.Weigher": "mne_trialvar._papers.ivannikov.weighting",
}
# Those with a new name, and those whose attributes are read into today's model below
_REPLACED: dict[str, type] = {
    _ESTIMATORS + "decomposition.Response": FittedComponent,
    _ESTIMATORS + "extended.ExtendedFit": ExtendedFit,
    _ESTIMATORS + "extended.Sought": ComponentSpec,
    _ESTIMATORS + "extended.Yardstick": PublishedScore,
    _MODEL + "artifacts.Screen": Screen,
    _MODEL + "noise.Noise": Noise,
    _MODEL + "noise.Space": Space,
    _MODEL + "noise.Unevenness": Levels,
    **dict.fromkeys(
        (
            _MODEL + name
            for name in "frame.Frame frame.Shapes frame.Target posterior.Prior result.Located "
            "result.ShiftModel state.Part state.Source".split()
        ),
        SimpleNamespace,
    ),
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (whole := f"{module}.{name}") in _REPLACED:
            return _REPLACED[whole]
        if whole not in _MOVED and name not in _KEPT.get(module, "").split():
            raise pickle.UnpicklingError(f"it holds {whole}, which no fit of version 0.1 needs")
        return super().find_class(_MOVED.get(whole, module), name)


def read_pickle(file: IO[bytes]) -> Any:
    """Load whatever of the allowed classes a file holds, and bring a fit up to date."""
    estimator = _Unpickler(file).load()
    if (fitted := getattr(estimator, "_fitted", None)) is None:
        return estimator
    _rename(
        fitted,
        responses="components",
        sought="specs",
        _yardstick="_scorer",
        _mean_gains="mean_gains",
    )
    n_times = len(fitted.layout.times)
    if isinstance(fitted, ExtendedFit):
        fitted.model = _model(fitted.model, n_times)
        fitted.spatial_ranks = {
            spec.name: len(term.patterns)
            for spec, term in zip(fitted.specs, fitted.model.parameters.terms, strict=True)
        }
    elif (scorer := vars(fitted).get("_scorer")) is not None:
        _rename(scorer, _layout="layout", _sought="specs", _model="model")
        scorer.model = scorer.model and _model(scorer.model, n_times)
    return estimator


def _rename(instance: Any, **names: str) -> None:
    for old in names.keys() & vars(instance).keys():
        setattr(instance, names[old], vars(instance).pop(old))


def _model(old: Any, n_times: int) -> Model:
    """A term for each old component. What was fixed beside them was kept as one mean signal."""
    requests = [Request(**vars(part.target)) for part in old.parts]
    frame = Frame(**vars(old.frame), n_times=n_times, max_shift=max(r.max_shift for r in requests))
    parameters = Parameters(
        frame,
        old._space,
        old._screen,
        requests,
        [_term(part, k) for k, part in enumerate(old.parts)],
        old._noise[0],
        old._dirty_noise[0],
        old._noise[1],
        old._confidence,
        old._noise_alone,
        old._background,
    )
    located = [Located(**vars(one), holds=0 * one.delay + 1) for one in old.located]
    return Model(parameters, located, old.held_out, old.usable, old._marks)


def _term(part: Any, component: int) -> Term:
    shapes, prior, lags = part.shapes, part.prior, part.lags
    samples = part.target.start - shapes.inside.start + np.arange(len(shapes.modes))
    # The delays were a mixture of normal distributions with these SDs, cut at max_shift.
    jitters = np.geomspace(0.002, 1.5, 48)[:, None] * (lags[-1] or 1.0)
    squared = ((lags - prior.centre) / jitters) ** 2
    density = np.exp(np.maximum((squared.min(axis=1, keepdims=True) - squared) / 2, -40))
    delays = prior.jitter_weights @ (density / density.sum(axis=1, keepdims=True))
    return Term(
        Basis(samples, shapes.modes, shapes.spectra, np.ones((1, shapes.modes.shape[1]))),
        np.array([source.pattern for source in part.sources]),
        prior.size * np.array([source.course for source in part.sources]),
        Prior(lags, delays, prior.gain_sd),
        component,
        part.subspace,
        part.target.waveform is not None,
    )
