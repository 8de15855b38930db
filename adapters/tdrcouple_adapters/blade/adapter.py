"""A turbine blade in a stream: loads by blade element momentum, and strain by solid finite elements."""

from collections.abc import Mapping
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tdrcouple.plugin import Adapter, Array, RunFailed, SolverContext, fingerprint
from tdrcouple_adapters.blade.bem import Loads, blade_loads
from tdrcouple_adapters.blade.calculix import solve_with_calculix
from tdrcouple_adapters.blade.options import BladeOptions
from tdrcouple_adapters.blade.rotor_files import read_rotor
from tdrcouple_adapters.command.programs import require_program
from tdrcouple_adapters.fea.fields import largest_principal, mises, stress_of
from tdrcouple_adapters.fea.formulas import Formulas, finite, positive
from tdrcouple_adapters.fea.runs import Kept, one_by_one

if TYPE_CHECKING:
    from tdrcouple_adapters.blade.structure import Structure

_OPERATION = ("velocity", "rpm", "pitch", "density")
_OF_THE_ROTOR = ("thrust", "torque", "power", "flap_moment", "edge_moment", "stress")


class Blade(Adapter):
    """A turbine blade in a stream, by blade element momentum and 3D finite elements."""

    name = "blade"
    options_type = BladeOptions

    def __init__(self, options: BladeOptions, context: SolverContext) -> None:
        self._options = options
        self._rotor = read_rotor(options, context.folder)
        formulas = Formulas(context.inputs)
        self._operation = [formulas.of_inputs(getattr(options, key), f"solver.{key}") for key in _OPERATION]
        given = options.modulus
        moduli = {f"_{n}": each for n, each in enumerate(given, 1)} if isinstance(given, list) else {"": given}
        self._moduli = {suffix: formulas.of_inputs(each, "solver.modulus") for suffix, each in moduli.items()}
        self.reads = formulas.reads
        self.outputs = (*(name + suffix for name in ("strain", "deflection") for suffix in moduli), *_OF_THE_ROTOR)
        model = astuple(self._rotor), options.poisson, options.elements.model_dump(), options.fea
        self.fingerprint = fingerprint(model, [each.text for each in self._operation], given)
        if options.fea == "calculix":
            self.timeout = options.timeout
            if not context.remote:
                require_program("ccx", "solver.fea")
        self._kept: Kept[Structure] = Kept()
        self._structure()  # refuses a blade that cannot be meshed

    def evaluate(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        return one_by_one(self._run, inputs, self.outputs)

    def write_fields(self, inputs: Mapping[str, float], folder: Path) -> list[Path]:
        _, displacement, strain = self._solve(inputs)
        return [
            self._structure().fields(displacement, strain, modulus).write(folder / f"blade{suffix}.vtu")
            for suffix, modulus in self._moduli_at(inputs).items()
        ]

    def _run(self, point: Mapping[str, float]) -> dict[str, float]:
        moduli, rotor, structure = self._moduli_at(point), self._rotor, self._structure()
        loads, displacement, strain = self._solve(point)
        gauged = structure.gauged(strain)
        largest, deflection = largest_principal(gauged).max(), structure.tip_deflection(displacement)
        torque, arms = rotor.blades * loads.edgewise @ rotor.stations, rotor.stations - rotor.radius[0]
        return {
            **{f"strain{suffix}": largest / modulus for suffix, modulus in moduli.items()},
            **{f"deflection{suffix}": deflection / modulus for suffix, modulus in moduli.items()},
            "thrust": rotor.blades * loads.flapwise.sum(),
            "torque": torque,
            "power": torque * self._operating_point(point)[1] * np.pi / 30,
            "flap_moment": float(loads.flapwise @ arms),
            "edge_moment": float(loads.edgewise @ arms),
            "stress": mises(stress_of(gauged, 1.0, structure.poisson)).max(),
        }

    def _solve(self, point: Mapping[str, float]) -> tuple[Loads, Array, Array]:
        velocity, rpm, pitch, density = self._operating_point(point)
        loads = blade_loads(self._rotor, velocity, rpm, pitch, density)
        structure = self._structure()
        forces = structure.nodal_forces(loads, pitch)
        if self._options.fea == "calculix":
            return loads, *solve_with_calculix(structure, forces, self.timeout)
        return loads, *structure.solve(forces)

    def _operating_point(self, point: Mapping[str, float]) -> tuple[float, float, float, float]:
        velocity, rpm, pitch, density = (float(finite(each, point)) for each in self._operation)
        if rpm < 0 or density < 0:
            raise RunFailed(f"solver.rpm is {rpm:g} and solver.density is {density:g}; neither may be negative")
        return velocity, rpm, pitch, density

    def _moduli_at(self, point: Mapping[str, float]) -> dict[str, float]:
        return {suffix: positive(formula, point) for suffix, formula in self._moduli.items()}

    def _structure(self) -> "Structure":
        from tdrcouple_adapters.blade.structure import Structure

        return self._kept.get(lambda: Structure(self._rotor, self._options.poisson, self._options.elements))
