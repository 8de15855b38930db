"""Linear, static elasticity on a user's mesh."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from tdrcouple.plugin import Adapter, Options, SolverContext, StudyError, fingerprint, hookimpl
from tdrcouple_adapters.common.components import Reading
from tdrcouple_adapters.common.formulas import Formulas
from tdrcouple_adapters.common.run_by_run import RunByRun
from tdrcouple_adapters.fea.field_outputs import FieldOutput, FieldOutputOptions, StaticSolution
from tdrcouple_adapters.fea.loads import Load, LoadOptions
from tdrcouple_adapters.fea.materials import MaterialOptions, Materials
from tdrcouple_adapters.fea.named_mesh import NamedMesh
from tdrcouple_adapters.fea.nodal_fields import Fields, averaged, stress_of
from tdrcouple_adapters.fea.solid import Solid
from tdrcouple_adapters.fea.supports import SupportOptions, Supports

if TYPE_CHECKING:
    from tdrcouple_adapters.fea.body import Body


class FeaOptions(Options):
    mesh: str
    """A file of solid elements with named sets: Gmsh, Abaqus, VTU, or another that meshio reads."""
    material: MaterialOptions | None = None
    """`modulus`, `poisson` and `density`, wherever `materials` gives none."""
    materials: dict[str, MaterialOptions] = {}  # noqa: RUF012
    """The materials of named sets of elements."""
    supports: dict[str, SupportOptions] = Field(min_length=1)
    """For each set the directions held, such as "xyz", or their displacements, such as { z = "settlement" }."""
    loads: dict[str, LoadOptions] = {}  # noqa: RUF012
    """Each has a `set` and one of `force`, `pressure`, `traction`, `gravity` and `rpm`."""
    outputs: dict[str, FieldOutputOptions] = Field(min_length=1)
    """Each names a set under `displacement`, `stress`, `strain` or `reaction`, and may add `component` and `reduce`."""
    quadratic: bool = True
    """Give first-order elements mid-side nodes. Without them they are far too stiff in bending."""


class Fea(RunByRun):
    """Linear elasticity on your mesh, with supports and loads on its named sets."""

    name = "fea"
    options_type = FeaOptions

    def __init__(self, options: FeaOptions, context: SolverContext) -> None:
        mesh = NamedMesh(context.folder / options.mesh, "solver.mesh", options.quadratic)
        self._solid, formulas = mesh.solid, Formulas(context.inputs)
        _ = self._body  # refuses distorted elements
        self._materials = Materials(options.materials, options.material, mesh, formulas)
        self._supports = Supports(options.supports, mesh, formulas)
        self._loads = [
            Load(each, f"solver.loads.{name}", mesh, self._materials, formulas) for name, each in options.loads.items()
        ]
        self._outputs = {
            name: FieldOutput(each, f"solver.outputs.{name}", mesh, self._supports.held)
            for name, each in options.outputs.items()
        }
        if not (self._loads or any(any(each.model_dump().values()) for each in options.supports.values())):
            raise StudyError("solver.loads: nothing loads the body. Add a load, or a support that moves.")
        self.reads, self.outputs = formulas.reads, tuple(self._outputs)
        self.fingerprint = fingerprint(mesh.identity, options.model_dump(exclude={"mesh"}, exclude_defaults=True))

    def write_fields(self, inputs: Mapping[str, float], folder: Path) -> list[Path]:
        return [self._solve(inputs).fields.write(folder / "solution.vtu")]

    def _run(self, point: Mapping[str, float]) -> dict[str, Reading]:
        solution = self._solve(point)
        return {name: output.read(solution, self._body) for name, output in self._outputs.items()}

    def _solve(self, point: Mapping[str, float]) -> StaticSolution:
        solid, (modulus, poisson, density) = self._solid, self._materials.at(point)
        forces = sum((load.nodal_forces(self._body, point, density) for load in self._loads), 0 * solid.points)
        # With the stiffness taken relative to one modulus, a random modulus needs no new factorisation.
        scale = modulus[0]
        statics = self._body.statics(modulus / scale, poisson, self._supports.held, "solver.supports")
        displacement = statics.displacement(forces / scale, self._supports.imposed(point))
        reaction = scale * statics.reaction(forces / scale, displacement)

        # Stress jumps between materials, so nodes are averaged within each.
        labels = self._materials.of_cell[:, None] * len(solid.points) + solid.cells
        _, first, copies = np.unique(labels.ravel(), return_index=True, return_inverse=True)
        original, cell = solid.cells.ravel()[first], first // solid.cells.shape[1]
        parted = Solid(solid.points[original], solid.cell_type, copies.reshape(solid.cells.shape))
        strain = averaged(parted, self._body.strain(displacement))
        stress = stress_of(strain, modulus[cell], poisson[cell])
        return StaticSolution(Fields(parted, displacement[original], strain, stress), original, reaction)

    @cached_property
    def _body(self) -> "Body":
        from tdrcouple_adapters.fea.body import Body

        return Body(self._solid, "solver.mesh")


@hookimpl
def tdrcouple_adapters() -> list[type[Adapter]]:
    return [Fea]
