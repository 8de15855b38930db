"""The inputs of some trajectories, sorted by the part they play."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tdrcouple.plugin import Array


@dataclass(frozen=True)
class Batch:
    times: Array
    parameters: Mapping[str, Array]
    """Each of the shape (trajectories,)."""
    loads: list[Array]
    """Each (trajectories, times), linear between the times."""
    start: Array
    """(states, trajectories)"""
    parts: int
    """The Runge–Kutta steps from one time to the next."""

    def __len__(self) -> int:
        return self.start.shape[1]

    def __getitem__(self, rows: slice | Array) -> "Batch":
        parameters = {name: values[rows] for name, values in self.parameters.items()}
        return Batch(self.times, parameters, [load[rows] for load in self.loads], self.start[:, rows], self.parts)

    @property
    def step(self) -> float:
        """The longest Runge–Kutta step."""
        return float(np.diff(self.times).max()) / self.parts
