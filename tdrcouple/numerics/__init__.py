"""Mathematics that several methods share. The names listed here are public."""

from tdrcouple.numerics.paths import GaussianPaths, gaussian_paths

__all__ = [
    "GaussianPaths",
    "gaussian_paths",
]
