"""The cells of a CSV or TSV file."""

import csv
import io
import re
from collections import Counter
from typing import Any

from charset_normalizer import from_bytes

from .cells import Row

# Judged by how its text looks, a short table passes for any code page. So the library gets only
# these, and too little text to judge: the first is taken in which the bytes are valid.
_ENCODINGS = "utf_8 utf_16 utf_32 cp1252".split()
# Excel's line that names the delimiter, and the three rows of types that E-DataAid writes.
_PREAMBLE = re.compile(r'\A"?sep=.*|^STRING\t.*\nEXPNAME\t.*\n.*', re.MULTILINE)
# On a tie the earlier wins: a quote in a TSV may be text, and a comma a decimal mark.
_DIALECTS = [("\t", None), *((delimiter, '"') for delimiter in "\t;,|")]
_OTHER_FORMATS = {  # by how they begin
    "Scenario -": "a log of Presentation",
    "*** Header Start": "E-Prime's own log, not a table exported by E-DataAid",
    "[{": "JSON",
    '{"': "JSON",
    "\xd0\xcf\x11": "an .xls or a protected workbook",
    "<": "XML or HTML",
}
AS_DATA_FRAME = "Save it as CSV or .xlsx, or read it with pandas and pass that DataFrame."


def decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, with Unix line ends, and its encoding."""
    best = from_bytes(
        data, steps=1, chunk_size=1, cp_isolation=[encoding] if encoding else _ENCODINGS
    ).best()
    if best is None or "\0" in (text := str(best).rstrip("\0\x1a")):
        raise ValueError(
            f"This is not text in {encoding or 'Unicode or Windows-1252'}, nor an .xlsx workbook. "
            "If it is text, remove any NUL characters, or name its encoding= (--encoding), such as "
            f"cp1251 or utf-16-le. {AS_DATA_FRAME}"
        )
    return re.sub(r"\r+\n?", "\n", text), best.encoding


def split_text(text: str) -> list[Row]:
    """The rows under the dialect that makes most of them equally wide."""
    for start, kind in _OTHER_FORMATS.items():
        if text.startswith(start):
            raise ValueError(f"This is {kind}, which is not read. {AS_DATA_FRAME}")
    text = _PREAMBLE.sub(lambda found: "\n" * found[0].count("\n"), text, count=1)
    dialect = max(_DIALECTS, key=lambda one: _evenness(_split(text, *one)))
    return _split(text, *dialect, strict=True)


def _split(text: str, delimiter: str, quote: str | None, strict: bool = False) -> list[Row]:
    dialect: Any = dict(delimiter=delimiter, quotechar=quote, skipinitialspace=True, strict=strict)
    reader, rows = csv.reader(io.StringIO(text), **dialect), [(0, list[str]())]
    try:
        for cells in reader:
            rows.append((reader.line_num, cells if quote else list(map(_unquoted, cells))))
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"Line {rows[-1][0] + 1} has a quotation mark that does not close at the end of a "
                f"cell ({error})."
            ) from error
    return rows


def _unquoted(cell: str) -> str:
    is_quoted = len(cell) > 1 and cell[0] == cell[-1] == '"'
    return cell[1:-1].replace('""', '"') if is_quoted else cell


def _evenness(rows: list[Row]) -> float:
    """The share of rows of the commonest width. One column of 0,512 is not two: no name is."""
    filled = [cells for _, cells in rows if any(cells)]
    widths = Counter(len(cells) for cells in filled if len(cells) > 1)
    named = {len(cells) for cells in filled if any(map(str.isalpha, "".join(cells)))}
    count = max((widths[width] for width in named), default=0)
    return count / len(filled) if 2 * widths.total() > len(filled) else 0
