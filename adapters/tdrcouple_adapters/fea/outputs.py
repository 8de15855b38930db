"""One number from a solution: a component of a field, reduced over a set."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tdrcouple.plugin import Array, StudyError, suggest
from tdrcouple_adapters.command.fields import REDUCTIONS
from tdrcouple_adapters.fea.fields import COMPONENTS, Fields, largest_principal, mises
from tdrcouple_adapters.fea.formulas import AXES
from tdrcouple_adapters.fea.loads import shares
from tdrcouple_adapters.fea.mesh import Mesh
from tdrcouple_adapters.fea.options import OutputOptions

if TYPE_CHECKING:
    from tdrcouple_adapters.fea.body import Body

_MEASURES: dict[str, Callable[[Array], Array]] = {
    "magnitude": lambda vectors: np.linalg.norm(vectors, axis=1),
    "mises": mises,
    "abs_principal": largest_principal,
    "max_principal": lambda tensors: np.linalg.eigvalsh(tensors)[:, -1],
    "min_principal": lambda tensors: np.linalg.eigvalsh(tensors)[:, 0],
}
_NEVER_NEGATIVE = ("magnitude", "mises", "abs_principal")
_OF_A_TENSOR = ("abs_principal", "max_principal", "min_principal", *COMPONENTS)
_COMPONENTS_OF = {  # the default first
    "displacement": ("magnitude", *AXES),
    "reaction": ("magnitude", *AXES),
    "stress": ("mises", *_OF_A_TENSOR),
    "strain": _OF_A_TENSOR,
}


@dataclass(frozen=True)
class Solution:
    fields: Fields
    """Where materials meet, each has its own copy of a node."""
    original: Array
    """The mesh's node for each node of the fields."""
    reaction: Array


class Output:
    def __init__(self, options: OutputOptions, key: str, mesh: Mesh, held: Array) -> None:
        self._field, self._reduce = options.field, options.reduce or "max"
        choices = _COMPONENTS_OF[options.field]
        self._component = name = options.component or choices[0]
        if name not in choices:
            raise StudyError(f"{key}.component: a {options.field} has no '{name}'. {suggest(name, choices)}")
        self._region = mesh.region(where := getattr(options, options.field), f"{key}.{options.field}")
        if options.field != "reaction" and not options.reduce and name not in _NEVER_NEGATIVE:
            raise StudyError(f"{key}.reduce: '{name}' has a sign. Choose max, min, max_abs or mean.")
        if options.field == "reaction" and options.reduce:
            raise StudyError(f"{key}.reduce: a reaction is the total over its set. Remove this key.")
        if options.field == "reaction" and not held[self._region.nodes].any():
            raise StudyError(f"{key}.reaction: no node of '{where}' is held. Name a support.")

    def read(self, solution: Solution, body: "Body") -> float:
        region, fields = self._region, solution.fields
        if self._field == "reaction":
            return self._component_of(solution.reaction[region.nodes].sum(axis=0, keepdims=True))[0]
        if region.is_volume:
            copies = np.unique(fields.solid.cells[region.cells])
        else:
            copies = np.flatnonzero(np.isin(solution.original, region.nodes))
        values = self._component_of(getattr(fields, self._field)[copies])
        if self._reduce != "mean":
            return REDUCTIONS[self._reduce](values)
        nodes = solution.original[copies]
        return float(values @ (shares(body, region)[nodes] / np.bincount(nodes)[nodes]))

    def _component_of(self, values: Array) -> Array:
        if self._component in _MEASURES:
            return _MEASURES[self._component](values)
        return values.T[tuple(map(AXES.index, self._component))]
