"""How much the surrogate's errors could change the pf of several variants, and which runs would settle most.

To first order the error of ln pf is vᵀe, where e holds the surrogate's errors at points of the limit state and v their
influence. It takes no draws, so it is quick enough for every step of a search.
"""

from collections.abc import Sequence

import numpy as np

from tdrcouple.plugin import Array, Surrogate
from tdrcouple.sampling import Z95, LimitSample
from tdrcouple_plugins.methods.active_learning.joint_errors import JointErrors

_TERMS = 60  # of the errors' covariance; the rest counts as independent
_URGENCY = (0.1, 2.0)  # errors over their allowances count within these: none is ignored, and none takes every run


class LimitUncertainty:
    def __init__(
        self, samples: Sequence[LimitSample], allowed: Array, surrogate: Surrogate, rng: np.random.Generator
    ) -> None:
        """`allowed` is the half-width to reach in each sample's ln pf. Some sample must have found failure."""
        influences = [(each.problem, one) for each in samples for one in each.influences(rng)]
        counts = [len(each.ends) for each in samples]
        allowed = np.repeat(allowed, counts)
        owner = np.repeat(np.arange(len(influences)), [len(each.mode) for _, each in influences])
        self._points = {k: np.hstack([each.inputs[k] for _, each in influences]) for k in influences[0][1].inputs}
        mean, std = surrogate.mean(self._points), surrogate.std(self._points)
        sums = {name: np.zeros((len(influences), len(owner))) for name in std}
        for row, (problem, (inputs, mode, weight)) in enumerate(influences):
            own = {name: each[owner == row] for name, each in mean.items()}
            for name, values in own.items():  # ∂ ln pf / ∂ output, by a secant over one standard deviation
                step = np.maximum(std[name][owner == row], 1e-9 * np.abs(values) + 1e-150)
                low, high = (
                    problem.margins({**inputs, **own, name: values + each})[mode, np.arange(len(mode))]
                    for each in (-step, step)
                )
                sums[name][row, owner == row] = np.nan_to_num(weight * (low - high) / (2 * step))
        priority = sum(np.abs(sums[name]).sum(axis=0) * std[name] for name in std) / allowed[owner] + 1e-300
        self._errors = JointErrors(surrogate, self._points, std, priority, _TERMS)
        errors = Z95 * np.sqrt(self._errors.variances(sums))
        self._sums = {k: v * ((errors / allowed).clip(*_URGENCY) / allowed)[:, None] for k, v in sums.items()}
        self.errors = np.split(errors, np.cumsum(counts)[:-1])
        """For each sample, what may be left in ln pf at its `ends`, at 95%."""

    def best_runs(self, count: int) -> dict[str, Array]:
        rows = self._errors.best_runs(count, self._sums)
        return {name: each[rows] for name, each in self._points.items()}
