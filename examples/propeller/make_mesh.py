"""Write propeller.vtu: four helical blades on a hub, 1.7 m across, of our own design. Metres; the axis is z.

python make_mesh.py [FINENESS] [FILE]
"""

import sys
from pathlib import Path

import meshio
import numpy as np

BORE, HUB, TIP, PITCH, HUB_LENGTH = 0.09, 0.17, 0.85, 1.3, 0.26
HUB_LAYERS, FILLET_LAYERS, BLADE_LAYERS = 1, 2, 7
AROUND, THROUGH, ALONG = 3, 1, 6  # cells round a quarter of the hub, through a blade, and along its chord
CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
EDGES = [[0, 1], [1, 2], [2, 3], [3, 0], [4, 5], [5, 6], [6, 7], [7, 4], [0, 4], [1, 5], [2, 6], [3, 7]]
BRICK = np.vstack([2 * CUBE, CUBE[EDGES].sum(axis=1)])  # 20 nodes, in half cells


def position(layer, around, along):
    """The point at these places, counted in cells of the coarsest mesh."""
    quarter, across = np.divmod(around, AROUND)
    chordwise = along / ALONG - 0.5
    span = np.maximum(layer - HUB_LAYERS, 0) / (FILLET_LAYERS + BLADE_LAYERS)
    span = span * (0.3 + 0.7 * span)  # finer at the root
    radius = np.where(span > 0, HUB + (TIP - HUB) * span, BORE + (HUB - BORE) * layer / HUB_LAYERS)
    slope = np.arctan2(PITCH, 2 * np.pi * np.maximum(radius, HUB))
    chord = HUB_LENGTH / np.sin(np.arctan2(PITCH, 2 * np.pi * HUB)) * (1 + 1.6 * span - 2.2 * span**2)
    fillet = 0.03 * np.exp(-span / 0.035)
    thickness = (0.057 * (1 - 0.85 * span) + fillet) * (1 - 2.8 * chordwise**2)
    # On the hub a blade's section is cut square to the axis; further out, square to its chord.
    off_chord = thickness * (np.minimum(across / THROUGH, 1) - 0.5)
    square = 1 - np.exp(-span / 0.15)
    lift = -square * off_chord * np.cos(slope)
    z = chordwise * chord * np.sin(slope) + lift
    turn = off_chord / np.sin(slope) / np.maximum(radius, HUB)
    gap = np.maximum(across - THROUGH, 0) / (AROUND - THROUGH)
    angle = np.pi / 2 * (quarter + gap) + (1 - 2 * gap) * turn + 2 * np.pi * z / PITCH
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])


def propeller(fineness):
    shape = fineness * np.array([HUB_LAYERS + FILLET_LAYERS + BLADE_LAYERS, 4 * AROUND, ALONG])
    corners = np.argwhere(np.ones(shape))
    layer, around, _ = (corners // fineness).T
    corners = corners[(layer < HUB_LAYERS) | (around % AROUND < THROUGH)]
    places = 2 * corners[:, None] + BRICK
    places[..., 1] %= 2 * shape[1]  # closes the hub
    nodes, cells = np.unique(places.reshape(-1, 3), axis=0, return_inverse=True)
    layer, around, along = (nodes / (2 * fineness)).T
    # An array of 0 and 1 names a set.
    sets = {"bore": layer == 0}
    sets |= {f"face_{n + 1}": (layer >= HUB_LAYERS) & (around == n * AROUND + THROUGH) for n in range(4)}
    beyond_fillet = corners[:, 0] >= fineness * (HUB_LAYERS + FILLET_LAYERS)
    return meshio.Mesh(
        position(layer, around, along).astype(np.float32),
        [("hexahedron20", cells.reshape(-1, 20).astype(np.int32))],
        point_data={name: chosen.astype(np.int8) for name, chosen in sets.items()},
        cell_data={"blades": [beyond_fillet.astype(np.int8)]},
    )


if __name__ == "__main__":
    file = sys.argv[2] if len(sys.argv) > 2 else Path(__file__).with_name("propeller.vtu")
    propeller(int(sys.argv[1]) if len(sys.argv) > 1 else 1).write(file)
