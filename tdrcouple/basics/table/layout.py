"""Finding a table in a text: its separator, its header, and the rows of data between titles and totals."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from tdrcouple.basics.errors import StudyError
from tdrcouple.basics.table.cells import SAMPLED_LINES, SPACES, Row, find_separator, is_value, split
from tdrcouple.basics.table.numbers import MISSING

MOST_LINES = 5_000_000
MOST_COLUMNS = 10_000

_COMMENT = re.compile(r"[ \t]*(?:#(?![A-Z/0]{3,5}[!?]|N/A)|//|%|```)")
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|mean|average|avg|std|stdev|min|max|count):?", re.IGNORECASE)
_UNIT = re.compile(
    r"|-|%|[(\[].*[)\]]|units?|(?:[kMGcmµu]?(?:Nm|N|Pa|m|s|g|Hz|W|J|K|V)|sec|min|h|d|days?|years?|deg|°C?|rad|rpm"
    r"|bar|[kp]si|lbf?|kips?|ft|in)(?:[/^*·.²³2-4].*)?"
)


@dataclass(frozen=True)
class Layout:
    separator: str
    headers: list[list[str]]
    """The rows that may name the columns, the likeliest first."""
    rows: list[Row]
    """All of one width."""


def find_layout(text: str, source: str) -> Layout:
    if text.count("\n") > MOST_LINES:
        raise StudyError(f"{source} has more than {MOST_LINES:,} lines. Shorten or thin it.")
    lines = text.split("\n")
    if max(map(max(lines, key=len).count, ",;\t")) > MOST_COLUMNS:
        raise StudyError(f"{source} has more than {MOST_COLUMNS:,} columns. Put each quantity in one column.")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    comments = {index: line for index, line in enumerate(lines) if _COMMENT.match(line)}
    lines = ["" if index in comments or (declared and not index) else line for index, line in enumerate(lines)]
    try:
        separator = declared[1] if declared else find_separator(lines, source)
        rows = split(lines, separator)
    except csv.Error as error:
        raise StudyError(f"{source} is not a table ({error}). Look for a quote that is not closed.") from None
    while rows and any(map(_TOTAL.fullmatch, rows[-1].cells)):
        rows.pop()
    first, pattern = _first_data_row(rows, source)
    above = [row.cells for row in rows[max(first - 3, 0) : first]]
    if remark := comments.get(rows[first].line - 2):  # solvers write their header as a comment
        named = [row.cells for row in split([remark.lstrip(" \t#/%")], separator)]
        above = above or [cells for cells in named if len(cells) == len(pattern)]
    return _rectangular(Layout(separator, _headers(above, pattern), rows[first:]), len(pattern), source)


def _first_data_row(rows: list[Row], source: str) -> tuple[int, tuple[bool, ...]]:
    """Its index, and which cells of a usual row hold values. A spoilt row is data, so that it is reported."""
    patterns = Counter(tuple(map(is_value, cells)) for _, cells in rows[:: -(len(rows) // SAMPLED_LINES + 1)])
    pattern = next((pattern for pattern, _ in patterns.most_common() if any(pattern)), None)
    if pattern is None:
        raise StudyError(f"{source} has no rows of numbers. Save the table as CSV, with a row of column names.")

    def where_values_belong(index: int) -> list[str]:
        return [cell for cell, wanted in zip(rows[index].cells, pattern, strict=False) if wanted]

    def is_spoilt_data(index: int) -> bool:
        cells = where_values_belong(index)
        if cells and all(is_value(cell) or MISSING.fullmatch(cell) for cell in cells):
            return not all(map(_UNIT.fullmatch, cells))
        below_another = index > 0 and rows[index - 1].line == rows[index].line - 1
        return below_another and any(is_value(cell) or re.search(r"\d[.,]\d+\b(?! \w)", cell) for cell in cells)

    first = next(index for index, row in enumerate(rows) if tuple(map(is_value, row.cells)) == pattern)
    # With two columns, a line such as "Rows,120" above the header looks like data.
    for index in range(first + 1, min(first + 30, len(rows) - 1) if not all(pattern) else 0):
        cells = rows[index].cells
        if (
            len(cells) == len(pattern)
            and rows[index].line > rows[index - 1].line + 1
            and not re.search(r"\d", str(cells))
        ):
            first = index + 1
    while first > 0 and is_spoilt_data(first - 1):
        first -= 1
    return first, pattern


def _headers(above: list[list[str]], pattern: tuple[bool, ...]) -> list[list[str]]:
    """The nearest row names the columns, unless it holds their units."""
    wide = [cells for cells in reversed(above) if len(cells) > 1 or len(pattern) == 1]
    if len(wide) > 1 and all(map(_UNIT.fullmatch, wide[0])) and len(wide[1]) >= len(pattern):
        return wide[1:2]
    return wide[:2]


def _rectangular(layout: Layout, usual_width: int, source: str) -> Layout:
    headers, spaced = layout.headers, layout.separator == SPACES
    if spaced:  # names with spaces in them cannot be matched to columns
        headers = [cells for cells in headers if len(cells) == usual_width]
    width = max(map(len, headers), default=usual_width)
    for line, cells in layout.rows:
        if len(cells) > width or (spaced and len(cells) < width):
            raise StudyError(
                f"{source}, line {line}: '{layout.separator.join(cells)[:60]}' has {len(cells)} cells, and the table "
                f"has {width} columns. Give each column a name and a value; with decimal commas, separate by ';'."
            )
        cells.extend([""] * (width - len(cells)))
    return Layout(layout.separator, [cells + [""] * (width - len(cells)) for cells in headers], layout.rows)
