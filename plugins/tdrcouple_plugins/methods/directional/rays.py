"""The polar coordinates of Eq. 14 in standard normal space: u = c + s·b, with the pole c, radius s and direction b."""

from dataclasses import dataclass

import numpy as np

from tdrcouple.plugin import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)  # ample for one bell over ten standard deviations


@dataclass(frozen=True)
class Rays:
    """The states c + s·b for 0 ≤ s ≤ length, at the time t. Rays lie along the first axis, and radii are (rays, k)."""

    cell: Array
    t: Array
    pole: Array
    direction: Array
    length: Array
    to_planes: Array
    """The radius at which it meets each tangent plane; negative if that is behind the pole."""
    density: Array
    """h_B: of the cell and the direction, per unit of solid angle."""

    def __getitem__(self, rows: Array) -> "Rays":
        return Rays(*(each[rows] for each in vars(self).values()))

    def states(self, s: Array) -> Array:
        return self.pole[:, None] + s[..., None] * self.direction[:, None]

    def radial_density(self, s: Array) -> Array:
        """φ(c + s·b)·s^(n−1): the normal density per unit of radius and solid angle."""
        offset, along = ((self.pole * each).sum(axis=1, keepdims=True) for each in (self.pole, self.direction))
        root = np.sqrt(2 * np.pi)
        return (s / root) ** (self.pole.shape[1] - 1) * np.exp(-(offset + 2 * s * along + s**2) / 2) / root

    def radial_mass(self, low: Array, high: Array) -> Array:
        """Its integral between two radii. It is a χ² probability only if the pole is the median."""
        low, high = low.clip(0, self.length), high.clip(0, self.length)
        s = low + np.multiply.outer((_NODES + 1) / 2, high - low)
        return np.tensordot(_WEIGHTS, self.radial_density(s), axes=1) * (high - low) / 2


def meet(pole: Array, direction: Array, beta: Array, alpha: Array) -> tuple[Array, Array]:
    """The radius at which each ray meets each of its planes α·u = β, and cos θ."""
    cosine = np.einsum("rki,ri->rk", alpha, direction) + 1e-100
    return (beta - np.einsum("rki,ri->rk", alpha, pole)) / cosine, cosine
