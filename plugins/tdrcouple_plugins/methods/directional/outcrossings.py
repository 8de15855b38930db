"""What each ray adds to the count of outcrossings in its cell of time: the integral over the radius in Eq. 14.

    Σ φ(c + s·b)·s^(n−1)·E[(s2 − s1)⁺]

The sum is over the roots s that border the safe set. It is taken on the limit states, and again on their tangent
planes, where the roots have a closed form.
"""

import numpy as np

from tdrcouple.numerics import mean_excess
from tdrcouple.plugin import Array
from tdrcouple_plugins.methods.directional.ray_roots import RayRoots
from tdrcouple_plugins.methods.directional.rays import Rays, meet
from tdrcouple_plugins.methods.directional.time_cells import TimeCells


def count_on_limit_states(cells: TimeCells, rays: Rays, roots: RayRoots) -> Array:
    """(rays, 2, safe sets): with unknown margins taken as failed, then as safe. Not yet divided by h_B.

    In a sudden cell it is the probability of being failed at the start (Eq. 3), or after a jump and not before.
    """
    count, columns = roots.at_pole.shape
    # A ray is a row of stretches, each of which begins at the pole or at a root, where one margin changes.
    ray, begins = np.append(np.arange(count), roots.ray), np.append(np.zeros(count), roots.radius)
    order = np.lexsort((begins, ray))
    changes = np.vstack([np.ones((count, columns), int), np.eye(columns, dtype=int)[roots.mode]])[order]
    margins = np.vstack([roots.at_pole, np.repeat(roots.values[1, :, None], columns, axis=1)])[order]
    margins = np.take_along_axis(margins, np.maximum.accumulate(changes * np.arange(len(ray))[:, None]), axis=0)
    now, before = (np.stack([~(g >= 0), g < 0], axis=1) @ cells.members.T > 0 for g in np.hsplit(margins, 2))
    failed = now & ~before[:, ::-1]

    own, begins, at_pole = rays[ray[order]], begins[order, None], order < count
    ends = np.roll(np.where(at_pole[:, None], np.inf, begins), -1)
    mass = own.radial_mass(begins, ends) * cells.sudden[own.cell, None]
    crossings = own.radial_density(begins) * np.append(np.zeros(count), roots.advances())[order, None]
    counts = mass[..., None] * failed + crossings[..., None] * (failed != np.roll(failed, 1, axis=0))
    return np.add.reduceat(counts, np.flatnonzero(at_pole))


def count_on_planes(cells: TimeCells, rays: Rays) -> Array:
    """(rays, safe sets): what the rays would count if the planes were the limit states. It costs no run."""
    cell, (beta, alpha), members = rays.cell, cells.planes(rays.t), cells.members[:, cells.modes]
    s, cosine = meet(rays.pole, rays.direction, beta, alpha)
    met = (s > 0) & (s < rays.length)
    states, turn = rays.states(met * s), cells.alpha[cell + 1] - cells.alpha[cell]
    scatter = np.linalg.norm(alpha * cells.speeds[cell, None], axis=2) * cells.duration[cell, None]
    advance = mean_excess(scatter, cells.beta[cell + 1] - cells.beta[cell] - (turn * states).sum(axis=2))
    crossings = met * rays.radial_density(met * s) * advance / np.abs(cosine)
    ties = np.where(np.tri(len(cells.modes), k=-1), -1e-9, 1e-9)  # of planes that coincide, the first counts
    hidden = (states @ alpha.mT - beta[:, None] > ties) @ members.T > 0
    counts = (crossings[..., None] * members.T * ~hidden).sum(axis=1)
    own = rays[sudden := cells.sudden[cell]]
    after, before = _outside(cells, own, own.cell + 1), _outside(cells, own, own.cell) * (own.cell > 0)[:, None]
    counts[sudden] = (after - before).clip(0)
    return counts


def _outside(cells: TimeCells, rays: Rays, edge: Array) -> Array:
    """The probability beyond any plane of each safe set. Along a ray, the safe side of all is one stretch."""
    s, cosine = meet(rays.pole, rays.direction, cells.beta[edge], cells.alpha[edge])
    side = cells.members[:, cells.modes] * cosine[:, None]
    low, high = np.where(side < 0, s[:, None], 0).max(axis=2), np.where(side > 0, s[:, None], np.inf).min(axis=2)
    return rays.radial_mass(0 * low, low) + rays.radial_mass(np.maximum(low, high), rays.length)
