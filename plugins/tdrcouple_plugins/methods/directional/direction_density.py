"""Directional importance sampling: the density h_B of Eq. 15, here of a ray's time as well as its direction.

Most rays pass through a normal point of a tangent plane, in a cell of time chosen by that plane's crossings, which is
the best density for a linear margin. The others spread wider, or uniformly, so the estimate is unbiased however poor
the planes are (Bjerager, J. Eng. Mech. 114(8), 1988). A ray that meets a plane at the radius s and the angle θ has

    h_B = φ_(n−1)(the point within the plane)·s^(n−1) / |cos θ|

On the papers' examples, uniform directions miss the tolerance with 3 to 8 times the calls. The wider rays cut the
variance to a third where the limit curves towards the median in six inputs.
"""

import numpy as np
from scipy.special import chdtri, gammaln, ndtr

from tdrcouple.numerics import normal_density
from tdrcouple.plugin import Array
from tdrcouple.sampling import floor_of_interest
from tdrcouple_plugins.methods.directional.rays import Rays, meet
from tdrcouple_plugins.methods.directional.time_cells import TimeCells

_SHARES = (0.6, 0.2, 0.2)  # narrow, wide, uniform: no weight exceeds five times that of plain directional sampling
_SHARE_OF_MODES = 0.15  # of the rays, for the modes' own curves
_SHARE_OF_AN_INSTANT = 0.03  # so that pf at the start, or at a jump, is known however small it is
_CLEARANCE = 1.5  # between the pole and the planes; nearer, the rays would graze them, with weights of huge variance
_NEGLIGIBLE_SHARE = 1e-3  # of the bound: a fifth of the least tolerance
_LEAST_PF, _LEAST_AT_START = 1e-20, 1e-14  # they keep the rays finite where nothing fails


class DirectionDensity:
    def __init__(self, cells: TimeCells) -> None:
        self.cells, problem, first_order = cells, cells.problem, cells.first_order
        floor = max(min(floor_of_interest(problem, first_order), first_order[-1]), _LEAST_PF)
        scales = np.vstack([np.maximum(cells.totals[:-1], _NEGLIGIBLE_SHARE * first_order), first_order])
        self.scales = scales.clip(floor)[:, np.searchsorted(problem.time.report, cells.edges[1:])].T
        """(cells, safe sets): the total at the next reported time, against which a cell's error is judged."""

        # Rays end at the radius whose χ² tail, times a generous count of the chances to cross, is negligible.
        chances = 10 + 3 * cells.fastest * np.ptp(cells.edges) + np.abs(np.diff(cells.beta, axis=0)).sum()
        tail = self.scales.min(axis=1).clip(0, 1) / chances
        tail[0] = min(tail[0], max(cells.crossings[0].sum(), _LEAST_AT_START))
        self._squared_reach = chdtri(len(problem.random_names), _NEGLIGIBLE_SHARE * tail)
        self._poles = _clear_poles(cells.beta[1:], cells.alpha[1:])
        self._chances = self._chances_of_components(cells)

    def draw(self, count: int, rng: np.random.Generator) -> Rays:
        """By systematic sampling of the components and cells, which saves up to 1.5 times the calls."""
        cells = self.cells
        n, cumulative = len(cells.problem.random_names), np.cumsum(self._chances.T)
        picked = np.searchsorted(cumulative, cumulative[-1] * (np.arange(count) + rng.random()) / count)
        component, cell = np.divmod(picked, len(cells.sudden))
        family, plane = np.divmod(component, len(cells.modes))
        t, pole = cells.edges[cell + 1] - rng.random(count) * cells.duration[cell], self._poles[cell]
        (beta, alpha), widths = cells.planes(t), np.array([1, 1 + 1.5 / np.sqrt(n)])

        z, normal = rng.standard_normal((count, n)), alpha[np.arange(count), plane]
        across = widths[family % 2, None] * (z - (z * normal).sum(axis=1, keepdims=True) * normal)
        towards = np.where(family[:, None] < 2, beta[np.arange(count), plane, None] * normal + across - pole, z)
        direction = towards / np.linalg.norm(towards, axis=1, keepdims=True)
        along = (pole * direction).sum(axis=1)
        length = np.sqrt(along**2 + self._squared_reach[cell] - (pole**2).sum(axis=1)) - along

        (s, cosine), width = meet(pole, direction, beta, alpha), widths[:, None, None]
        with np.errstate(all="ignore"):
            within = ((pole[:, None] + s[..., None] * direction[:, None]) ** 2).sum(axis=2) - beta**2
            logs = (n - 1) * np.log(s / width / np.sqrt(2 * np.pi)) - within / width**2 / 2
            on_planes = np.nan_to_num(np.where(s > 0, np.exp(logs) / np.abs(cosine), 0.0))
        uniform = np.full((count, 1), np.exp(gammaln(n / 2) - n / 2 * np.log(np.pi)) / 2)
        density = (self._chances[cell] * np.hstack([*on_planes, uniform])).sum(axis=1)
        return Rays(cell, t, pole, direction, length[:, None], s, density)

    def _chances_of_components(self, cells: TimeCells) -> Array:
        """(cells, components): narrow for each plane, wide for each plane, uniform."""
        beta, own = cells.beta[1:], self.scales[:, cells.modes]
        worth = 1 / np.maximum(own, self.scales[:, -1:]) + _SHARE_OF_MODES / own / len(cells.problem.modes)
        extent = _normalised(np.where(cells.sudden, _SHARE_OF_AN_INSTANT, _normalised(cells.duration)))
        narrow = _normalised(cells.crossings * worth)
        narrow[0] += _SHARE_OF_AN_INSTANT * _normalised(cells.crossings[0])
        wide = _normalised(narrow + _normalised(normal_density(beta) * extent[:, None] * worth))
        median_fails = (ndtr(-beta) * (beta < 0) * worth).max(axis=1) * cells.sudden
        uniform = _normalised(wide.sum(axis=1) + extent + np.minimum(median_fails, 1))
        shares = _SHARES if (beta**2 < self._squared_reach[:, None]).any() else (0, 0, 1)
        return _normalised(np.column_stack([shares[0] * narrow, shares[1] * wide, shares[2] * uniform]))


def _clear_poles(beta: Array, alpha: Array) -> Array:
    """The point c of each cell: the median, unless a plane passes near it."""
    back = np.where(beta < 0, 1, -1) * (_CLEARANCE - np.abs(beta)).clip(0)
    candidates = np.concatenate([0 * alpha[:, :1], back[..., None] * alpha], axis=1)
    clearance = np.abs(beta[:, None] - candidates @ alpha.mT).min(axis=2)
    return candidates[np.arange(len(candidates)), clearance.clip(0, _CLEARANCE).argmax(axis=1)]


def _normalised(weights: Array) -> Array:
    return weights / (weights.sum() or 1.0)
