"""The contract of a process."""

from contextlib import suppress

import numpy as np
from scipy.special import ndtr

from tdrcouple.arrays import Array
from tdrcouple.errors import StudyError
from tdrcouple.options import Options
from tdrcouple.problem.random_process import Process
from tdrcouple.problem.window import TimeWindow
from tdrcouple.study.distributions import canonical_name
from tdrcouple.study.study import Study, definition_of
from tdrcouple.testing.common import check_description, require

_PATHS = 2000  # they show an error of 0.16 in a correlation
_CHANCE = 5 / np.sqrt(_PATHS)  # five standard errors of a mean, in standard deviations of its terms
_STEPS = 64  # the fewest that a sampling method takes
_FINER = 7  # odd, so that a wave which hides between the coarse nodes shows on the fine ones
_PEAK_MISSED = 0.2  # of the marginal's std; a Wiener process on 64 steps misses 0.07
_SCORES = np.arange(-2.0, 3.0)[:, None]


class _SharedKeys(Options):
    process: str


def check_process(study: Study) -> None:
    """Check each process of this study on 2,000 paths. It runs no solver."""
    problem = definition_of(study).problem
    if not problem.processes:
        raise AssertionError("The study has no process to check.")
    for process in problem.processes.values():
        check_description(type(process), _SharedKeys)
        with suppress(StudyError):
            raise AssertionError(f"'{process.name}' hides the distribution {canonical_name(process.name, '')}.")
        times = _times(process, problem.time, 1)
        states = _draw(process, times)
        _check_marginal(process, times, states)
        if "Gaussian core" in process.offers:
            error = np.abs(states.T @ states / _PATHS - process.correlation(times[:, None], times)).max()
            require(error < np.sqrt(2) * _CHANCE, process, f"has paths that miss its correlation by {error:.2g}.")
        else:
            _check_resolution(process, times, states, _times(process, problem.time, _FINER))


def _times(process: Process, window: TimeWindow, parts: int) -> Array:
    """The first steps of the grid that it asks for, each in so many parts."""
    step = process.step or min(process.resolution, (window.end - window.start) / _STEPS)
    times = window.start + step * np.arange(_STEPS * parts + 1) / parts
    times = np.union1d(times, [each for each in process.breakpoints if times[0] < each < times[-1]])
    return times[times <= window.end]


def _draw(process: Process, times: Array) -> Array:
    paths = process.paths(times)
    normals = np.random.default_rng(0).standard_normal((_PATHS, paths.dimension))
    states = paths.from_normals(given := normals.copy())
    require(np.array_equal(given, normals), process, "changes the normals, which a method may use again.")
    require(np.shape(states) == (_PATHS, len(times)), process, "must give a row a path, and a column a time.")
    require(np.isfinite(states).all(), process, "gives states that are not finite.")
    alone = process.paths(times).from_normals(normals[-1:])
    require(np.allclose(alone, states[-1:]), process, "gives a path that depends on more than its own normals.")
    return states


def _check_marginal(process: Process, times: Array, states: Array) -> None:
    """P(X < x) ≤ Φ(z) ≤ P(X ≤ x) at the quantile x of each z, which also holds where X has atoms."""
    p = ndtr(_SCORES[:, 0])
    slack = _CHANCE * np.sqrt(p * (1 - p))
    quantiles = np.broadcast_to(process.marginal.from_normal(_SCORES, times), (len(p), len(times)))
    require(np.all(np.diff(quantiles, axis=0) >= 0), process, "has a marginal that does not rise with the state.")
    require(
        process.marginal.varies or not np.ptp(quantiles, axis=1).any(), process, "must set its marginal's 'varies'."
    )
    for node in (0, len(times) // 2, -1):
        values, x = process.marginal.from_normal(states[:, node], times[node]), quantiles[:, node, None]
        agrees = ((values < x).mean(axis=1) < p + slack) & ((values <= x).mean(axis=1) > p - slack)
        require(agrees.all(), process, f"has states at t = {times[node]:g} that are not normal scores.")


def _check_resolution(process: Process, times: Array, states: Array, finer: Array) -> None:
    coarse, fine = (
        process.marginal.from_normal(states, times),
        process.marginal.from_normal(_draw(process, finer), finer),
    )
    for extreme in (np.max, np.min):
        seen, true = extreme(coarse, axis=1), extreme(fine, axis=1)
        allowed = _PEAK_MISSED * fine.std(axis=0).max() + _CHANCE * np.hypot(seen.std(), true.std())
        require(abs(true.mean() - seen.mean()) <= allowed, process, "has peaks that its resolution would miss.")
