"""Tangent planes of a margin in standard normal space, by differences whose step suits the solver's noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tdrcouple.arrays import Array

Margin = Callable[[Array], Array]
"""Points (n, dimension) to margins (n,): negative where failed, NaN where unknown."""

# All in standard deviations. The step is long because an error in the normal enters β only squared.
_STEP = 0.01
_LONGEST_STEP = 0.5  # beyond it a difference is no longer local
_LONGEST_FORWARD_STEP = (
    0.04  # beyond it curvature biases the slope, and central differences are worth 1.6 times the calls
)
_STEP_PER_NOISE = 1000  # the noise then turns the normal by about 0.001
_LARGEST_SLOPE_ERROR = 0.005  # relative: the default tolerance of a crossing rate
_PROBE = np.array([0.0, -2.17, -0.83, 1.31, 2.71])  # uneven, so that rounding errors do not repeat


@dataclass(frozen=True)
class TangentPlane:
    """The margin, linearised at `at`. It fails where alpha·u > beta."""

    at: Array
    value: float
    slope: float
    """The length of the gradient: 0 where the margin is flat, NaN where it is unknown."""
    alpha: Array

    @property
    def beta(self) -> float:
        return float(self.alpha @ self.at + self.value / self.slope)

    @property
    def offset(self) -> float:
        """How far the plane's own design point lies from where it was taken."""
        return float(np.linalg.norm(self.beta * self.alpha - self.at))


@dataclass(frozen=True)
class Differences:
    step: float = _STEP
    central: bool = False
    noise: float | None = None
    """The scatter of the margin about a smooth function, in standard deviations. None until it is measured."""

    def angle_error(self, dimension: int) -> float:
        """What the noise does to a plane's normal."""
        return (self.noise or 0.0) * np.sqrt(dimension * (0.5 if self.central else 2)) / self.step

    def plane(self, margin: Margin, u: Array) -> TangentPlane:
        """Where rounding hides every difference, longer steps are tried."""
        for step in sorted({self.step, max(self.step, 0.1), _LONGEST_STEP}):
            value, gradient = self._gradient(margin, u, step)
            if largest := np.abs(gradient).max(initial=0):
                slope = float(largest * np.linalg.norm(gradient / largest))
                return TangentPlane(u, value, slope, -gradient / slope)
        return TangentPlane(u, value, 0.0 if np.isfinite(value) else np.nan, gradient)

    def calibrated(self, margin: Margin, plane: TangentPlane) -> "Differences":
        """Measure the noise as the misfit of a parabola through five close points, and suit the step to it."""
        for step in (_STEP, 10 * _STEP):
            values = (_finite(margin(plane.at + step * _PROBE[:, None] * plane.alpha)) - plane.value) / plane.slope
            known = ~np.isnan(values)
            if known.sum() < 4:
                return replace(self, noise=0.0)
            if len(np.unique(values[known])) == known.sum():
                break
        along, values = step * _PROBE[known], values[known]
        parabola = np.polyfit(along, values, 2)
        noise = float(np.linalg.norm(values - np.polyval(parabola, along)) / np.sqrt(len(along) - 3))
        if _STEP_PER_NOISE * noise > _LONGEST_STEP:  # then the slope, which is the unit here, was itself noise
            noise *= plane.slope / (Differences(_LONGEST_STEP, True).plane(margin, plane.at).slope or plane.slope)
        step = min(_STEP_PER_NOISE * noise, _LONGEST_STEP) if _STEP_PER_NOISE * noise > 2 * _STEP else _STEP
        curved = abs(parabola[1] + 1) > _LARGEST_SLOPE_ERROR
        return Differences(step, bool(self.central or curved or step > _LONGEST_FORWARD_STEP), noise)

    def _gradient(self, margin: Margin, u: Array, step: float) -> tuple[float, Array]:
        """One batch, so that workers share it. It holds u again, since a surrogate may have changed."""
        size, steps = len(u), step * np.eye(len(u))
        values = _finite(margin(np.vstack([u, u + steps, *([u - steps] if self.central else [])])))
        value, ahead = float(values[0]), values[1 : size + 1]
        behind = values[size + 1 :] if self.central else np.full(size, np.nan)
        if not self.central and np.isfinite(value) and (lost := np.isnan(ahead)).any():
            behind[lost] = _finite(margin(u - steps[lost]))
        forward, backward = (ahead - value) / step, (value - behind) / step
        return value, np.select([np.isnan(backward), np.isnan(forward)], [forward, backward], (forward + backward) / 2)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)
