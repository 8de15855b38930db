"""The sets and steps of a deck, and where cards can be added to it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from tdrcouple.plugin import StudyError

SetKind = Literal["NSET", "ELSET"]

_CARD = re.compile(r"^[ \t]*\*(?!\*)(.*)", re.MULTILINE)
_THERMAL = ("HEATTRANSFER", "COUPLEDTEMPERATURE-DISPLACEMENT", "UNCOUPLEDTEMPERATURE-DISPLACEMENT")
_DYNAMIC = ("DYNAMIC", "MODALDYNAMIC")
_GOES_THROUGH_TIME = ("STATIC", "VISCO", *_DYNAMIC, *_THERMAL)
_DEFINES: dict[str, SetKind] = {"NODE": "NSET", "NSET": "NSET", "ELEMENT": "ELSET", "ELSET": "ELSET"}


@dataclass(frozen=True)
class _Card:
    keyword: str
    parameters: dict[str, str]
    start: int


@dataclass(frozen=True)
class Step:
    number: int
    gives: Literal["frequency", "response"] | None
    """A response is a field that goes through time, as a mode shape does not."""
    transient: bool
    has_time_points: bool
    end: int


class Outline:
    def __init__(self, text: str) -> None:
        self._text = text
        self._cards = [_card(line) for line in _CARD.finditer(text)]
        self.sets: dict[SetKind, set[str]] = {"NSET": set(), "ELSET": set()}
        for card in self._cards:
            if (kind := _DEFINES.get(card.keyword)) and kind in card.parameters:
                self.sets[kind].add(card.parameters[kind])

    def steps(self) -> list[Step]:
        marks = [place for place, card in enumerate(self._cards) if card.keyword in ("STEP", "ENDSTEP")]
        if not marks or [self._cards[place].keyword for place in marks] != ["STEP", "ENDSTEP"] * (len(marks) // 2):
            raise StudyError("solver.deck: it needs at least one *STEP, and an *END STEP after each. Add them.")
        spans = zip(marks[::2], marks[1::2], strict=True)
        return [_step(number, self._cards[first : last + 1]) for number, (first, last) in enumerate(spans, 1)]

    def has_node(self, number: int) -> bool:
        """ccx prints zeros for a node that does not exist."""
        row = re.compile(rf"^[ \t]*0*{number}[ \t]*,", re.MULTILINE)
        blocks = zip(self._cards, self._cards[1:], strict=False)
        return any(row.search(self._text, card.start, after.start) for card, after in blocks if card.keyword == "NODE")

    def flattens_shells(self) -> bool:
        """Whether nodal results of shells or beams are averaged over the section, which hides their bending."""
        return any(card.parameters.get("OUTPUT") == "2D" for card in self._cards) and any(
            card.keyword == "ELEMENT" and re.match(r"[SB]\d", card.parameters.get("TYPE", "")) for card in self._cards
        )

    def with_cards(self, before_steps: str, in_steps: Mapping[Step, str]) -> str:
        first_step = next(card.start for card in self._cards if card.keyword == "STEP")
        pieces, done = [], 0
        for place, cards in sorted(
            [(first_step, before_steps), *((step.end, text) for step, text in in_steps.items())]
        ):
            pieces += [self._text[done:place], cards]
            done = place
        return "".join([*pieces, self._text[done:], "\n"])


def _card(line: re.Match[str]) -> _Card:
    keyword, *entries = "".join(line[1].upper().split()).split(",")
    return _Card(keyword, {name: value for name, _, value in (each.partition("=") for each in entries)}, line.start())


def _step(number: int, cards: list[_Card]) -> Step:
    gives: Literal["frequency", "response"] | None = None
    transient = False
    for card in cards:
        if card.keyword in _GOES_THROUGH_TIME:
            gives = "response"
            transient = card.keyword in _DYNAMIC or (card.keyword in _THERMAL and "STEADYSTATE" not in card.parameters)
        elif card.keyword == "FREQUENCY":
            gives = "frequency"
    return Step(number, gives, transient, any("TIMEPOINTS" in card.parameters for card in cards), cards[-1].start)
