"""What sampling methods share: the time grid, importance densities, the estimator and the rule of convergence.

The names listed here are public.
"""

from tdrcouple.sampling.convergence import (
    NEGLIGIBLE,
    Z95,
    binomial_interval,
    floor_of_interest,
    half_widths,
    judged,
    listed_times,
    sampled_enough,
)
from tdrcouple.sampling.failure_points import FARTHEST, Points, find_failure_points
from tdrcouple.sampling.failure_rates import interval_ends, interval_minima, rate_curves
from tdrcouple.sampling.failure_regions import FailureRegions, find_failure_regions
from tdrcouple.sampling.first_passage import FirstPassage, PathSample
from tdrcouple.sampling.grid import Grid, calls_per_path, choose_grid, first_nodes, grid_for, no_grid
from tdrcouple.sampling.importance_density import ImportanceDensity
from tdrcouple.sampling.limit_sample import LimitSample, common_sample
from tdrcouple.sampling.lives.cross_entropy import CrossEntropy, nearness
from tdrcouple.sampling.lives.density import Family, LifeDensity
from tdrcouple.sampling.lives.estimator import LifeEstimator
from tdrcouple.sampling.lives.instants import life_grid
from tdrcouple.sampling.lives.life_sample import LifeSample
from tdrcouple.sampling.lives.life_sampling import (
    importance_sampled_lives,
    needs_lives,
    no_lives,
    no_lives_on_predictions,
    plain_lives,
    weighted_lives,
    with_extremes_checked,
)
from tdrcouple.sampling.lives.model import LifeModel, Lives
from tdrcouple.sampling.lives.posterior import PosteriorLives
from tdrcouple.sampling.mean_shifts import MeanShifts
from tdrcouple.sampling.passage_sums import pf_curve, with_row
from tdrcouple.sampling.richardson import GridCorrection, extrapolate, grid_warnings, peaks_between_nodes
from tdrcouple.sampling.scaling import scatter_of
from tdrcouple.sampling.scan import path_margins, scanned_margins, states_at
from tdrcouple.sampling.simulation import independent_paths, simulate
from tdrcouple.sampling.widening import with_error

__all__ = [
    "FARTHEST",
    "NEGLIGIBLE",
    "Z95",
    "CrossEntropy",
    "FailureRegions",
    "Family",
    "FirstPassage",
    "Grid",
    "GridCorrection",
    "ImportanceDensity",
    "LifeDensity",
    "LifeEstimator",
    "LifeModel",
    "LifeSample",
    "LimitSample",
    "Lives",
    "MeanShifts",
    "PathSample",
    "Points",
    "PosteriorLives",
    "binomial_interval",
    "calls_per_path",
    "choose_grid",
    "common_sample",
    "extrapolate",
    "find_failure_points",
    "find_failure_regions",
    "first_nodes",
    "floor_of_interest",
    "grid_for",
    "grid_warnings",
    "half_widths",
    "importance_sampled_lives",
    "independent_paths",
    "interval_ends",
    "interval_minima",
    "judged",
    "life_grid",
    "listed_times",
    "nearness",
    "needs_lives",
    "no_grid",
    "no_lives",
    "no_lives_on_predictions",
    "path_margins",
    "peaks_between_nodes",
    "pf_curve",
    "plain_lives",
    "rate_curves",
    "sampled_enough",
    "scanned_margins",
    "scatter_of",
    "simulate",
    "states_at",
    "weighted_lives",
    "with_error",
    "with_extremes_checked",
    "with_row",
]
