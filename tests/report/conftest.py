"""Small fits that the tests of the report share. Copy one before changing it."""

import mne
import pytest
from studies import person

import mne_trialvar as tv

CHANNELS = ["Cz", "Pz", "Oz"]
NAMED = dict(name="p3", tmin=0.25, tmax=0.6, max_shift=0.12, polarity="pos", roi=["Pz"])


@pytest.fixture(scope="session")
def oddball():
    """24 trials, of which the sixth is an artifact and the hard ones are later."""
    epochs = person(0, slowing=0.06, channels=CHANNELS).epochs
    epochs.get_data(copy=False)[5] *= 300
    return epochs


@pytest.fixture(scope="session")
def p3_fit(oddball):
    return tv.TriViAL(**NAMED).fit(oddball)


@pytest.fixture(scope="session")
def task_effects(p3_fit, oddball):
    return tv.compare_conditions(p3_fit, oddball, "task", details=True)


@pytest.fixture(scope="session")
def mixed_group():
    """Of five subjects the first has other settings, one no response, and the last is excluded."""
    study = {
        name: person(k, n=12, snr=4.0 * (name != "none"), channels=CHANNELS).epochs
        for k, name in enumerate(["own", "a", "<b>$\\x$</b>", "none", "gone"])
    }
    group = tv.GroupEstimator(
        tv.TriViAL(**NAMED), overrides={"own": dict(tmax=0.65)}, exclude=["gone"]
    )
    with pytest.warns(RuntimeWarning, match="none"):
        return group.fit(study)


@pytest.fixture
def unrendered(monkeypatch):
    """Add a figure's title in its place, since rendering takes most of a report's time."""

    def add_figure(report, figure, title, image_format, **options):
        report.add_html("(figure)", title, **options)

    monkeypatch.setattr(mne.Report, "add_figure", add_figure)
