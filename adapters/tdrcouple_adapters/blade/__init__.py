"""A turbine blade in a stream: loads by blade element momentum, and strain by solid finite elements."""

from collections.abc import Mapping
from dataclasses import astuple
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from tdrcouple.plugin import Adapter, Array, Options, RunFailed, SolverContext, fingerprint, hookimpl
from tdrcouple_adapters.blade.bem import Loads, blade_loads
from tdrcouple_adapters.blade.rotor_files import read_rotor
from tdrcouple_adapters.common.components import Reading, component_of, reduced
from tdrcouple_adapters.common.formulas import Formula, Formulas, finite, positive
from tdrcouple_adapters.common.run_by_run import RunByRun
from tdrcouple_adapters.fea.nodal_fields import stress_of
from tdrcouple_adapters.program.run_folder import require_program

if TYPE_CHECKING:
    from tdrcouple_adapters.blade.structure import Structure


_OPERATION = ("velocity", "rpm", "pitch", "density")
_OF_THE_ROTOR = ("thrust", "torque", "power", "flap_moment", "edge_moment", "stress")


class Elements(Options):
    span: int = Field(24, ge=2, le=400)
    chord: int = Field(12, ge=4, le=100)
    thickness: int = Field(2, ge=2, le=20)


class BladeOptions(Options):
    velocity: Formula
    """Of the stream along the rotor's axis, in m/s. Like the next four, a number or an expression."""
    rpm: Formula
    """Turns a minute; 0 is parked."""
    modulus: Formula | Annotated[list[Formula], Field(min_length=1)]
    """Young's modulus in Pa. A list gives `strain_1`, `strain_2`, ... for blades of each modulus."""
    pitch: Formula = 0.0
    """Degrees added to the twist."""
    density: Formula = 1000.0
    """Of the fluid, in kg/m³."""
    poisson: float = Field(0.3, gt=-1, lt=0.5)
    """Poisson's ratio."""
    blades: int = Field(2, ge=1, le=100)
    """How many blades the rotor has."""
    sections: str | None = None
    """A table of radius, chord and twist, or an AeroDyn blade file. The default is a built-in 1 m blade."""
    hub_radius: float | None = Field(None, gt=0)
    """Where the span of an AeroDyn blade file starts, in m."""
    polars: str | Annotated[list[str], Field(min_length=1)] | None = None
    """For each foil, a table of alpha, cl and cd, or an AeroDyn airfoil file. The default is a built-in foil."""
    shapes: str | Annotated[list[str], Field(min_length=1)] | None = None
    """For each foil, the x and y of its outline, if its polar's file has none."""
    elements: Elements = Field(default_factory=Elements)
    """How many elements lie along the span, the chord and the thickness."""
    fea: Literal["scikit-fem", "calculix"] = "scikit-fem"
    """What solves the mesh."""
    timeout: float | None = Field(None, gt=0)
    """Seconds allowed for a run of CalculiX."""


class Blade(RunByRun):
    """A turbine blade in a stream, by blade element momentum and 3D finite elements."""

    name = "blade"
    options_type = BladeOptions

    def __init__(self, options: BladeOptions, context: SolverContext) -> None:
        self._options = options
        self._rotor = read_rotor(options, context.folder)
        formulas = Formulas(context.inputs)
        self._operation = [formulas.parse(getattr(options, key), f"solver.{key}") for key in _OPERATION]
        given = options.modulus
        moduli = {f"_{n}": each for n, each in enumerate(given, 1)} if isinstance(given, list) else {"": given}
        self._moduli = {suffix: formulas.parse(each, "solver.modulus") for suffix, each in moduli.items()}
        self.reads = formulas.reads
        self.outputs = (*(name + suffix for name in ("strain", "deflection") for suffix in moduli), *_OF_THE_ROTOR)
        model = astuple(self._rotor), options.poisson, options.elements.model_dump(), options.fea
        self.fingerprint = fingerprint(model, [each.text for each in self._operation], given)
        if options.fea == "calculix":
            self.timeout = options.timeout
            if not context.remote:
                require_program("ccx", "solver.fea")
        _ = self._structure  # refuses a blade that cannot be meshed

    def write_fields(self, inputs: Mapping[str, float], folder: Path) -> list[Path]:
        _, displacement, strain = self._solve(inputs)
        return [
            self._structure.fields(displacement, strain, modulus).write(folder / f"blade{suffix}.vtu")
            for suffix, modulus in self._moduli_at(inputs).items()
        ]

    def _run(self, point: Mapping[str, float]) -> dict[str, float | Reading]:
        moduli, rotor, structure = self._moduli_at(point), self._rotor, self._structure
        loads, displacement, strain = self._solve(point)
        gauged = structure.gauged(strain)
        strains, deflection = component_of(gauged, "abs_principal"), structure.tip_deflection(displacement)
        torque, arms = rotor.blades * loads.edgewise @ rotor.stations, rotor.stations - rotor.radius[0]
        return {
            **{f"strain{suffix}": reduced(strains / modulus, "max") for suffix, modulus in moduli.items()},
            **{f"deflection{suffix}": deflection / modulus for suffix, modulus in moduli.items()},
            "thrust": rotor.blades * loads.flapwise.sum(),
            "torque": torque,
            "power": torque * self._operating_point(point)[1] * np.pi / 30,
            "flap_moment": float(loads.flapwise @ arms),
            "edge_moment": float(loads.edgewise @ arms),
            "stress": reduced(component_of(stress_of(gauged, 1.0, structure.poisson), "mises"), "max"),
        }

    def _solve(self, point: Mapping[str, float]) -> tuple[Loads, Array, Array]:
        velocity, rpm, pitch, density = self._operating_point(point)
        loads = blade_loads(self._rotor, velocity, rpm, pitch, density)
        forces = self._structure.nodal_forces(loads, pitch)
        if self._options.fea == "calculix":
            return loads, *self._structure.solve_with_calculix(forces, self.timeout)
        return loads, *self._structure.solve(forces)

    def _operating_point(self, point: Mapping[str, float]) -> tuple[float, float, float, float]:
        velocity, rpm, pitch, density = (float(finite(each, point)) for each in self._operation)
        if rpm < 0 or density < 0:
            raise RunFailed(f"solver.rpm is {rpm:g} and solver.density is {density:g}; neither may be negative")
        return velocity, rpm, pitch, density

    def _moduli_at(self, point: Mapping[str, float]) -> dict[str, float]:
        return {suffix: positive(formula, point) for suffix, formula in self._moduli.items()}

    @cached_property
    def _structure(self) -> "Structure":
        from tdrcouple_adapters.blade.structure import Structure

        return Structure(self._rotor, self._options.poisson, **self._options.elements.model_dump())


@hookimpl
def tdrcouple_adapters() -> list[type[Adapter]]:
    return [Blade]
