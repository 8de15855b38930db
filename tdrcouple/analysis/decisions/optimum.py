"""The design at which a search has ended: its interval, what holds it there, and why it is not converged.

The interval holds the optima that follow from the ends of each β's interval, widened by the scatter among independent
samples.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtr

from tdrcouple.analysis.decisions.assessor import Assessor
from tdrcouple.analysis.decisions.design_limits import BESIDE, DesignLimits, Index
from tdrcouple.analysis.decisions.local_model import FULL_REACH, LocalProblem, Quadratic
from tdrcouple.arrays import Array
from tdrcouple.report.result import Result

_AT_THE_TARGET = 0.06  # in β: the search does not tell a smaller reserve from none
_PLOTTED_BETA = 0.75  # on either side of the optimum: as far as the local model holds


@dataclass(frozen=True)
class Optimum:
    assessor: Assessor
    limits: DesignLimits
    local: LocalProblem
    x: Array
    model: Quadratic
    indices: Mapping[int, Index]
    """Of the limits that may be active."""
    noise: Array
    """The 95% half-width that the noise of the model's slopes leaves in x."""
    tolerance: float
    settled: bool
    feasible: bool

    def result(self) -> Result:
        limits, space, local, x, indices = self.limits, self.limits.space, self.local, self.x, self.indices
        estimate, slopes = limits.close(x, None).estimate, self.model.slopes(x) / space.rates(x)
        optima = list(self._possible_optima()) if self.feasible and self.settled else []
        known = bool(optima) and all(np.isfinite(each.lower) or each.beta == np.inf for each in indices.values())
        points = np.array([x, *optima])
        lower = space.array((points.min(axis=0) - self.noise).clip(0, 1))
        upper = space.array((points.max(axis=0) + self.noise).clip(0, 1))
        objectives, wide = [local.objective(each) for each in points], (upper - lower) / 2 / space.sizes(x)
        faults = list(self._faults([n for n, w in zip(space.names, wide, strict=True) if known and w > self.tolerance]))
        status = "converged" if not faults else self.assessor.unfinished
        if faults and any(each.estimate.status == "budget_exhausted" for each in indices.values()):
            status = "budget_exhausted"
        decision = {
            "feasible": self.feasible,
            "tolerance": self.tolerance,
            "target_beta": limits.target,
            "per_period": limits.per_period,
            "lower": dict(zip(space.names, lower, strict=True)) if known else None,
            "upper": dict(zip(space.names, upper, strict=True)) if known else None,
            "objective_interval": [min(objectives), max(objectives)] if known else None,
            "active_modes": self._active_modes(estimate.modes),
            "active_constraints": local.active_constraints(x),
            "at_bounds": [name for name, each in zip(space.names, x, strict=True) if not 1e-6 < each < 1 - 1e-6],
            "beta": dict(zip(limits.names, self.model(x), strict=True)),
            "beta_slopes": {
                name: dict(zip(space.names, row, strict=True)) for name, row in zip(limits.names, slopes, strict=True)
            },
            "sections": {name: self._section(axis) for axis, name in enumerate(space.names)},
        }
        estimate = replace(estimate, status=status, warnings=[*faults, *estimate.warnings])
        return self.assessor.result(
            estimate, limits.definition(x), design=space.values(x), objective=local.objective(x), decision=decision
        )

    def _possible_optima(self) -> Iterator[Array]:
        """With each β at either end of its interval: all alike, and each against the others. Then with other slopes."""
        x, model, targets = self.x, self.model, np.full(len(self.limits.names), self.limits.target)
        ends = np.array([model(x), model(x)])
        for limit, each in self.indices.items():
            ends[:, limit] = np.nan_to_num([each.lower, each.upper], nan=each.beta).clip(each.beta - 3, each.beta + 3)
        for side, odd in product((0, 1), (-1, *self.indices)):
            betas = np.where(np.arange(len(targets)) == odd, ends[1 - side], ends[side])
            yield self.local.solve(model.through(x, betas), targets, x)[0]
        if len(x) > 1 and self.assessor.shared:  # independent errors as large as here, on either side
            widths = np.ptp(np.nan_to_num(ends, posinf=0), axis=0) / 2
            yield from self.local.tilted_optima(model, targets, x, np.sqrt(2) * widths / (2 * BESIDE))

    def _faults(self, wide: list[str]) -> Iterator[str]:
        """Why the design is not converged. `wide` are the variables that are not known to the tolerance."""
        limits, mend, betas = self.limits, self.assessor.mend, self.model(self.x)
        if not self.feasible:
            missed = f"has β = {betas.min():.3g} against {limits.target:.3g}"
            yield (
                "No design was found within the bounds that meets the target and the constraints. The closest, as "
                f"given, {missed if betas.min() < limits.target else 'breaks design.constraints'}. "
                f"{mend or 'Widen design.bounds, or relax what it must meet.'}"
            )
            return
        if not self.settled:
            yield "The search did not settle, so a better design may exist. Start it here, within narrower bounds."
        if np.isinf(betas).all():
            yield "No failure was found here, which does not prove that there is none. Check the failure modes."
        elif wide:
            flat = "Lower method.tolerance, or raise design.tolerance: near a flat optimum many designs are as good."
            yield f"{', '.join(wide)}: not known to {100 * self.tolerance:.3g}%; go by the interval. {mend or flat}"
        elif any(each.estimate.status != "converged" for each in (*self.indices.values(), limits.close(self.x, None))):
            yield f"An estimate of pf at this design did not converge. {mend}".strip()

    def _active_modes(self, shares: Mapping[str, Any]) -> list[str]:
        """Those at their own target; or, with the system at its target, those with a tenth of the largest pf."""
        active = [
            self.limits.names[limit]
            for limit, each in self.indices.items()
            if each.beta - self.limits.target < max(np.nan_to_num(2 * (each.upper - each.lower)), _AT_THE_TARGET)
        ]
        if len(self.limits.names) > 1:
            return active
        last = {name: np.asarray(shares.get(name, [1.0]))[-1] for name in self.limits.definition(self.x).problem.modes}
        return [name for name, pf in last.items() if active and pf >= 0.1 * max(last.values())]

    def _section(self, axis: int) -> dict[str, Any]:
        """pf along one variable through the design, by the local model."""
        x, shown = self.x, list(self.indices)
        half = min(_PLOTTED_BETA / np.abs(self.model.slopes(x)[shown, axis]).max(initial=1e-9), FULL_REACH)
        along = np.linspace(max(x[axis] - half, 0), min(x[axis] + half, 1), 21)
        points = np.where(np.arange(len(x)) == axis, along[:, None], x)
        pf = ndtr(-np.array([self.model(each) for each in points]))
        return {
            "values": [self.limits.space.array(each)[axis] for each in points],
            "pf": {self.limits.names[i]: pf[:, i] for i in shown},
        }
