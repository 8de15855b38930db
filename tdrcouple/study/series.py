"""The table of an autoregressive process."""

from typing import Any

import numpy as np
from pydantic import Field

from tdrcouple.basics.errors import StudyError
from tdrcouple.basics.options import Options
from tdrcouple.problem.autoregressive import Autoregressive
from tdrcouple.problem.marginals import Marginal, normal
from tdrcouple.problem.processes import RandomProcess
from tdrcouple.problem.time_function import TimeFunction
from tdrcouple.problem.window import MOST_NODES
from tdrcouple.study.parameters import OfTime, Scope

_HIGHEST_ORDER = 500


class SeriesTable(Options):
    process: str
    coefficients: list[float] = Field(max_length=_HIGHEST_ORDER)
    """c1, c2, ... in x[i] = c1 x[i-1] + c2 x[i-2] + ... + noise, about the mean. An empty list gives white noise."""
    step: float = Field(gt=0)
    """The time between samples."""
    noise_std: float | str | None = None
    """The standard deviation of the noise. Give this or `std`."""
    std: OfTime | None = None
    """The standard deviation of the samples."""
    mean: OfTime = 0.0


def read_series(table: dict[str, Any], key: str, scope: Scope) -> RandomProcess:
    given = SeriesTable.parse(table, key)
    span = scope.window.end - scope.window.start
    if span / given.step >= MOST_NODES:
        raise StudyError(f"{key}.step: {given.step:g} gives more than {MOST_NODES:,} samples. Shorten the time.")
    series = Autoregressive(np.array(given.coefficients), given.step, scope.window, f"{key}.coefficients")
    if given.std is not None and given.noise_std is None:
        std = read_scale(given.std, f"{key}.std", scope)
    elif given.noise_std is not None and given.std is None:
        noise = read_scale(given.noise_std, f"{key}.noise_std", scope)
        if noise.varies:
            raise StudyError(f"{key}.noise_std: it cannot depend on t. Give 'std', which can.")
        std = TimeFunction.constant(float(noise(0.0)) / series.noise_std)
    else:
        raise StudyError(f"{key}: give either 'noise_std', of the noise, or 'std', of the series itself.")
    return RandomProcess(Marginal.from_moments(normal, scope.of_time(given.mean, f"{key}.mean"), std), series)


def read_scale(value: OfTime, key: str, scope: Scope) -> TimeFunction:
    """A factor on a process's scatter. It may vanish at some times, but not at all of them."""
    scale = scope.of_time(value, key)
    if scale.varies:
        scale.require(lambda values: values >= 0, "zero or more", key, scope.window)
    else:
        scale.require(lambda values: values > 0, "above zero", key, scope.window)
    return scale
