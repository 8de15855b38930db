"""The keys of `[solver]` for the blade."""

from typing import Annotated, Literal

from pydantic import Field

from tdrcouple.plugin import Options
from tdrcouple_adapters.fea.formulas import Formula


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
