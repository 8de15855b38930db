"""Any equations, one step at a time for all trajectories at once."""

import numpy as np

from tdrcouple.plugin import Array
from tdrcouple_adapters.ode.batch import Batch
from tdrcouple_adapters.ode.equations import Equations
from tdrcouple_adapters.ode.stability import checked_growth, jacobians

MOST_VALUES = 20_000_000
_EVENLY_CHECKED = 8
_LAST_CHECKED = 6
_RUNAWAY_GROWTH = 0.25  # in one step, of a solution that reaches infinity in a finite time
_RUNAWAY_SIZE = 1e100


def respond(equations: Equations, batch: Batch) -> Array:
    """The outputs (outputs, trajectories, times).

    A trajectory that truly runs away keeps its last finite outputs. One that leaves the domain of its
    equations is NaN, and so a failed run.
    """
    times, gaps = batch.times, np.diff(batch.times)
    loads = np.empty((len(batch.loads), len(times), len(batch)))
    for transposed, load in zip(loads, batch.loads, strict=True):
        transposed[:] = load.T
    rates = np.empty_like(loads)  # over the step that leads to each time
    rates[:, 1:] = np.diff(loads, axis=1) / gaps[:, None]
    rates[:, 0] = rates[:, 1]
    x = np.empty((len(equations.states), len(times), len(batch)))
    x[:, 0] = batch.start
    for i, h in enumerate(gaps / batch.parts):
        x[:, i + 1] = equations.advance(
            x[:, i], batch.parameters, times[i], loads[:, i], rates[:, i + 1], h, batch.parts
        )
    outputs = np.stack(equations.respond(x, equations.values(batch.parameters, times[:, None], loads, rates)))
    finite = np.isfinite(x).all(axis=0) & np.isfinite(outputs).all(axis=0)
    last = np.where(finite.all(axis=0), len(times), finite.argmin(axis=0)).clip(1) - 1
    nodes = _telling_nodes(x, last)
    at = (slice(None), nodes, np.arange(len(batch)))
    values = equations.values(batch.parameters, times[nodes], loads[at], rates[at])
    growth = checked_growth(jacobians(equations, x[at], values), batch)[-_LAST_CHECKED:].max(axis=0)
    runaway = (growth > _RUNAWAY_GROWTH) | (np.abs(x[at][:, -1]).max(axis=0) > _RUNAWAY_SIZE)
    for row in np.flatnonzero(last < len(times) - 1):
        outputs[:, last[row] + 1 :, row] = outputs[:, last[row], row, None] if runaway[row] else np.nan
    return outputs.transpose(0, 2, 1)


def _telling_nodes(x: Array, last: Array) -> Array:
    """Where to test the step on each trajectory: at each state's extremes, along the way, and at its end."""
    for row in np.flatnonzero(last < x.shape[1] - 1):
        x[:, last[row] + 1 :, row] = x[:, last[row], row, None]
    even = np.linspace(0, last, _EVENLY_CHECKED, endpoint=False).astype(int)
    final = last - np.arange(_LAST_CHECKED)[::-1, None]
    return np.concatenate([x.argmin(axis=1), x.argmax(axis=1), even, final]).clip(0, last)
