"""An output as the study names it, and the part of the model that it means."""

from typing import Literal, Self

from pydantic import Field, model_validator

from tdrcouple_adapters.calculix.deck_model import DeckModel
from tdrcouple_adapters.common.components import AXES, TENSOR_COMPONENTS
from tdrcouple_adapters.common.one_of import OneOf
from tdrcouple_adapters.deck.cards import squeezed
from tdrcouple_adapters.deck.connectivity import SetKind

_COMPONENTS = {
    "displacement": ("magnitude", *AXES),
    "reaction": ("magnitude", *AXES),
    "stress": ("mises", "principal", *TENSOR_COMPONENTS),
}
_NOT_STRUCTURAL = ("D", "DCOUP3D")  # a branch of a fluid network, and the node of a distributing coupling


class NamedOutput(OneOf):
    quantities = (*_COMPONENTS, "plastic_strain", "temperature", "frequency")
    example = 'stress = "EALL"'

    displacement: str | int | None = None
    """A node set, or a node's number."""
    reaction: str | int | None = None
    """A node set, or a node's number. Without `reduce`, the resultant of its forces."""
    stress: str | int | None = None
    """An element set, a node set, or a node's number."""
    plastic_strain: str | None = None
    """An element set, for the equivalent plastic strain."""
    temperature: str | int | None = None
    """A node set, or a node's number."""
    frequency: int | None = Field(None, ge=1)
    """The number of a mode, for its frequency in cycles per unit of time."""
    component: str | None = None
    """Of a vector: magnitude (the default), x, y or z. Of a stress: mises (the default), principal, or xx to yz."""
    reduce: Literal["max", "min", "max_abs", "mean", "sum"] | None = None
    """Over the set. The default is `max`, but a quantity that has a sign has no default."""
    at: Literal["nodes", "points"] | None = None
    """For a stress: at the nodes, as a viewer shows it (the default), or at the integration points."""
    step: int | None = Field(None, ge=1)
    """Which *STEP, counted from 1, if several could give this output."""
    over_time: Literal["last", "max", "min", "max_abs", "mean"] | None = None
    """Over the increments of the step. The default is `last`, but a transient step has no default."""
    with_loads: bool = False
    """For a reaction: leave in it the loads that act on the same nodes, as ccx's RF does."""

    @property
    def target(self) -> str:
        """The set, node or mode, as ccx spells it."""
        return squeezed(str(getattr(self, self.quantity)))

    @property
    def has_a_sign(self) -> bool:
        return self.quantity == "temperature" or self.component not in (None, "magnitude", "mises")

    @model_validator(mode="after")
    def _keys_that_fit(self) -> Self:
        quantity, components = self.quantity, _COMPONENTS.get(self.quantity, ())
        unfit = {
            "component": not components,
            "at": quantity != "stress",
            "reduce": quantity == "frequency",
            "over_time": quantity == "frequency",
            "with_loads": self.with_loads and quantity != "reaction",
        }
        for key in (key for key, is_unfit in unfit.items() if is_unfit and getattr(self, key) is not None):
            raise ValueError(f"'{key}' does not apply to {quantity}. Remove it")
        if self.component not in (None, *components):
            raise ValueError(f"a {quantity} has no component {self.component!r}. Choose from: {', '.join(components)}")
        signed = quantity == "temperature" or (quantity != "reaction" and self.component in AXES + TENSOR_COMPONENTS)
        if signed and not self.reduce and not self.target.isdecimal():
            raise ValueError('say which value of the set counts: reduce = "max", "min", "max_abs", "mean" or "sum"')
        return self


class OutputRegion:
    def __init__(self, mesh: DeckModel, options: NamedOutput, kind: SetKind | None) -> None:
        self.nodes = mesh.nodes_named(options.target) if kind == "NSET" else set()
        touching = [element for element in mesh.elements.values() if not self.nodes.isdisjoint(element.nodes)]
        structural = [element for element in touching if element.kind not in _NOT_STRUCTURAL]
        self.elements = mesh.elements_named(options.target) if kind == "ELSET" else structural
        """Those of an element set, or those that touch a node set."""
        self.loose = self.nodes.difference(*(element.nodes for element in structural))
        """The nodes that belong to no element."""
        if options.quantity == "temperature":  # a branch has one at its ends, and a mass flow in its middle
            self.loose -= {node for element in touching if element.kind == "D" for node in element.nodes[::2]}
            linked = set()
        else:
            linked = mesh.linked.union(*(element.nodes for element in touching if element.kind == "DCOUP3D"))
        self.idle = self.loose - linked if mesh.complete else set()
        """The nodes that take no part in the solution, for which ccx prints zeros."""
