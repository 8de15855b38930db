"""The blade as a solid of 20-node bricks: x is the direction of turning, y is downstream and z is the radius.

Two choices make the largest strain converge as the mesh is refined. A clamp has infinite strain at its
rim, so the root is instead kept plane but left free to contract, as a beam's section is. Kinks in the
outline have weak singularities too, so strain is fitted along the span with pieces of a fixed length.
"""

from functools import cached_property

import numpy as np

from tdrcouple.plugin import Array
from tdrcouple_adapters.blade.bem import Loads
from tdrcouple_adapters.blade.options import Elements
from tdrcouple_adapters.blade.rotor import Rotor
from tdrcouple_adapters.fea.body import Body
from tdrcouple_adapters.fea.fields import Fields, averaged, stress_of
from tdrcouple_adapters.fea.solid import Solid, lattice, rigid_motions
from tdrcouple_adapters.fea.statics import Statics

_PIECES = 24
_EDGES = 0.005, 0.98  # cut blunt here, in chords, so that no element collapses
_AXIS = 0.25


class Structure:
    """Its modulus is 1: strain and displacement under a real one follow by division."""

    def __init__(self, rotor: Rotor, poisson: float, elements: Elements) -> None:
        self.poisson = poisson
        self._rotor = rotor
        counts = elements.thickness, elements.chord, elements.span
        grid = lattice(np.ones(counts))
        depth, place, height = (grid.points / counts).T
        x = np.interp(_clustered(place), [0, 1], _EDGES)
        self.solid = Solid(
            _positions(rotor, depth, x, rotor.radius[0] + rotor.span * height), grid.cell_type, grid.cells
        )
        self.body = Body(self.solid, "solver.sections", reduced=True)
        # The nodes (layer, place in the section) of the planes between elements, from root to tip.
        self._layers = np.array([np.flatnonzero(grid.points[:, 2] == layer) for layer in range(elements.span + 1)])
        root = self._layers[0]
        self._shares = _chordwise_shares(x[root])
        self.held = np.zeros(self.solid.points.shape, dtype=bool)
        self.held[root, 2] = True
        # Pins against sliding and spinning. They carry nothing, as `nodal_forces` are in balance.
        self.held[root[0], :2] = True
        arm = self.solid.points[root[-1]] - self.solid.points[root[0]]
        self.held[root[-1], np.abs(arm[:2]).argmin()] = True

    def nodal_forces(self, loads: Loads, pitch: float) -> Array:
        """The strips' forces and the root's shear. The mesh stays at zero pitch, and the forces turn."""
        cosine, sine = np.cos(np.radians(pitch)), np.sin(np.radians(pitch))
        strips = np.column_stack([loads.edgewise, loads.flapwise]) @ [[cosine, sine], [-sine, cosine]]
        heights = (self._rotor.stations - self._rotor.radius[0]) / self._rotor.span
        forces = np.zeros(self.solid.points.shape)
        forces[self._layers, :2] = (_hats(heights, len(self._layers) - 1).T @ strips)[:, None] * self._shares[:, None]
        motions = rigid_motions(self.solid.points)[:, :, [0, 1, 5]]
        spread = self._root_areas[:, :, None] * motions
        amounts = np.linalg.solve(np.einsum("nik,nil->kl", motions, spread), np.einsum("nik,ni->k", motions, forces))
        return forces - spread @ amounts

    def solve(self, forces: Array) -> tuple[Array, Array]:
        """The displacement of each node, and the strain at the nodes of each cell."""
        displacement = self._statics.displacement(forces)
        return displacement, self.body.strain(displacement)

    def gauged(self, strain: Array) -> Array:
        """The least-squares fit along the span of each line of nodes, at the ends of its pieces."""
        fine = (np.arange(50 * _PIECES) + 0.5) / (50 * _PIECES)
        fit = np.linalg.lstsq(_hats(fine, _PIECES), _hats(fine, len(self._layers) - 1))[0]
        return np.tensordot(fit, averaged(self.solid, strain)[self._layers], axes=1).reshape(-1, 3, 3)

    def tip_deflection(self, displacement: Array) -> float:
        return float(np.linalg.norm(self._shares @ displacement[self._layers[-1]]))

    def fields(self, displacement: Array, strain: Array, modulus: float) -> Fields:
        nodal = averaged(self.solid, strain) / modulus
        return Fields(self.solid, displacement / modulus, nodal, stress_of(nodal, modulus, self.poisson))

    @cached_property
    def _root_areas(self) -> Array:
        root = self.body.surface(self.solid.surface_within(self._layers[0]))
        return root.nodal(np.ones((len(root.points), 1)))

    @cached_property
    def _statics(self) -> Statics:
        ones = np.ones(len(self.solid.cells))
        return Statics(self.body.stiffness(ones, self.poisson * ones), self.held, "solver.sections")


def _clustered(place: Array) -> Array:
    """Finer towards the round leading edge."""
    return place * (0.2 + 0.8 * place)


def _positions(rotor: Rotor, depth: Array, x: Array, radius: Array) -> Array:
    lower, upper = rotor.sides(radius, x)
    aft, up = rotor.at(radius, rotor.chord) * [x - _AXIS, lower + depth * (upper - lower)]
    twist = np.radians(rotor.at(radius, rotor.twist))
    return np.column_stack([up * np.sin(twist) - aft * np.cos(twist), up * np.cos(twist) + aft * np.sin(twist), radius])


def _chordwise_shares(x: Array) -> Array:
    """Each node's share of a section's load, which falls as (1 - x)**2 and so acts at the quarter chord."""
    places, column, count = np.unique(x, return_inverse=True, return_counts=True)
    shares = (np.gradient(places) * (1 - places) ** 2 / count)[column]
    return shares / shares.sum()


def _hats(at: Array, pieces: int) -> Array:
    """The weights (point, knot) of linear interpolation over equal pieces of 0 to 1."""
    return np.maximum(1 - np.abs(at[:, None] * pieces - np.arange(pieces + 1)), 0)
