"""Tables are read as people and spreadsheets save them."""

import unicodedata
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from labs import KINDS, ONSETS, RT, N, make_epochs, make_raw, save, warns
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mne_trialvar import io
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


def test_each_way_of_saving_gives_the_same_result():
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
    for name in *ways, "book.xlsx":
        with warns("Windows-1252" if name in ("western.csv", "german.csv") else None):
            found = io.read_epochs(path, metadata=name).metadata
        assert_frame_equal(found, table, check_exact=True)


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


def test_a_workbook_as_people_make_them():
    sheet = (book := openpyxl.Workbook()).active
    sheet.append(["block", "rt"])
    for k in range(N):
        sheet.append([{0: "low", 8: "high"}.get(k), f"{round(1e3 * RT[k])} ms"])
    sheet.merge_cells("A2:A9"), sheet.merge_cells("A10:A17")
    book.save("log.xlsx")
    table = io.read_epochs(path := save(make_epochs()), metadata="log.xlsx").metadata
    assert list(table["block"]) == ["low"] * 8 + ["high"] * 8
    assert_allclose(table["rt"], 1e3 * RT)
    sheet["XFD1"] = "note"
    book.save("log.xlsx")
    with pytest.raises(ValueError, match="2,000 columns"):
        io.read_epochs(path, metadata="log.xlsx")


def test_size_limit_is_not_that_of_a_sidecar():
    (path := Path("a.csv")).write_text("n\n" + "1\n" * 50_200)
    with pytest.raises(ValueError, match="more than the 50,000 rows"):
        read_table(path)
    assert len(read_table(path, max_rows=np.inf)) == 50_200


@pytest.mark.parametrize("name", ["a.edat3", "a.psydat", "a.xls", "a.mat"])
def test_a_format_that_is_not_read_is_named(name):
    Path(name).write_bytes(b"\0\1")
    with pytest.raises(ValueError, match=r"This is .*, which is not read\. .*DataFrame"):
        read_table(Path(name))
