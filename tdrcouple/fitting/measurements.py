"""Which column of a file holds the measurements, and whether they are a series in time."""

import re
from dataclasses import dataclass

import numpy as np

from tdrcouple.basics.arrays import Array
from tdrcouple.basics.errors import StudyError
from tdrcouple.basics.table import Table, dates

_FEWEST_RESULTS = 5
_FEWEST_SAMPLES = 30
_MOST_STEPS = 10_000_000
_MOST_JITTER = 0.25  # of a step
_AS_VARIABLE = "If they are test results, add --as variable."


@dataclass(frozen=True)
class Results:
    """Values with no order. NaN is a missing one."""

    heading: str
    values: Array

    @property
    def known(self) -> Array:
        return np.isfinite(self.values)


@dataclass(frozen=True)
class Recording(Results):
    """Values at even steps."""

    start: float
    step: float
    unit: str = ""
    first_date: str = ""

    @property
    def elapsed(self) -> Array:
        return self.step * np.arange(len(self.values))


def measurements(
    table: Table, *, column: str | None, time: str | None, step: float | None, unit: str, kind: str | None
) -> Results:
    """`kind` is "process", "variable", or None to tell by the table."""
    clock = time or table.time_column()
    counter = 1 if not clock and _counts_rows(table) else None
    chosen = column or _only_other_column(table, clock or counter)
    if clock and table.cells(clock) == table.cells(chosen):  # test results may well be times
        clock = None
    heading, values = table.name_of(chosen), table.column(chosen, gaps=True)
    where, known = f"{table.source}, column '{heading}'", values[np.isfinite(values)]
    if len(known) < _FEWEST_RESULTS:
        raise StudyError(f"{where} has {len(known)} value(s). A fit needs {_FEWEST_RESULTS} or more.")
    if known.min() == known.max():
        raise StudyError(f"{where}: every value is {known[0]:g}. Write it in the study as a constant.")
    if not 1e-100 < np.abs(known).max() < 1e100:
        raise StudyError(f"{where} reaches {np.abs(known).max():g}. Remove false values, or use another unit.")
    if kind == "variable" or not (kind or clock or step or _follow_one_another(known)):
        return Results(heading, values)
    if len(known) < _FEWEST_SAMPLES:
        raise StudyError(f"{where} has {len(known)} values, and a process needs {_FEWEST_SAMPLES}. {_AS_VARIABLE}")
    if step:
        return Recording(heading, values, 0.0, step, unit)
    if not clock:
        raise StudyError(
            f"{where} looks like a series in time, but no column is named like a time. Name it with --time, or "
            f"give the time between rows with --step. {_AS_VARIABLE}"
        )
    dated = table.holds_dates(clock)
    unit = unit or (_unit_of_steps(table.times(clock, "second")) if dated else _unit_in(table.name_of(clock)))
    times = table.times(clock, unit)
    first_date = table.cells(clock)[int(times.argmin())] if dated else ""
    return Recording(heading, *_at_even_steps(times, values, where), unit, first_date)


def _counts_rows(table: Table) -> bool:
    """Whether the first of several columns rises evenly, as the numbers of specimens do."""
    if len(table.names) < 2 or len(table) < 3 or not table.holds_numbers(1):
        return False
    steps = np.diff(table.column(1, gaps=True))
    return bool((steps > 0).all() and np.isclose(steps, np.median(steps), rtol=0.01).mean() > 0.7)


def _only_other_column(table: Table, taken: str | int | None) -> int:
    numbers = range(1, len(table.names) + 1)
    rest = [number for number in numbers if not taken or table.cells(number) != table.cells(taken)]
    if not rest:
        raise StudyError(f"{table.source} has only a column of times. Add the values, or name it with --column.")
    others = [number for number in rest if table.holds_numbers(number)] or rest
    if len(others) != 1:
        listed = ", ".join(map(repr, table.names[:25]))
        raise StudyError(f"{table.source}: name the column to fit with --column. It has: {listed}.")
    return others[0]


def _follow_one_another(values: Array) -> bool:
    """Whether neighbours are more alike than chance allows. A sorted list says nothing."""
    if len(values) < _FEWEST_SAMPLES or (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all():
        return False
    centred = values - values.mean()
    return bool(abs(centred[1:] @ centred[:-1]) > 4 / np.sqrt(len(values)) * (centred @ centred))


def _unit_of_steps(seconds: Array) -> str:
    step = np.median(np.abs(np.diff(seconds)))
    fitting = [name for name, length in dates.SECONDS.items() if 0.9 * length <= step and name != "week"]
    return fitting[-1] if fitting else "second"


def _unit_in(heading: str) -> str:
    """As in "day", "time (s)" or "t_hours"."""
    return next(filter(None, map(dates.unit_name, reversed(re.findall(r"[a-zA-Z]+", heading)))), "")


def _at_even_steps(times: Array, values: Array, where: str) -> tuple[Array, float, float]:
    """The values with NaN in the gaps, the first time and the step."""
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    for index in np.flatnonzero((apart := np.diff(times)) == 0)[:1]:
        raise StudyError(
            f"{where}: rows {order[index] + 1} and {order[index + 1] + 1} of the data have the same time. "
            f"Keep one row for each time. {_AS_VARIABLE}"
        )
    usual = np.quantile(apart, 0.5, method="lower")
    usual = apart[np.abs(apart / usual - 1) < _MOST_JITTER].mean()
    steps = np.round(apart / usual)
    if (steps == 0).any() or (np.abs(apart / usual - steps) > _MOST_JITTER).mean() > 0.01:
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
