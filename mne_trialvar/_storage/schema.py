"""What a stored fit holds: each kind of object and its fields, under names that never change.

Files and pickles know an object only by its label and the names of its fields. So a class may move
or be renamed, and a renamed attribute is listed as ``stored_name:attribute``. A field that a file
lacks is not set, so a new one needs a default on its class. Any other change raises ``VERSION``,
and needs a module that converts the older format, as ``version1`` does.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sklearn.base import BaseEstimator

from .._decomposition.amplitudes import Reading
from .._decomposition.base import Estimates, FittedComponent, OtherPeak
from .._decomposition.contrast import Contrast
from .._decomposition.extended import ExtendedFit
from .._decomposition.overlap import Overlap
from .._decomposition.published.base import PublishedScore
from .._decomposition.published.common_waveforms import TakedaFit
from .._decomposition.published.swale import WeedaFit
from .._decomposition.published.trivial import LimpitiFit
from .._decomposition.scan.localise import Localised
from .._decomposition.specs import ComponentSpec
from .._decomposition.swale import Peak
from .._estimators.common_waveforms import CommonWaveformEstimator
from .._estimators.component import Component
from .._estimators.erpsub import ERPSUB
from .._estimators.swale import SWALE
from .._estimators.trivial import TriViAL
from .._estimators.weighted import WeightedAverager
from .._group.estimator import GroupEstimator
from .._group.template import Template
from .._input.events import Clock
from .._input.layout import Layout
from .._input.power import Grid, PowerTrials
from .._input.preparation import Preparation
from .._input.trials import Trials
from .._input.windows import Window
from .._model.frame import Frame
from .._model.group_prior import GroupPrior, SpreadPrior
from .._model.noise.artifacts import Screen
from .._model.noise.covariance import Noise
from .._model.noise.levels import Levels
from .._model.noise.space import Space
from .._model.problem import Request
from .._model.results.links import Link
from .._model.results.model import Located, Model
from .._model.results.parameters import Parameters
from .._model.separate import SeparateModels
from .._model.waves import Prior, Variations, Wave
from .._numerics.spatial import Whitener
from .._numerics.timeline import Timeline
from .._papers.ivannikov.weighting import Limits, Weigher
from .._papers.placements import Placements
from .._papers.takeda.fit import Weights
from . import version2

VERSION = 3


@dataclass(frozen=True)
class Kind:
    """A class, the fields that are stored, and the attributes that are not.

    Cached properties are never stored, and need no mention.
    """

    cls: type
    fields: str
    transient: str = ""
    retired: str = ""  # fields that only earlier formats have

    @cached_property
    def attributes(self) -> dict[str, str]:
        """The attribute for each stored name."""
        return {one.partition(":")[0]: one.rpartition(":")[2] for one in self.fields.split()}

    def split(self, instance: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """An object's fields by their stored names, and its attributes that are not listed."""
        state = instance._asdict() if hasattr(instance, "_asdict") else dict(vars(instance))
        fields = {name: state.pop(own) for name, own in self.attributes.items() if own in state}
        return fields, {
            name: value
            for name, value in state.items()
            if name not in self.transient.split()
            and not isinstance(getattr(self.cls, name, None), cached_property)
        }

    def renamed(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        """Stored fields by today's attributes. An estimator may also have some of its user's."""
        kept = (name for name in fields if name not in self.retired.split())
        return {self.attributes.get(name, name): fields[name] for name in kept}

    def build(self, fields: Mapping[str, Any]) -> Any:
        """The object again. It does not run ``__init__``, which for some kinds is a whole fit."""
        state = self.renamed(fields)
        if issubclass(self.cls, tuple):
            return self.cls(**state)
        instance: Any = object.__new__(self.cls)
        vars(instance).update(state)
        return instance


_ESTIMATOR = (
    "picks info epoch_tmin verbose evoked_ evokeds_ metadata_ _layout _warnings "
    "_sklearn_output_config _fitted_with _rows"
)
_LATENCY = (
    f"{_ESTIMATOR} tmin tmax max_shift method correct_overlap rank max_iter tol random_state "
    "polarity roi contrast artifacts_ reliability_ converged_ n_iter_ _fitted"
)
_DECOMPOSITION = (
    "layout components estimates converged n_iter unconvincing:undetected contrast readings"
)
_TRIALS = (
    "data info times events event_id selection metadata drop_log clock timeline sides reference"
)

KINDS = {
    # The public classes
    "TriViAL": Kind(
        TriViAL,
        f"{_LATENCY} name spatial_basis spatial_rank temporal_basis temporal_cov band forward "
        "labels patches exhaustive n_jobs spatial_rank_ noise_cov_ log_likelihood_ stc_ dipole_ "
        "refined_ _localised",
    ),
    "CommonWaveformEstimator": Kind(
        CommonWaveformEstimator,
        f"{_LATENCY} components n_components max_components spatial_rank channel_weights "
        "frequency_weights n_init init_spread residual_window n_jobs n_components_ evidence_ "
        "filters_ tfrs_ _moments objective_ restart_objectives_",
    ),
    "SWALE": Kind(
        SWALE,
        f"{_LATENCY} name n_components max_components peak_window n_basis temporal_basis "
        "waveforms detrend n_components_ evidence_ peaks_",
    ),
    "WeightedAverager": Kind(
        WeightedAverager,
        f"{_ESTIMATOR} method per_channel min_variance by name weights_ _given _floor _conditions "
        "_limits _unit _averages _by _name _shared _weigher _seen",
    ),
    "ERPSUB": Kind(
        ERPSUB,
        f"{_ESTIMATOR} n_components by name rank removed_ n_components_ eigenvalues_ evidence_ "
        "ch_names_ "
        "filters_ patterns_ _courses _fields _channels _knows_types",
    ),
    "GroupEstimator": Kind(
        GroupEstimator,
        "estimator n_jobs verbose estimators_ metadata_ subjects_ evoked_ evokeds_ _plain "
        "_templates _settings _warnings overrides exclude _sketches _digests",
        transient="_kept",
    ),
    "Component": Kind(
        Component, "name tmin tmax locked_to max_shift waveform polarity roi contrast"
    ),
    # Channels, times and trials
    "layout": Kind(Layout, "info times picks averaged scale preparation"),
    "preparation": Kind(Preparation, "reference spectrum has_offsets"),
    "window": Kind(Window, "tmin tmax max_shift times"),
    "trials": Kind(Trials, _TRIALS),
    "power trials": Kind(PowerTrials, f"{_TRIALS} grid"),
    "power grid": Kind(Grid, "info freqs method"),
    "clock": Kind(Clock, "seconds items made_up:are_indices"),
    "timeline": Kind(Timeline, "n_trials trials sources lags"),
    "whitener": Kind(Whitener, "filters patterns"),
    # What every method of the latency estimators has
    "component spec": Kind(
        ComponentSpec,
        "name window column waveform temporal_basis spatial_basis spatial_rank peak_samples "
        "polarity guide:group_prior roi",
    ),
    "fitted component": Kind(
        FittedComponent,
        "name window waveform peak column moving other_peaks beyond "
        "reversed_share is_hidden polarity roi",
    ),
    "other peak": Kind(OtherPeak, "time jitter is_rival"),
    "estimates": Kind(
        Estimates,
        "delay amplitude latency_sd amplitude_sd at_limit posterior holds:presence seen artifact",
        retired="latency",
    ),
    "contrast": Kind(Contrast, "selections sides reference"),
    "trial reading": Kind(Reading, "site smoothing is_timed times weights"),
    "reading": Kind(version2.Reading, "readout fixed factor offset"),
    "readout": Kind(version2.Readout, "frame filters precisions width"),
    "source map": Kind(Localised, "stc dipole positions values refined"),
    # The extended method
    "extended fit": Kind(
        ExtendedFit,
        f"{_DECOMPOSITION} specs model artifacts contaminated:not_evoked misfit mean_gains "
        "spatial_ranks background fields overlap",
        transient="model_fit",
        retired="state noise_cov",
    ),
    "overlap": Kind(Overlap, "layout response offset baseline timeline marks"),
    "group template": Kind(
        Template,
        "subjects weights channels scale fields offsets courses peaks jitter_evidence "
        "gain_evidence window units least given_polarity roi",
    ),
    # The published methods
    "published score": Kind(PublishedScore, "layout specs model"),
    "limpiti fit": Kind(
        LimpitiFit,
        f"{_DECOMPOSITION} log_likelihood spatial_ranks noise_cov:_noise_cov _filters _prior _gain "
        "_placements _coef _gram _scorer",
    ),
    "placements": Kind(Placements, "basis start reach n_times precision", retired="_in_epoch"),
    "takeda fit": Kind(
        TakedaFit,
        f"{_DECOMPOSITION} _whole:_specs _reaches _common _sizes _excess _spectra _weights _lags "
        "_marks _scorer objectives",
        retired="_asked",
    ),
    "takeda weights": Kind(Weights, "channels frequencies"),
    "weeda fit": Kind(
        WeedaFit,
        f"{_DECOMPOSITION} evidence peaks _channel _seen _pieces _window _trends _edges _shape "
        "_searches _scorer",
    ),
    "peak": Kind(Peak, "channel latency amplitude"),
    "weight limits": Kind(Limits, "min_variance max_still"),
    "weigher": Kind(Weigher, "typical averages errors"),
    # The model
    "model": Kind(Model, "parameters located held_out usable fingerprints departures"),
    "separate models": Kind(SeparateModels, "models places members"),
    "parameters": Kind(
        Parameters,
        "frame space screen requests waves variations noise noise_with_artifacts levels "
        "tempering noise_alone offset mean_courses links followers",
    ),
    "located": Kind(Located, "delay delay_sd amplitude amplitude_sd holds:presence probability"),
    "frame": Kind(
        Frame,
        "segment cosines omega render blind n_times max_shift n_trends corrected",
    ),
    "request": Kind(
        Request,
        "start length max_shift locked basis patterns waveform rank peak_range polarity "
        "guide:group_prior roi",
    ),
    "wave": Kind(Wave, "patterns samples courses spectra prior component known"),
    "variations": Kind(Variations, "patterns peaks spectra variances expected largest"),
    "prior": Kind(Prior, "lags delays gain_sd presence jitters gain_sds"),
    "link": Kind(Link, "spectra belief"),
    "guide": Kind(
        GroupPrior,
        "patterns offsets course peak peak_sd width_sd jitters gain_sds least:min_resemblance",
    ),
    "belief": Kind(SpreadPrior, "centre scale"),
    "noise": Kind(
        Noise,
        "bands precisions spectrum log_determinant",
        transient="pooled total",
        retired="pooled total floor",
    ),
    "noise levels": Kind(Levels, "typical variance"),
    "space": Kind(Space, "whitener variances ridge repeats"),
    "screen": Kind(Screen, "filters limits reach"),
}
LABELS = {kind.cls: label for label, kind in KINDS.items()}


def fields_of(instance: Any) -> dict[str, Any]:
    """What is stored of an object of a listed class, by stored name."""
    fields, unlisted = KINDS[LABELS[type(instance)]].split(instance)
    unlisted.pop("_metadata_request", None)  # which only routes arguments to fit
    if unlisted and not isinstance(instance, BaseEstimator):
        raise TypeError(
            f"The fit's {type(instance).__name__} has the attributes {sorted(unlisted)}, which "
            f"format version {VERSION} does not list. Delete them, or list them in {__name__}."
        )
    return fields | unlisted
