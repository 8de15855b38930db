"""A mesh as its file has it, whatever the format."""

from dataclasses import dataclass, field
from typing import NamedTuple

from tdrcouple.plugin import Array


class Block(NamedTuple):
    cell_type: str
    dimension: int
    cells: Array


@dataclass
class Group:
    """A named set: cells of any dimension, nodes, or both."""

    blocks: list[Block] = field(default_factory=list)
    nodes: Array | None = None


class Drawing(NamedTuple):
    points: Array
    blocks: list[Block]
    groups: dict[str, Group]
