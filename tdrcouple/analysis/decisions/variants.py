"""A study with other values of its constants."""

import copy
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tdrcouple.errors import StudyError, suggest
from tdrcouple.problem.expression import collecting
from tdrcouple.problem.problem import Problem
from tdrcouple.study.building import build_problem, with_events
from tdrcouple.study.study import Definition

Values = Mapping[str, float]


class Variants:
    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        with collecting() as self._solver_formulas:
            definition.adapter(remote=True)

    def require_constant(self, name: str, key: str) -> None:
        problem = self.definition.problem
        if name in problem.input_names and name not in problem.constants:
            raise StudyError(
                f"{key}: '{name}' is not a constant. To vary a distribution, give its parameter a name in [inputs], "
                'as in size = 1.0 and mean = "size".'
            )
        if name not in problem.constants:
            raise StudyError(f"{key}: [inputs] has no constant '{name}'. {suggest(name, problem.constants)}")

    def matters(self, name: str) -> bool:
        """Whether the solver, a formula or a distribution may read this constant."""
        tables = self.definition.tables
        return name in self.definition.names_read or mentions([*tables.inputs.values(), tables.correlation], name)

    def at(self, values: Values) -> Definition:
        try:
            return self.changed(inputs={**self.definition.tables.inputs, **values})
        except StudyError as error:
            raise StudyError(f"With {described(values)}: {error}") from None

    def nudged(self, problem: Problem, values: Values) -> Problem:
        """A variant so near to this problem that it keeps its times. Looking for short events takes far longer."""
        tables = self.definition.tables.model_copy(update={"inputs": {**self.definition.tables.inputs, **values}})
        return replace(build_problem(tables, self.definition.folder, self.definition.registry), time=problem.time)

    def changed(self, **tables: Any) -> Definition:
        """With these tables in place of the study's. The solver stays the same."""
        other = copy.copy(self.definition)
        other.tables = other.tables.model_copy(update=tables)
        with collecting() as formulas:
            problem = build_problem(other.tables, other.folder, other.registry)
        other.problem = with_events(problem, formulas, self._solver_formulas)
        return other


def mentions(table: Any, name: str) -> bool:
    """Whether any formula in these tables holds the name. A Python function might."""
    if isinstance(table, Mapping | list):
        return any(mentions(each, name) for each in (table.values() if isinstance(table, Mapping) else table))
    return bool(re.search(rf"\b{name}\b", table)) if isinstance(table, str) else callable(table)


def described(values: Values) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def reporting(problem: Problem, times: Iterable[float]) -> Problem:
    """With pf required at these times too."""
    window = problem.time
    new = [float(time) for time in times if not np.isclose(time, window.report, rtol=1e-9, atol=0).any()]
    return replace(problem, time=replace(window, report=tuple(sorted({*window.report, *new}))))
