"""The parameters of inputs, as a study writes them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
from pydantic.json_schema import SkipJsonSchema

from tdrcouple.basics.arrays import Array
from tdrcouple.basics.errors import StudyError
from tdrcouple.basics.options import Options
from tdrcouple.problem.correlation import Correlation
from tdrcouple.problem.expression import Expression
from tdrcouple.problem.time_function import TimeFunction
from tdrcouple.problem.window import TimeWindow


class ValueTable(Options):
    """Values at rising times, linear between them."""

    t: list[float]
    values: list[float]


Formula = float | str | SkipJsonSchema[Callable[..., Any]]
OfTime = Formula | dict[str, Any]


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
            table = ValueTable.parse(value, key)
            function = TimeFunction.from_table(np.array(table.t), np.array(table.values), key, self.window)
        elif callable(value):
            function = TimeFunction(value, varies=True)
        else:
            function = TimeFunction.constant(value)
        function.require(np.isfinite, "a finite number", key, self.window)
        return function

    def of_two_times(self, value: Formula, key: str) -> Callable[[Array, Array], Any]:
        """A correlation: in `tau` = |t2 − t1|, in `t1` and `t2`, or a Python function of one or of two."""
        if callable(value):
            if len(signature(value).parameters) == 1:
                return lambda t1, t2: value(np.abs(t2 - t1))
            return value
        formula = Expression(value, key, [*self.constants, "tau", "t1", "t2"])
        for name in formula.names & {"tau", "t1", "t2"} & set(self.constants):
            raise StudyError(f"{key}: '{name}' means a time here, but is also a constant. Rename the constant.")
        return lambda t1, t2: formula({**self.constants, "t1": t1, "t2": t2, "tau": np.abs(t2 - t1)})

    def correlation(self, value: Formula, key: str) -> Correlation:
        return Correlation(self.of_two_times(value, key), self.window, key)
