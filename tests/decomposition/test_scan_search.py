"""The extended method's batched screen against its own full fits, and the search's logic."""

import numpy as np
import pytest
from heads import WINDOW, dipolar_epochs, field, volume_forward
from hypothesis import given
from hypothesis import strategies as st

from mne_trialvar._decomposition.base import FitInput
from mne_trialvar._decomposition.scan.extended import Extended
from mne_trialvar._decomposition.scan.search import Scanner
from mne_trialvar._decomposition.specs import ComponentSpec
from mne_trialvar._input.layout import make_layout
from mne_trialvar._input.trials import read_trials
from mne_trialvar._input.windows import make_window
from mne_trialvar._numerics.subspaces import row_space, whiten_bases


@pytest.fixture(scope="module")
def prepared():
    """The method, and whitened lead fields of the true source and of two others."""
    forward = volume_forward()
    trials = read_trials(dipolar_epochs(field(forward, 83, (1e-7, -1e-7, 0)), n_trials=60)[0])
    layout = make_layout(trials, "meg")
    spec = ComponentSpec("p3", make_window(layout, **WINDOW))
    method = Extended(FitInput(trials, layout), spec)
    fields = forward["sol"]["data"][:68].T.reshape(-1, 3, 68)[[83, 82, 78]]
    bases = row_space(fields / layout.scale, 1e-5)[0] * layout.scale
    return method, whiten_bases(bases, method.filters)


def test_screen_of_a_fit_gives_that_fits_likelihood(prepared):
    method, bases = prepared
    values, screen = method.fit(bases)
    assert values.argmax() == 0
    assert screen(bases)[0] == pytest.approx(values[0], rel=0.02)
    assert (screen(bases) < 1.02 * values + 5).all()
    blind, free = (first(bases)[0] for first in method.first_screens())
    assert 0 < blind < free < 1.02 * values[0]


def test_every_source_is_fitted_to_the_same_data_in_the_same_noise(prepared):
    method, bases = prepared
    first, *others = (method.fit_one(basis) for basis in bases)
    assert all(fit.batch is first.batch and fit.weights is first.weights for fit in others)


def test_batched_scores_solve_the_normal_equations(prepared):
    method, bases = prepared
    screen = method.first_screens()[1]
    for basis, scores in zip(bases[:, :2], screen.scores(bases), strict=True):
        pairs = zip(screen.information, screen.precisions, strict=True)
        normal = sum(np.kron(in_time, basis @ in_space @ basis.T) for in_time, in_space in pairs)
        slope = (screen.gradient @ basis.T).ravel()
        assert np.sum(scores**2) == pytest.approx(slope @ np.linalg.solve(normal, slope), rel=1e-5)


class Table:
    """Candidates and a method in one, with given screened and fitted values."""

    budget = 30

    def __init__(self, screened, fitted):
        self.screened, self.fitted, self.filters = screened, fitted, np.eye(len(fitted))

    def __len__(self):
        return len(self.fitted)

    def bases(self, index):
        return self.filters[index, None]

    def batch_size(self, n_patterns):
        return 3

    def screen(self, bases):
        return abs(bases[:, 0]) @ self.screened

    def first_screens(self):
        return [self.screen]

    def fit(self, bases):
        return abs(bases[:, 0]) @ self.fitted, self.screen


@given(st.integers(0, 999), st.integers(1, 60), st.sampled_from([0.1, 10, 1000]))
def test_the_maps_maximum_is_a_full_fit_however_the_screen_errs(seed, count, error):
    rng = np.random.default_rng(seed)
    screened = rng.uniform(0, 100, count)
    table = Table(screened, screened + error * rng.normal(size=count))
    found = Scanner(table, table).screened()
    assert found.fitted[found.values.argmax()]
    assert np.array_equal(found.values[found.fitted], table.fitted[found.fitted])


def test_rivals_are_fitted_until_none_could_win():
    screened = 100 - np.arange(100.0)
    gains = np.full(100, 20.0)
    gains[2] += 8  # shows that fits differ
    gains[4] += 11.5  # wins, though it is not among the screen's first three
    table = Table(screened, screened + gains)
    found = Scanner(table, table).screened()
    assert (found.values.argmax(), found.n_rivals) == (4, 0)
    assert found.fitted.sum() < 30
