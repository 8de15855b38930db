"""One descent to a design point: sequential quadratic programming with a line search.

The first step is that of Hasofer, Lind, Rackwitz and Fiessler. Later ones use the curvature that the
normals have shown, so the descent converges where theirs would oscillate.

    minimise ½|u|² subject to g(u) = 0;  HL-RF step: u ← (α·u + g/|∇g|)·α,  α = −∇g/|∇g|

The merit function is that of Zhang and Der Kiureghian's improved HL-RF (1995). The curvature, by Powell's damped
BFGS update, saves 3 to 12 times the calls on strongly curved limits. scipy's SLSQP is no substitute: it fails on a
steep margin, and takes 12 to 40 times the calls where runs crash or the limit is never reached.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
import scipy

from tdrcouple.arrays import Array
from tdrcouple.numerics.differences import Differences, Margin, TangentPlane

REACH = 10.0
"""No design point is sought farther from the median: Φ(−10) is 8e-24."""

Ending = Literal["converged", "out_of_reach", "flat", "unknown", "stalled"]

_TOLERANCE = 0.01  # on the point; the error in β is of the order of its square
_LONGEST_STEP = 5.0  # in standard deviations: reaches a usual design point at once, and no absurd input
_NEAR = 0.5  # in standard deviations: so near the limit, curvature and noise are those that matter
_MOST_ITERATIONS = 40  # a smooth limit needs under ten
_ITERATIONS_BEFORE_CALIBRATING = 6  # so slow a start suggests noise
_SUFFICIENT = 0.1  # of the decrease that a step promises (Armijo); less lets it zigzag
# Of the distance along the limit, where a plane's is 1. Near a saddle the damped updates would drive it to zero. On
# random paraboloids that bend towards the median, 0.2 takes half the calls of 0.02.
_LEAST_CURVATURE = 0.2
_MOST_HALVINGS = 8  # from the longest step down to about the tolerance


class SqpIteration:
    def __init__(self, margin: Margin, differences: Differences) -> None:
        self._margin = margin
        self.differences = differences
        self.plane: TangentPlane | None = None
        """The latest that had a slope."""
        self._penalty = 0.0

    def run(self, u: Array) -> Ending:
        bfgs = scipy.optimize.BFGS("damp_update", init_scale=1.0)
        last, self._penalty = None, 0.0
        for iteration in range(_MOST_ITERATIONS):
            plane = self.differences.plane(self._margin, u)
            if not plane.slope > 0:
                return "flat" if plane.slope == 0 else "unknown"
            self.plane = plane
            if _out_of_reach(plane):
                return "out_of_reach"
            if (plane.offset < _NEAR or iteration == _ITERATIONS_BEFORE_CALIBRATING) and self._recalibrated(plane):
                continue
            if plane.offset < self._tolerance(plane):
                return "converged"
            if last and max(abs(each.value) / each.slope for each in (last, plane)) <= _NEAR:
                # The gradient of the Lagrangian is u − β·α, so the scale of the margin does not enter.
                bfgs.update(u - last.at, u - last.at - plane.beta * (plane.alpha - last.alpha))
            else:
                bfgs.initialize(len(u), "hess")
            if (following := self._line_search(plane, _step(bfgs.get_matrix(), plane))) is not None:
                u, last = following, plane
            elif self._recalibrated(plane) or self._made_central():
                last = None
            else:
                break
        return "stalled"

    def _tolerance(self, plane: TangentPlane) -> float:
        noise = 3 * (self.differences.noise or 0.0) + abs(plane.beta) * self.differences.angle_error(len(plane.at))
        return min(_TOLERANCE + noise, _NEAR)

    def _recalibrated(self, plane: TangentPlane) -> bool:
        """Whether the noise, measured now, changes how differences are taken."""
        before = self.differences
        if before.noise is None:
            self.differences = before.calibrated(self._margin, plane)
        return replace(self.differences, noise=before.noise) != before

    def _made_central(self) -> bool:
        before, self.differences = self.differences, replace(self.differences, central=True)
        return not before.central

    def _line_search(self, plane: TangentPlane, step: Array) -> Array | None:
        """A point of less merit, ½|u|² + c·|margin|, with slack for the errors of the differences."""
        before, after, length = (float(np.linalg.norm(each)) for each in (plane.at, plane.at + step, step))
        # It may only grow, or the steps could go round in a circle.
        self._penalty = max(self._penalty, 2 * max(before, after, 1.0) / plane.slope)
        far = abs(plane.beta) > REACH  # then any approach to the limit is progress

        def merit(u: Array, value: float) -> float:
            return abs(value) if far else float(u @ u / 2 + self._penalty * abs(value))

        slack = self._penalty * plane.slope * (2e-4 + 2 * (self.differences.noise or 0.0))
        allowed = merit(plane.at, plane.value) + (not far) * slack
        promised = (not far) * max(self._penalty * abs(plane.value) - plane.at @ step, 0.0)
        share = min(1.0, _LONGEST_STEP / max(length, _TOLERANCE))
        for _ in range(_MOST_HALVINGS):
            u = plane.at + share * step
            if merit(u, float(self._margin(u[None])[0])) < allowed - _SUFFICIENT * share * promised:
                return u
            share /= 2
            if share * length < _TOLERANCE / 4:
                break
        return None


def _out_of_reach(plane: TangentPlane) -> bool:
    aligned = abs(plane.alpha @ plane.at) > 0.99 * REACH
    at_the_edge = np.linalg.norm(plane.at) > 0.95 * REACH and plane.beta * plane.value > 0
    return bool(at_the_edge and abs(plane.beta) > REACH + (not aligned))


def _step(hessian: Array, plane: TangentPlane) -> Array:
    if abs(plane.beta) > REACH:
        return np.sign(plane.beta) * REACH * plane.alpha - plane.at
    curvatures, axes = np.linalg.eigh(hessian)
    inward, normal = np.array([plane.at, plane.alpha]) @ axes / curvatures.clip(_LEAST_CURVATURE) @ axes.T
    return normal * (plane.value / plane.slope + plane.alpha @ inward) / (plane.alpha @ normal) - inward
