"""Asking ccx to print what the outputs need.

A .dat file does not say which step a table is from. So each output is printed under a set name of its own in
each step, and that name finds it again.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from tdrcouple.plugin import StudyError, suggest
from tdrcouple_adapters.calculix.options import OutputOptions
from tdrcouple_adapters.calculix.outline import Outline, SetKind, Step

_LABELS = {"displacement": "U", "reaction": "RF", "stress": "S", "plastic_strain": "PEEQ", "temperature": "NT"}
_LISTS_MEMBERS = {"NSET": "U", "ELSET": "EVOL"}
_PRINT = {"NSET": "*NODE PRINT", "ELSET": "*EL PRINT"}
_SET_NAMES = {"NSET": "node set", "ELSET": "element set"}
_STEP_NAMES = {"frequency": "*FREQUENCY", "response": "static, dynamic or thermal"}
_ONLY_THE_LAST_INCREMENT = 1_000_000_000


@dataclass(frozen=True)
class Request:
    """One output, found in the deck."""

    number: int
    options: OutputOptions
    kind: SetKind | None
    """None for a frequency."""
    step: Step
    similar_steps: tuple[Step, ...]
    history: bool

    @property
    def nodal_stress(self) -> bool:
        """These are only in the .frd file. The .dat file then just tells which members the set has."""
        return self.options.quantity == "stress" and self.options.at != "points"

    @property
    def printed_in(self) -> list[Step]:
        """A history is also printed in the step before, whose last time is its start."""
        upto = list(self.similar_steps[: self.similar_steps.index(self.step) + 1])
        return upto[-2 if self.history else -1 :] if self.kind else []

    def set_name(self, step: Step) -> str:
        return f"TDRCOUPLE_{self.number}_{step.number}"


def _kind_of_set(key: str, options: OutputOptions, outline: Outline) -> SetKind | None:
    if options.frequency:
        return None
    kinds: list[SetKind] = ["ELSET"] if options.plastic_strain or options.at == "points" else ["NSET"]
    if options.quantity == "stress" and options.at != "points":
        if outline.flattens_shells():
            raise StudyError(f"{key}: with OUTPUT=2D, nodal stresses leave out bending. Remove it from the deck.")
        kinds.insert(0, "ELSET")
    if options.target.isdecimal() and "NSET" in kinds:
        if not outline.has_node(int(options.target)):
            raise StudyError(f"{key}: the deck has no node {options.target}. Give another number, or a set's name.")
        return "NSET"
    for kind in (each for each in kinds if options.target in outline.sets[each]):
        return kind
    wanted = " or ".join(_SET_NAMES[kind] for kind in kinds)
    hint = suggest(options.target, {name for kind in kinds for name in outline.sets[kind]})
    raise StudyError(f"{key}: the deck has no {wanted} '{options.target}'. {hint}")


def request_of(number: int, key: str, options: OutputOptions, outline: Outline, history: bool) -> Request:
    gives = "frequency" if options.frequency else "response"
    similar = tuple(step for step in outline.steps() if step.gives == gives)
    if not similar:
        raise StudyError(f"{key}: the deck has no {_STEP_NAMES[gives]} step. Add one.")
    if len(chosen := [step for step in similar if options.step in (None, step.number)]) != 1:
        numbers = " or ".join(str(step.number) for step in similar)
        raise StudyError(f"{key}: say which *STEP of the deck gives it, with step = {numbers}.")
    if history and options.over_time:
        raise StudyError(f"{key}.over_time: a history is read whole. Remove this key.")
    if chosen[0].transient and not (history or options.over_time):
        raise StudyError(f'{key}: its step is transient. Say which value counts, as in over_time = "max" or "last".')
    return Request(number, options, _kind_of_set(key, options, outline), chosen[0], similar, history)


def deck_with(requests: Sequence[Request], outline: Outline) -> str:
    sets, cards = "", {}
    earlier: dict[SetKind, str] = {}
    for step in outline.steps():
        # A request holds in later steps too, until they have one of their own, which may be empty.
        lines = [f"{_PRINT[kind]}, {kind}={name}" for kind, name in earlier.items()]
        here = [request for request in requests if step in request.printed_in]
        for request in here:
            assert request.kind
            earlier[request.kind] = name = request.set_name(step)
            sets += f"*{request.kind}, {request.kind}={name}\n{request.options.target}\n"
            lines += [
                f"{_PRINT[request.kind]}, {request.kind}={name}, GLOBAL=YES{_frequency(step, here)}",
                _LISTS_MEMBERS[request.kind] if request.nodal_stress else _LABELS[request.options.quantity],
            ]
            if request.nodal_stress:
                lines += ["*EL FILE, GLOBAL=YES", "S"]
        cards[step] = "".join(f"{line}\n" for line in lines)
    return outline.with_cards(sets, cards)


def _frequency(step: Step, requests: Sequence[Request]) -> str:
    """One rate of output holds for a whole step. The user's own TIME POINTS are left to set it."""
    if step.has_time_points:
        return ""
    wanted = any(each.step == step and (each.history or each.options.over_time) for each in requests)
    return f", FREQUENCY={1 if wanted or step.transient else _ONLY_THE_LAST_INCREMENT}"
