"""From load histories to response histories: in blocks if the equations are linear, and otherwise step by step."""

import math
from collections.abc import Mapping

import numpy as np

from tdrcouple.plugin import Array, SolverError
from tdrcouple_adapters.common.run_by_run import count_of
from tdrcouple_adapters.ode.equations import Equations, Trajectories
from tdrcouple_adapters.ode.linear_blocks import respond_linearly
from tdrcouple_adapters.ode.step_stability import checked_growth, jacobians

_MOST_STEPS = 10_000_000  # minutes for each batch, so more is taken for a slip in solver.step
_MOST_VALUES = 20_000_000  # of the states that are held at once: 160 MB
# The step is tested at a few times only, since eigenvalues cost far more than a step. A blow-up takes the last few.
_EVENLY_CHECKED, _LAST_CHECKED = 8, 6
_RUNAWAY_GROWTH = 0.25  # in one step, of a solution that reaches infinity in a finite time
_RUNAWAY_SIZE = 1e100  # beyond any physical value, and its cube is still finite


def integrate(equations: Equations, inputs: Mapping[str, Array], longest_step: float | None) -> dict[str, Array]:
    """The outputs at the times `t`, for inputs as a history adapter gets them."""
    with np.errstate(all="ignore"):
        batch = _batch(equations, inputs, longest_step)
        outputs = np.empty((len(equations.outputs), len(batch), len(batch.times)))
        left = np.arange(len(batch))
        if equations.linear and np.ptp(np.diff(batch.times)) <= 1e-6 * batch.step:
            left = respond_linearly(equations, batch, outputs)
        at_once = max(1, _MOST_VALUES // (len(batch.times) * len(equations.states)))
        for first in range(0, len(left), at_once):
            rows = left[first : first + at_once]
            outputs[:, rows] = _stepped(equations, batch[rows])
    return dict(zip(equations.outputs, outputs, strict=True))


def _batch(equations: Equations, inputs: Mapping[str, Array], longest_step: float | None) -> Trajectories:
    times = inputs["t"]
    parts = math.ceil(np.diff(times).max() / longest_step * (1 - 1e-6)) if longest_step else 1
    if parts * len(times) > _MOST_STEPS:
        raise SolverError(f"solver.step: {longest_step:g} gives more than {_MOST_STEPS:,} steps. Use a longer one.")
    count = count_of(inputs, history=True)
    first = {name: np.broadcast_to(values[:, 0], count) for name, values in inputs.items() if name != "t"}
    return Trajectories(
        times=times,
        parameters={name: values for name, values in first.items() if name not in equations.loads},
        loads=[np.broadcast_to(inputs[name], (count, len(times))) for name in equations.loads],
        start=equations.start(first | {"t": times[0]}, count),
        parts=parts,
    )


def _stepped(equations: Equations, batch: Trajectories) -> Array:
    """The outputs (outputs, trajectories, times).

    A trajectory that truly runs away keeps its last finite outputs. One that leaves the domain of its
    equations is NaN, and so a failed run.
    """
    times, gaps = batch.times, np.diff(batch.times)
    loads = np.array([load.T for load in batch.loads], order="C").reshape(-1, len(times), len(batch))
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
