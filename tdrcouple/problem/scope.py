"""Reading the parameters of an input, as a study writes them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic.json_schema import SkipJsonSchema

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError
from tdrcouple.files.table import read_table
from tdrcouple.options import Options, from_percent
from tdrcouple.problem.correlation import Correlation
from tdrcouple.problem.events import find_events
from tdrcouple.problem.expression import Expression, collect, collecting
from tdrcouple.problem.parameter import Parameter
from tdrcouple.problem.window import TimeWindow

_ROUNDING = 1e-9  # relative; far above a float's, and below any digit that a table gives


class ValueTable(Options):
    """Values at rising times, linear between them."""

    t: list[float]
    values: list[float]


class FileTable(Options):
    """Values at rising times from a CSV file, linear between them."""

    file: str
    t: str | int | None = None
    """The column of times, by name or number; by default the one named like a time, or the first.
    Dates count from the first, in the study's time unit."""
    values: str | int | None = None
    """The column of values. It may be left out if the file has only one beside the times."""


class _EitherTable:
    """Editors are told the keys. A study is checked against one table alone, which gives the clearer error."""

    def __get_pydantic_json_schema__(self, _: Any, handler: Any) -> dict[str, Any]:
        return {"anyOf": [table.model_json_schema() for table in (ValueTable, FileTable)]}


Formula = float | str | SkipJsonSchema[Callable[..., Any]]
OfTime = Formula | Annotated[dict[str, Any], _EitherTable()]


@dataclass(frozen=True)
class Scope:
    """What the parameters of an input may refer to. Its functions take a parameter's value and its `name`."""

    window: TimeWindow
    constants: Mapping[str, float]
    folder: Path
    key: str = ""
    """Where the input stands in the study, for errors."""
    medians: dict[str, float] = field(default_factory=dict)
    """Of the random inputs. Each is known before an input that reads it is built."""
    warnings: list[str] = field(default_factory=list)

    def parameter(self, value: OfTime, name: str) -> Parameter:
        """A function of time that may also read random inputs."""
        key = f"{self.key}.{name}"
        if isinstance(value, dict):
            return self._table(*self._columns(value, key), key)
        if callable(value):
            found = Parameter(key, self.window, value, varies=True)
        elif isinstance(value, str):
            found = self._expression(value, key)
        else:
            found = Parameter(key, self.window, lambda t: value)
        # A shape parameter may be infinite.
        return (
            found if found.parents or value in (np.inf, -np.inf) else found.restricted(np.isfinite, "a finite number")
        )

    def of_time(self, value: OfTime, name: str) -> Parameter:
        """A function of time and the constants alone."""
        found = self.parameter(value, name)
        for each in sorted(found.parents):
            raise StudyError(f"{found.key}: it cannot depend on '{each}'. Write it in 't' and the constants.")
        if isinstance(value, str) and found.varies:
            with collecting():  # the study has the formula already
                formula = Expression(value, found.key)
                events = find_events([formula], self.window.start, self.window.end, self.constants, [{}])
            found = replace(found, corners=events.breakpoints)
        return found.restricted(np.isfinite, "a finite number")

    def formula(self, value: float | str, name: str, variables: list[str], advice: str) -> Callable[..., Array]:
        """A function of these variables, by name. `advice` is for a formula that reads `t` or a random input."""
        formula = Expression(value, key := f"{self.key}.{name}")
        for each in sorted(formula.names & {"t", *self.medians} - {*variables}):
            raise StudyError(f"{key}: it cannot depend on '{each}'. {advice}")
        formula.require_names_from([*self.constants, *variables])
        for each in sorted(formula.names.intersection(variables, self.constants)):
            meaning = "a time" if "tau" in variables else "the frequency" if each in ("f", "omega") else "a variable"
            raise StudyError(f"{key}: '{each}' means {meaning} here, but is also a constant. Rename the constant.")
        return lambda **values: formula({**self.constants, **values})

    def correlation(self, value: Formula, name: str) -> Correlation:
        return Correlation(self.of_two_times(value, name), self.window, f"{self.key}.{name}")

    def of_two_times(self, value: Formula, name: str) -> Callable[[Array, Array], Any]:
        """A formula in `tau` = |t2 − t1| or in `t1` and `t2`, or a Python function of one or of two."""
        if callable(value):
            return value if _takes_two(value) else lambda t1, t2: value(np.abs(t2 - t1))
        advice = (
            "Write it in the constants and the lag 'tau', as in 'exp(-(tau / 0.5)**2)', or the times 't1' and 't2'."
        )
        formula = self.formula(value, name, ["tau", "t1", "t2"], advice)
        return lambda t1, t2: formula(t1=t1, t2=t2, tau=np.abs(t2 - t1))

    def _expression(self, text: str, key: str) -> Parameter:
        if (fraction := from_percent(text)) is not None:
            name = key.rpartition(".")[2].replace("std", "cov")
            raise StudyError(
                f"{key}: a percentage is not read. Write a fraction without quotes: {name} = {fraction:g}."
            )
        known = {**self.constants, **self.medians}
        formula = Expression(text, key, [*known, "t"])
        typical = Parameter(key, self.window, lambda t: formula({**known, "t": t}), varies="t" in formula.names)
        if parents := formula.names.intersection(self.medians):
            return replace(typical, parents=parents, formula=lambda inputs: formula({**self.constants, **inputs}))
        return typical

    def _columns(self, value: dict[str, Any], key: str) -> tuple[Array, Array]:
        if "file" not in value and any(isinstance(each, list | tuple | np.ndarray) for each in value.values()):
            inline = ValueTable.parse(value, key)
            return np.array(inline.t), np.array(inline.values)
        given = FileTable.parse(value, key)
        table = read_table(self.folder / given.file, f"{key}.file")
        if given.values is None and len(table.names) != 2:
            raise StudyError(f"{key}.values: name the column of values. {given.file} has: {', '.join(table.names)}.")
        times = given.t if given.t is not None else table.time_column() or 1
        other = 2 if table.cells(times) == table.cells(1) else 1
        return table.times(times, self.window.unit), table.column(other if given.values is None else given.values)

    def _table(self, times: Array, values: Array, key: str) -> Parameter:
        """Linear between the rows, and never extrapolated."""
        start, end = self.window.start, self.window.end
        if len(times) != len(values) or len(times) < 2:
            raise StudyError(f"{key}: a table needs two or more times, and one value for each.")
        if not np.all(np.diff(times) > 0):
            raise StudyError(f"{key}: the table's times must rise. Sort them and remove repeats.")
        if max(times[0] - start, end - times[-1]) > _ROUNDING * (end - start):
            raise StudyError(
                f"{key}: the table covers t = {times[0]:g} to {times[-1]:g}, but the study runs from "
                f"{start:g} to {end:g}. Extend the table or shorten the study."
            )
        slopes = np.diff(values) / np.diff(times)
        corners = times[1:-1][~np.isclose(slopes[:-1], slopes[1:], rtol=_ROUNDING, atol=0)]
        collect(table := Parameter(key, self.window, lambda t: np.interp(t, times, values), True, (*corners.tolist(),)))
        return table.restricted(np.isfinite, "a finite number")


def _takes_two(function: Callable[..., Any]) -> bool:
    """`lambda tau, length=0.5:` takes one."""
    try:
        with suppress(ValueError):  # a compiled function may not say
            signature(function).bind(0.0)
    except TypeError:
        return True
    return False
