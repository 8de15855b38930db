"""From a batch of load histories to response histories, by the quickest way that the equations allow."""

import math
from collections.abc import Mapping

import numpy as np

from tdrcouple.plugin import Array, SolverError
from tdrcouple_adapters.ode import linear, stepping
from tdrcouple_adapters.ode.batch import Batch
from tdrcouple_adapters.ode.equations import Equations

_MOST_STEPS = 10_000_000


def integrate(equations: Equations, inputs: Mapping[str, Array], longest_step: float | None) -> dict[str, Array]:
    """The outputs at the times `t`, for inputs as a history adapter gets them."""
    with np.errstate(all="ignore"):
        batch = _batch(equations, inputs, longest_step)
        outputs = np.empty((len(equations.outputs), len(batch), len(batch.times)))
        left = np.arange(len(batch))
        if equations.linear and np.ptp(np.diff(batch.times)) <= 1e-6 * batch.step:
            left = linear.respond(equations, batch, outputs)
        at_once = max(1, stepping.MOST_VALUES // (len(batch.times) * len(equations.states)))
        for first in range(0, len(left), at_once):
            rows = left[first : first + at_once]
            outputs[:, rows] = stepping.respond(equations, batch[rows])
    return dict(zip(equations.outputs, outputs, strict=True))


def _batch(equations: Equations, inputs: Mapping[str, Array], longest_step: float | None) -> Batch:
    times = inputs["t"]
    parts = math.ceil(np.diff(times).max() / longest_step * (1 - 1e-6)) if longest_step else 1
    if parts * len(times) > _MOST_STEPS:
        raise SolverError(f"solver.step: {longest_step:g} gives more than {_MOST_STEPS:,} steps. Use a longer one.")
    count = max((len(values) for name, values in inputs.items() if name != "t"), default=1)
    first = {name: np.broadcast_to(values[:, 0], count) for name, values in inputs.items() if name != "t"}
    return Batch(
        times=times,
        parameters={name: values for name, values in first.items() if name not in equations.loads},
        loads=[np.broadcast_to(inputs[name], (count, len(times))) for name in equations.loads],
        start=equations.start(first | {"t": times[0]}, count),
        parts=parts,
    )
