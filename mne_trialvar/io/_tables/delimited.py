"""The cells of a CSV or TSV file, whatever its encoding, delimiter and quoting."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from itertools import groupby
from pathlib import Path

from ..._boundary.messages import warn
from .cells import Row, is_word, readings
from .limits import check_size

_DELIMITERS = "\t;,|"  # on a tie the earlier wins: commas may be decimal marks
_BYTE_ORDER_MARKS = {  # UTF-32 first, as its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PADDING = " \t\r\n\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')


def read_delimited(path: Path, encoding: str | None, most_rows: int) -> tuple[str, list[Row]]:
    """The delimiter, and the rows that are not blank."""
    text = _decode(path.read_bytes(), encoding, path.name)
    check_size(n_rows=sum(1 for _ in re.finditer(r"\w.*", text)), most_rows=most_rows)
    delimiter, text = _find_delimiter(text)
    if delimiter == "\t" and ("\t" in text or path.suffix.lower() != ".csv"):
        return delimiter, _tabbed_rows(text)
    return delimiter, _rows(text, delimiter, strict=True)


def tidy(cell: str) -> str:
    """Without padding, and with each accented letter spelled in one way."""
    return unicodedata.normalize("NFC", cell).strip(_PADDING)


def _decode(data: bytes, encoding: str | None, name: str) -> str:
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    encoding = next(marked, encoding)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError as error:
        raise ValueError(f"--encoding {encoding} is unknown. Try cp1252 or utf-8.") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding is None and _may_be_western(data):
            warn(
                f"Line {line} of {name} is not UTF-8, so the table was read as Windows-1252, which "
                "Excel writes in Western languages. If letters look wrong, pass --encoding."
            )
            return _decode(data, "cp1252", name)
        raise ValueError(
            f"Line {line} is not in the encoding {encoding or 'UTF-8'}. Save the table as UTF-8, "
            "or name its encoding, such as --encoding cp1251 for Cyrillic Windows."
        ) from error
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise ValueError("This is not text. Save the table as CSV or TSV.")
    text = text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}")
    return re.sub(r"\r+\n|\r", "\n", text)


def _may_be_western(data: bytes) -> bool:
    """Other scripts make whole words of high bytes, and some bytes have no Western letter."""
    if not data.decode("utf-8", "ignore").isascii():  # UTF-8 with a stray byte
        return False
    return not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}", data)


def _find_delimiter(text: str) -> tuple[str, str]:
    """The one that gives the longest run of equally wide rows, and the text that it divides."""
    delimiters = _DELIMITERS
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's way to say it
        delimiters, text = declared[1], text[declared.end() - 1 :]
    best, longest = delimiters[0], 0
    for delimiter in delimiters:
        tabbed = delimiter == "\t" and "\t" in text
        if delimiter not in text and text.strip(_PADDING):
            continue
        rows = _tabbed_rows(text) if tabbed else _rows(text, delimiter, strict=False)
        if not any(any(cells) for _, cells in rows):
            raise ValueError("The table is empty.")
        wide = [cells for _, cells in rows if len(cells) > 1]
        # One column of 0,512 is not two columns: nothing above them is split alike.
        if not wide or all(readings(delimiter.join(cells)) for cells in wide):
            continue
        runs = groupby(len(cells) for _, cells in rows)
        length = max(len(list(run)) for width, run in runs if width > 1)
        if len(wide) >= len(rows) / 2 and length > longest:
            best, longest = delimiter, length
    return best, text


def _rows(text: str, delimiter: str, strict: bool) -> list[Row]:
    """The rows that are not blank. In a single column, ``""`` is a missing value."""
    text = re.sub(rf'" +(?=[{re.escape(delimiter)}\n]|\Z)', '"', text)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    lines = text.split("\n")
    rows, line = [], 1
    try:
        for cells in reader:
            cells = list(map(tidy, cells))
            if any(cells) or lines[line - 1] == '""':
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Line {line} has a quotation mark that does not close at the end of a cell ({error})."
        ) from error
    return rows


def _tabbed_rows(text: str) -> list[Row]:
    """A quote in a TSV is text, unless a program has clearly put it around a cell."""
    lines = enumerate(text.split("\n"), start=1)
    literal = [(k, cells) for k, line in lines if any(cells := list(map(tidy, line.split("\t"))))]
    if '"' not in text:
        return literal
    try:
        quoted = _rows(text, "\t", strict=True)
        if _ragged(quoted) < _ragged(literal):  # cells hold tabs or line breaks
            return quoted
    except ValueError:
        pass
    texts = (cell for _, cells in literal for cell in cells if is_word(cell))
    header = next(cells for _, cells in literal if len(cells) == _usual_width(literal))
    all_quoted = all(map(_QUOTED.fullmatch, filter(None, header))) or all(
        map(_QUOTED.fullmatch, texts)
    )

    def unquote(cell: str) -> str:
        match = _QUOTED.fullmatch(cell)
        if match and (all_quoted or re.search('^$|[",;]', match[1]) or readings(match[1])):
            return tidy(match[1].replace('""', '"'))
        return cell

    return [(line, list(map(unquote, cells))) for line, cells in literal]


def _usual_width(rows: list[Row]) -> int:
    return Counter(len(cells) for _, cells in rows).most_common(1)[0][0]


def _ragged(rows: list[Row]) -> int:
    width = _usual_width(rows)
    return sum(len(cells) != width for _, cells in rows)
