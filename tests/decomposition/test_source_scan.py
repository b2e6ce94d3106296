"""TriViAL(forward=...): the location, the map, the dipole, and what is refused."""

import pickle
import warnings

import mne
import numpy as np
import pytest
from heads import (
    CENTRE,
    SUBJECT,
    WINDOW,
    cortex,
    dipolar_epochs,
    field,
    grid,
    make_forward,
    sensors,
    volume_forward,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs

both_methods = pytest.mark.parametrize("method", ["published", "extended"])
MOMENT = 400e-9


def scan(epochs, forward=None, method="published", **settings):
    forward = volume_forward() if forward is None else forward
    return TriViAL(forward=forward, method=method, **(WINDOW | settings)).fit(epochs)


def nearest(forward, offset):
    return int(np.linalg.norm(forward["source_rr"] - CENTRE - offset, axis=1).argmin())


@pytest.fixture(scope="module")
def planted():
    """Epochs with a tangential dipole on the grid; its index, moment and delays."""
    forward = volume_forward()
    source = nearest(forward, (0.025, 0.025, 0.04))
    moment = np.cross(forward["source_rr"][source] - CENTRE, (1, 0.3, 0))
    moment *= MOMENT / np.linalg.norm(moment)
    epochs, delays = dipolar_epochs(field(forward, source, moment))
    return epochs, source, moment, delays


@pytest.fixture(scope="module")
def surface(tmp_path_factory):
    """A cortex, its free forward solution, and Epochs with a source along one normal."""
    pytest.importorskip("nibabel")
    folder = tmp_path_factory.mktemp("subjects")
    src = cortex(folder)
    forward = make_forward(src)
    source = nearest(forward, (0.035, 0.025, 0.02))
    normal = src[1]["nn"][src[1]["vertno"][source - src[0]["nuse"]]]
    epochs, _ = dipolar_epochs(field(forward, source, MOMENT * normal))
    return folder, src, forward, epochs, source, normal


def assert_found(fit, forward, source, moment, tolerance=0.2):
    assert fit.stc_.data.argmax() == source
    assert_allclose(fit.dipole_.pos[0], forward["source_rr"][source], atol=1e-6)
    found = fit.dipole_.amplitude[0] * fit.dipole_.ori[0]
    assert np.linalg.norm(found - moment) < tolerance * np.linalg.norm(moment)


@both_methods
@pytest.mark.parametrize("picks", ["meg", "eeg", None])
def test_finds_the_source_its_moment_and_its_delays(planted, method, picks):
    epochs, source, moment, delays = planted
    fit = scan(epochs, method=method, picks=picks)
    assert_found(fit, volume_forward(), source, moment)
    assert type(fit.stc_) is mne.VolSourceEstimate
    assert_array_equal(fit.stc_.vertices[0], volume_forward()["src"][0]["vertno"])
    assert fit.dipole_.times[0] == fit.stc_.times[0] == pytest.approx(0.15, abs=0.011)
    assert 85 < fit.dipole_.gof[0] <= 100
    assert np.std(fit.metadata_["trivial_delay"] - delays) < 0.4 * delays.std()
    assert fit.evoked_.ch_names == epochs.ch_names


def test_the_published_dipole_is_at_the_named_peak(planted):
    _, source, moment, _ = planted
    pattern = field(volume_forward(), source, moment)
    epochs = dipolar_epochs(pattern)[0].pick("mag")
    epochs.apply_function(lambda x: x - 0.5 * np.roll(x, 7))  # a later lobe of the other sign
    top = np.abs(mne.EvokedArray(pattern[:, None], sensors()).get_data("mag")).argmax()
    sign = np.sign(epochs.average().data[top, 20])
    fit = scan(epochs, tmax=0.3, polarity=-sign, roi=epochs.ch_names[top])
    assert fit.metadata_["trivial_latency"].mean() == pytest.approx(0.22, abs=0.015)
    assert fit.dipole_.times[0] == pytest.approx(0.22, abs=0.015)


def test_batched_likelihood_equals_a_plain_fit(planted):
    epochs, source = planted[0].copy().pick("meg"), planted[1]
    fit = scan(epochs, exhaustive=True)
    assert fit.refined_.all()
    for index in 0, 40, source:
        lead = volume_forward()["sol"]["data"][:68, 3 * index : 3 * index + 3]
        plain = TriViAL(spatial_basis=lead, method="published", **WINDOW)
        with warnings.catch_warnings(action="ignore"):  # a wrong source follows noise
            plain.fit(epochs)
        assert plain.spatial_rank_ == 2
        assert fit.stc_.data[index, 0] == pytest.approx(plain.log_likelihood_[-1], rel=1e-6)
    assert_allclose(fit.metadata_, plain.metadata_, atol=1e-6)
    assert fit.spatial_rank_ == 2


def test_extended_result_is_a_plain_fit_at_the_best_source(planted):
    epochs, source = planted[0].copy().pick("mag"), planted[1]
    lead = mne.pick_channels_forward(volume_forward(), epochs.ch_names)["sol"]["data"]
    plain = TriViAL(spatial_basis=lead[:, 3 * source : 3 * source + 3], **WINDOW).fit(epochs)
    assert_allclose(scan(epochs, method="extended").metadata_, plain.metadata_, atol=2e-3)


@pytest.mark.parametrize(("method", "count"), [("published", 80), ("extended", 10)])
def test_screening_and_exhaustive_scan_agree(method, count):
    forward = volume_forward()
    source = nearest(forward, (-0.025, 0.0, 0.05))
    epochs, _ = dipolar_epochs(field(forward, source, (0, 0.1 * MOMENT, 0)), random_state=1)
    near = np.linalg.norm(forward["source_rr"] - forward["source_rr"][source], axis=1).argsort()
    settings = dict(method=method, picks="meg", labels=near[:count])
    screened, whole = scan(epochs, **settings), scan(epochs, exhaustive=True, **settings)
    assert screened.stc_.data.argmax() == whole.stc_.data.argmax() == source
    refined = screened.refined_
    assert refined[source]
    assert refined.sum() < whole.refined_.sum() == count
    assert_allclose(screened.stc_.data[refined], whole.stc_.data[refined], rtol=1e-6)
    assert (
        np.corrcoef(screened.stc_.data[near[:count], 0], whole.stc_.data[near[:count], 0])[0, 1]
        > 0.9
    )


@both_methods
def test_jobs_and_channel_order_change_nothing(planted, method):
    epochs = planted[0].copy().pick("mag")
    shuffled = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    expected = scan(epochs, method=method).stc_.data
    assert_array_equal(scan(epochs, method=method, n_jobs=2).stc_.data, expected)
    if method == "published":  # both methods get the same lead fields
        assert_allclose(scan(shuffled).stc_.data, expected, rtol=1e-6)


def project(epochs):
    """Remove each sensor type's strongest direction, which holds much of the response."""
    projs = mne.compute_proj_epochs(epochs, n_grad=1, n_mag=1, n_eeg=1)
    return epochs.add_proj(projs).apply_proj()


@pytest.mark.parametrize(
    ("change", "picks"),
    [
        (lambda e: e.set_eeg_reference(), "eeg"),
        (lambda e: e.set_eeg_reference(projection=True).apply_proj(), "eeg"),
        (lambda e: e.set_eeg_reference(["F4"]), "eeg"),
        (lambda e: e.set_eeg_reference(["F4"]).drop_channels("F4"), "eeg"),
        (lambda e: e.set_eeg_reference(["F4", "T8"]), None),
        (lambda e: e.set_eeg_reference(), slice(75, None)),
        (project, None),
        (project, slice(10, None)),
        (lambda e: e.add_proj(mne.compute_proj_epochs(e, n_grad=1, n_mag=1, n_eeg=0)), "meg"),
    ],
)
@pytest.mark.filterwarnings("ignore:The projectors .*planar.* are not applied")
def test_lead_field_gets_the_datas_reference_and_projectors(planted, change, picks, tmp_path):
    epochs, source, moment, _ = planted
    change(epochs.copy()).save(tmp_path / "x-epo.fif")
    epochs = mne.read_epochs(tmp_path / "x-epo.fif", proj=False)
    fit = scan(epochs, picks=picks)
    assert_found(fit, volume_forward(), source, moment, tolerance=0.3)
    assert fit.dipole_.gof[0] > 80


@both_methods
def test_directions_that_cleaning_nearly_emptied_are_left_out(planted, method):
    epochs, source, moment, _ = planted
    epochs = epochs.copy().pick("mag")
    gone = np.linalg.qr(np.random.default_rng(0).normal(size=(34, 4)))[0]
    traces = 0.01 * dipolar_epochs(np.zeros(100), random_state=5)[0].get_data("mag")
    epochs.apply_function(lambda x: x + gone @ gone.T @ (traces - x), channel_wise=False)
    assert_found(scan(epochs, method=method), volume_forward(), source, moment)


@pytest.mark.parametrize(
    ("method", "orientation"),
    [
        ("published", {}),
        ("published", dict(surf_ori=True)),
        ("published", dict(force_fixed=True)),
        ("extended", dict(force_fixed=True)),
    ],
)
def test_surface(surface, method, orientation):
    _, _, free, epochs, source, normal = surface
    forward = mne.convert_forward_solution(free, use_cps=False, **orientation)
    fit = scan(epochs, forward, method)
    assert type(fit.stc_) is mne.SourceEstimate
    assert fit.stc_.subject == SUBJECT
    assert_found(fit, free, source, MOMENT * normal)


def test_map_goes_into_mnes_functions(surface, planted, tmp_path):
    folder, src, forward, epochs, source, _ = surface
    stc = scan(epochs, forward).stc_
    assert stc.get_peak()[0] == src[1]["vertno"][source - src[0]["nuse"]]
    morph = mne.compute_source_morph(stc, SUBJECT, SUBJECT, folder, spacing=None, smooth="nearest")
    assert morph.apply(stc).data.max() == pytest.approx(stc.data.max())
    fit = scan(planted[0], picks="mag")
    assert fit.stc_.get_peak()[0] == volume_forward()["src"][0]["vertno"][planted[1]]
    fit.dipole_.save(tmp_path / "best.dip")
    assert_allclose(mne.read_dipole(tmp_path / "best.dip").pos, fit.dipole_.pos, atol=1e-4)


def test_mixed_and_discrete_spaces_and_named_volumes(surface):
    _, src, free, epochs, source, normal = surface
    deep = grid(40.0)
    deep[0].update(seg_name="Deep", subject_his_id=SUBJECT)
    mixed = make_forward(src + deep)
    fit = scan(epochs, mixed)
    assert type(fit.stc_) is mne.MixedSourceEstimate
    assert_found(fit, mixed, source, MOMENT * normal)
    with warnings.catch_warnings(action="ignore"):
        inside = scan(epochs, mixed, labels="Deep").stc_
    assert inside.volume().data.any()
    assert not inside.surface().data.any()

    places = free["source_rr"][[0, source, 5]]
    points = mne.setup_volume_source_space(pos=dict(rr=places, nn=np.tile(normal, (3, 1))))
    discrete = make_forward(points)
    fit = scan(epochs, discrete)
    assert type(fit.stc_) is mne.VolSourceEstimate
    assert_found(fit, discrete, 1, MOMENT * normal)


def halves(src):
    """The front and the back of each hemisphere."""
    return [
        mne.Label(np.flatnonzero(side * space["rr"][:, 1] > 0.005), hemi=hemi, subject=SUBJECT)
        for space, hemi in zip(src, ("lh", "rh"), strict=True)
        for side in (1, -1)
    ]


def test_labels_restrict_the_search(surface):
    _, src, forward, epochs, source, normal = surface
    left_front, _, right_front, right_back = halves(src)
    fit = scan(epochs, forward, labels=left_front + right_front)
    assert_found(fit, forward, source, MOMENT * normal)
    assert not fit.stc_.in_label(right_back).data.any()
    elsewhere = scan(epochs, forward, labels=[right_back])
    assert elsewhere.dipole_.pos[0, 1] < 0
    assert elsewhere.stc_.data.max() < fit.stc_.data.max()


@both_methods
def test_a_label_as_one_patch(surface, method):
    _, src, free, _, _, _ = surface
    forward = mne.convert_forward_solution(free, force_fixed=True, use_cps=False)
    labels = halves(src)
    inside = (forward["source_rr"][:, 0] > 0) & (forward["source_rr"][:, 1] > 0.005)
    epochs, delays = dipolar_epochs(forward["sol"]["data"][:, inside].sum(axis=1) * MOMENT / 3)
    fit = scan(epochs, forward, method, labels=labels, patches=True)
    assert_array_equal(fit.stc_.data[:, 0] == fit.stc_.data.max(), inside)
    assert fit.dipole_.pos[0].tolist() in forward["source_rr"][inside].tolist()
    assert np.std(fit.metadata_["trivial_delay"] - delays) < 0.4 * delays.std()


@both_methods
def test_a_silent_source_gets_zero(planted, method):
    epochs, source, _, _ = planted
    places = np.array([CENTRE + 1e-12, volume_forward()["source_rr"][source]])
    info = mne.pick_info(sensors(), range(68))
    points = mne.setup_volume_source_space(pos=dict(rr=places, nn=np.eye(3)[:2]))
    forward = make_forward(points, info)
    assert scan(epochs, forward, method, picks="meg").stc_.data[0, 0] == 0
    with pytest.raises(ValueError, match="None of the searched sources"):
        scan(epochs, forward, method, picks="meg", labels=[0])


def test_warns_when_rivals_are_left_unfitted(monkeypatch):
    monkeypatch.setattr("mne_trialvar._decomposition.published.trivial.Published.budget", 5)
    epochs, _ = dipolar_epochs(np.zeros(100), n_trials=10)
    with pytest.warns(RuntimeWarning) as caught:
        scan(epochs, picks="mag")
    assert any("no clear peak" in str(warning.message) for warning in caught)


def test_a_rhythm_misleads_the_published_method_which_says_so(planted):
    forward, (_, source, moment, _) = volume_forward(), planted
    epochs, _ = dipolar_epochs(field(forward, source, moment / 30), n_trials=60)
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (60, 1, 1))
    alpha = field(forward, nearest(forward, (0, -0.05, 0.025)), (MOMENT / 4, 0, 0))
    data = epochs.get_data() + alpha[:, None] * np.sin(2 * np.pi * 10 * epochs.times + phases)
    epochs = mne.EpochsArray(data, epochs.info, tmin=epochs.tmin).pick("meg")
    with pytest.warns(RuntimeWarning) as caught:
        assert scan(epochs).stc_.data.argmax() != source
    assert any("ongoing rhythm" in str(warning.message) for warning in caught)
    assert scan(epochs, method="extended").stc_.data.argmax() == source


def test_progress_bar_follows_verbose(planted, monkeypatch):
    shown = []

    def spy(jobs, disable, **_):
        shown.append(not disable)
        return jobs

    monkeypatch.setattr("mne_trialvar._numerics.parallel.tqdm", spy)
    scan(planted[0], picks="mag", verbose="info")
    assert set(shown) == {True}
    shown.clear()
    scan(planted[0], picks="mag", verbose="warning")
    assert set(shown) == {False}


def test_plot_pickle_and_refit(planted):
    epochs, source, _, _ = planted
    fit = scan(epochs, picks="mag", labels=volume_forward()["source_rr"][:, 0] > 0)
    figure = pickle.loads(pickle.dumps(fit)).plot_map(show=False)
    dots = figure.axes[2].collections[0]
    assert_allclose(dots.get_offsets()[-1], 1e3 * volume_forward()["source_rr"][source, :2])
    assert_array_equal(clone(fit).fit(epochs).stc_.data, fit.stc_.data)
    fit.set_params(forward=None, labels=None).fit(epochs)
    assert not hasattr(fit, "stc_")
    with pytest.raises(ValueError, match="no forward solution"):
        fit.plot_map()


def test_forward_solutions_that_do_not_fit_the_data(planted):
    epochs, forward = planted[0].copy(), volume_forward()
    lacking = mne.pick_channels_forward(forward, exclude=["Cz"])
    with pytest.raises(ValueError, match="lacks channel 'Cz'"):
        scan(epochs, lacking)
    csd = mne.preprocessing.compute_current_source_density(epochs, sphere=(*CENTRE, 0.09))
    with pytest.raises(ValueError, match="current source density"):
        scan(csd)
    broken = forward.copy()
    broken["sol"]["data"][3, 7] = np.nan
    with pytest.raises(ValueError, match="source 2 holds NaN"):
        scan(epochs, broken)
    epochs.info["bads"] = ["Cz"]
    assert scan(epochs, lacking).stc_.data.argmax() == planted[1]
    epochs.info["dev_head_t"]["trans"][0, 3] += 0.02
    with pytest.warns(RuntimeWarning, match="head position is 20 mm"):
        scan(epochs, picks="mag")
    for channel in epochs.info["chs"][:68]:
        channel["coil_type"] += 3 << 16
    assert epochs.compensation_grade == 3
    with pytest.raises(ValueError, match=r"compensation grade 3.*has grade 0"):
        scan(epochs)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (dict(forward="fwd.fif"), "must be an mne.Forward"),
        (dict(forward=None, labels=[0]), "needs forward="),
        (dict(patches=True), "needs labels="),
        (dict(exhaustive="no"), "True or False"),
        (dict(spatial_basis=np.ones(100)), "Give only one"),
        (dict(picks=["Cz", "Pz"]), "equally well"),
        (dict(labels=[]), "labels is empty"),
        (dict(labels=mne.Label([0], hemi="lh")), "lies on the cortex"),
        (dict(labels="Amygdala"), "no volume named 'Amygdala'"),
        (dict(labels=np.ones(3, bool)), "has 3 entries"),
        (dict(labels=[10**4]), "not vertices"),
        (dict(labels=[[0], []]), "holds no source"),
        (dict(labels=[0.5]), "A label must be"),
    ],
)
def test_bad_settings(planted, settings, message):
    settings = WINDOW | dict(forward=volume_forward(), method="published") | settings
    with pytest.raises((TypeError, ValueError), match=message):
        TriViAL(**settings).fit(planted[0])


def test_a_label_of_another_subject(surface):
    with pytest.raises(ValueError, match="Morph the label"):
        scan(surface[3], surface[2], labels=mne.Label([0], hemi="lh", subject="fsaverage"))


def test_the_heartbeat_in_a_recording_does_not_outscore_the_source(recordings):
    raw = mne.io.read_raw(
        recordings / "rest/Subject01_1.edf", exclude=["EEG A2-A1", "ECG ECG"], preload=True
    )
    raw.rename_channels(lambda name: name.removeprefix("EEG "))
    raw.rename_channels(dict(T3="T7", T4="T8", T5="P7", T6="P8"))
    raw.set_montage("biosemi64").filter(0.5, 30).resample(128).crop(2, raw.times[-1] - 5)
    head = mne.make_sphere_model("auto", "auto", raw.info)
    src = mne.setup_volume_source_space(pos=10.0, sphere=head, exclude=12.0, mindist=0.0)
    forward = mne.make_forward_solution(raw.info, None, src, head)
    source = nearest(forward, (0.007, -0.021, 0.036))
    pattern = field(forward, source, (1.8, 1.1, -0.3))
    response = SimulatedComponent(topography=pattern, snr=0.5, jitter=0.04, width=0.03)
    epochs, _ = simulate_epochs(response, background=raw, random_state=2)
    epochs.apply_baseline((None, 0)).set_eeg_reference(projection=True).apply_proj()
    fit = TriViAL(tmin=0.2, tmax=0.6, max_shift=0.2, forward=forward).fit(epochs)
    assert np.linalg.norm(fit.dipole_.pos[0] - forward["source_rr"][source]) < 0.025
