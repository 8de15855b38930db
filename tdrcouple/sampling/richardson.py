"""What a time grid misses, by Richardson's extrapolation to a step of zero.

Failures are counted on three nested grids, of steps h, 2h and 4h. If the logarithm of the cumulative hazard
H = −ln(1 − pf) errs by C·h^p, then

    ln H(0) = ln H(h) + [ln H(h) − ln H(2h)] / (2^p − 1).

p is 2 for a smooth process, and α/2 where 1 − ρ ∝ τ^α (Piterbarg, Extremes 7, 2004). The coarsest grid tests p.
"""

from dataclasses import dataclass

import numpy as np

from tdrcouple.arrays import Array
from tdrcouple.problem.problem import Problem
from tdrcouple.sampling.grid import Grid

GRID_TOLERANCE = 0.01  # of pf: a fifth of the usual tolerance of a method
_GRID_SHARE = 0.3  # of a tolerance; the rest is left to the sampling and a surrogate
SPACINGS = (1, 2, 4)
_SATURATED_GAIN = 0.12  # nodes so far apart that they are independent gain ln 2 / 3, however much they miss
_UNBOUNDED = 50.0  # an error in ln H that puts the upper end at 1
_SMOOTH = 0.2  # the correlation of successive increments; a series that is straight between samples has none
_STRAIGHT = 0.3  # of the nodes; half are straight where a series is seen at twice its rate


@dataclass(frozen=True)
class GridCorrection:
    """At some times; indexing picks among them."""

    factor: Array
    """Multiplies the cumulative hazard on the grid."""
    error: Array
    """The relative error that may remain."""
    proven_error: Array
    """The part of it that chance cannot explain."""

    def __getitem__(self, index: Array) -> "GridCorrection":
        return GridCorrection(self.factor[index], self.error[index], self.proven_error[index])

    def at_every_node(self, grid: Grid) -> "GridCorrection":
        """From a correction at the nodes that the nested grids share."""
        nodes = np.arange(len(grid.times))
        return GridCorrection(*(np.interp(nodes, grid.shared, each) for each in vars(self).values()))

    def applied(self, pf: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """pf and its interval in continuous time, with the error of the correction allowed for."""
        pf = np.maximum.accumulate(with_hazard_scaled(pf, self.factor))
        lower = with_hazard_scaled(lower, np.maximum(self.factor * np.exp(-self.error), 1))
        upper = with_hazard_scaled(upper, self.factor * np.exp(self.error))
        return pf, np.minimum(lower, pf), np.maximum(upper, pf)


def grid_tolerance(tolerance: float) -> float:
    """The error of the grid that is not worth twice the nodes, beside this tolerance of a method."""
    return max(_GRID_SHARE * tolerance, GRID_TOLERANCE)


def extrapolate(grid: Grid, pf: Array, noise: Array, peaks_between: bool) -> GridCorrection:
    """From pf (3, times) on the nested grids, and the standard errors (2, times) of its two differences.

    On a solver's own nodes nothing is added, and the missed share is an error if the response `peaks_between` them.
    """
    order = grid.order or 2.0
    ratio = 2**order
    usable = (pf[2] > 0) & (pf[0] < 0.99)
    # The gain is the correction to ln H in the formula above: from the finer pair of grids, then the coarser.
    gains = -np.diff(np.log(-np.log1p(-np.where(usable, pf, 0.5))), axis=0) / (ratio - 1)
    noise = noise / np.where(usable, pf[0], np.inf) / (ratio - 1)
    proven_gain = (gains[0] - 2 * noise[0]).clip(0)
    if grid.order is None:  # the grid may be very coarse, where the gain understates the error
        error = np.where(proven_gain > _SATURATED_GAIN, _UNBOUNDED, 2 * gains[0])
        return GridCorrection(np.ones_like(error), peaks_between * error, peaks_between * proven_gain)
    # If the order is wrong, as at a jump, the coarser pair of grids extrapolates to another value.
    mismatch = (np.abs(ratio * gains[0] - gains[1]) - 3 * np.hypot(ratio * noise[0], noise[1])).clip(0)
    # A smooth process's whole correction counts as error; a rough one's only in its second order.
    power = 1 if order >= 1 else 2
    # A Wiener process's extrapolation falls short by up to the square of its gain, and the error is half that.
    factor = np.exp(gains[0] + grid.diffusive * gains[0] ** 2 / 2)
    return GridCorrection(factor, gains[0] ** power / power + mismatch, proven_gain**power / power + mismatch)


def with_hazard_scaled(pf: Array, factor: Array) -> Array:
    """1 − (1 − pf)^factor"""
    with np.errstate(divide="ignore"):
        return -np.expm1(np.log1p(-np.clip(pf, 0, 1)) * factor)


def peaks_between_nodes(grid: Grid, margins: Array) -> bool:
    """Whether a load does, or some mode's margins (modes, paths, nodes) curve from node to node."""
    with np.errstate(all="ignore"):
        steps = np.nan_to_num(np.diff(margins), posinf=0, neginf=0)
        straight = (np.abs(np.diff(steps)) < 1e-9 * np.abs(steps[..., 1:])).sum(axis=(1, 2))
        smooth = (steps[..., 1:] * steps[..., :-1]).sum(axis=(1, 2)) > _SMOOTH * (steps**2).sum(axis=(1, 2))
    return grid.cuts_corners or bool(np.any(smooth & (straight < _STRAIGHT * steps[0, :, 1:].size)))


def grid_warnings(problem: Problem, grid: Grid, correction: GridCorrection, aim: float = GRID_TOLERANCE) -> list[str]:
    """`correction` is at the reported times."""
    if step := problem.time.step:
        return [
            f"time.step fixes a grid of {step:g}. Peaks between its nodes are missed, so pf in continuous time may "
            "be higher."
        ]
    warnings = []
    if grid.order is not None and grid.order < 1:
        warnings.append(
            "A process has no derivative, so no time grid catches all of its peaks. "
            f"{correction.factor[-1] - 1:.1%} was added to pf for them, by extrapolation from coarser grids."
        )
    if (error := correction.proven_error.max()) > aim:
        warnings.append(
            f"The time grid of {len(grid.times):,} nodes may leave an error of {error:.1%}, more than the "
            f"{100 * aim:.2g}% aimed for. The interval includes it."
            + (" Set a shorter solver.step." if grid.order is None else "")
        )
    return warnings
