"""Behavioural tables as people save them, and joining them to trials."""

import unicodedata

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labs import join
from pandas.testing import assert_frame_equal

from mne_trialvar.io._tables.joining import find_column
from mne_trialvar.io._tables.reading import read_table, warn_of_spelling

CLEAN = "trial,word,rt,code\n1,café,0.512,007\n2,null,n/a,012\n3,dog,1.204,120\n"
EXPECTED = pd.DataFrame(
    {
        "trial": [1, 2, 3],
        "word": ["café", "null", "dog"],
        "rt": [0.512, np.nan, 1.204],
        "code": ["007", "012", "120"],
    }
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options).reset_index(drop=True)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,,,\n"),
        CLEAN.replace("n/a", "NA"),
        CLEAN.replace("n/a", ""),
        CLEAN.replace("0.512", "5.12E-1"),
        CLEAN.replace("0.512", "\uff10\uff0e\uff15\uff11\uff12"),
        CLEAN.replace("é", "e\u0301"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.encode("utf-32"),
        GERMAN,
        GERMAN.replace(";", "\t"),
        "sep=;\n" + GERMAN,
        "Session 2, morning\n\n" + CLEAN,
        "Results,,,\nSubject:,7,,\n" + CLEAN,
        "Versuch 1, Teil 2\n" + GERMAN,
    ],
)
def test_ways_of_saving_give_the_same_table(read, content):
    assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    "content", ["rt\n0,5\nn/a\n1,25\n", 'rt\n0.5\n""\n1.25\n', "\nrt\n0.5\nNaN\n1.25"]
)
def test_single_column(read, content):
    assert_frame_equal(read(content), pd.DataFrame({"rt": [0.5, np.nan, 1.25]}))


@given(
    st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=5),
    st.sampled_from([(",", "."), ("\t", "."), (";", ","), ("\t", ","), (",", ",")]),
    st.sampled_from(["a;b", 'say "hi"', "x,y", "two\nlines", "tab\there"]),
)
def test_what_pandas_writes_reads_back(read, values, dialect, text):
    table = pd.DataFrame({"x": values, "half": 0.5, "text": text})
    saved = table.to_csv(sep=dialect[0], decimal=dialect[1], index=False)
    assert_frame_equal(read(saved), table)


def test_options_settle_what_the_file_leaves_open(read):
    assert_frame_equal(read(CLEAN.encode("cp1252"), encoding="cp1252"), EXPECTED)
    assert read("n,x\n1,слово\n".encode("cp1251"), encoding="cp1251")["x"][0] == "слово"
    unclear = "trial;rt\n1;1,204\n2;1,310\n"
    assert read(unclear, decimal="comma")["rt"].tolist() == [1.204, 1.31]
    assert read(unclear, decimal="point")["rt"].tolist() == [1204, 1310]
    assert read("rt;gain\n1.204;0,5\n980;0,7\n")["rt"].tolist() == [1204, 980]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("utf-16-be"), "not text .* name its encoding"),
        ("Scenario - x\nLogfile written\n", "Presentation.* DataFrame"),
        ("*** Header Start ***\nVersionPersist: 1\n".encode("utf-16"), "E-Prime.* DataFrame"),
        ('[{"rt": 1}]', "JSON.* DataFrame"),
        ("1.5 \tEXP \tshown\n2.5 \tDATA \tKeypress: a\n", "PsychoPy's .log.* DataFrame"),
        (b"\xd0\xcf\x11\xe0rest", "an .xls"),
        (b"PK\x03\x04rest", "workbook"),
        ("", "empty"),
        ("1,a,0.5\n2,b,0.6\n", "Line 1 holds numbers"),
        ("trial;rt\n1;1,204\n2;1,310\n", "Line 2 has '1,204' .*--decimal"),
        ("trial,rt\n1,0.5\n2,0,6\n3,0.7\n", "Line 3 has 3 cells"),
        ("rt,rt\n1,2\n", "'rt' twice"),
        ('trial,word\n1,"open\n2,b\n', "Line 2 has a quotation mark"),
        ("trial,rt\n,ms\n1,500\n", "Line 2 seems to hold units"),
    ],
)
def test_errors_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=f"table.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("cells", "encoding", "words"),
    [
        (["0.5", "timeout", "0.6"], "utf-8", "line 3 has 'timeout'"),
        (["go", "Go", "stop"], "utf-8", r"levels \['go', 'Go'\]"),
        (["café", "thé", "eau"], "cp1252", "Windows-1252"),
    ],
)
def test_what_may_be_a_slip_is_kept_and_reported(tmp_path, cells, encoding, words):
    pd.DataFrame({"n": 1, "x": cells}).to_csv(tmp_path / "a.csv", index=False, encoding=encoding)
    table = read_table(tmp_path / "a.csv")
    assert table["x"].tolist() == cells
    with pytest.warns(RuntimeWarning, match=words):
        warn_of_spelling(table, "a.csv")


@given(st.text(st.characters(categories=["Lo", "So"]), min_size=1, max_size=6))
def test_utf_8_is_never_taken_for_another_encoding(read, word):
    assert read(f"n,x\n1,a{word}\n")["x"][0] == unicodedata.normalize("NFC", f"a{word}")


@pytest.fixture
def epochs():
    """Of six events, 0, 2, 3 and 5 are targets, and 2 was dropped."""
    events = np.column_stack([np.arange(6) * 10, np.zeros(6, int), [1, 2, 1, 1, 2, 1]])
    raw = mne.io.RawArray(np.ones((1, 70)), mne.create_info(1, 10.0, "eeg"))
    return mne.Epochs(raw, events, 1, 0, 0.5, baseline=None, preload=True).drop([1])


@pytest.mark.parametrize("rows", [[0, 3, 5], [0, 2, 3, 5], [0, 1, 2, 3, 4, 5]])
def test_rows_find_their_trials_despite_drops(epochs, rows):
    join(epochs, pd.DataFrame({"Event": rows}))
    assert epochs.metadata[find_column(epochs, "event")].tolist() == [0, 3, 5]


def test_rows_of_the_whole_file_unless_that_is_ambiguous(epochs):
    join(epochs, pd.DataFrame({"item": [0, 1, 3, 4, 5]}), stored=[0, 1, 3, 4, 5])
    assert epochs.metadata["item"].tolist() == [0, 3, 5]
    with pytest.raises(ValueError, match="could be the epochs in the file or the trials before"):
        join(epochs, pd.DataFrame({"a": range(4)}), stored=[0, 1, 3, 5])


def test_other_row_count_gives_both_counts(epochs):
    with pytest.raises(ValueError, match=r"has 5 rows .* there are 3 trials"):
        join(epochs, pd.DataFrame({"a": range(5)}))


def test_existing_column_is_not_replaced(epochs):
    epochs.metadata = pd.DataFrame({"rt": [1, 2, 3], "cue": list("abc")})
    with pytest.warns(RuntimeWarning, match="'rt': 'rt_table'"):
        join(epochs, pd.DataFrame({"rt": [4, 5, 6], "cue": list("abc")}))
    assert epochs.metadata.to_dict("list") == dict(rt=[1, 2, 3], cue=[*"abc"], rt_table=[4, 5, 6])


def test_sorted_table_draws_a_warning(epochs):
    with pytest.warns(RuntimeWarning, match="by column 'Trial'.* could also be in recorded order"):
        join(epochs, pd.DataFrame({"Trial": [2, 1, 3]}))
    assert epochs.metadata["Trial"].tolist() == [1, 2, 3]
