"""A solution at the nodes: the quantities that are read from it, and its file for ParaView."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tdrcouple.plugin import Array
from tdrcouple_adapters.command.fields import von_mises
from tdrcouple_adapters.fea.solid import Solid

COMPONENTS = {"xx": (0, 0), "yy": (1, 1), "zz": (2, 2), "xy": (0, 1), "yz": (1, 2), "xz": (0, 2)}  # in VTK's order


@dataclass(frozen=True)
class Fields:
    solid: Solid
    displacement: Array
    strain: Array
    stress: Array

    def write(self, file: Path) -> Path:
        import meshio

        rows, columns = zip(*COMPONENTS.values(), strict=True)
        data = {
            "displacement": self.displacement,
            "stress": self.stress[:, rows, columns],
            "strain": self.strain[:, rows, columns],
            "von_mises": mises(self.stress),
            "largest_strain": largest_principal(self.strain),
        }
        meshio.Mesh(self.solid.points, [(self.solid.cell_type, self.solid.cells)], point_data=data).write(file)
        return file


def lame_constants(modulus: Array | float, poisson: Array | float) -> tuple[Array, Array]:
    shear = np.divide(modulus, 2 * (1 + poisson))
    return shear * 2 * poisson / (1 - 2 * poisson), shear


def stress_of(strain: Array, modulus: Array | float, poisson: Array | float) -> Array:
    """Hooke's law, with a material for each tensor or one for all."""
    lame, shear = (np.reshape(each, (-1, 1, 1)) for each in lame_constants(modulus, poisson))
    return lame * np.trace(strain, axis1=1, axis2=2)[:, None, None] * np.eye(3) + 2 * shear * strain


def averaged(solid: Solid, by_cell: Array) -> Array:
    """At each node, the mean of the tensors (cell, node, i, j) that its cells give it."""
    total = np.zeros((len(solid.points), 3, 3))
    np.add.at(total, solid.cells, by_cell)
    return total / np.bincount(solid.cells.ravel())[:, None, None]


def mises(stress: Array) -> Array:
    return von_mises(stress.reshape(-1, 9))


def largest_principal(tensor: Array) -> Array:
    """In size, whether tension or compression."""
    return np.abs(np.linalg.eigvalsh(tensor)).max(axis=-1)
