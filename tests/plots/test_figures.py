"""Panels and figures, drawn from made-up results. Each estimator's own are tested with it."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mne_trialvar._plots.common import RED, draw_topography_at, new_figure, new_grid
from mne_trialvar._plots.group import Panel, plot_group
from mne_trialvar._plots.latency import plot_against_response

DOLLARS = "$\\x$"  # which Matplotlib fails to typeset
CHANNELS = ["Fz", "C3", "Cz", "C4", "Pz"]


@pytest.mark.parametrize("unplaced", [None, np.nan, 0.0])
def test_a_topography_is_of_the_good_channels_and_needs_their_positions(unplaced):
    info = mne.create_info(CHANNELS, 1.0, "eeg").set_montage("biosemi32")
    info["bads"] = ["Fz"]
    if unplaced is not None:
        info["chs"][1]["loc"][:3] = unplaced
    ax = new_figure(3, 3).subplots()
    draw_topography_at(ax, 1.25, np.arange(2), 1e-6 * np.arange(10).reshape(5, 2), info, [4])
    assert ax.get_title() == "At 1250 ms"
    if unplaced is None:
        assert ax.images[0].get_clim()[1] == pytest.approx(9)
    else:
        assert_allclose([bar.get_height() for bar in ax.patches], [3, 5, 7, 9])
        assert [text.get_text() for text in ax.get_xticklabels()] == CHANNELS[1:]


def test_a_grid_has_even_rows_and_no_empty_axes():
    figure, axes = new_grid(5, 4, 1, 1)
    assert list(axes) == figure.axes and axes[0].get_gridspec().get_geometry() == (2, 3)


def test_flagged_subjects_are_named_and_do_not_set_the_scale():
    def evoked(size):
        return mne.EvokedArray([[0, 1e-6 * size, 0]], mne.create_info([DOLLARS], 10.0, "eeg"))

    flags = {"a": "", DOLLARS: "", "late": "unlike", "huge": "other units"}
    subjects = pd.DataFrame({"p3_flag": flags})
    for name, values, error in ("latency", [0.1, 0.12, 0.9, 0.1], 0.01), ("peak", 1e-6, 1e-7):
        for end, step in ("", 0), ("_ci_low", -error), ("_ci_high", error):
            subjects[f"p3_{name}{end}"] = np.add(values, step)
    each = dict(zip(flags, map(evoked, [1, 1, 50, 1e6]), strict=True))
    figure = plot_group(
        evoked(1), evoked(1), [Panel("p3", [DOLLARS], None, evoked(1), each)], subjects
    )
    figure.draw_without_rendering()
    _, waveforms, _, latencies, _ = figure.axes
    assert waveforms.get_ylim()[1] < 2
    assert [line.get_ydata().max() for line in waveforms.lines if line.get_color() == RED] == [
        pytest.approx(50)
    ]
    assert_allclose(latencies.get_xlim(), [86, 134])
    dots, _, arrows = (one.get_offsets() for one in latencies.collections[1:])
    assert_allclose(np.ma.compress_rows(dots), [[100, 0], [120, 1]])
    assert_allclose(arrows, [[134, 2]])
    labels = {text.get_text(): text.get_color() == RED for text in latencies.get_yticklabels()}
    assert labels == {"a": False, DOLLARS: False, "late (unlike)": True, "huge (other units)": True}


def test_latency_against_response_time():
    table = pd.DataFrame({"p3_latency": [0.3, 0.5, 0.4, 0.6], "rt": [0.5, 0.6, 0.7, 0.8]})
    (ax,) = plot_against_response({"p3": table}, "rt").axes
    assert (ax.get_title(), ax.get_ylabel()) == ("p3: Spearman correlation 0.80", "Latency (ms)")
    assert_allclose(ax.lines[0].get_ydata().astype(float), [300, 500, 400, 600])
