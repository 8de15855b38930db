"""The nodes, solid elements, sets and surfaces of an Abaqus or CalculiX deck.

meshio's reader is not used. It drops nodes after a comment or a second *NODE, overwrites a set that is
added to, and gives sets to the wrong block of elements, each without a word.
"""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from tdrcouple.plugin import Array, StudyError
from tdrcouple_adapters.fea.cards import Card, read_cards
from tdrcouple_adapters.fea.drawing import Block, Drawing, Group
from tdrcouple_adapters.fea.solid import KINDS

_SOLIDS = {"4": "tetra", "10": "tetra10", "8": "hexahedron", "20": "hexahedron20"}
_OTHER = "other"


def read_deck(path: Path, key: str) -> Drawing:
    deck = _Deck()
    for card in read_cards(path, key):
        try:
            deck.add(card)
        except (ValueError, LookupError, OverflowError) as error:
            raise StudyError(f"{key}: {path} has a faulty *{card.keyword} ({error}). Correct it.") from None
    try:
        return deck.drawing()
    except LookupError as missing:
        raise StudyError(f"{key}: {path} uses a node, element or face ({missing}) that it lacks. Add it.") from None


class _Deck:
    """Everything by the deck's own numbers."""

    def __init__(self) -> None:
        self._points: dict[int, list[float]] = {}
        self._elements: dict[int, tuple[str, list[int]]] = {}
        self._sets: dict[str, defaultdict[str, list[int]]] = {"NSET": defaultdict(list), "ELSET": defaultdict(list)}
        self._faces: defaultdict[str, list[tuple[int, int]]] = defaultdict(list)

    def add(self, card: Card) -> None:
        match card.keyword:
            case "NODE":
                points = {int(row[0]): _coordinates(row[1:]) for row in card.rows}
                _add_new(self._points, points)
                self._extend("NSET", card, list(points))
            case "ELEMENT":
                elements = _elements(card)
                _add_new(self._elements, elements)
                self._extend("ELSET", card, list(elements))
            case "NSET" | "ELSET" if "GENERATE" in card.parameters:
                for first, last, step, *_ in ([*map(int, row), 1] for row in card.rows):
                    defined = self._points if card.keyword == "NSET" else self._elements
                    self._extend(card.keyword, card, [n for n in defined if n in range(first, last + 1, step)])
            case "NSET" if "ELSET" in card.parameters:
                elements_named = self._named("ELSET", card.parameters["ELSET"])
                self._extend("NSET", card, [node for n in elements_named for node in self._elements[n][1]])
            case "NSET" | "ELSET":
                entries = [entry for row in card.rows for entry in row if entry]
                self._extend(card.keyword, card, [n for entry in entries for n in self._named(card.keyword, entry)])
            case "SURFACE" if card.parameters.get("TYPE") == "NODE":
                self._sets["NSET"][card.parameters["NAME"]] += [n for r in card.rows for n in self._named("NSET", r[0])]
            case "SURFACE" if card.parameters.get("TYPE", "ELEMENT") == "ELEMENT":
                if all(len(row) > 1 and re.fullmatch("S[1-6]", row[1]) for row in card.rows):
                    faces = [(n, int(row[1][1]) - 1) for row in card.rows for n in self._named("ELSET", row[0])]
                    self._faces[card.parameters["NAME"]] += faces

    def drawing(self) -> Drawing:
        index = {number: place for place, number in enumerate(self._points)}

        def blocks(numbers: list[int]) -> list[Block]:
            by_type = defaultdict(list)
            for cell_type, nodes in map(self._elements.__getitem__, numbers):
                by_type[cell_type, len(nodes)].append([index[node] for node in nodes])
            return [
                Block(cell_type, 2 if cell_type == _OTHER else 3, np.array(cells))
                for (cell_type, _), cells in by_type.items()
            ]

        groups: defaultdict[str, Group] = defaultdict(Group)
        for name, numbers in self._sets["NSET"].items():
            groups[name].nodes = np.array([index[number] for number in numbers], dtype=int)
        for name, numbers in self._sets["ELSET"].items():
            groups[name].blocks = blocks(numbers)
        for name, faces in self._faces.items():
            corners = [[index[node] for node in self._corners(*face)] for face in faces]
            groups[name] = Group([Block(_OTHER, 2, np.array([each])) for each in corners])
        return Drawing(np.reshape(list(self._points.values()), (-1, 3)), blocks(list(self._elements)), dict(groups))

    def _corners(self, element: int, face: int) -> Array:
        cell_type, nodes = self._elements[element]
        return np.array(nodes)[KINDS[cell_type].faces[face]]

    def _extend(self, kind: str, card: Card, numbers: list[int]) -> None:
        if name := card.parameters.get(kind):
            self._sets[kind][name] += numbers

    def _named(self, kind: str, entry: str) -> list[int]:
        """A number, or the members of an earlier set. An instance's name may stand before either."""
        for name in (entry, entry.rpartition(".")[2]):
            if name in self._sets[kind]:
                return self._sets[kind][name]
        if not name.isdigit():
            raise ValueError(f"{entry} is neither a number nor an earlier set")
        return [int(name)]


def _add_new(known: dict[int, Any], more: dict[int, Any]) -> None:
    for number in (number for number, each in more.items() if known.get(number, each) != each):
        raise ValueError(f"the number {number} is already in use")
    known |= more


def _coordinates(entries: list[str]) -> list[float]:
    return [float(each.replace("D", "E") or 0) for each in [*entries, "", "", ""][:3]]


def _elements(card: Card) -> dict[int, tuple[str, list[int]]]:
    """Elements that are not solids serve only to name nodes and faces."""
    solid = re.fullmatch(r"C3D(\d+)[A-Z]*", card.parameters["TYPE"])
    if not solid:
        return {int(row[0]): (_OTHER, [int(each) for each in row[1:]]) for row in card.rows}
    rows = np.array([int(each) for row in card.rows for each in row]).reshape(-1, int(solid[1]) + 1).tolist()
    return {row[0]: (_SOLIDS.get(solid[1], solid[0]), row[1:]) for row in rows}
