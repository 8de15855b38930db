"""A user's mesh, and the named sets in it, from any format that meshio reads."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tdrcouple.plugin import Array, StudyError, read_bytes
from tdrcouple_adapters.command.fields import read_mesh
from tdrcouple_adapters.fea.abaqus import read_deck
from tdrcouple_adapters.fea.drawing import Block, Drawing, Group

_MOST_LABELS = 1000
_ENTITIES = ("point", "curve", "surface", "volume")


def read_drawing(path: Path, key: str) -> Drawing:
    if path.suffix.lower() == ".inp":
        return read_deck(path, key)
    mesh = _read_with_meshio(path, key)
    blocks = [Block(each.type, each.dim, each.data) for each in mesh.cells]
    groups: defaultdict[str, Group] = defaultdict(Group)
    for name, block, chosen in _cell_sets(mesh, blocks):
        if len(cells := block.cells[chosen]):
            groups[name].blocks.append(block._replace(cells=cells))
    for name, nodes in mesh.point_sets.items():
        groups[name].nodes = np.asarray(nodes, dtype=int)
    for array, values in mesh.point_data.items():
        for name, label in _labels(array, values):
            groups[name].nodes = np.flatnonzero(values == label)
    return Drawing(mesh.points, blocks, dict(groups))


def _read_with_meshio(path: Path, key: str) -> Any:
    read_bytes(path, key)
    try:
        return read_mesh(path)
    except ValueError as error:
        raise StudyError(f"{key}: {path}: {error}. Export it again, as Gmsh, Abaqus or VTU.") from None


def _cell_sets(mesh: Any, blocks: list[Block]) -> Iterator[tuple[str, Block, Array]]:
    for name, members in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            yield from ((name, block, np.asarray(each, dtype=int)) for block, each in zip(blocks, members, strict=True))
    for array, by_block in mesh.cell_data.items():
        if array == "gmsh:physical":
            yield from _physical_groups(mesh, blocks)
        elif len(by_block) == len(blocks) > 0:
            for name, label in _labels(array, np.concatenate(by_block)):
                yield from ((name, block, each.ravel() == label) for block, each in zip(blocks, by_block, strict=True))


def _physical_groups(mesh: Any, blocks: list[Block]) -> Iterator[tuple[str, Block, Array]]:
    """Gmsh numbers its groups anew in each dimension."""
    names = {tuple(tag): name for name, tag in mesh.field_data.items() if np.shape(tag) == (2,)}
    for block, tags in zip(blocks, mesh.cell_data["gmsh:physical"], strict=True):
        for tag in np.unique(tags[tags != 0]):
            yield names.get((tag, block.dimension), f"{_ENTITIES[block.dimension]}={tag}"), block, tags == tag


def _labels(array: str, values: Array) -> list[tuple[str, float]]:
    """An array of whole numbers gives a set `array=number` for each; one of 0 and 1 also gives `array`."""
    labels = np.unique(values)
    if array.startswith("gmsh:") or values.size != len(values) or len(labels) > _MOST_LABELS:
        return []
    if not (np.isfinite(labels).all() and (labels == np.floor(labels)).all()):
        return []
    return [(f"{array}={int(label)}", label) for label in labels] + [(array, 1)] * (set(labels) <= {0, 1})
