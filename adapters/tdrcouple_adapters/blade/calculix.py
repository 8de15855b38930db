"""The blade's mesh, supports and nodal forces, solved by CalculiX."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from tdrcouple.plugin import Array, RunFailed
from tdrcouple_adapters.calculix.job import run_job
from tdrcouple_adapters.command.number_text import write_number
from tdrcouple_adapters.command.process import run_folder

if TYPE_CHECKING:
    from tdrcouple_adapters.blade.structure import Structure

_TENSOR = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]  # from ccx's xx, yy, zz, xy, xz, yz


def solve_with_calculix(structure: "Structure", forces: Array, timeout: float | None) -> tuple[Array, Array]:
    """As `Structure.solve`. The integration points of C3D20R are the body's `samples`, in the same order."""
    nodes, cells = len(structure.solid.points), len(structure.solid.cells)
    with run_folder(timeout) as run:
        (run.path / "blade.inp").write_text("\n".join(_deck(structure, forces)) + "\n", encoding="ascii")
        blocks = run_job(run, "blade")
        if [block.rows.shape for block in blocks] != [(nodes, 4), (8 * cells, 8)]:
            raise RunFailed("blade.dat lacks some of the displacements or strains")
    displacement, strain = blocks[0].rows[:, 1:], blocks[1].rows[:, 2:]
    return displacement, structure.body.at_nodes(strain[:, _TENSOR].reshape(cells, 8, 3, 3))


def _deck(structure: "Structure", forces: Array) -> Iterator[str]:
    yield "*NODE, NSET=NODES"
    for number, point in enumerate(structure.solid.points.tolist(), 1):
        yield f"{number}, {', '.join(map(write_number, point))}"
    yield "*ELEMENT, TYPE=C3D20R, ELSET=BLADE"
    for number, cell in enumerate((structure.solid.cells + 1).astype(str), 1):
        yield f"{number}, {', '.join(cell[:15])},\n{', '.join(cell[15:])}"  # a line holds 16 entries
    yield f"*MATERIAL, NAME=UNIT\n*ELASTIC\n1, {write_number(structure.poisson)}"
    yield "*SOLID SECTION, ELSET=BLADE, MATERIAL=UNIT\n*BOUNDARY"
    for node, direction in np.argwhere(structure.held) + 1:
        yield f"{node}, {direction}, {direction}"
    yield "*STEP\n*STATIC\n*CLOAD"
    for node, direction in np.argwhere(~structure.held):
        yield f"{node + 1}, {direction + 1}, {write_number(forces[node, direction])}"
    yield "*NODE PRINT, NSET=NODES\nU\n*EL PRINT, ELSET=BLADE\nE\n*END STEP"
