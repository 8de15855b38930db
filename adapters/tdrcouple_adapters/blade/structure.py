"""The blade as a solid of 20-node bricks: x is the direction of turning, y is downstream and z is the radius.

Two choices make the largest strain converge as the mesh is refined. A clamp has infinite strain at its
rim, so the root is instead kept plane but left free to contract, as a beam's section is. Kinks in the
outline have weak singularities too, so strain is fitted along the span with pieces of a fixed length.
"""

from collections.abc import Iterator

import numpy as np

from tdrcouple.plugin import Array, RunFailed
from tdrcouple_adapters.blade.bem import Loads
from tdrcouple_adapters.blade.rotor import Rotor
from tdrcouple_adapters.calculix.job import run_job
from tdrcouple_adapters.common.components import as_tensors
from tdrcouple_adapters.common.number_text import write_number
from tdrcouple_adapters.fea.body import Body
from tdrcouple_adapters.fea.nodal_fields import Fields, averaged, stress_of
from tdrcouple_adapters.fea.solid import Solid, lattice, rigid_motions
from tdrcouple_adapters.program.run_folder import run_folder

_PIECES = 24  # one for each layer of the default mesh, whose strain the fit then leaves as it is
_EDGES = 0.005, 0.98  # cut blunt here, in chords, so that no element collapses
_AXIS = 0.25  # sections are stacked at the quarter chord, a thin foil's aerodynamic centre


class Structure:
    """Its modulus is 1: strain and displacement under a real one follow by division.

    `span`, `chord` and `thickness` count the elements in each direction.
    """

    def __init__(self, rotor: Rotor, poisson: float, span: int, chord: int, thickness: int) -> None:
        self.poisson = poisson
        self._rotor = rotor
        counts = thickness, chord, span
        grid = lattice(np.ones(counts))
        depth, place, height = (grid.points / counts).T
        x = np.interp(_clustered(place), [0, 1], _EDGES)
        self.solid = Solid(
            _positions(rotor, depth, x, rotor.radius[0] + rotor.span * height), grid.cell_type, grid.cells
        )
        self.body = Body(self.solid, "solver.sections", reduced=True)
        # The nodes (layer, place in the section) of the planes between elements, from root to tip.
        self._layers = np.array([np.flatnonzero(grid.points[:, 2] == layer) for layer in range(span + 1)])
        fine = (np.arange(50 * _PIECES) + 0.5) / (50 * _PIECES)
        self._fit = np.linalg.lstsq(_hats(fine, _PIECES), _hats(fine, span))[0]
        root = self._layers[0]
        self._shares = _chordwise_shares(x[root])
        section = self.body.surface(self.solid.surface_within(root))
        self._root_areas = section.nodal(np.ones((len(section.points), 1)))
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
        ones = np.ones(len(self.solid.cells))
        displacement = self.body.statics(ones, self.poisson * ones, self.held, "solver.sections").displacement(forces)
        return displacement, self.body.strain(displacement)

    def solve_with_calculix(self, forces: Array, timeout: float | None) -> tuple[Array, Array]:
        """As `solve`. The integration points of C3D20R are the body's `samples`, in the same order."""
        nodes, cells = len(self.solid.points), len(self.solid.cells)
        with run_folder(timeout) as run:
            (run.path / "blade.inp").write_text("\n".join(self._deck(forces)) + "\n", encoding="ascii")
            blocks = run_job(run, "blade")
            if [block.rows.shape for block in blocks] != [(nodes, 4), (8 * cells, 8)]:
                raise RunFailed("blade.dat lacks some of the displacements or strains")
        displacement, strain = blocks[0].rows[:, 1:], blocks[1].rows[:, 2:]
        return displacement, self.body.at_nodes(as_tensors(strain).reshape(cells, 8, 3, 3))

    def gauged(self, strain: Array) -> Array:
        """The least-squares fit along the span of each line of nodes, at the ends of its pieces."""
        return np.tensordot(self._fit, averaged(self.solid, strain)[self._layers], axes=1).reshape(-1, 3, 3)

    def tip_deflection(self, displacement: Array) -> float:
        return float(np.linalg.norm(self._shares @ displacement[self._layers[-1]]))

    def fields(self, displacement: Array, strain: Array, modulus: float) -> Fields:
        nodal = averaged(self.solid, strain) / modulus
        return Fields(self.solid, displacement / modulus, nodal, stress_of(nodal, modulus, self.poisson))

    def _deck(self, forces: Array) -> Iterator[str]:
        yield "*NODE, NSET=NODES"
        for number, point in enumerate(self.solid.points.tolist(), 1):
            yield f"{number}, {', '.join(map(write_number, point))}"
        yield "*ELEMENT, TYPE=C3D20R, ELSET=BLADE"
        for number, cell in enumerate((self.solid.cells + 1).astype(str), 1):
            yield f"{number}, {', '.join(cell[:15])},\n{', '.join(cell[15:])}"  # a line holds 16 entries
        yield f"*MATERIAL, NAME=UNIT\n*ELASTIC\n1, {write_number(self.poisson)}"
        yield "*SOLID SECTION, ELSET=BLADE, MATERIAL=UNIT\n*BOUNDARY"
        for node, direction in np.argwhere(self.held) + 1:
            yield f"{node}, {direction}, {direction}"
        yield "*STEP\n*STATIC\n*CLOAD"
        for node, direction in np.argwhere(~self.held):
            yield f"{node + 1}, {direction + 1}, {write_number(forces[node, direction])}"
        yield "*NODE PRINT, NSET=NODES\nU\n*EL PRINT, ELSET=BLADE\nE\n*END STEP"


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
