"""Asking ccx to print what the outputs need.

A .dat file does not say which step a table is from. So each output is printed under a set name of its own in
each step, and that name finds it again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from tdrcouple_adapters.calculix.named_output import NamedOutput, OutputRegion
from tdrcouple_adapters.calculix.outline import Outline, Step
from tdrcouple_adapters.common.components import AXES
from tdrcouple_adapters.deck.connectivity import SetKind

_LABELS = {"displacement": "U", "reaction": "RF", "stress": "S", "plastic_strain": "PEEQ", "temperature": "NT"}
_LISTS_MEMBERS = {"NSET": "U", "ELSET": "EVOL"}
_PRINT = {"NSET": "*NODE PRINT", "ELSET": "*EL PRINT"}
_ONLY_THE_LAST_INCREMENT = 1_000_000_000  # a FREQUENCY that no step reaches; the last is always printed
_WEDGES_IN_A_CIRCLE = 180  # ccx solves a wedge of 2°, and gives it that share of each point load


@dataclass(frozen=True)
class Request:
    """One output, found in the deck."""

    number: int
    options: NamedOutput
    kind: SetKind | None
    """None for a frequency."""
    step: Step
    history: bool
    outline: Outline
    allowed_elements: list[str]

    @cached_property
    def region(self) -> OutputRegion:
        return OutputRegion(self.outline.mesh, self.options, self.kind)

    @property
    def steps_so_far(self) -> list[Step]:
        return self.outline.steps[: self.step.number]

    @property
    def nodal_stress(self) -> bool:
        """These are only in the .frd file. The .dat file then just tells which members the set has."""
        return self.options.quantity == "stress" and self.options.at != "points"

    @property
    def every_increment(self) -> bool:
        return bool(self.kind) and (self.history or self.options.over_time not in (None, "last"))

    @property
    def needs_times(self) -> bool:
        return bool(self.kind) and (self.history or self.options.over_time == "mean")

    @property
    def printed_in(self) -> list[Step]:
        """Where times count, it is also printed in the step before, whose last time is its start."""
        upto = [step for step in self.steps_so_far if step.goes_through_time]
        return upto[-2 if self.needs_times else -1 :] if self.kind else []

    @property
    def thinned(self) -> bool:
        """Whether the deck's TIME POINTS keep ccx from printing increments that count."""
        return self.every_increment and bool(self.outline.time_points(self.step))

    @property
    def preloaded(self) -> bool:
        return not self.kind and self.step.number > 1 and self.step.says("PERTURBATION")

    @property
    def modal_reaction(self) -> bool:
        return self.options.quantity == "reaction" and self.step.procedure.keyword == "MODALDYNAMIC"

    @property
    def scale(self) -> float:
        axisymmetric = any(kind.startswith("CAX") for kind in self.outline.mesh.kinds)
        return _WEDGES_IN_A_CIRCLE if axisymmetric and self.options.quantity == "reaction" else 1

    @cached_property
    def loaded(self) -> bool:
        """Whether ccx's RF holds a load that does not belong in this reaction."""
        if self.options.quantity != "reaction" or self.options.with_loads:
            return False
        mesh, component = self.outline.mesh, self.options.component
        along = AXES.index(component) + 1 if component in AXES and "TRANSFORM" not in self.outline.keywords else 0
        nodes = self.region.nodes.union(*(mesh.carried.get(node, ()) for node in self.region.loose))
        loads = (each for step in self.steps_so_far for card in step.cards for each in mesh.loads.get(card, ()))
        return any(
            node in nodes and axis <= len(AXES) and (axis == along or 0 in (axis, along)) for node, axis in loads
        )

    @property
    def at_a_clamped_beam(self) -> bool:
        """Whether it is a reaction at the node of a beam whose rotation is held."""
        beams = {node for element in self.region.elements if element.kind.startswith("B") for node in element.nodes}
        turns = {node for node, freedom in self.outline.mesh.held if freedom > len(AXES)}
        return self.options.quantity == "reaction" and bool(beams & turns & self.region.nodes)

    def set_name(self, step: Step) -> str:
        return f"TDRCOUPLE_{self.number}_{step.number}"


def deck_with(requests: Sequence[Request], outline: Outline, time_points: bool = True) -> str:
    """Without `time_points`, a step whose every increment is wanted loses its TIME POINTS."""
    sets, cards = "", {}
    earlier: dict[SetKind, str] = {}
    for step in outline.steps:
        # A request holds in later steps too, until they have one of their own, which may be empty.
        lines = [f"{_PRINT[kind]}, {kind}={name}" for kind, name in earlier.items()]
        here = [request for request in requests if step in request.printed_in]
        rate = _rate(step, [request for request in here if request.step is step], outline, time_points)
        for request in here:
            assert request.kind
            earlier[request.kind] = name = request.set_name(step)
            sets += f"*{request.kind}, {request.kind}={name}\n{request.options.target}\n"
            only_times = request.nodal_stress or step is not request.step
            lines += [
                f"{_PRINT[request.kind]}, {request.kind}={name}, GLOBAL=YES{rate}",
                _LISTS_MEMBERS[request.kind] if only_times else _LABELS[request.options.quantity],
            ]
            if request.nodal_stress:
                lines += ["*EL FILE, GLOBAL=YES", "S"]
            if request.modal_reaction:
                lines += ["*NODE FILE", "RF"]  # or ccx moves only the printed nodes, and finds no force in them
        cards[step] = "".join(f"{line}\n" for line in lines)
    return outline.with_cards(sets, cards)


def _rate(step: Step, requests: Sequence[Request], outline: Outline, time_points: bool) -> str:
    """One rate of output holds for a whole step, and the last card sets it."""
    if any(request.thinned for request in requests):
        return f", TIME POINTS={outline.time_points(step)}" if time_points else ", FREQUENCY=1"
    if step.says("TIMEPOINTS"):
        return ""
    wanted = step.transient or any(request.every_increment for request in requests)
    return f", FREQUENCY={1 if wanted else _ONLY_THE_LAST_INCREMENT}"
