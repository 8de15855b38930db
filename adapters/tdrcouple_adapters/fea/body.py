"""A solid's finite elements, by scikit-fem: stiffness, consistent nodal loads and strain.

Everything that goes in or out is numbered as the solid's nodes are, not as scikit-fem's.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.quadrature import get_quadrature
from skfem.refdom import RefQuad, RefTri

from tdrcouple.plugin import Array, StudyError
from tdrcouple_adapters.fea.nodal_fields import lame_constants
from tdrcouple_adapters.fea.solid import Solid
from tdrcouple_adapters.fea.statics import Statics


@dataclass(frozen=True)
class Quadrature:
    """Integration points of faces or cells."""

    points: Array
    weights: Array
    """Areas or volumes."""
    shapes: Any
    """The sparse matrix (node, point) of shape functions."""
    normals: Array
    """Outward, on faces; zero in cells."""

    def nodal(self, density: Array) -> Array:
        """The nodal loads of a load for each area or volume, given at the points as (point, component)."""
        return self.shapes @ (density * self.weights[:, None])


class Body:
    """`key` names the mesh in errors. `reduced` integration keeps long bricks from locking, but needs two layers."""

    def __init__(self, solid: Solid, key: str, reduced: bool = False) -> None:
        self.solid = solid
        kind = solid.kind
        self._element = getattr(skfem, kind.element)()
        # Matched by position, since every library orders an element's nodes in its own way.
        self._order = np.abs(self._element.doflocs[:, None] - kind.nodes).sum(axis=-1).argmin(axis=1)
        cells = np.ascontiguousarray(solid.cells[:, self._order].T)
        mesh_type = skfem.MeshTet2 if kind.is_tetrahedron else skfem.MeshHex2
        mesh = None
        with suppress(IndexError):
            mesh = mesh_type(np.ascontiguousarray(solid.points.T), cells, elem=type(self._element))
        # scikit-fem joins cells by their corners alone, which is right only if the other nodes agree.
        if mesh is None or len(solid.points) != mesh.dofs.N:
            raise StudyError(f"{key}: neighbouring elements do not share their mid-side nodes. Merge equal nodes.")
        rule = get_quadrature(self._element.refdom, 4 if kind.is_quadratic and not reduced else 2)
        self._refuse_distorted(rule[0].T, key)
        self._basis = skfem.Basis(mesh, self._element, quadrature=rule)
        self._dof = np.empty(len(solid.points), dtype=int)
        self._dof[cells] = self._basis.element_dofs
        self._factorised: dict[bytes, Statics] = {}

    def statics(self, modulus: Array, poisson: Array, held: Array, key: str) -> Statics:
        """The factorised stiffness. The last is kept for the next run with the same materials and supports."""
        if (identity := modulus.tobytes() + poisson.tobytes() + held.tobytes()) not in self._factorised:
            self._factorised.clear()
            self._factorised[identity] = Statics(self.stiffness(modulus, poisson), held, key)
        return self._factorised[identity]

    def stiffness(self, modulus: Array, poisson: Array) -> Any:
        """The sparse matrix over x, y and z of each node in turn, from the material of each cell.

        K_ij = ∫ (λ ∂_i v ∂_j u + μ (∂_j v ∂_i u + δ_ij ∇u·∇v)) dV, for the shape functions u and v.
        """
        lame, shear = (
            np.broadcast_to(each[:, None], self._basis.dx.shape) for each in lame_constants(modulus, poisson)
        )

        def block(i: int, j: int) -> Any:
            def form(u: Any, v: Any, _: Any) -> Array:
                along = (u.grad * v.grad).sum(axis=0) if i == j else 0.0
                return lame * v.grad[i] * u.grad[j] + shear * (v.grad[j] * u.grad[i] + along)

            return skfem.BilinearForm(form).assemble(self._basis)

        upper = {(i, j): block(i, j) for i in range(3) for j in range(i, 3)}
        blocks = [[upper[i, j] if i <= j else upper[j, i].T for j in range(3)] for i in range(3)]
        order = (self._dof[:, None] + self._basis.N * np.arange(3)).ravel()
        return sparse.bmat(blocks, format="csr")[order][:, order]

    def volume(self, cells: Array) -> Quadrature:
        values, _ = self._shape_functions(self._basis.X.T)
        weights = self._basis.dx[cells]
        return self._quadrature(cells, np.broadcast_to(values, (len(cells), *values.shape)), weights, None)

    def surface(self, faces: Array) -> Quadrature:
        kind = self.solid.kind
        cells, places = np.divmod(faces, len(kind.faces))
        plane, weights = get_quadrature(RefTri if kind.is_tetrahedron else RefQuad, 4)
        origins = kind.nodes[kind.faces[:, 0]]
        sides = kind.nodes[kind.faces[:, [1, -1]]] - origins[:, None]
        by_place = [self._shape_functions(origin + plane.T @ side) for origin, side in zip(origins, sides, strict=True)]
        values, slopes = (np.array(each)[places] for each in zip(*by_place, strict=True))
        jacobians = np.einsum("fnk,fqnd->fqkd", self.solid.points[self.solid.cells[cells]], slopes)
        inward = np.cross(*np.einsum("fqkd,fsd->sfqk", jacobians, sides[places]))
        areas = np.linalg.norm(inward, axis=-1, keepdims=True)
        # A mirrored cell has its faces turned the other way.
        handedness = np.sign(np.linalg.det(jacobians).sum(axis=1))[:, None, None]
        normals = -handedness * inward / np.where(areas > 0, areas, 1)
        return self._quadrature(cells, values, areas[..., 0] * weights, normals)

    def strain(self, displacement: Array) -> Array:
        """(cell, node, i, j), carried out from the points where it is most accurate."""
        gradient = displacement[self.solid.cells].swapaxes(1, 2)[:, None] @ self._gradients
        return self.at_nodes((gradient + gradient.swapaxes(-1, -2)) / 2)

    @property
    def samples(self) -> Array:
        """The Gauss points of lowest order that fix a linear field, with x changing fastest."""
        points = get_quadrature(self._element.refdom, 2)[0].T
        return points[np.lexsort(points.T.round(6))]

    def at_nodes(self, sampled: Array) -> Array:
        """Extrapolate (cell, sample, i, j) to the nodes of each cell."""
        return np.einsum("nq,cqij->cnij", self._extrapolation, sampled, optimize=True)

    @cached_property
    def _gradients(self) -> Array:
        """Of the shape functions at the samples, as (cell, sample, node, direction)."""
        return self._shape_functions(self.samples)[1] @ np.linalg.inv(self._jacobians(self.samples))

    @cached_property
    def _extrapolation(self) -> Array:
        linear = skfem.ElementTetP1() if self.solid.kind.is_tetrahedron else skfem.ElementHex1()
        inside, outside = (_evaluate(linear, points)[0] for points in (self.samples, self.solid.kind.nodes))
        return outside @ np.linalg.inv(inside)

    def _refuse_distorted(self, at: Array, key: str) -> None:
        volumes = np.linalg.det(self._jacobians(at))
        if (bad := np.flatnonzero((volumes.min(axis=1) * volumes.max(axis=1) <= 0) | self.solid.folded())).size:
            x, y, z = self.solid.points[self.solid.cells[bad[0]]].mean(axis=0)
            raise StudyError(
                f"{key}: {bad.size} element(s) are flat or turned inside out, the first near ({x:.4g}, {y:.4g}, "
                f"{z:.4g}). Refine the mesh there, and check the order of the elements' nodes."
            )

    def _jacobians(self, at: Array) -> Array:
        return np.einsum(
            "cnk,qnd->cqkd", self.solid.points[self.solid.cells], self._shape_functions(at)[1], optimize=True
        )

    def _shape_functions(self, at: Array) -> tuple[Array, Array]:
        values, slopes = _evaluate(self._element, at)
        back = np.argsort(self._order)
        return values[:, back], slopes[:, back]

    def _quadrature(self, cells: Array, values: Array, weights: Array, normals: Array | None) -> Quadrature:
        nodes = np.broadcast_to(self.solid.cells[cells][:, None], values.shape).ravel()
        columns = np.repeat(np.arange(weights.size), values.shape[-1])
        shapes = sparse.csr_array((values.ravel(), (nodes, columns)), shape=(len(self.solid.points), weights.size))
        points = shapes.T @ self.solid.points
        return Quadrature(points, weights.ravel(), shapes, 0 * points if normals is None else normals.reshape(-1, 3))


def _evaluate(element: Any, at: Array) -> tuple[Array, Array]:
    """Shape functions (point, node) and their slopes (point, node, direction) on the reference element."""
    values, slopes = zip(*(element.lbasis(at.T.astype(float), i) for i in range(len(element.doflocs))), strict=True)
    return np.array(values).T, np.array(slopes).transpose(2, 0, 1)
