"""The coordinates that the surrogate works in: one for each uncertain input that the solver reads."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tdrcouple.basics.arrays import Array
from tdrcouple.problem.problem import Problem

_REACH = 3.0  # each coordinate spans about ±3 where the inputs are likely
_SKEWED = 1.5


@dataclass(frozen=True)
class Features:
    names: tuple[str, ...]
    center: Array
    scale: Array
    stretch: Array
    """Zero for a coordinate that is the input itself; otherwise it is asinh(input / stretch)."""

    @classmethod
    def of(cls, problem: Problem, reads: frozenset[str], compress_tails: bool = False) -> "Features":
        """`compress_tails` puts skewed inputs on a nearly logarithmic scale."""
        names = tuple(name for name in (*problem.random_names, *problem.convex, "t") if name in reads)
        times = np.linspace(problem.time.start, problem.time.horizon, 257)
        extremes = np.array([-_REACH, 0, _REACH])
        marginals = {**problem.variables, **{name: each.marginal for name, each in problem.processes.items()}}
        ranges = {"t": times[[0, 128, -1]]}
        for name in set(names) - {"t"}:
            if name in marginals:
                values = marginals[name].from_normal(extremes[:, None], times)
            else:
                values = problem.convex[name].center(times) + np.sign(extremes)[:, None] * problem.convex[name].radius(
                    times
                )
            ranges[name] = np.array([values[0].min(), np.median(values[1]), values[2].max()])
        low, middle, high = np.reshape([ranges[name] for name in names], (-1, 3)).T
        skewed = compress_tails & (low > 0) & (high - middle > _SKEWED * (middle - low))
        stretch = np.where(skewed, low / 2, 0.0)
        low, high = (_stretched(each, stretch) for each in (low, high))
        return cls(names, (low + high) / 2, np.where(high > low, (high - low) / (2 * _REACH), 1.0), stretch)

    def __call__(self, inputs: Mapping[str, Array], shape: tuple[int, ...]) -> Array:
        """One row for each point of inputs that broadcast to `shape`."""
        table = np.empty((len(self.names), *shape))
        for i, name in enumerate(self.names):
            value = np.arcsinh(inputs[name] / self.stretch[i]) if self.stretch[i] else inputs[name]
            table[i] = (value - self.center[i]) / self.scale[i]
        return table.reshape(len(self.names), int(np.prod(shape))).T


def _stretched(values: Array, stretch: Array) -> Array:
    return np.where(stretch > 0, np.arcsinh(values / np.where(stretch > 0, stretch, 1)), values)
