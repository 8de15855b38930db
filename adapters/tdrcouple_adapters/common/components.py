"""From a field to a number: a component at each point, and a reduction over the points or over time."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from tdrcouple.plugin import Array

AXES = ("x", "y", "z")
TENSOR_COMPONENTS = ("xx", "yy", "zz", "xy", "xz", "yz")
REDUCTIONS: dict[str, Callable[[Array], Any]] = {
    "last": lambda values: values[-1],
    "first": lambda values: values[0],
    "max": np.max,
    "min": np.min,
    "max_abs": lambda values: np.abs(values).max(),
    "mean": np.mean,
    "sum": np.sum,
}
_OF_A_TENSOR: dict[str, Callable[[Array], Array]] = {
    **{name: itemgetter((..., *map(AXES.index, name))) for name in TENSOR_COMPONENTS},
    "mises": lambda tensors: _von_mises(tensors),
    "abs_principal": lambda tensors: np.abs(np.linalg.eigvalsh(tensors)).max(axis=1),
    "min_principal": lambda tensors: np.linalg.eigvalsh(tensors)[:, 0],
    **dict.fromkeys(["max_principal", "principal"], lambda tensors: np.linalg.eigvalsh(tensors)[:, -1]),
}


class Reading(NamedTuple):
    """An output of one run with its field, which is the values whose largest or least it is."""

    value: Any
    field: Array | None = None


def reduced(values: Array, reduction: str) -> Reading:
    """For `max_abs` the field has each value with both signs, as these vary smoothly and the size does not."""
    field = np.concatenate([values, -values]) if reduction == "max_abs" else values
    return Reading(REDUCTIONS[reduction](values), field if reduction in ("max", "min", "max_abs") else None)


def component_of(rows: Array, component: str | int | None) -> Array:
    """One value for each row. By default a scalar itself, or a vector's magnitude. Raises ValueError."""
    if component in _OF_A_TENSOR:
        return _OF_A_TENSOR[component](as_tensors(rows))
    width = rows.shape[1]
    if component is None and width > 3:
        raise ValueError(f'the field has {width} components; choose one by number, or component = "mises"')
    if component == "magnitude" or component is None:
        return rows[:, 0] if component is None and width == 1 else np.linalg.norm(rows, axis=1)
    number = component if isinstance(component, int) else AXES.index(component) + 1
    if number > width or (isinstance(component, str) and width > 3):
        raise ValueError(f"the field has {width} component(s), and none is {component!r}; give a number from 1")
    return rows[:, number - 1]


def as_tensors(rows: Array) -> Array:
    """(row, i, j), from all nine components or from the six of `TENSOR_COMPONENTS`."""
    if (width := np.prod(rows.shape[1:])) not in (6, 9):
        raise ValueError(f"von Mises stress needs 6 or 9 components; the field has {width}")
    return rows[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]] if width == 6 else rows.reshape(-1, 3, 3)


def _von_mises(stress: Array) -> Array:
    """√(½ [(σxx − σyy)² + (σyy − σzz)² + (σzz − σxx)²] + 3 (σxy² + σyz² + σxz²))"""
    normal, shear = stress[:, [0, 1, 2], [0, 1, 2]], stress[:, [0, 1, 0], [1, 2, 2]]
    return np.sqrt(((normal - np.roll(normal, 1, axis=1)) ** 2).sum(axis=1) / 2 + 3 * (shear**2).sum(axis=1))
