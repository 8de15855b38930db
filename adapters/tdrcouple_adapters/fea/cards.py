"""The cards of an Abaqus or CalculiX deck that describes one solid."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from tdrcouple.plugin import StudyError, read_text

_MOST_NESTING = 20
_MOVES_NODES = ("SYSTEM", "NMAP", "NCOPY")
_MORE_THAN_A_SOLID = re.compile(
    r"(SHELL|BEAM|MEMBRANE|CONNECTOR|COHESIVE).*SECTION|TIE|EQUATION|MPC|CONTACT.*|.*COUPLING|RIGID BODY|SPRING"
)
_NAMING = ("NSET", "ELSET", "NAME")


@dataclass
class Card:
    """All in capitals."""

    keyword: str
    parameters: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)


def read_cards(path: Path, key: str) -> list[Card]:
    cards = [Card("", {})]
    for line in _lines(path, key):
        entries = [each.strip().strip('"') for each in line.upper().rstrip(", ").split(",")]
        if line.startswith("*"):
            pairs = (each.partition("=") for each in entries[1:])
            keyword = " ".join(entries[0][1:].split())
            cards.append(Card(keyword, {name.strip(): value.strip(' "') for name, _, value in pairs}))
        else:
            cards[-1].rows.append(entries)
    _require_one_solid(cards, f"{key}: {path}")
    _keep_names_apart(cards)
    return cards


def _lines(path: Path, key: str, depth: int = 0) -> Iterator[str]:
    if depth > _MOST_NESTING:
        raise StudyError(f"{key}: {path} includes itself. Remove that *INCLUDE.")
    for line in map(str.strip, read_text(path, key).split("\n")):
        if included := re.match(r"\*\s*include\s*,\s*input\s*=([^,]+)", line, re.IGNORECASE):
            yield from _lines(path.parent / included[1].strip(' "'), key, depth + 1)
        elif line and not line.startswith("**"):
            yield line


def _require_one_solid(cards: list[Card], source: str) -> None:
    keywords = [card.keyword for card in cards]
    if keywords.count("PART") > 1 or keywords.count("INSTANCE") > 1:
        raise StudyError(f"{source} has several parts. Export it without parts and assemblies.")
    for card in cards:
        placed = card.keyword == "INSTANCE" and card.rows
        if placed or card.keyword in _MOVES_NODES or (card.keyword == "NODE" and "SYSTEM" in card.parameters):
            raise StudyError(f"{source} moves its nodes in *{card.keyword}. Export it with global coordinates.")
        if _MORE_THAN_A_SOLID.fullmatch(card.keyword):
            raise StudyError(f"{source} has *{card.keyword}, which this adapter cannot model. Use 'calculix'.")


def _keep_names_apart(cards: list[Card]) -> None:
    """A part and its assembly may each have a Set-1. The part's then becomes INSTANCE.SET-1."""
    inner: list[Card] = []
    outer_names, instance, inside = set(), "", False
    for card in cards:
        if card.keyword in ("PART", "INSTANCE", "END PART", "END INSTANCE"):
            inside, instance = not card.keyword.startswith("END"), card.parameters.get("NAME", instance)
        elif inside:
            inner.append(card)
        elif card.keyword in ("NSET", "ELSET", "SURFACE"):
            outer_names |= {card.parameters[each] for each in _NAMING if each in card.parameters}
    renamed = {name: f"{instance}.{name}" for name in outer_names if not name.isdigit()}
    for card in inner:
        card.parameters |= {k: renamed.get(name, name) for k, name in card.parameters.items() if k in _NAMING}
        card.rows = [[renamed.get(entry, entry) for entry in row] for row in card.rows]
