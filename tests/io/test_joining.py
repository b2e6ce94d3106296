"""A table's rows reach their own trials, however it was saved."""

import mne
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labs import KINDS, ONSETS, RT, N, join, make_epochs, make_raw, samples, save
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mne_trialvar.io._tables.reading import read_table

LOG = pd.DataFrame({"truth": range(N)})
SHUFFLED = np.random.default_rng(0).permutation(N)


def joined(run, data, table, *options):
    table.to_csv("log.csv", index=False)
    return run(save(data), "--metadata", "log.csv", *options)


def test_each_way_of_saving_gives_the_same_result(run):
    words = ["café", 'a "b"', "x, y", "5€"] * (N // 4)
    table = pd.DataFrame(
        {"onset": ONSETS, "word": words, "rt": np.where(KINDS == "go", RT + 1.001, np.nan)}
    )
    table = table.round(3)
    ways = {
        "plain.csv": {},
        "bom.csv": dict(encoding="utf-8-sig", lineterminator="\r\n"),
        "western.csv": dict(encoding="cp1252"),
        "german.csv": dict(encoding="cp1252", sep=";", decimal=","),
        "unicode.txt": dict(encoding="utf-16", sep="\t"),
        "r.tsv": dict(sep="\t", quoting=2, na_rep="NA"),
        "bids.tsv": dict(sep="\t", quoting=3, quotechar=None, na_rep="n/a"),
    }
    for name, options in ways.items():
        table.to_csv(name, index=False, **options)
    table.to_excel("book.xlsx", index=False)
    path = save(make_raw((ONSETS, "go")))
    found = {name: run(path, "--metadata", name) for name in [*ways, "book.xlsx"]}
    assert_frame_equal(found["plain.csv"].table[list(table)], table)
    assert len({one.file("_trials.tsv").read_bytes() for one in found.values()}) == 1
    assert [n for n, one in found.items() if "Windows-1252" in one.warned] == list(ways)[2:4]


def test_a_quote_in_a_tsv_is_text(tmp_path):
    words = ['"Hello', 'there."', '5"', "plain", '"open']
    (tmp_path / "a.tsv").write_text("n\tword\n" + "".join(f"1\t{w}\n" for w in words))
    assert read_table(tmp_path / "a.tsv")["word"].tolist() == words


def test_workbooks_with_more_than_a_table(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    for row in ["Session 1"], [], ["rt", "code"], [1.234, "007"], [None, "x"]:
        book.active.append(row)
    book.create_sheet("notes", 0).append(["text"])
    book.save(path)
    table = read_table(path)
    assert_frame_equal(table, pd.DataFrame({"rt": [1.234, np.nan], "code": ["007", "x"]}, [4, 5]))
    book.copy_worksheet(book["Sheet"])
    book.save(path)
    with pytest.raises(ValueError, match=r"Each of the sheets \['Sheet', 'Sheet Copy'\]"):
        read_table(path)


def test_size_limit_is_not_that_of_a_sidecar(tmp_path):
    (tmp_path / "a.csv").write_text("n\n" + "1\n" * 50_200)
    with pytest.raises(ValueError, match="more than the 50,000 rows"):
        read_table(tmp_path / "a.csv")
    assert len(read_table(tmp_path / "a.csv", most_rows=np.inf)) == 50_200


@pytest.fixture(scope="module")
def epochs():
    return make_epochs()


@pytest.mark.filterwarnings("ignore:.* could also be")
@given(
    st.permutations(range(N)),
    st.permutations(range(N)),
    st.sets(st.integers(0, N - 1), max_size=5),
    st.sampled_from(
        [
            {"onset": ONSETS},
            {"Onset": ONSETS + 1234.5},
            {"onset_ms": 1e3 * ONSETS},
            {"sample": samples(ONSETS) + 1},
            {"trial": np.arange(1, N + 1)},
        ]
    ),
)
def test_keys_survive_any_sorting_and_dropping(epochs, rows, trials, dropped, key):
    some = epochs.copy().drop(sorted(dropped))
    some = some[[k for k in trials if k < len(some)]]
    join(some, LOG.assign(**key).iloc[rows], ONSETS[some.selection])
    assert some.metadata["truth"].tolist() == some.selection.tolist()


def test_onsets_pick_rows_out_of_a_longer_log(run):
    rows = pd.concat([LOG.assign(onset=ONSETS, trial_type=k) for k in ("tone", KINDS)])
    rows.loc[rows["trial_type"] == "tone", "truth"] = -1
    resampled = make_epochs(first_samp=500).resample(40)
    for data in make_raw((ONSETS, KINDS), first_samp=500), resampled:
        found = joined(run, data, rows, "--event", "stop")
        assert found.table["truth"].tolist() == np.flatnonzero(KINDS == "stop").tolist()


def test_trial_numbers_with_gaps(run):
    log = LOG.assign(trial=np.arange(1, N + 1))
    found = joined(run, make_epochs().drop([2, 5]), log.drop(5))
    assert found.table["truth"].tolist() == found.table["epoch"].tolist()
    assert "no row with [8]" in joined(run, make_epochs().drop([2, 5]), log.drop([5, 7])).warned


@pytest.mark.filterwarnings("ignore:.*not chronologically ordered")
@pytest.mark.parametrize("add_offset", [True, False])
def test_conditions_that_were_concatenated(run, add_offset):
    epochs = make_epochs().set_annotations(None)
    both = mne.concatenate_epochs([epochs["stop"], epochs["go"]], add_offset)
    order = np.argsort(KINDS != "stop", kind="stable")
    for table in LOG, LOG.assign(condition=KINDS), LOG.assign(condition=KINDS).iloc[order]:
        found = joined(run, both, table)
        assert found.table["truth"].tolist() == order.tolist()
        assert ("concatenated" in found.warned) == (table is LOG)


@pytest.mark.filterwarnings("ignore:.*not chronologically ordered")
def test_runs_that_were_sorted_and_concatenated(run):
    epochs = make_epochs("go").set_annotations(None)
    assert (
        "cannot be matched" in joined(run, mne.concatenate_epochs([epochs[SHUFFLED]]), LOG).warned
    )
    epochs.metadata = pd.DataFrame({"trial": range(N)})
    found = joined(run, mne.concatenate_epochs([epochs[SHUFFLED]]), LOG.assign(trial=range(N)))
    assert found.table["truth"].tolist() == SHUFFLED.tolist()


@pytest.mark.parametrize(
    ("columns", "status", "message"),
    [
        ({"condition": np.roll(KINDS, 1)}, 1, "names another event"),
        ({"onset": 3.0 * np.arange(N)}, 1, "intervals"),
        ({"RT": 1e3 * RT[SHUFFLED]}, 0, "correlation of only"),
        (
            {
                "onset": 1.001 * ONSETS + 7,
                "RT": RT,
                "condition": KINDS,
                "before": np.roll(KINDS, 1),
            },
            0,
            "",
        ),
    ],
)
def test_columns_are_checked_against_the_recording(run, columns, status, message):
    raw = make_raw((ONSETS, KINDS), (ONSETS + RT, "key"))
    found = joined(
        run, raw, LOG.assign(**columns), "--event", "go", "--event", "stop", "--response", "key"
    )
    assert (
        found.status == status and message in found.warned and bool(message) == bool(found.warned)
    )


def test_no_column_replaces_another(run):
    found = joined(
        run, make_epochs(), pd.DataFrame({"epoch": [-1] * N, "event": "x", "weighted_weight": 7})
    )
    assert found.table["epoch"].tolist() == list(range(N))
    assert found.table["event"].tolist() == KINDS.tolist()
    assert_allclose(found.table["weighted_weight"].mean(), 1)
    kept = found.table[["epoch_table", "event_table", "weighted_weight_table"]]
    assert kept.drop_duplicates().to_numpy().tolist() == [[-1, "x", 7]]


@pytest.mark.parametrize(("code", "unit"), [(0, 1), (-1, 1), (9999, 1), (0, 1e3), (9999, 1e3)])
def test_misses_are_no_times(run, code, unit):
    missed = np.arange(N) % 4 == 0
    table = pd.DataFrame({"rt": np.where(missed, code, unit * RT)})
    found = joined(run, make_epochs(), table, "--response", "rt")
    assert_allclose(found.table["rt"], np.where(missed, np.nan, unit * RT))
    assert f"holds {code} in 4 of 16" in found.warned


def test_a_log_that_starts_one_trial_late_among_even_onsets(run):
    raw = make_raw((2.0 + 2 * np.arange(N), KINDS))
    found = joined(run, raw, LOG.assign(onset=2.0 * np.arange(N)), "--event", "stop")
    assert found.table["truth"].tolist() == np.flatnonzero(KINDS == "stop").tolist()


def test_a_log_that_lacks_the_first_trials_is_not_slid_up(run):
    log = LOG.assign(trial=np.arange(1, N + 1))[2:]
    assert "no row with [1 2]" in joined(run, make_epochs().drop([6, 9]), log).warned


def test_runs_of_rare_targets_are_not_taken_for_conditions(run):
    runs = []
    for targets in [1, 6, 11], [3, 8, 14]:
        events = np.column_stack(
            [samples(ONSETS), 0 * samples(ONSETS), 1 + np.isin(range(N), targets)]
        )
        runs.append(mne.Epochs(make_raw(), events, 2, preload=True))
    found = joined(run, mne.concatenate_epochs(runs), LOG[:6])
    assert found.table["truth"].tolist() == list(range(6)) and not found.warned
