"""Tables of numbers as people and solvers save them. What could be read in two ways is refused."""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import chain
from pathlib import Path

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError, suggest
from tdrcouple.files.table import dates, headings, numbers
from tdrcouple.files.table.layout import find_layout
from tdrcouple.files.text import read_text, warn_once

MOST_TABLE_BYTES = 200_000_000  # as cells it takes ten times that

_CELLS_ASKED = 2000  # enough to tell a column's kind; every cell is checked when it is read
_LATEST_YEAR = 3000  # a larger number under a heading such as 'date' is a spreadsheet's count of days
_FEWEST_CODED_DATES = 25  # of as many numbers in a row, such as 200001 to 200025, most are no month


def read_table(path: Path, key: str = "", by_component: bool = False) -> "Table":
    """The table in a user's file. `key` is the study key that names it, for errors."""
    return Table(read_text(path, key, MOST_TABLE_BYTES), f"{key}: {path}" if key else str(path), by_component)


class Table:
    """Columns, by name or by number from 1. Each fault is a StudyError that starts with `source`.

    Between separators, a vector in brackets has one number, and a name for each component. With `by_component`, an
    int counts the `names` instead, so that a program can go through them all. Text is still read as a user means it.
    """

    def __init__(self, text: str, source: str, by_component: bool = False) -> None:
        self.source = source
        self._layout = find_layout(text, source)
        header = next(iter(self._layout.headers), [""] * len(self._layout.rows[0].cells))
        self.names = tuple(name or str(number) for number, name in enumerate(header, 1))
        each_alone = [range(index, index + 1) for index in range(len(self.names))]
        self._positions = each_alone if by_component else self._layout.positions
        self.preamble = self._layout.preamble
        """The lines above the data that are not blank."""

    def __len__(self) -> int:
        return len(self._layout.rows)

    def __contains__(self, column: str | int) -> bool:
        return bool(self._named(column) or self._numbered(column))

    def name_of(self, column: str | int) -> str:
        return self.names[self._index(column)]

    def number_of(self, column: str | int) -> int:
        return self._positions.index(range(index := self._index(column), index + 1)) + 1

    def unit_of(self, column: str | int) -> str:
        """From brackets after its name, or from the row of units; "" if there is none."""
        below = self._layout.units[(index := self._index(column)) :]
        return headings.unit(self.names[index]) or (below[0].strip("()[] ") if below else "")

    def time_unit(self, column: str | int) -> str:
        return dates.unit_in(self.unit_of(column)) or dates.unit_in(self.name_of(column))

    def cells(self, column: str | int) -> list[str]:
        """The column as text."""
        index = self._index(column)
        for row, count in self._layout.short_rows.items():
            if 0 < index < count:
                mend = "Complete the row, or mark an empty cell by separators."
                raise self._fault(row, column, f"is in a row with too few cells. {mend}")
        return [row.cells[index] for row in self._layout.rows]

    def holds_numbers(self, column: str | int) -> bool:
        return self._mostly(numbers.is_number, column)

    def holds_dates(self, column: str | int) -> bool:
        return self._mostly(dates.is_date, column) or self._holds_coded_dates(column)

    def time_column(self) -> int | None:
        """The number of the first column that holds dates, or else is named like a time."""
        plain = [number for number, span in enumerate(self._positions, 1) if len(span) == 1]
        written = [number for number in plain if self._mostly(dates.is_date, number)]
        named = [number for number in plain if headings.names_a_time(self.name_of(number))]
        coded = (number for number in plain if self._holds_coded_dates(number) or self._hides_dates(number))
        return next(chain(written, named, coded), None)

    def column(self, column: str | int, gaps: bool = False, missing: Collection[str] = ()) -> Array:
        """Finite numbers. With `gaps`, a cell that is empty, marked as missing or one of `missing` is NaN."""
        cells = ["" if cell in missing else cell for cell in self.cells(column)]
        mark = self._decimal_mark(cells, column)
        if mark == "." and "_" not in "".join(cells):
            with suppress(ValueError):  # the usual case, at once
                if np.isfinite(values := np.array(cells, dtype=float)).all():
                    return values
        read = [numbers.number(cell, mark) for cell in cells]
        for row, cell in enumerate(cells):
            may_be_gap = read[row] is None and gaps and not numbers.OVERFLOW.match(cell)
            if read[row] is None and not (may_be_gap and numbers.MISSING.fullmatch(cell)):
                mixed = "has another decimal mark than the rest. Use one throughout."
                mend = "give it with --missing" if may_be_gap else "remove the row"
                plain = f"is not a finite number. Write it as in -1234.5, or {mend}."
                raise self._fault(row, column, mixed if numbers.is_number(cell) else plain)
        return np.array(read, dtype=float)

    def times(self, column: str | int, unit: str = "") -> Array:
        """In `unit`: dates since the earliest of them, and numbers as they are unless the heading has another unit."""
        if self._mostly(dates.CLOCK.fullmatch, column):
            raise self._fault(0, column, "is a time of day. Put a column of dates before it, or give times as numbers.")
        if not self.holds_dates(column):
            times = self.column(column)
            if not self._hides_dates(column):
                return dates.converted(times, self.time_unit(column), unit)
            raise self._fault(0, column, "may be a code for a date. Write it as in 2024-01-31, or name the column t.")
        if not (name := dates.unit_name(unit)):
            raise self._fault(0, column, f"is a date, so the time unit must be one of: {', '.join(dates.SECONDS)}.")
        return dates.elapsed(self.moments(column), name)

    def moments(self, column: str | int) -> list[datetime]:
        """The dates in a column, with the time of day if the next one has it."""
        cells, beside = self.cells(column), self._index(column) + 2
        if coded := self._holds_coded_dates(column):
            cells = list(map(dates.digits, cells))
            width = len(cells[len(cells) // 2])
            cells = [cell if len(cell) == width else "" for cell in cells]
        if beside in self and self._mostly(dates.CLOCK.fullmatch, beside) and ":" not in cells[0]:
            days = [f"{day[:4]}-{day[4:6]}-{day[6:]}" for day in cells] if coded else cells
            cells, coded = [f"{day} {clock}" for day, clock in zip(days, self.cells(beside), strict=True)], False
        if coded:
            readings = [list(map(dates.coded_date, cells))] * 2
        else:
            readings = [[dates.date(cell, day_first) for cell in cells] for day_first in (True, False)]
        best = min(readings, key=lambda moments: moments.count(None))
        if None in best:
            raise self._fault(best.index(None), column, "is not a date like the rest. Write it as in 2024-01-31 14:30.")
        for row, (one, other) in enumerate(zip(*readings, strict=True) if all(map(all, readings)) else ()):
            if one != other:
                raise self._fault(row, column, "may have the day or the month first. Write dates as in 2024-01-31.")
        return list(filter(None, best))

    def _decimal_mark(self, cells: list[str], column: str | int) -> str:
        """As the column proves it, or else the rest of the table."""
        marked = [cell for cell in cells if "," in cell] or [cell for cell in cells if "." in cell]
        separator = self._layout.separator
        if not marked or (separator in ", " and "," not in marked[0]):
            return "."
        marks = numbers.proven_marks(marked[:_CELLS_ASKED]) or numbers.proven_marks(cells)
        if not marks:
            marks = numbers.proven_marks(cell for row in self._layout.rows[:_CELLS_ASKED] for cell in row.cells)
        if len(marks) == 1:
            return marks.pop()
        doubtful = [cell for cell in marked if numbers.number(cell, ".") != numbers.number(cell, ",")]
        if not doubtful or numbers.proven_marks(doubtful) or (separator == "\t" and "," not in doubtful[0]):
            return "."
        mend = "Save the column with no thousands separators, and with more or fewer than three decimals."
        raise self._fault(cells.index(doubtful[0]), column, f"may have a decimal mark or a thousands separator. {mend}")

    def _mostly(self, holds: Callable[[str], object], column: str | int) -> bool:
        index = self._index(column)
        cells = [row.cells[index] for row in self._layout.rows[:_CELLS_ASKED]]
        cells = [cell for cell in cells if not numbers.MISSING.fullmatch(cell)]
        return 2 * sum(bool(holds(cell)) for cell in cells) > len(cells)

    def _holds_coded_dates(self, column: str | int) -> bool:
        """A few numbers may look like dates by chance, so a short column must be headed like one."""
        if len(self) < _FEWEST_CODED_DATES and not headings.names_a_date(self.name_of(column)):
            return False
        return self._mostly(lambda cell: (code := dates.digits(cell)).isdigit() and dates.coded_date(code), column)

    def _hides_dates(self, column: str | int) -> bool:
        """Whether it is headed like a date, and holds numbers too large to be years."""
        first = self._layout.rows[0].cells[self._index(column)]
        large = any((numbers.number(first, mark) or 0) > _LATEST_YEAR for mark in ".,")
        return large and headings.names_a_date(self.name_of(column))

    def _named(self, column: str | int) -> Sequence[int]:
        if not isinstance(column, str):
            return []
        return self._layout.vectors.get(column) or headings.matches(self._layout.headers, column)

    def _numbered(self, column: str | int) -> Sequence[int]:
        number = int(column) if re.fullmatch(r"[0-9]{1,9}", str(column)) else 0
        positions = self._layout.positions if isinstance(column, str) else self._positions
        return positions[number - 1] if 1 <= number <= len(positions) else []

    def _index(self, column: str | int) -> int:
        """Text is a name. It counts as a number only if no heading can be meant."""
        layout = self._layout
        found = self._named(column) or self._numbered(column)
        if isinstance(found, range) and len(found) > 1:
            parts = ", ".join(self.names[index] for index in found)
            mend = f"Name one of: {parts}." if layout.headers else "Add a row of column names, and name a component."
            raise StudyError(f"{self.source}: column '{column}' has {len(found)} components. {mend}")
        if len(found) > 1:
            mend = "Rename all but one, or give its number."
            raise StudyError(f"{self.source} has {len(found)} columns named '{column}'. {mend}")
        if isinstance(column, str) and not self._named(column):
            for line in () if layout.headers else reversed(layout.preamble[-2:]):
                numbered = re.search(r"(?:[\s,;]+\d+){2,}\s*$", line)
                among_numbers = numbered and column in re.findall(r"\d+", numbered[0])
                if among_numbers if found else column.lower() in line.lower():
                    raise StudyError(
                        f"{self.source}: the headings '{' '.join(line.split())[:80]}' do not match its "
                        f"{len(self.names)} columns, so '{column}' cannot be placed. Give each column one name, or "
                        "give the column's number from 1, without quotes."
                    )
            if found and any(name.isdigit() for header in layout.headers for name in [*header, *layout.vectors]):
                warn_once(
                    f"{self.source} has no heading '{column}', so its column number {column} is read, which is headed "
                    f"'{self.names[found[0]]}'. Name that heading, or write the number without quotes."
                )
        if not found:
            raise StudyError(f"{self.source} has no column '{column}'. {suggest(str(column), self.names)}")
        return found[0]

    def _fault(self, row: int, column: str | int, complaint: str) -> StudyError:
        line, cells = self._layout.rows[row]
        index = self._index(column)
        shown = repr(cells[index][:60]) if cells[index] else "the empty cell"
        return StudyError(f"{self.source}, line {line}, column '{self.names[index]}': {shown} {complaint}")
