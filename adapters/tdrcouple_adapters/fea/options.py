"""The keys of `[solver]` for the fea adapter."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tdrcouple.plugin import Options
from tdrcouple_adapters.fea.formulas import AXES, Formula

_KINDS_OF_LOAD = ("force", "pressure", "traction", "gravity", "rpm")
_FIELDS = ("displacement", "stress", "strain", "reaction")

Vector = Annotated[list[Formula], Field(min_length=3, max_length=3)]
Point = Annotated[list[float], Field(min_length=3, max_length=3)]


class MaterialOptions(Options):
    modulus: Formula
    poisson: Formula
    density: Formula | None = None
    """Needed for `gravity` and `rpm`."""


class SupportOptions(Options):
    """The displacement in each direction that is held."""

    x: Formula | None = None
    y: Formula | None = None
    z: Formula | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_letters(cls, given: Any) -> Any:
        if not given or (isinstance(given, str) and not set(given) <= set(AXES)):
            raise ValueError('name the directions that are held, as in "xyz", or give displacements, as in { z = 0.1 }')
        return dict.fromkeys(given, 0.0) if isinstance(given, str) else given


class LoadOptions(Options):
    set: str | None = None
    """Where it acts. For `gravity` and `rpm`, the default is everywhere."""
    force: Vector | None = None
    """In total, spread evenly over the set."""
    pressure: Formula | None = None
    """Positive pushes on the surface."""
    traction: Vector | None = None
    """Force for each area."""
    gravity: Vector | None = None
    """Force for each mass."""
    rpm: Formula | None = None
    """Turns a minute about `axis`, for the centrifugal force."""
    axis: Point | None = None
    center: Point | None = None
    """A point on the axis. The default is the origin."""

    @property
    def kind(self) -> str:
        return next(kind for kind in _KINDS_OF_LOAD if getattr(self, kind) is not None)

    @model_validator(mode="after")
    def _one_whole_load(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _KINDS_OF_LOAD) != 1:
            raise ValueError(f"give exactly one of {', '.join(_KINDS_OF_LOAD)}")
        if self.set is None and self.kind not in ("gravity", "rpm"):
            raise ValueError(f"a {self.kind} needs the set that it acts on. Add set")
        if self.kind == "rpm" and not any(self.axis or ()):
            raise ValueError("rpm needs the direction of its axis, as in axis = [0, 0, 1]")
        if self.kind != "rpm" and (self.axis or self.center):
            raise ValueError("only rpm has an axis and a center. Remove them")
        return self


class OutputOptions(Options):
    displacement: str | None = None
    """Like the next three, the set over which it is read."""
    stress: str | None = None
    strain: str | None = None
    reaction: str | None = None
    component: str | None = None
    """The default is a vector's magnitude, the von Mises stress, or the principal strain of largest size."""
    reduce: Literal["max", "min", "max_abs", "mean"] | None = None
    """The default is `max`, but a component that has a sign has none. A reaction is always the total."""

    @property
    def field(self) -> str:
        return next(name for name in _FIELDS if getattr(self, name) is not None)

    @model_validator(mode="after")
    def _one_field(self) -> Self:
        if sum(getattr(self, name) is not None for name in _FIELDS) != 1:
            raise ValueError(f'give exactly one of {", ".join(_FIELDS)}, with its set, as in stress = "all"')
        return self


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
    outputs: dict[str, OutputOptions] = Field(min_length=1)
    """Each names a set under `displacement`, `stress`, `strain` or `reaction`, and may add `component` and `reduce`."""
    quadratic: bool = True
    """Give first-order elements mid-side nodes. Without them they are far too stiff in bending."""
