"""One number from a solution: a component of a field, reduced over a set."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from tdrcouple.plugin import Array, StudyError, suggest
from tdrcouple_adapters.common.components import AXES, TENSOR_COMPONENTS, Reading, component_of, reduced
from tdrcouple_adapters.common.one_of import OneOf
from tdrcouple_adapters.fea.loads import shares
from tdrcouple_adapters.fea.named_mesh import NamedMesh
from tdrcouple_adapters.fea.nodal_fields import Fields

if TYPE_CHECKING:
    from tdrcouple_adapters.fea.body import Body

_NEVER_NEGATIVE = ("magnitude", "mises", "abs_principal")
_OF_A_TENSOR = ("abs_principal", "max_principal", "min_principal", *TENSOR_COMPONENTS)
_COMPONENTS_OF = {  # the default first
    "displacement": ("magnitude", *AXES),
    "reaction": ("magnitude", *AXES),
    "stress": ("mises", *_OF_A_TENSOR),
    "strain": _OF_A_TENSOR,
}


@dataclass(frozen=True)
class StaticSolution:
    fields: Fields
    """Where materials meet, each has its own copy of a node."""
    original: Array
    """The mesh's node for each node of the fields."""
    reaction: Array


class FieldOutputOptions(OneOf):
    quantities = tuple(_COMPONENTS_OF)
    example = 'stress = "all"'

    displacement: str | None = None
    """Like the next three, the set over which it is read."""
    stress: str | None = None
    strain: str | None = None
    reaction: str | None = None
    component: str | None = None
    """The default is a vector's magnitude, the von Mises stress, or the principal strain of largest size."""
    reduce: Literal["max", "min", "max_abs", "mean"] | None = None
    """The default is `max`, but a component that has a sign has none. A reaction is always the total."""


class FieldOutput:
    def __init__(self, options: FieldOutputOptions, key: str, mesh: NamedMesh, held: Array) -> None:
        self._field, self._reduce = options.quantity, options.reduce or "max"
        choices = _COMPONENTS_OF[options.quantity]
        self._component = name = options.component or choices[0]
        if name not in choices:
            raise StudyError(f"{key}.component: a {options.quantity} has no '{name}'. {suggest(name, choices)}")
        self._region = mesh.region(where := getattr(options, options.quantity), f"{key}.{options.quantity}")
        if options.quantity != "reaction" and not options.reduce and name not in _NEVER_NEGATIVE:
            raise StudyError(f"{key}.reduce: '{name}' has a sign. Choose max, min, max_abs or mean.")
        if options.quantity == "reaction" and options.reduce:
            raise StudyError(f"{key}.reduce: a reaction is the total over its set. Remove this key.")
        if options.quantity == "reaction" and not held[self._region.nodes].any():
            raise StudyError(f"{key}.reaction: no node of '{where}' is held. Name a support.")

    def read(self, solution: StaticSolution, body: "Body") -> Reading:
        region, fields = self._region, solution.fields
        if self._field == "reaction":
            total = solution.reaction[region.nodes].sum(axis=0, keepdims=True)
            return Reading(component_of(total, self._component)[0])
        if region.is_volume:
            copies = np.unique(fields.solid.cells[region.cells])
        else:
            copies = np.flatnonzero(np.isin(solution.original, region.nodes))
        values = component_of(getattr(fields, self._field)[copies], self._component)
        if self._reduce != "mean":
            return reduced(values, self._reduce)
        nodes = solution.original[copies]
        return Reading(values @ (shares(body, region)[nodes] / np.bincount(nodes)[nodes]))
