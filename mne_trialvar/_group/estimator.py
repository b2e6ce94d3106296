"""GroupEstimator: one response in a whole study."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import joblib
import mne
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import fitting_afresh
from .._estimators.latency import LatencyEstimator, trial_table
from .._estimators.saving import SaveMixin
from .._input.calls import public_call
from .._input.channels import resolve_shown
from .._input.messages import Verbose
from .._statistics.subject.fit import OTHER_UNITS, TOO_FEW
from .averages import GrandAverager
from .cohort import Cohort, EarlierFit
from .members import Member
from .study import Study, Subject, check_study, listed, load
from .subjects import Summary, summarise
from .template import Templates
from .verdicts import EXCLUDED, weights_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GroupEstimator(SaveMixin, BaseEstimator):
    """The same response in every subject of a study.

    Each subject is fitted alone, and then again under a group prior from the others: which peak is
    the component, its time course and topography, and how much it varies between trials. Subjects
    keep their own noise, topography, latency, jitter and size. Their channels, bad channels,
    sampling rates and numbers of trials may differ. See :doc:`/groups`.

    Parameters
    ----------
    estimator : TriViAL | SWALE | CommonWaveformEstimator
        What to fit to each subject, with the extended method and a set number of components. It is
        copied, not changed.
    overrides : dict | None
        For some subjects, a dict of the estimator's arguments that differ for them, such as
        ``{"sub-09": dict(tmin=0.5, tmax=0.8)}``. With a window, polarity or roi of their own they
        are fitted without the group prior.
    exclude : list | None
        Subjects to leave out of the fit and of the tests. Their files are not read.
    n_jobs : int | None
        Subjects to fit at once; -1 for all cores. This goes through joblib, so
        ``joblib.parallel_config("dask")`` sends them to a cluster. The result is the same.
    verbose : bool | str | int | None
        MNE's log level during the calls. A progress bar shows at "info".

    Attributes
    ----------
    estimators_ : dict
        Each subject's fit: an ordinary fitted estimator, which plots and measures new trials.
    metadata_ : pandas.DataFrame
        Their ``metadata_``, indexed by subject and epoch, with each subject's ``<name>_flag``. Do
        not test these columns for effects: use :func:`compare_conditions` or :meth:`to_data_frame`.
    subjects_ : pandas.DataFrame
        A row for each subject, with ``n_trials``, ``n_artifacts``, the fit's ``warnings``, and any
        ``overrides``. For each component, the values of :func:`measure_conditions` for all of the
        subject's trials: the mean ``<name>_latency`` and the ``<name>_jitter`` in seconds if it
        moves, and the amplitude ``<name>_peak`` in SI units, at the ``roi`` or else at the group's
        ``<name>_channel``, each with its 95 % interval (``_ci_low``, ``_ci_high``) and standard
        error (``_se``); and the conventional measures, such as ``<name>_window_mean``. Also
        ``<name>_latency_reliability`` and ``<name>_amplitude_reliability``; ``<name>_resemblance``,
        the cosine with the others' response; and ``<name>_flag``, which is empty, or else says why
        the subject has no clear peak or is left out (see :doc:`/groups`).
    evoked_ : mne.Evoked
        The grand average over the whole epoch, corrected for the jitter between trials and for the
        latencies between subjects. It includes the subjects who are flagged for their response, and
        ``nave`` is the number of subjects. With a ``contrast`` it is the difference wave.
    evokeds_ : dict of str to mne.Evoked
        The grand average of each component alone, at the subjects' mean latency.
    plain_evoked_ : mne.Evoked
        The ordinary grand average of the subjects in ``evoked_``.
    traces_ : dict
        By subject and component, a DataFrame of the curves that the report draws: the plain
        averages and the ``fit``, indexed by time in seconds, in µV, fT or fT/cm.
    warnings_ : list of str
        The warnings that the fit gave.

    See Also
    --------
    compare_conditions : Effects within and between subjects.
    measure_conditions : A row for each subject and condition.
    jitter_test : The subjects' jitter.

    Examples
    --------
    >>> study = {"sub-01": "sub-01_epo.fif", "sub-02": "sub-02_epo.fif"}
    >>> p3 = TriViAL(tmin=0.25, tmax=0.6, name="p3")  # doctest: +SKIP
    >>> group = GroupEstimator(p3, n_jobs=2).fit(study)  # doctest: +SKIP
    >>> compare_conditions(group, study, by="load * diagnosis")  # doctest: +SKIP
    """

    estimators_: dict[Subject, LatencyEstimator]
    metadata_: pd.DataFrame
    subjects_: pd.DataFrame
    evoked_: mne.Evoked
    evokeds_: dict[str, mne.Evoked]
    _plain: mne.Evoked
    _templates: Templates
    _settings: str  # tells whether ``estimator`` is still the one that was fitted
    _warnings: list[str]

    # Also of fits that were stored without them
    overrides: Any = None
    exclude: Any = None
    _sketches: Mapping[Subject, dict[str, pd.DataFrame]] = {}
    _digests: Mapping[Subject, dict[str, str]] = {}
    _kept: Mapping[Subject, Member] = {}  # never stored

    def __init__(
        self,
        estimator: Any,
        *,
        overrides: Any = None,
        exclude: Any = None,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.estimator = estimator
        self.overrides = overrides
        self.exclude = exclude
        self.n_jobs = n_jobs
        self.verbose = verbose

    @property
    def plain_evoked_(self) -> mne.Evoked:
        """The ordinary grand average of the subjects in ``evoked_``."""
        return self._plain

    @property
    def warnings_(self) -> list[str]:
        """The warnings that the fit gave."""
        return self._warnings

    @property
    def traces_(self) -> Mapping[Subject, dict[str, pd.DataFrame]]:
        """By subject and component, the plain averages and the fit that the report draws."""
        return self._sketches

    @property
    def reusable_(self) -> EarlierFit | None:
        """What the tests can use again, unless a setting has changed. Its class is internal."""
        if self._settings != self._hash() or self._templates.keys() != self.evokeds_.keys():
            return None
        return EarlierFit(self._digests, self._templates, self._kept)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit every subject.

        Parameters
        ----------
        X : dict
            Each subject's :class:`mne.Epochs`, or a path for :func:`io.read_epochs`, or a list of
            those for several runs; or what :func:`io.read_study` gives. A file is in memory only
            while that subject is worked on.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with fitting_afresh(self) as fresh:
            fresh._fit(*check_study(fresh, X))
        return self

    def to_data_frame(self, study: Any) -> pd.DataFrame:
        """Return a row for each trial of each subject, ready for a mixed model.

        Parameters
        ----------
        study : dict
            Trials of the fitted subjects, in any form that :meth:`fit` takes.

        Returns
        -------
        table : pandas.DataFrame
            The columns ``subject`` and ``epoch``, and then those of each subject's
            :meth:`TriViAL.to_data_frame`, with the group's ``<name>_flag``. Without a ``roi``,
            ``<name>_window_mean`` is at the group's channel. Subjects who were not fitted have no
            rows.
        """
        check_is_fitted(self)
        with public_call(self.verbose, self):
            study = check_study(self, study)[0]
            if unknown := [subject for subject in study if subject not in self.subjects_.index]:
                raise ValueError(f"The group was not fitted to {listed(unknown)}. Fit it again.")
            tables = {
                subject: self._data_frame(subject, load(runs))
                for subject, runs in study.items()
                if subject in self.estimators_
            }
        table = pd.concat(tables, names=["subject", "epoch"])
        own = {name: f"{name}_metadata" for name in table.index.names}
        return table.rename(columns=own).reset_index()

    def plot(self, study: Any = None, *, picks: Any = None, show: bool = True) -> "Figure":
        """Draw the grand average, and each subject's waveform, latency, jitter and peak.

        Parameters
        ----------
        study : dict | None
            Not needed, since the fit holds all that is drawn.
        picks : str | array-like | slice | None
            The channel to show, or several of one type, which are averaged. By default each
            component's ``roi``, or the channel where it is largest.
        show : bool
            Whether to show the figure on the screen.

        Returns
        -------
        figure : matplotlib.figure.Figure
            Two rows for each component. Flagged subjects are red.
        """
        from .._plots.common import finish  # pyplot is slow to import
        from .._plots.group import Panel, plot_group

        check_is_fitted(self)
        panels = []
        for name, evoked in self.evokeds_.items():
            evokeds = {subject: fit.evokeds_[name] for subject, fit in self.estimators_.items()}
            fit = next(iter(self.estimators_.values()))
            template = self._templates.get(name)  # an older fit may lack it
            channels = (template.roi or [template.channel]) if template else []
            channels = [one for one in channels if one in evoked.ch_names] or evoked.ch_names[:1]
            if picks is not None:
                channels = resolve_shown(evoked.info, picks)
            column = fit.decomposition_.component(name).column
            panels.append(Panel(name, channels, column, evoked, evokeds))
        return finish(plot_group(self._plain, self.evoked_, panels, self.subjects_), show)

    def _fit(self, study: Study, subjects: list[Subject]) -> None:
        """Fit the study, which lacks those of the ``subjects`` who are excluded."""
        cohort = Cohort(study, self.estimator, self.overrides, self.n_jobs)
        self._templates, self._digests = cohort.templates, cohort.digests
        self._settings = self._hash()
        summaries = cohort.ask(dict.fromkeys(cohort.study, summarise), keep=True)
        self._kept = cohort.members
        self.estimators_ = {subject: one.estimator for subject, one in summaries.items()}
        self._sketches = {subject: one.traces for subject, one in summaries.items()}
        self.subjects_ = self._subjects_table(summaries, study, subjects)
        tables = {s: self._flagged(s, fit.metadata_) for s, fit in self.estimators_.items()}
        self.metadata_ = pd.concat(tables, names=["subject", "epoch"])
        averaged = [
            subject
            for subject in sorted(summaries)
            if all(one.fault != OTHER_UNITS for one in self._kept[subject].verdicts.values())
        ]
        self.evokeds_ = {}
        for name in None, *self._templates:
            averager = GrandAverager([summaries[s].averages[name] for s in sorted(summaries)])
            averages = [summaries[subject].averages[name] for subject in averaged]
            if name is None:
                self._plain = averager.plain(averages, "plain grand average")
                self.evoked_ = averager.corrected(averages, "grand average")
            else:
                self.evokeds_[name] = averager.corrected(averages, name)

    def _subjects_table(
        self, summaries: dict[Subject, Summary], study: Study, subjects: list[Subject]
    ) -> pd.DataFrame:
        rows = {subject: one.row for subject, one in summaries.items()}
        for subject in set(subjects).difference(rows):
            rows[subject] = row = {"n_trials": 0, "n_artifacts": 0, "warnings": ""}
            for name in self._templates:
                row[f"{name}_channel"] = ""
                row[f"{name}_flag"] = TOO_FEW if subject in study else EXCLUDED
        table = pd.DataFrame(list(rows.values()), rows).loc[subjects].rename_axis("subject")
        if self.overrides:
            arguments = (self.overrides.get(subject, {}).items() for subject in subjects)
            table["overrides"] = [", ".join(f"{k}={v!r}" for k, v in own) for own in arguments]
        return table

    def _data_frame(self, subject: Subject, epochs: Any) -> pd.DataFrame:
        fit = self.estimators_[subject]
        weights = {
            name: weights_of(fit.decomposition_, name, template)
            for name, template in self._templates.items()
        }
        return self._flagged(subject, trial_table(fit, epochs, weights))

    def _flagged(self, subject: Subject, table: pd.DataFrame) -> pd.DataFrame:
        """Put a subject's flag in each of their rows; without one, the trials keep their own."""
        columns = [f"{name}_flag" for name in self.estimators_[subject].evokeds_]
        flags = self.subjects_.loc[subject, columns]
        return table.assign(**{key: flag or table.get(key, "") for key, flag in flags.items()})

    def _hash(self) -> str:
        return joblib.hash((self.estimator, self.overrides) if self.overrides else self.estimator)
