"""A failure mode at each node, as the half-spaces of the unit ball in which it fails.

A linear margin gives one half-space. Any other is replaced by its tangent plane at each nearest failure point,
so that `abs(x) > a` gives two, and a plane cuts the ball only if some admissible input fails.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tdrcouple.plugin import Array

Margin = Callable[[Array, Array], Array]
"""From nodes (m,) and points of the ball (m, n) to margins (m,)."""

_STEP = 1e-5  # of differences, in radii: short, as the margins are smooth and free of noise
_RIM = 1 - _STEP  # so that no finite difference leaves the ball
_SETTLED = 1e-3  # a step in radii; the error in the distance is of the order of its square
_MOST_ITERATIONS = 40  # by then the damped steps are a tenth of the full ones
_SAME_PLANE = 0.9  # the cosine between normals
_OBLIQUE_PROBES = 16  # for failure that lies between the axes
_NONLINEAR = 0.02  # in radii


@dataclass(frozen=True)
class HalfSpaces:
    """The mode fails where normal·z > distance. Arrays are (nodes, planes), the nearest plane first."""

    distance: Array
    """The margin's center over its radius. Infinite where a node has fewer planes, NaN where it is unknown."""
    normal: Array
    radius: Array
    """Of the margin at each node, on the nearest plane."""
    nonlinear: bool
    settled: bool

    @property
    def points(self) -> Array:
        """The nearest failure point of each plane, or the worst point if it misses the ball."""
        return _foot(self.distance, self.normal)


def tangent_planes(margin: Margin, nodes: int, n: int) -> HalfSpaces:
    """Search from the center, and again from each point of the rim that is worse than that plane says."""
    every = np.arange(nodes)
    at_center = margin(every, np.zeros((nodes, n)))
    first = _hl_rf(margin, every, np.zeros((nodes, n)))
    probes = _probes(first[1])
    on_rim = np.column_stack([margin(every, probe) for probe in probes.swapaxes(0, 1)])
    with np.errstate(invalid="ignore"):
        expected = first[2][:, None] * (first[0][:, None] - np.einsum("mpi,mi->mp", probes, first[1]) - _SETTLED)
    node, probe = np.nonzero(on_rim < np.where(np.isnan(expected), at_center[:, None], expected))
    distance, normal, radius, settled = (np.repeat(each[:, None], probes.shape[1] + 1, axis=1) for each in first)
    for table, found in zip(
        (distance, normal, radius, settled), _hl_rf(margin, node, probes[node, probe]), strict=True
    ):
        table[node, probe + 1] = found
    unknown = np.isnan(distance).any(axis=1) | np.isnan(on_rim).any(axis=1)
    distance[(distance < 0) & (at_center[:, None] > 0)] = np.inf  # the far side of a band of failure
    kept = every[:, None], _distinct(distance, normal)
    distance, normal, radius, settled = distance[kept], normal[kept], radius[kept], settled[kept]
    distance[:, 1:][kept[1][:, 1:] == kept[1][:, :1]] = np.inf
    # A margin that jumps can fail with no slope that leads there.
    distance[unknown | ((distance[:, 0] >= 1) & (on_rim < 0).any(axis=1))] = np.nan
    cuts = np.abs(distance[:, 0]) < 1
    bend = np.abs(at_center[cuts] / radius[cuts, 0] - distance[cuts, 0])
    return HalfSpaces(
        distance, normal, radius[:, 0], bool((bend > _NONLINEAR).any()), bool(settled[distance < 1].all())
    )


def _hl_rf(margin: Margin, node: Array, z: Array) -> tuple[Array, Array, Array, Array]:
    """Hasofer and Lind's iteration, held within the ball: distance, normal, radius, and whether it settled.

    Unlike `find_design_point`, it moves all nodes at once, and never asks for an inadmissible input.
    """
    distance, normal, radius = np.zeros(len(z)), np.zeros(z.shape), np.zeros(len(z))
    moving = np.ones(len(z), dtype=bool)
    for iteration in range(_MOST_ITERATIONS):
        if not (rows := np.flatnonzero(moving)).size:
            break
        distance[rows], normal[rows], radius[rows] = _tangent(margin, node[rows], z[rows])
        move = _foot(distance[rows], normal[rows]) - z[rows]
        moving[rows] = (np.linalg.norm(move, axis=1) > _SETTLED) & np.isfinite(distance[rows])
        z[rows] += move * min(1, 4 / (iteration + 1))  # shorter steps end a cycle
    return distance, normal, radius, ~moving


def _tangent(margin: Margin, node: Array, z: Array) -> tuple[Array, Array, Array]:
    value = margin(node, z)
    with np.errstate(divide="ignore", invalid="ignore"):
        descent = np.column_stack([value - margin(node, z + step) for step in _STEP * np.eye(z.shape[1])]) / _STEP
        radius = np.linalg.norm(descent, axis=1)
        normal = np.nan_to_num(descent / radius[:, None])
        distance = value / radius + (normal * z).sum(axis=1)
    return np.where(radius == 0, np.where(value < 0, -np.inf, np.inf), distance), normal, radius


def _foot(distance: Array, normal: Array) -> Array:
    return np.nan_to_num(distance).clip(-_RIM, _RIM)[..., None] * normal


def _probes(normal: Array) -> Array:
    """Points of the rim: opposite the first plane, on the axes, and between them."""
    nodes, n = normal.shape
    oblique = np.random.default_rng(0).standard_normal((_OBLIQUE_PROBES // 2 * (n > 1), n))
    half = np.vstack([np.eye(n), oblique / np.linalg.norm(oblique, axis=1, keepdims=True)])
    fixed = np.broadcast_to(np.vstack([half, -half]), (nodes, 2 * len(half), n))
    return _RIM * np.concatenate([-normal[:, None], fixed], axis=1)


def _distinct(distance: Array, normal: Array) -> Array:
    """The columns of each node's nearest plane, then of the others that cut the ball, padded with the first."""
    every, left = np.arange(len(distance)), np.where(np.isnan(distance), np.inf, distance)
    columns = [left.argmin(axis=1)]
    while True:
        left[every, columns[-1]] = np.inf
        left[np.einsum("mpi,mi->mp", normal, normal[every, columns[-1]]) > _SAME_PLANE] = np.inf
        if not (more := left.min(axis=1) < 1).any():
            return np.column_stack(columns)
        columns.append(np.where(more, left.argmin(axis=1), columns[0]))
