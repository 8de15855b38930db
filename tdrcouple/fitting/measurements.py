"""Which column of a file holds the measurements, and whether they are a series in time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError
from tdrcouple.files.table import Table, dates, numbers
from tdrcouple.files.writing import rounded
from tdrcouple.fitting.autocorrelation import serial_score
from tdrcouple.fitting.clock import find_clock, years_of_rows
from tdrcouple.fitting.missing_codes import likely_codes

FEWEST_RESULTS = 5  # with fewer, the std may be three times as large
_FEWEST_SAMPLES = 30  # the correlation is measured up to a third of the record, and needs ten lags
_MOST_STEPS = 10_000_000  # 80 MB for each array
_MOST_JITTER = 0.25  # of a step: half-way to where a time could belong to the next
_SAYS_MAXIMA = re.compile(r"max|peak|extreme|highest|largest", re.IGNORECASE)
_SAYS_OTHERWISE = re.compile(r"(?<![a-z/])(?:min(?:im[a-z]*)?|low(?:est)?|mean|average|avg)(?![a-z])", re.IGNORECASE)
_AS_VARIABLE = "If they are test results, add --as variable."


@dataclass(frozen=True)
class Measurements:
    """Values with no order. NaN is a missing one."""

    heading: str
    values: Array
    notes: list[str] = field(default_factory=list, kw_only=True)
    """How the file was read."""

    @property
    def known(self) -> Array:
        return np.isfinite(self.values)


@dataclass(frozen=True)
class Recording(Measurements):
    """Values at even steps."""

    start: float
    step: float
    unit: str = ""
    first_date: str = ""

    @property
    def elapsed(self) -> Array:
        return self.step * np.arange(len(self.values))

    @property
    def year(self) -> float:
        """In the record's unit; 0 if that is unknown."""
        return length_of("year", self.unit)

    @property
    def unit_note(self) -> str:
        return f"The study must count time {f'in the unit {self.unit!r}' if self.unit else 'in the same unit'}."

    @property
    def neighbours_are_alike(self) -> bool:
        """Whether, about a straight line, they are correlated by more than three standard errors."""
        t, values = self.elapsed[self.known], self.values[self.known]
        return serial_score(values - np.polynomial.Polynomial.fit(t, values, 1)(t)) > 3

    @property
    def holds_yearly_maxima(self) -> bool:
        """Whether it plainly does: a value a year, and either headed so, or independent and not headed otherwise."""
        if not abs(self.step - self.year) < 0.01 * self.year or _SAYS_OTHERWISE.search(self.heading.split("(")[0]):
            return False
        return bool(_SAYS_MAXIMA.search(self.heading)) or not self.neighbours_are_alike

    def duration(self, time: float) -> str:
        """In words: in the longest unit of the calendar that gives a round number, or else that it fills."""
        counts = {
            name: time / length for name in dates.SECONDS if 0 < (length := length_of(name, self.unit)) < 1.001 * time
        }
        if not counts:
            return f"{rounded(time):.12g} {self.unit or 'time unit(s)'}"
        name = [*counts, *(name for name, count in counts.items() if np.isclose(count, rounded(count, 2)))][-1]
        return f"{(count := rounded(counts[name], 3)):.12g} {name}{'s' * (count != 1)}"


def length_of(name: str, unit: str) -> float:
    """A year, a day or the like in `unit`; 0 if either is no unit of time."""
    seconds = [dates.SECONDS.get(dates.unit_name(each) or "", 0.0) for each in (name, unit)]
    return seconds[0] / seconds[1] if all(seconds) else 0.0


def measurements(
    table: Table,
    *,
    column: str | None,
    time: str | None,
    step: float | None,
    unit: str,
    kind: str | None,
    missing: Sequence[str] = (),
    real: Sequence[float] = (),
) -> Measurements:
    """`kind` is as `--as` gives it, or None to tell by the table. `real` values only look like `missing` codes."""
    # Times that will not be used need not be readable.
    clock = None if column and (step or kind == "variable") else find_clock(table, time)
    yearly = None if step or kind not in (None, "maxima") else years_of_rows(table, clock)
    taken = clock.columns if clock else yearly[1] if yearly else (1,) if _counts_rows(table) else ()
    chosen = table.number_of(column) if column else _only_other_column(table, taken)
    if clock and chosen in clock.columns:  # test results may well be times
        clock = None
    heading, values = table.name_of(chosen), _without_codes(table, chosen, missing, real)
    where, known = f"{table.source}, column '{heading}'", values[np.isfinite(values)]
    notes = _reading_notes(table, chosen, missing)
    if len(known) < FEWEST_RESULTS:
        raise StudyError(f"{where} has {len(known)} value(s). A fit needs {FEWEST_RESULTS} or more.")
    if known.min() == known.max():
        raise StudyError(f"{where}: every value is {known[0]:g}. Write it in the study as a constant.")
    if not 1e-100 < np.abs(known).max() < 1e100:
        raise StudyError(f"{where} reaches {np.abs(known).max():g}. Remove false values, or use another unit.")
    if yearly and chosen not in yearly[1] and (year := length_of("year", unit or "year")):
        record = Recording(heading, *_at_even_steps(year * yearly[0], values, where), unit or "year", notes=notes)
        if kind or record.holds_yearly_maxima:
            return record
    if kind == "maxima" and not (clock or step):
        raise StudyError(f"{where} has no times. For yearly maxima, add --step 1 --unit year; or else use --time.")
    if kind == "variable" or not (kind or clock or step or _follow_one_another(known)):
        return Measurements(heading, values, notes=notes)
    if step:
        times, first_date = step * np.arange(len(values)), ""
    elif clock:
        times, unit = clock.times(table, unit, np.isfinite(values))
        first_date = clock.date_of(int(np.where(np.isfinite(values), times, np.inf).argmin()))
    else:
        raise StudyError(
            f"{where} looks like a series in time, but no column is named like a time. Name it with --time, or "
            f"give the time between rows with --step. {_AS_VARIABLE}"
        )
    record = Recording(heading, *_at_even_steps(times, values, where), unit, first_date, notes=notes)
    if len(known) < _FEWEST_SAMPLES and kind != "maxima" and (kind or not record.holds_yearly_maxima):
        raise StudyError(
            f"{where} has {len(known)} values, and a process needs {_FEWEST_SAMPLES}. If each is the largest value of "
            f"its period, add --as maxima. {_AS_VARIABLE}"
        )
    return record


def _without_codes(table: Table, column: int, missing: Sequence[str], real: Sequence[float]) -> Array:
    values = table.column(column, gaps=True, missing=missing)
    for code in missing:
        values[values == numbers.number(code.replace(",", "."), ".")] = np.nan
    if codes := likely_codes(values[np.isfinite(values)], real):
        found = " and ".join(f"{code:.15g} ({(values == code).sum():,} of {len(values):,} rows)" for code in codes)
        flags = [" ".join(f"--{flag} {code:.15g}" for code in codes) for flag in ("missing", "keep")]
        raise StudyError(
            f"{table.source}, column '{table.name_of(column)}' holds {found}, which looks like a code for a "
            f"missing value. If it is one, add {flags[0]}; if it was measured, add {flags[1]}."
        )
    return values


def _reading_notes(table: Table, column: int, missing: Sequence[str]) -> list[str]:
    """A legend above the table may give a unit such as 0.1 m/s, which the study must know of."""
    heading, unit = table.name_of(column), table.unit_of(column)
    legend = re.compile(rf"[#\s]*{re.escape(heading)}\s*[=:]\s*(\S.*)")
    entries = filter(None, map(legend.match, table.preamble))
    notes = [f"The file says of it: {entry[1].strip()[:300]}" for entry in entries]
    if unit and unit not in heading:
        notes.append(f"Its unit is {unit}.")
    return [*notes[:2], *([f"Taken as missing: {', '.join(missing)}."] if missing else [])]


def _counts_rows(table: Table) -> bool:
    """Whether the first of several columns rises evenly, as the numbers of specimens do."""
    if len(table.names) < 2 or len(table) < 3 or not table.holds_numbers(1):
        return False
    steps = np.diff(table.column(1, gaps=True))
    return bool((steps > 0).all() and np.isclose(steps, np.median(steps), rtol=0.01).mean() > 0.7)


def _only_other_column(table: Table, taken: tuple[int, ...]) -> int:
    rest = [number for number in range(1, len(table.names) + 1) if number not in taken]
    if not rest:
        raise StudyError(f"{table.source} has only a column of times. Add the values, or name it with --column.")
    others = [number for number in rest if table.holds_numbers(number)] or rest
    if len(others) != 1:
        listed = ", ".join(map(repr, table.names[:25]))
        raise StudyError(f"{table.source}: name the column to fit with --column. It has: {listed}.")
    return others[0]


def _follow_one_another(values: Array) -> bool:
    """Whether neighbours are more alike than chance allows. A sorted list says nothing."""
    in_order = (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all()
    return len(values) >= _FEWEST_SAMPLES and not in_order and abs(serial_score(values)) > 4


def _at_even_steps(times: Array, values: Array, where: str) -> tuple[Array, float, float]:
    """The values with NaN in the gaps, the first time and the step.

    The step is that of the values, not of the rows: a buoy may log each ten minutes, and measure waves hourly.
    """
    rows = np.flatnonzero(np.isfinite(values))
    order = rows[np.argsort(times[rows], kind="stable")]
    times, values = times[order], values[order]
    for index in np.flatnonzero((apart := np.diff(times)) == 0)[:1]:
        raise StudyError(
            f"{where}: rows {order[index] + 1} and {order[index + 1] + 1} of the data have the same time. "
            f"Keep one row for each time. {_AS_VARIABLE}"
        )
    # Where most values are missing, or a logger was set faster, the median spacing is several steps.
    for share in (0.5, 0.1, 0.01):
        usual = np.quantile(apart, share, method="lower")
        usual = apart[np.abs(apart / usual - 1) < _MOST_JITTER].mean()
        steps = np.round(apart / usual)
        if steps.all() and (np.abs(apart / usual - steps) > _MOST_JITTER).mean() <= 0.01:
            break
    else:
        raise StudyError(
            f"{where}: the times are from {apart.min():g} to {apart.max():g} apart. A process needs even steps, "
            f"with or without gaps; resample the record. {_AS_VARIABLE}"
        )
    if steps.sum() > min(_MOST_STEPS, 20 * len(times)):
        raise StudyError(
            f"{where}: the record is mostly gaps; the longest follows t = {times[apart.argmax()]:g}. Check that "
            "time, or fit one part of the record."
        )
    places = np.append(0, steps.cumsum()).astype(int)
    even = np.full(places[-1] + 1, np.nan)
    even[places] = values
    return even, float(times[0]), float(times[-1] - times[0]) / places[-1]
