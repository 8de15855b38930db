"""Meshes and adapters for the tests of the finite-element adapters."""

import meshio
import numpy as np

import tdrcouple
from helpers import STANDARD_NORMAL
from tdrcouple.study.study import definition_of
from tdrcouple_adapters.fea.solid import Solid, lattice, with_midside_nodes

SIX_TETRAHEDRA = [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]]


def adapter_of(solver, inputs=("p",)):
    study = tdrcouple.Study(
        time={"end": 1},
        inputs=dict.fromkeys(inputs, STANDARD_NORMAL),
        solver=solver,
        failure={"mode": f"{inputs[0]} > 3"},
    )
    return definition_of(study).adapter(remote=False)


def run_once(adapter, **point):
    outputs = adapter.evaluate({name: np.array([value], dtype=float) for name, value in point.items()})
    return {name: value.item() for name, value in outputs.items()}


def box(counts=(2, 2, 2), size=(1, 1, 1), cell_type="hexahedron20"):
    solid = lattice(np.ones(counts), "hexahedron" if "tetra" in cell_type else cell_type)
    solid = Solid(solid.points / counts * size, solid.cell_type, solid.cells)
    if "tetra" in cell_type:
        solid = Solid(solid.points, "tetra", solid.cells[:, SIX_TETRAHEDRA].reshape(-1, 4))
    return with_midside_nodes(solid)[0] if cell_type == "tetra10" else solid


def sides(solid):
    """The nodes of x0, x1, y0, y1, z0 and z1."""
    ends = solid.points.min(axis=0), solid.points.max(axis=0)
    return {f"{axis}{end}": solid.points[:, i] == ends[end][i] for i, axis in enumerate("xyz") for end in (0, 1)}


def write_vtu(file, solid, nodes=None, cells=None, points=None):
    """The sides are always sets. `points` moves the nodes."""
    meshio.Mesh(
        solid.points if points is None else points,
        [(solid.cell_type, solid.cells)],
        point_data={name: each.astype(int) for name, each in (sides(solid) | (nodes or {})).items()},
        cell_data={name: [each.astype(int)] for name, each in (cells or {}).items()},
    ).write(file)
    return str(file)


def deck_of(solid, element):
    """Nodes, elements in the set SOLID, and the sides as node sets."""
    lines = ["*NODE, NSET=NALL", *(f"{n}, {x:.12e}, {y:.12e}, {z:.12e}" for n, (x, y, z) in enumerate(solid.points, 1))]
    lines.append(f"*ELEMENT, TYPE={element}, ELSET=SOLID")
    for number, cell in enumerate((solid.cells + 1).astype(str), 1):
        lines.append(f"{number}, " + ",\n".join(", ".join(part) for part in (cell[:15], cell[15:]) if len(part)))
    for name, chosen in sides(solid).items():
        lines += [f"*NSET, NSET={name}", *map(str, np.flatnonzero(chosen) + 1)]
    return "\n".join(lines) + "\n"


def fea(mesh, inputs=("p",), **changes):
    """A cube on rollers, pulled along x by `p`."""
    solver = {
        "adapter": "fea",
        "mesh": str(mesh),
        "material": {"modulus": 200, "poisson": 0.25},
        "supports": {"x0": "x", "y0": "y", "z0": "z"},
        "loads": {"pull": {"set": "x1", "pressure": "-p"}},
        "outputs": {"stress": {"stress": "all"}, "stretch": {"displacement": "x1", "component": "x", "reduce": "mean"}},
    }
    return adapter_of(solver | changes, inputs)
