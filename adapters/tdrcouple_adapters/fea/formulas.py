"""Numbers that a study gives as expressions in its inputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tdrcouple.plugin import Array, Expression, RunFailed, StudyError

AXES = ("x", "y", "z")

Formula = str | float


class Formulas:
    """Parses an adapter's expressions, and notes which inputs they read."""

    def __init__(self, inputs: tuple[str, ...]) -> None:
        self._inputs = inputs
        self.reads: frozenset[str] = frozenset()

    def of_inputs(self, text: Formula, key: str) -> Expression:
        formula = Expression(text, key, self._inputs)
        self.reads |= formula.names
        return formula

    def of_place(self, text: Formula, key: str) -> Expression:
        """It may also use the coordinates; see `at_places`."""
        formula = Expression(text, key, (*self._inputs, *AXES))
        for name in sorted(formula.names.intersection(AXES, self._inputs)):
            raise StudyError(f"{key}: '{name}' is both an input and a coordinate. Rename the input.")
        self.reads |= formula.names.difference(AXES)
        return formula


def finite(formula: Expression, values: Mapping[str, Any]) -> Array:
    if not np.isfinite(value := formula(values)).all():
        raise RunFailed(f"{formula.key} is not a finite number")
    return value


def positive(formula: Expression, values: Mapping[str, Any]) -> float:
    if (value := float(finite(formula, values))) <= 0:
        raise RunFailed(f"{formula.key} is {value:g}; it must be above 0")
    return value


def at_places(formula: Expression, values: Mapping[str, float], places: Array) -> Array:
    return np.broadcast_to(finite(formula, {**values, **dict(zip(AXES, places.T, strict=True))}), len(places))
