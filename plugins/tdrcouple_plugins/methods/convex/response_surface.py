"""A response surface for the solver's outputs, interpolated from its runs.

It is exact for a linear solver from one run more than there are inputs. Only the outputs are interpolated:
the failure modes are computed from them, so a limit that varies, or an `abs`, costs no run.
"""

from collections.abc import Callable

import numpy as np
import scipy

from tdrcouple.plugin import Array, Task
from tdrcouple_plugins.methods.convex.ellipsoids import Ellipsoids

_CHUNK = 4096  # points predicted at once, which bounds the memory
_SHARED = -1  # the group of the nodes that have no fit of their own


class ResponseSurface:
    def __init__(self, task: Task, sets: Ellipsoids) -> None:
        self._task, self._sets = task, sets
        times = sets.nodes.times
        lowest = dict(zip(sets.names, (sets.centers - sets.radii).min(axis=0), strict=True), t=times[0])
        highest = dict(zip(sets.names, (sets.centers + sets.radii).max(axis=0), strict=True), t=times[-1])
        self._ranges = {
            name: (lowest[name], highest[name])
            for name in lowest
            if name in task.evaluator.reads and highest[name] > lowest[name]
        }
        self._outputs = [name for name in task.evaluator.outputs if name in task.problem.mode_names]
        self._node, self._z = np.empty(0, dtype=int), np.empty((0, len(sets.names)))
        self._values = np.empty((0, len(self._outputs)))
        self._fits: dict[int, Callable[[Array], Array]] = {}
        self._group = np.full(len(times), _SHARED)
        self._seed([np.arange(len(times))])

    @property
    def runs(self) -> int:
        return len(self._node)

    @property
    def dimension(self) -> int:
        return len(self._ranges)

    @property
    def is_split(self) -> bool:
        return bool((self._group != _SHARED).any())

    def split_off(self, nodes: Array) -> None:
        """Give each of these nodes a fit of its own, where time cannot be interpolated.

        For a brief event, that takes a quarter of the runs that a fit at every node does.
        """
        self._seed(list(nodes[:, None]))
        self._group[nodes] = nodes

    def margins(self, node: Array, z: Array) -> Array:
        """The predicted margins (modes, points)."""
        inputs = self._sets.inputs(node, z)
        features, groups = self._features(inputs), self._group[node]
        outputs = np.empty((len(node), len(self._outputs)))
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            for chunk in np.split(rows, range(_CHUNK, len(rows), _CHUNK)):
                outputs[chunk] = self._fit(group)(features[chunk])
        return self._task.problem.margins(inputs | dict(zip(self._outputs, outputs.T, strict=True)))

    def learn(self, node: Array, z: Array) -> Array:
        """Run the solver at these points, and return its margins."""
        inputs = self._sets.inputs(node, z)
        outputs = self._task.evaluator.evaluate(inputs)
        values = np.array([np.broadcast_to(outputs[name], node.shape) for name in self._outputs])
        self._node, self._z = np.concatenate([self._node, node]), np.vstack([self._z, z])
        self._values = np.vstack([self._values, values.reshape(-1, len(node)).T])
        self._fits.clear()
        return self._task.problem.margins(inputs | outputs)

    def least_known(self, node: Array, z: Array, count: int) -> Array:
        """The rows of the `count` points that lie farthest from the runs and from each other."""
        features = self._features(self._sets.inputs(node, z))
        gap, rows = _distances(features, self._features(self._sets.inputs(self._node, self._z))).min(axis=1), []
        for _ in range(min(count, len(node))):
            rows.append(gap.argmax())
            gap = np.minimum(gap, _distances(features, features[rows[-1:]])[:, 0])
        return np.unique(rows).astype(int)

    def unknown_nodes(self) -> Array:
        """Where a run failed at a point that the other runs do not place beyond the limit anyway."""
        failed = np.isnan(self._values).any(axis=1)
        predicted = self._task.problem.system.combine(self.margins(self._node[failed], self._z[failed]))
        return self._node[failed][~(predicted < 0)]

    def _seed(self, groups: list[Array]) -> None:
        """In each group of nodes, run the ends of the axes that best fix a linear function."""
        axes = np.vstack([np.eye(len(self._sets.names)), -np.eye(len(self._sets.names))])
        nodes, points = [], []
        for group in groups:
            node, z = np.repeat(group, len(axes)), np.tile(axes, (len(group), 1))
            terms = _linear_terms(self._features(self._sets.inputs(node, z)))
            triangle, order = scipy.linalg.qr(terms.T, mode="r", pivoting=True)
            chosen = order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-10)]
            nodes.append(node[chosen])
            points.append(z[chosen])
        self.learn(np.concatenate(nodes), np.vstack(points))

    def _features(self, inputs: dict[str, Array]) -> Array:
        scaled = [(2 * inputs[name] - low - high) / (high - low) for name, (low, high) in self._ranges.items()]
        return np.reshape(scaled, (self.dimension, len(inputs["t"]))).T

    def _fit(self, group: int) -> Callable[[Array], Array]:
        if group not in self._fits:
            rows = (self._group[self._node] == group) & np.isfinite(self._values).all(axis=1)
            features = self._features(self._sets.inputs(self._node[rows], self._z[rows]))
            self._fits[group] = _cubic_spline(features, self._values[rows])
        return self._fits[group]


def _cubic_spline(points: Array, values: Array) -> Callable[[Array], Array]:
    """Radial cubics on a linear function. Unlike scipy's, it takes points that repeat or lie in one plane."""
    if not len(points):
        return lambda at: np.full((len(at), values.shape[1]), np.nan)
    middle = points.mean(axis=0)
    size = np.abs(points - middle).max(initial=0.0) or 1.0
    points = (points - middle) / size
    terms = _linear_terms(points)
    system = np.block([[_distances(points, points) ** 3, terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
    level = values.mean(axis=0)
    weights = np.linalg.lstsq(system, np.pad(values - level, [(0, terms.shape[1]), (0, 0)]), rcond=1e-12)[0]

    def interpolate(at: Array) -> Array:
        at = (at - middle) / size
        return level + np.hstack([_distances(at, points) ** 3, _linear_terms(at)]) @ weights

    return interpolate


def _linear_terms(points: Array) -> Array:
    return np.column_stack([np.ones(len(points)), points])


def _distances(a: Array, b: Array) -> Array:
    return scipy.spatial.distance.cdist(a, b)
