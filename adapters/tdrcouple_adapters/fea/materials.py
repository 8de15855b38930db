"""Which isotropic material each cell is made of."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tdrcouple.plugin import Array, RunFailed, StudyError
from tdrcouple_adapters.fea.formulas import Formulas, finite, positive
from tdrcouple_adapters.fea.mesh import Mesh
from tdrcouple_adapters.fea.options import FeaOptions, MaterialOptions


@dataclass(frozen=True)
class Properties:
    """Of each cell."""

    modulus: Array
    poisson: Array
    density: Array


class Materials:
    def __init__(self, options: FeaOptions, mesh: Mesh, formulas: Formulas) -> None:
        self.of_cell = np.full(len(mesh.solid.cells), -1)
        self._each: list[_Material] = []
        for name, given in options.materials.items():
            key = f"solver.materials.{name}"
            cells = mesh.region(name, key).cells
            if not cells.size:
                raise StudyError(f"{key}: '{name}' has no solid elements. Name a volume.")
            if (other := self.of_cell[cells].max()) >= 0:
                raise StudyError(f"{key}: it shares elements with {self._each[other].key}. Give each one material.")
            self._add(cells, _Material(given, key, formulas))
        if (rest := np.flatnonzero(self.of_cell < 0)).size:
            if options.material is None:
                raise StudyError(f"solver.material: {rest.size} elements have none. Give its modulus and poisson.")
            self._add(rest, _Material(options.material, "solver.material", formulas))

    def require_density(self, cells: Array, key: str) -> None:
        for material in (self._each[index] for index in np.unique(self.of_cell[cells])):
            if material.density is None:
                raise StudyError(f"{material.key}.density: {key} needs it. Add it.")

    def at(self, point: Mapping[str, float]) -> Properties:
        return Properties(*np.array([material.at(point) for material in self._each])[self.of_cell].T)

    def _add(self, cells: Array, material: "_Material") -> None:
        self.of_cell[cells] = len(self._each)
        self._each.append(material)


class _Material:
    def __init__(self, given: MaterialOptions, key: str, formulas: Formulas) -> None:
        self.key = key
        self.modulus = formulas.of_inputs(given.modulus, f"{key}.modulus")
        self.poisson = formulas.of_inputs(given.poisson, f"{key}.poisson")
        self.density = None if given.density is None else formulas.of_inputs(given.density, f"{key}.density")

    def at(self, point: Mapping[str, float]) -> tuple[float, float, float]:
        if not -1 < (poisson := float(finite(self.poisson, point))) < 0.5:
            raise RunFailed(f"{self.poisson.key} is {poisson:g}; it must lie above -1 and below 0.5")
        return positive(self.modulus, point), poisson, positive(self.density, point) if self.density else 0.0
