"""Fields of a mesh: reading one, taking a component, and reducing it to a number."""

import io
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from tdrcouple.plugin import Array, suggest

REDUCTIONS: dict[str, Callable[[Array], Any]] = {
    "last": lambda values: values[-1],
    "first": lambda values: values[0],
    "max": np.max,
    "min": np.min,
    "max_abs": lambda values: np.abs(values).max(),
    "mean": np.mean,
    "sum": np.sum,
}


def read_mesh(file: Path) -> Any:
    """A meshio.Mesh. Raises ValueError."""
    import meshio

    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):  # meshio prints its errors, and exits
            return meshio.read(file)
    except (Exception, SystemExit) as error:
        cause = "" if isinstance(error, SystemExit) else f" ({error})"
        raise ValueError(f"meshio cannot read it{cause}") from None


def read_field(file: Path, name: str) -> Array:
    """One row for each point, or for each cell if the points have no such field. Raises ValueError."""
    mesh = read_mesh(file)
    if name not in mesh.point_data and name not in mesh.cell_data:
        raise ValueError(f"it has no field '{name}'. {suggest(name, {*mesh.point_data, *mesh.cell_data})}")
    values = mesh.point_data[name] if name in mesh.point_data else np.concatenate(mesh.cell_data[name])
    return np.asarray(values, dtype=float).reshape(len(values), -1)


def component_of(rows: Array, component: str | int | None) -> Array:
    """By default a scalar itself, or a vector's magnitude. Raises ValueError."""
    width = rows.shape[1]
    if component is None and width > 3:
        raise ValueError(f'the field has {width} components; choose one by number, or component = "mises"')
    if component == "mises":
        return von_mises(rows)
    if component == "magnitude" or component is None:
        return rows[:, 0] if component is None and width == 1 else np.linalg.norm(rows, axis=1)
    number = component if isinstance(component, int) else "xyz".index(component) + 1
    if number > width or (isinstance(component, str) and width > 3):
        raise ValueError(f"the field has {width} component(s), and none is {component!r}; give a number from 1")
    return rows[:, number - 1]


def von_mises(rows: Array) -> Array:
    """Of six components, the normal ones first, or of a whole 3 × 3 tensor."""
    if rows.shape[1] not in (6, 9):
        raise ValueError(f"von Mises stress needs 6 or 9 components; the field has {rows.shape[1]}")
    ordered = rows if rows.shape[1] == 6 else rows[:, [0, 4, 8, 1, 5, 2]]
    normal, shear = ordered[:, :3], ordered[:, 3:]
    return np.sqrt(((normal - np.roll(normal, 1, axis=1)) ** 2).sum(axis=1) / 2 + 3 * (shear**2).sum(axis=1))
