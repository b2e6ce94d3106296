"""GroupEstimator: one response in a whole study."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import joblib
import mne
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._estimators.extent import extent_of
from .._estimators.latency import LatencyEstimator, trial_table
from .._estimators.saving import SaveMixin
from .._input.calls import fitting_afresh, public_call
from .._input.channels import resolve_shown
from .._input.messages import Verbose
from .._numerics.shifting import shift
from .averages import grand_averages, pool
from .checks import check_subjects, list_excluded, make_recipe, pass_on
from .cohort import Cohort
from .fitting import Recipe
from .people import Kept, describe_person, table_of_people
from .study import MIN_PEOPLE, Study, Subject, check_study, for_each, listed, load
from .template import Template
from .verdicts import OTHER_UNITS, OUTCOMES, site_of, warn_of_verdicts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GroupEstimator(SaveMixin, BaseEstimator):
    """The same response in every person of a study.

    Each person is fitted alone, and then again with what the others say: which peak is meant, its
    time course and topography, and how much it varies between trials. People keep their own noise,
    topography, latency, jitter and size. Their channels, bad channels, sampling rates and numbers
    of trials may differ. See :doc:`/groups`.

    Parameters
    ----------
    estimator : TriViAL | SWALE | CommonWaveformEstimator
        What to fit to each person, with the extended method and a set number of components. It is
        copied, not changed.
    overrides : dict | None
        For some subjects, a dict of the estimator's arguments that differ for them, such as
        ``{"sub-09": dict(tmin=0.5, tmax=0.8)}``. With a window, polarity or roi of their own they
        are fitted without the others' help.
    exclude : list | None
        Subjects to leave out of the fit and of the tests. Their files are not read.
    n_jobs : int | None
        People to fit at once; -1 for all cores. This goes through joblib, so
        ``joblib.parallel_config("dask")`` sends them to a cluster. The result is the same.
    verbose : bool | str | int | None
        MNE's log level during the calls. A progress bar shows at "info".

    Attributes
    ----------
    estimators_ : dict
        Each subject's fit: an ordinary fitted estimator, which plots and measures new trials.
    metadata_ : pandas.DataFrame
        Their ``metadata_``, indexed by subject and epoch, with each person's ``<name>_flag``. Do
        not test these columns for effects: use :func:`compare_conditions` or :meth:`to_data_frame`.
    subjects_ : pandas.DataFrame
        A row for each person, with ``n_trials``, ``n_artifacts`` and the fit's ``warnings``. For
        each component: the mean ``<name>_latency`` and the ``<name>_jitter`` in seconds if it
        moves, and ``<name>_peak``, the mean size of the clean trials in SI units at the ``roi`` or
        the group's ``<name>_channel``,
        each with its 95 % interval (``_ci_low``, ``_ci_high``) and none pulled toward the group's
        mean; ``<name>_latency_reliability`` and ``<name>_amplitude_reliability``;
        ``<name>_resemblance``, the cosine with the others' response; and ``<name>_flag``, which is
        empty, or else says why the person has no clear peak or is left out (see :doc:`/groups`).
        The standard errors (``_se``) and the usual measures, such as ``<name>_window_mean``, are
        those of :func:`measure_conditions` for all of a person's trials.
        With ``overrides`` there is a column of that name.
    evoked_ : mne.Evoked
        The grand average over the whole epoch, without the smear of the jitter between trials and
        of the latencies between people. People count whatever their response; ``nave`` counts them.
        With a ``contrast`` it is the difference wave.
    evokeds_ : dict of str to mne.Evoked
        The grand average of each component alone, at the people's mean latency.

    See Also
    --------
    compare_conditions : Effects within and between people.
    measure_conditions : A row for each person and condition.
    jitter_test : The people's jitter.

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
    _plain: mne.Evoked  # the ordinary grand average of the people in ``evoked_``
    _templates: dict[str, Template]
    _settings: str  # tells whether ``estimator`` is still the one that was fitted
    _warnings: list[str]

    # Also of fits that were stored without them
    overrides: Any = None
    exclude: Any = None
    _sketches: Mapping[Subject, dict[str, pd.DataFrame]] = {}
    _digests: Mapping[Subject, dict[str, str]] = {}  # of the fitted trials
    _kept: Mapping[Subject, Kept] = {}  # never stored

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

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit every person.

        Parameters
        ----------
        X : dict
            Each subject's :class:`mne.Epochs`, or a path for :func:`io.read_epochs`, or a list of
            those for several runs; or what :func:`io.read_study` gives. A file is in memory only
            while that person is worked on.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with fitting_afresh(self) as fresh:
            fresh._fit(check_study(X, extent_of(self)))
        return self

    def to_data_frame(self, study: Any) -> pd.DataFrame:
        """Return a row for each trial of each person, ready for a mixed model.

        Parameters
        ----------
        study : dict
            Trials of the fitted people, in any form that :meth:`fit` takes.

        Returns
        -------
        table : pandas.DataFrame
            The columns ``subject`` and ``epoch``, and then those of each person's
            :meth:`TriViAL.to_data_frame`, with the group's ``<name>_flag``. Without a ``roi``,
            ``<name>_window_mean`` is at the group's channel. People who were not fitted have no
            rows.
        """
        check_is_fitted(self)
        with public_call(self.verbose, self):
            study = self._study(study)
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
        """Draw the grand average, and each person's waveform, latency, jitter and peak.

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
            Two rows for each component. Flagged people are red.
        """
        from .._plots.common import finish  # pyplot is slow to import
        from .._plots.group import Panel, plot_group

        check_is_fitted(self)
        panels = []
        for name, evoked in self.evokeds_.items():
            people = {subject: fit.evokeds_[name] for subject, fit in self.estimators_.items()}
            fit = next(iter(self.estimators_.values()))
            site = self._templates[name].site if name in self._templates else []
            site = [one for one in site if one in evoked.ch_names] or evoked.ch_names[:1]
            site = site if picks is None else resolve_shown(evoked.info, picks)
            panels.append(
                Panel(name, site, fit.decomposition_.component(name).column, evoked, people)
            )
        return finish(plot_group(self._plain, self.evoked_, panels, self.subjects_), show)

    def _fit(self, whole: Study) -> None:
        check_subjects(whole, self.overrides, self.exclude)
        cohort = Cohort(self._included(whole), self._recipe(), self.n_jobs)
        self._templates, self._settings = cohort.templates, self._hash()
        self._digests = {subject: one.digests for subject, one in cohort.intakes.items()}
        people = for_each(
            describe_person, cohort.study, self.n_jobs, cohort.recipe, self._templates
        )
        self._kept = {
            s: Kept(p.estimator, p.model_fit, p.verdicts) for s, p in people.items() if p.model_fit
        }
        self.estimators_ = {subject: one.estimator for subject, one in people.items()}
        self._sketches = {subject: one.sketches for subject, one in people.items()}
        names = list(next(iter(self.estimators_.values())).evokeds_)
        self.subjects_ = table_of_people(list(whole), people, cohort.too_few, self.overrides)
        tables = {s: self._flagged(s, fit.metadata_) for s, fit in self.estimators_.items()}
        self.metadata_ = pd.concat(tables, names=["subject", "epoch"])
        averages = [people[subject].average for subject in self._averaged()]
        among = [people[subject].average.plain for subject in sorted(people, key=str)]
        self._plain, self.evoked_ = grand_averages(averages, among, "grand average")
        self._plain.comment = "plain grand average"
        self.evokeds_ = {name: self._grand_component(name) for name in names}
        warn_of_verdicts({subject: one.verdicts for subject, one in people.items()})
        pass_on({subject: one.warnings for subject, one in people.items()})

    def _data_frame(self, subject: Subject, epochs: Any) -> pd.DataFrame:
        fit = self.estimators_[subject]
        sites = {
            name: site_of(fit.decomposition_.component(name), fit.layout_, template)
            for name, template in self._templates.items()
        }
        return self._flagged(subject, trial_table(fit, epochs, sites))

    def _flagged(self, subject: Subject, table: pd.DataFrame) -> pd.DataFrame:
        """A person's flag in each of their rows; without one, the trials keep their own."""
        columns = [f"{name}_flag" for name in self.estimators_[subject].evokeds_]
        flags = self.subjects_.loc[subject, columns]
        return table.assign(**{key: flag or table.get(key, "") for key, flag in flags.items()})

    def _recipe(self) -> Recipe:
        return make_recipe(self.estimator, self.overrides)

    def _included(self, study: Study) -> Study:
        excluded = list_excluded(self.exclude)
        if len(kept := {s: runs for s, runs in study.items() if s not in excluded}) < MIN_PEOPLE:
            raise ValueError(f"exclude leaves {len(kept)} of {len(study)}, but a group needs two.")
        return kept

    def _study(self, X: Any) -> Study:
        """The people to test. Those who were excluded from a fit need not be given again."""
        study = check_study(X, extent_of(self))
        fitted = dict.fromkeys(self.subjects_.index if hasattr(self, "subjects_") else ())
        check_subjects(fitted | study, self.overrides, self.exclude)
        return self._included(study)

    def _hash(self) -> str:
        return joblib.hash((self.estimator, self.overrides) if self.overrides else self.estimator)

    def _cohort(self, X: Any, n_jobs: int | None) -> Cohort:
        """For the tests, with the work of the fit if that was of these very trials and settings."""
        cohort = Cohort(self._study(X), self._recipe(), self.n_jobs if n_jobs is None else n_jobs)
        if (
            self._digests.keys() == cohort.intakes.keys()
            and all(
                self._digests[s].items() <= i.digests.items() for s, i in cohort.intakes.items()
            )
            and self._settings == self._hash()
            and self._templates.keys() == self.evokeds_.keys()
        ):
            cohort.templates, cohort.kept = self._templates, self._kept
        return cohort

    def _averaged(self) -> list[Subject]:
        """Everyone who was fitted, and has the others' units."""
        flags = self.subjects_.loc[list(self.estimators_), [f"{n}_flag" for n in self._templates]]
        return sorted(flags.index[(flags != OTHER_UNITS).all(axis=1)].tolist(), key=str)

    def _grand_component(self, name: str) -> mne.Evoked:
        fits = [self.estimators_[subject] for subject in self._averaged()]
        components, evokeds = zip(
            *((f.decomposition_.component(name), f.evokeds_[name]) for f in fits), strict=True
        )
        timed = [self.subjects_.loc[s, f"{name}_flag"] not in OUTCOMES for s in self._averaged()]
        mean = np.average([one.peak for one in components], weights=timed if any(timed) else None)
        data = [
            shift(evoked.data, (mean - one.peak) * evoked.info["sfreq"], fill="edge")
            if one.window.max_shift and is_timed
            else evoked.data
            for one, evoked, is_timed in zip(components, evokeds, timed, strict=True)
        ]
        among = [self.estimators_[s].evokeds_[name] for s in sorted(self.estimators_, key=str)]
        return pool(evokeds, data, among, name)
