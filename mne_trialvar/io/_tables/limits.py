"""How large a behavioural table may be."""

MOST_BYTES = 50_000_000
MOST_ROWS = 50_000  # or the recording's number of events, if that is larger
MOST_COLUMNS = 2_000
_HEADING = 100  # rows of titles and names


def check_size(
    n_bytes: int = 0, n_rows: int = 0, most_rows: int = MOST_ROWS, n_columns: int = 0
) -> None:
    """Refuse a table beyond the limits, before its cells are interpreted."""
    for found, most, unit in (
        (n_bytes / 1e6, MOST_BYTES // 10**6, "MB"),
        (n_rows - _HEADING, most_rows, "rows"),
        (n_columns, MOST_COLUMNS, "columns"),
    ):
        if found > most:
            raise ValueError(
                f"The table has more than the {most:,} {unit} that are read. Keep one row for each "
                "trial of this recording, and the columns that you need."
            )
