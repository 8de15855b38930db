"""The sets and steps of a deck, and where cards can be added to it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from tdrcouple.plugin import StudyError
from tdrcouple_adapters.calculix.deck_model import DeckModel
from tdrcouple_adapters.common.number_text import read_number
from tdrcouple_adapters.deck.cards import Card, read_cards

THERMAL = ("HEATTRANSFER", "COUPLEDTEMPERATURE-DISPLACEMENT", "UNCOUPLEDTEMPERATURE-DISPLACEMENT")
_DYNAMIC = ("DYNAMIC", "MODALDYNAMIC")
_GOES_THROUGH_TIME = ("STATIC", "VISCO", *_DYNAMIC, *THERMAL)


@dataclass(frozen=True, eq=False)
class Step:
    number: int
    cards: list[Card]
    """From *STEP to *END STEP."""

    @property
    def procedure(self) -> Card:
        """Or the *STEP card, for a procedure that gives no output."""
        return next((card for card in self.cards if card.keyword in (*_GOES_THROUGH_TIME, "FREQUENCY")), self.cards[0])

    @property
    def goes_through_time(self) -> bool:
        return self.procedure.keyword in _GOES_THROUGH_TIME

    @property
    def transient(self) -> bool:
        keyword = self.procedure.keyword
        return keyword in _DYNAMIC or (keyword in THERMAL and "STEADYSTATE" not in self.procedure.parameters)

    @property
    def first_increment(self) -> float:
        return self._time(0, self.period)

    @property
    def period(self) -> float:
        return self._time(1, 1.0)

    @property
    def longest_increment(self) -> float:
        return self.first_increment if "DIRECT" in self.procedure.parameters else self._time(3, math.inf)

    def says(self, *parameters: str) -> bool:
        return any(name in card.parameters for card in self.cards for name in parameters)

    def _time(self, column: int, default: float) -> float:
        """NaN while it is a placeholder."""
        entries = [entry for row in self.procedure.rows[:1] for entry in row[column : column + 1] if entry]
        try:
            return (read_number(entries[0]) or default) if entries else default
        except ValueError:
            return math.nan


class Outline:
    def __init__(self, text: str) -> None:
        self.text = text
        self.cards = read_cards(text)
        self.keywords = {card.keyword for card in self.cards}
        self.mesh = DeckModel(self.cards)

    @cached_property
    def steps(self) -> list[Step]:
        marks = [place for place, card in enumerate(self.cards) if card.keyword in ("STEP", "ENDSTEP")]
        if not marks or [self.cards[place].keyword for place in marks] != ["STEP", "ENDSTEP"] * (len(marks) // 2):
            raise StudyError("solver.deck: it needs at least one *STEP, and an *END STEP after each. Add them.")
        spans = zip(marks[::2], marks[1::2], strict=True)
        return [Step(number, self.cards[first : last + 1]) for number, (first, last) in enumerate(spans, 1)]

    def time_points(self, step: Step) -> str:
        """The name of those in force, if any. They hold in later steps too, until a card gives a FREQUENCY."""
        name = ""
        for given in (card.parameters for each in self.steps[: step.number] for card in each.cards):
            name = given.get("TIMEPOINTS", name if given.get("FREQUENCY", "0") == "0" else "")
        return "" if "DIRECT" in step.procedure.parameters else name

    def with_cards(self, before_steps: str, in_steps: Mapping[Step, str]) -> str:
        added = {step.cards[-1]: text for step, text in in_steps.items()} | {self.steps[0].cards[0]: before_steps}
        return self.text[: self.cards[0].start] + "".join(added.get(card, "") + card.text for card in self.cards) + "\n"
