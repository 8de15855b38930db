"""The tangent planes of every mode, for few solver runs.

The planes are found on a response surface for the solver, which is then tested against new runs where it matters, and
learns from them, until a test passes. A solver that reads `t` is tested at every node. One surface for all
times takes a quarter of the runs of one for each node, if the solver is smooth in time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from tdrcouple.plugin import Array, Task
from tdrcouple_plugins.methods.convex.ellipsoids import Ellipsoids
from tdrcouple_plugins.methods.convex.half_spaces import HalfSpaces, tangent_planes
from tdrcouple_plugins.methods.convex.response_surface import ResponseSurface

_MOST_ROUNDS = 40  # a smooth solver passes in a few; this ends the loop on a rough one
_NEAR = 1.5  # the distance of a plane that is worth a run
_TOLERANCE = 0.003  # of the margin's radius
_TOLERANCE_AWAY = 0.05  # of the margin itself, away from the limit
_EXACT = 1e-6  # of the tolerance
_CANDIDATES = 500  # points of the rim to choose checks from; they cost no runs
_FREE_CHECKS = 150  # find a misfit on 2% of the rim 19 times in 20


@dataclass(frozen=True)
class Linearisation:
    modes: list[HalfSpaces]
    unknown_nodes: Array
    verified: bool


def linearisations(task: Task, sets: Ellipsoids) -> Iterator[Linearisation]:
    """Better and better ones, so that the last stands when the budget ends."""
    evaluator, response = task.evaluator, ResponseSurface(task, sets)
    every, reads_time = np.arange(len(sets.nodes.times)), "t" in evaluator.reads
    untested, passed = None, False
    runs_are_free = evaluator.cheap and evaluator.remaining == np.inf
    for attempt in range(_MOST_ROUNDS):
        modes = _planes(response.margins, sets)
        yield Linearisation(modes, response.unknown_nodes(), passed)
        if passed:
            return
        evaluator.progress("convex: testing the linearisation")
        count = _FREE_CHECKS if runs_are_free else 2 * response.dimension + 2
        node, z = _spot_checks(task, response, modes, count) if untested is None else _checks_at(untested, modes)
        misfit = _misfit(response, modes, node, z)
        if runs_are_free and misfit.max() > _EXACT:
            # The solver itself is then exact, and up to 50 times as quick.
            runs_are_free = False  # if runs fail on the way, the response surface may still get round them
            direct = _planes(lambda node, z: evaluator.margins(sets.inputs(node, z)), sets)
            if not any(np.isnan(planes.distance).any() for planes in direct):
                yield Linearisation(direct, response.unknown_nodes(), True)
                return
        passed = bool(misfit.max() <= 1)
        if untested is not None:
            untested = np.unique(node[misfit > 1])
            if not passed and not response.is_split:
                response.split_off(untested)
        elif reads_time and (passed or response.runs > len(every) / 2 or attempt > _MOST_ROUNDS / 2):
            if not passed:
                response.split_off(every)
            untested, passed = every, False


def _planes(margins: Callable[[Array, Array], Array], sets: Ellipsoids) -> list[HalfSpaces]:
    def margin(mode: int, node: Array, z: Array) -> Array:
        return margins(node, z)[mode]

    return [tangent_planes(partial(margin, mode), *sets.centers.shape) for mode in range(len(sets.problem.modes))]


def _spot_checks(task: Task, response: ResponseSurface, modes: list[HalfSpaces], count: int) -> tuple[Array, Array]:
    """The failure points that the runs say least about, and `count` such points of the rim, where others may hide."""
    distance, points = _side_by_side(modes)
    node, plane = np.nonzero(distance <= max(_NEAR, distance.min()))
    normals = task.rng.standard_normal((_CANDIDATES, points.shape[2]))
    rim = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    pools = [(node, points[node, plane]), (task.rng.integers(len(distance), size=_CANDIDATES), rim)]
    rows = [response.least_known(*pools[0], max(3, response.dimension)), response.least_known(*pools[1], count)]
    return (
        np.concatenate([node[chosen] for (node, _), chosen in zip(pools, rows, strict=True)]),
        np.vstack([z[chosen] for (_, z), chosen in zip(pools, rows, strict=True)]),
    )


def _checks_at(nodes: Array, modes: list[HalfSpaces]) -> tuple[Array, Array]:
    """The worst point of each of these nodes, and its other failure points."""
    distance, points = (each[nodes] for each in _side_by_side(modes))
    chosen = np.abs(distance) < 1
    chosen[np.arange(len(nodes)), distance.argmin(axis=1)] = True
    return nodes[np.nonzero(chosen)[0]], points[chosen]


def _side_by_side(modes: list[HalfSpaces]) -> tuple[Array, Array]:
    distance = np.hstack([planes.distance for planes in modes])
    return np.where(np.isnan(distance), 0.0, distance), np.hstack([planes.points for planes in modes])


def _misfit(response: ResponseSurface, modes: list[HalfSpaces], node: Array, z: Array) -> Array:
    """Each point's error over what is allowed. A failed run shows no error; it leaves its node unknown."""
    predicted, actual = response.margins(node, z), response.learn(node, z)
    radius = np.nan_to_num([planes.radius[node] for planes in modes])
    with np.errstate(divide="ignore", invalid="ignore"):
        misfit = np.abs(predicted - actual) / (_TOLERANCE * radius + _TOLERANCE_AWAY * np.abs(actual))
    return np.where(np.isnan(predicted) & ~np.isnan(actual), np.inf, np.nan_to_num(misfit)).max(axis=0)
