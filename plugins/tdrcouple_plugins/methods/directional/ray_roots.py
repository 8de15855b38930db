"""Where rays meet the limit state, and how fast those roots move: the radii s1 and s2 of Eq. 14.

In the space of values and derivatives, the states that fail within the next Δt form a thin shell on the limit
state, from the radius s1 to s2. As Δt → 0, (s2 − s1)/Δt is the speed at which the root of the margin moves along the
ray. It is linear in the derivatives, which are normal and independent of the values, so their integral is closed.

All rays advance together, so that workers share each batch. scipy's root finders take no margin that is unknown.
"""

from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from tdrcouple.numerics import mean_excess
from tdrcouple.plugin import Array, Task
from tdrcouple_plugins.methods.directional.rays import Rays
from tdrcouple_plugins.methods.directional.time_cells import TimeCells

# Lengths are in standard deviations.
_NUDGES = (0.0, 1e-4, 2e-4)  # step aside from a run that fails alone: enough to change the sixth digit of an input
_MOST_DIPS = 8  # calls for each mode's thin bands of failure
_STRAIGHT = 0.1  # of a margin's change over a bracket; a jump bends it by 0.5, and noise by about 0.02
_SHARP = 1e-5  # how closely a root with no slope is located
_HALVINGS = 13 / 2 ** np.arange(1, 11)  # of x in a displacement _SHARP·sinh(x): up to 2, and right to 1%


def margins_at(task: Task, u: Array, t: Array, sharply: bool = False) -> Array:
    """(points, modes) for states (points, dimension). Unless `sharply`, a run that fails is tried again nearby."""
    margins = np.full((len(u), len(task.problem.modes)), np.nan)
    for nudge in _NUDGES[:1] if sharply else _NUDGES:
        if (rows := np.isnan(margins).any(axis=1)).any():
            margins[rows] = task.evaluator.margins(task.problem.inputs(u[rows].T + nudge, t[rows])).T
    return margins


class RayRoots:
    """Every radius at which a mode begins or ends to fail along some rays. `step` is that of differences.

    `ray`, `mode` and `radius` describe each root, and `values` has its margins just inside and just outside.
    """

    def __init__(self, task: Task, cells: TimeCells, rays: Rays, spacing: float, step: float) -> None:
        self._task, self._cells, self._rays, self._step = task, cells, rays, step
        s, g = self._scan(spacing)
        self.ray, gap, self.mode = np.nonzero(np.diff(g >= 0, axis=1) & np.isfinite(s[:, 1:, None]))
        self.at_pole, every = g[:, 0], np.arange(len(gap))
        self._bracket, self.values = s[self.ray, [gap, gap + 1]], g[self.ray, [gap, gap + 1], self.mode]
        self._narrow(every, sharply=False)

        (low, high), (inner, outer) = self._bracket, self.values
        self._middle = (low + high) / 2
        self._value = self._margin(every, self._middle)
        with np.errstate(invalid="ignore"):
            smooth = (np.abs(self._value - (inner + outer) / 2) < _STRAIGHT * np.abs(outer - inner)) & (inner != 0)
            self._slope = np.where(smooth & (outer != 0), (outer - inner) / (high - low), np.nan)
        """Along the ray. NaN where the margin jumps, ends or is flat on one side."""
        self._narrow(every[np.isnan(self._slope)], sharply=True)
        newton = self._middle - self._value / self._slope
        self.radius = np.where(np.isnan(newton), self._bracket.mean(axis=0), newton.clip(*self._bracket))

    def advances(self) -> Array:
        """E[(s2 − s1)⁺] of each root over its cell, from a difference in each process and one in time.

        The steps go either way at random, so curvature adds scatter, which the interval shows, rather than bias.
        """
        cells, cell, t = self._cells, self._rays.cell[self.ray], self._rays.t[self.ray]
        duration, moving = cells.duration[cell], np.append(cells.speeds.any(axis=0), True)
        steps = np.outer(self._task.rng.choice([-self._step, self._step], len(t)), moving)
        steps[:, -1] = np.where(t - cells.edges[cell] < duration / 2, duration, -duration) / 2  # stays in the cell
        root, axis = np.nonzero(steps * (duration > 0)[:, None])
        moved = self._displacements(root, steps[root] * np.eye(len(moving))[axis])
        growth = np.zeros(steps.shape)  # of the failure region along the ray, per unit of each axis
        growth[root, axis] = moved / steps[root, axis] * np.where(self.values[1, root] >= 0, 1, -1)
        return mean_excess(np.linalg.norm(growth[:, :-1] * cells.speeds[cell], axis=1), -growth[:, -1]) * duration

    def _displacements(self, root: Array, offset: Array) -> Array:
        """How far out each root moves when its ray is offset in (u, t): from the slope, or else by bisection."""
        moved, smooth = np.full(len(root), np.nan), np.isfinite(self._slope[root])
        own = root[smooth]
        moved[smooth] = (self._value[own] - self._margin(own, self._middle[own], offset[smooth])) / self._slope[own]
        rough = ~np.isfinite(moved)
        own, x = root[rough], np.zeros(rough.sum())
        self._narrow(np.unique(own), sharply=True)
        start = self._bracket[:, own].mean(axis=0)
        for half in _HALVINGS:
            margin = self._margin(own, start + _SHARP * np.sinh(x), offset[rough], sharply=True)
            x += np.where((margin >= 0) == (self.values[0, own] >= 0), half, -half)
        moved[rough] = _SHARP * np.sinh(x) * (np.abs(x) > 1)  # less is the root's own error
        return moved

    def _narrow(self, root: Array, sharply: bool) -> None:
        """Shrink these roots' brackets to a step or two, by regula falsi with every third try a bisection.

        Bisection alone takes 1.5 to 1.7 times the calls. It serves `sharply`, for roots with no slope: to _SHARP.
        """
        width = _SHARP if sharply else self._step
        for turn in count(1):
            if not (root := root[np.ptp(self._bracket[:, root], axis=0) > 2 * width]).size:
                return
            (low, high), (inner, outer) = self._bracket[:, root], self.values[:, root]
            with np.errstate(all="ignore"):
                share = inner / (inner - outer)
            share = np.where((share > 0) & (share < 1) & (turn % 3 > 0) & (not sharply), share, 0.5)
            # Beside the chord's zero, since a margin of exactly zero is taken as flat.
            guess = np.clip(low + share * (high - low) + width / 2, low + width, high - width)
            margin = self._margin(root, guess, sharply=sharply)
            side = ((margin >= 0) != (inner >= 0)).astype(int)
            self._bracket[side, root], self.values[side, root] = guess, margin

    def _scan(self, spacing: float) -> tuple[Array, Array]:
        """Radii (rays, k), infinite where a ray has fewer, and their margins.

        They are the pole, a point just past each plane, the end, enough between them, and those of suspected dips.
        The margins are those of the modes, and then those just before the ray's jump: safe if it has none.
        """
        length, to_planes, modes = self._rays.length, self._rays.to_planes, len(self._task.problem.modes)
        past = np.where(to_planes > 0, to_planes + self._step / 2, np.inf).clip(0, length)
        lattice = past.min(axis=1, keepdims=True) % spacing + np.arange(-spacing, length.max() + spacing, spacing)
        s = np.sort(np.hstack([past, lattice.clip(0, length)]))
        s[np.diff(s, prepend=-np.inf) < self._step] = np.inf
        jumps = self._cells.sudden[self._rays.cell] & (self._rays.cell > 0)
        new, s, g = s, s[:, :0], np.empty((len(s), 0, 2 * modes))
        for _ in range(1 + _MOST_DIPS * modes):
            now, before = np.ones((2, *new.shape, modes))
            for margins, wanted in ((now, np.isfinite(new)), (before, np.isfinite(new) & jumps[:, None])):
                margins[wanted] = self._margins(np.nonzero(wanted)[0], new[wanted], margins is before)
            s = np.hstack([s, new])
            g = np.hstack([g, np.where(np.isfinite(new)[..., None], np.dstack([now, before]), np.nan)])
            order = np.arange(len(s))[:, None], s.argsort(axis=1)
            s, g = s[order], g[order]
            if np.isinf(new := _dips(s, g, 2 * self._step)).all():
                break
        return s, g

    def _margin(self, root: Array, s: Array, offset: Array | float = 0.0, sharply: bool = False) -> Array:
        before, mode = np.divmod(self.mode[root], len(self._task.problem.modes))
        return self._margins(self.ray[root], s, before, offset, sharply)[np.arange(len(root)), mode]

    def _margins(self, ray: Array, s: Array, before: ArrayLike, offset: ArrayLike = 0, sharply: bool = False) -> Array:
        rays = self._rays[ray]
        t = np.where(before, self._cells.edges[rays.cell], rays.t)
        points = np.column_stack([rays.states(s[:, None])[:, 0], t]) + offset
        return margins_at(self._task, points[:, :-1], points[:, -1], sharply)


def _dips(s: Array, g: Array, narrowest: float) -> Array:
    """(rays, 1): a radius at which to look for two roots in one gap, or infinity.

    A gap is suspect if the lines through its neighbours both cross zero inside it, and the margin is nearest to zero
    at neither end of the ray.
    """
    low, high, size = s[:, :-1, None], s[:, 1:, None], np.abs(g)
    turns = np.fmin.reduce(size, axis=1) < np.fmin(size[:, 0], size[np.arange(len(s)), np.isfinite(s).sum(axis=1) - 1])
    with np.errstate(all="ignore"):
        zeros = low - g[:, :-1] * (high - low) / np.diff(g, axis=1)
        zeros = np.pad(zeros, [(0, 0), (1, 1), (0, 0)], constant_values=np.nan)
        first, last = (np.where(np.isnan(z), end, z) for z, end in ((zeros[:, :-2], low), (zeros[:, 2:], high)))
        open_gap = (g[:, 1:] * g[:, :-1] > 0) & (high - low > narrowest) & turns[:, None]
        suspect = open_gap & (low <= first) & (first < last) & (last <= high)
        return np.where(suspect, (first + last) / 2, np.inf).min(axis=(1, 2))[:, None]
