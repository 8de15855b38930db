"""Inputs that vary in time."""

from dataclasses import dataclass

from tdrcouple.problem.correlation import Correlation
from tdrcouple.problem.marginals import Marginal
from tdrcouple.problem.time_function import TimeFunction


@dataclass(frozen=True)
class RandomProcess:
    """A unit Gaussian process with this correlation, mapped at each time to this marginal."""

    marginal: Marginal
    correlation: Correlation


@dataclass(frozen=True)
class ConvexProcess:
    """An interval at each time, with an ellipse for each pair of times, and no probabilities."""

    center: TimeFunction
    radius: TimeFunction
    correlation: Correlation
