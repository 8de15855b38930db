"""Mathematics that several methods share. The names listed here are public."""

from tdrcouple.numerics.normal import bivariate_normal, mean_excess, normal_density
from tdrcouple.numerics.paths import GaussianPaths, gaussian_paths
from tdrcouple.numerics.saddlepoint import Saddlepoint

__all__ = [
    "GaussianPaths",
    "Saddlepoint",
    "bivariate_normal",
    "gaussian_paths",
    "mean_excess",
    "normal_density",
]
