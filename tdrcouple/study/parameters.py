"""The parameters of inputs, as a study writes them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic.json_schema import SkipJsonSchema

from tdrcouple.basics.arrays import Array
from tdrcouple.basics.errors import StudyError
from tdrcouple.basics.options import Options
from tdrcouple.basics.table import read_table
from tdrcouple.problem.correlation import Correlation
from tdrcouple.problem.expression import Expression
from tdrcouple.problem.time_function import TimeFunction
from tdrcouple.problem.window import TimeWindow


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
    """What the parameters of an input may refer to."""

    window: TimeWindow
    constants: Mapping[str, float]
    folder: Path

    def of_time(self, value: OfTime, key: str) -> TimeFunction:
        if isinstance(value, str):
            function = TimeFunction.from_expression(value, key, self.constants)
        elif isinstance(value, dict):
            function = TimeFunction.from_table(*self._columns(value, key), key, self.window)
        elif callable(value):
            function = TimeFunction(value, varies=True)
        else:
            function = TimeFunction.constant(value)
        function.require(np.isfinite, "a finite number", key, self.window)
        return function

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

    def of_two_times(self, value: Formula, key: str) -> Callable[[Array, Array], Any]:
        """A correlation: in `tau` = |t2 − t1|, in `t1` and `t2`, or a Python function of one or of two."""
        if callable(value):
            return value if _takes_two(value) else lambda t1, t2: value(np.abs(t2 - t1))
        formula = Expression(value, key, [*self.constants, "tau", "t1", "t2"])
        for name in formula.names & {"tau", "t1", "t2"} & set(self.constants):
            raise StudyError(f"{key}: '{name}' means a time here, but is also a constant. Rename the constant.")
        return lambda t1, t2: formula({**self.constants, "t1": t1, "t2": t2, "tau": np.abs(t2 - t1)})

    def correlation(self, value: Formula, key: str) -> Correlation:
        return Correlation(self.of_two_times(value, key), self.window, key)


def _takes_two(function: Callable[..., Any]) -> bool:
    """`lambda tau, length=0.5:` takes one."""
    try:
        with suppress(ValueError):  # a compiled function may not say
            signature(function).bind(0.0)
    except TypeError:
        return True
    return False
