"""A solution at the nodes: the quantities that are read from it, and its file for ParaView."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tdrcouple.plugin import Array
from tdrcouple_adapters.common.components import component_of
from tdrcouple_adapters.fea.solid import Solid

_IN_VTK_ORDER = (slice(None), [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2])  # xx, yy, zz, xy, yz, xz


@dataclass(frozen=True)
class Fields:
    solid: Solid
    displacement: Array
    strain: Array
    stress: Array

    def write(self, file: Path) -> Path:
        import meshio

        data = {
            "displacement": self.displacement,
            "stress": self.stress[_IN_VTK_ORDER],
            "strain": self.strain[_IN_VTK_ORDER],
            "von_mises": component_of(self.stress, "mises"),
            "largest_strain": component_of(self.strain, "abs_principal"),
        }
        meshio.Mesh(self.solid.points, [(self.solid.cell_type, self.solid.cells)], point_data=data).write(file)
        return file


def lame_constants(modulus: Array | float, poisson: Array | float) -> tuple[Array, Array]:
    """λ = E ν / ((1 + ν)(1 − 2ν)) and μ = E / (2 (1 + ν))."""
    shear = np.divide(modulus, 2 * (1 + poisson))
    return shear * 2 * poisson / (1 - 2 * poisson), shear


def stress_of(strain: Array, modulus: Array | float, poisson: Array | float) -> Array:
    """Hooke's law, σ = λ tr(ε) I + 2μ ε, with a material for each tensor or one for all."""
    lame, shear = (np.reshape(each, (-1, 1, 1)) for each in lame_constants(modulus, poisson))
    return lame * np.trace(strain, axis1=1, axis2=2)[:, None, None] * np.eye(3) + 2 * shear * strain


def averaged(solid: Solid, by_cell: Array) -> Array:
    """At each node, the mean of the tensors (cell, node, i, j) that its cells give it."""
    nodes = solid.cells.ravel()
    totals = np.column_stack([np.bincount(nodes, component) for component in by_cell.reshape(-1, 9).T])
    return totals.reshape(-1, 3, 3) / np.bincount(nodes)[:, None, None]
